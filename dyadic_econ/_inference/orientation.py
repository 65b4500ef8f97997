"""Find covariances that would change if some rows listed their two ends in the other order.

The rows' ends and clusters go in as integer codes, and a yes or a no comes out.
"""

import numpy as np

from dyadic_econ._util.grouping import Ends, compress, is_nested
from dyadic_econ._util.typing import Ints

# With this many nodes that both send and receive, a directed graph usually returns some link.
ENOUGH_NODES = 4


def looks_undirected(ends: Ends) -> bool:
    """Whether rows that count as directed have nodes in both roles, but no pair in both orders."""
    if not ends.directed or ends.bipartite:
        return False
    between = ends.take(np.flatnonzero(ends.first != ends.second))
    if np.all(between.senders_and_receivers(), axis=0).sum() < ENOUGH_NODES:
        return False
    return is_nested(compress(between.pair_keys())[0], between.first)


def depend_on_order(groups: Ints, ends: Ends) -> bool:
    """Whether the groups follow the end that is listed first, or second, and not the pair."""
    pairs = compress(ends.pair_keys())[0]
    if is_nested(groups, pairs):  # then only parting a pair's two orders matters
        return not is_nested(pairs, ends.first) and is_nested(groups, ends.first)
    nodes = np.r_[ends.first, ends.second]
    if is_nested(nodes, np.tile(groups, 2)):  # groups such as leagues hold both ends of each row
        return False
    return any(
        is_nested(groups, end) or is_nested(end, groups) for end in (ends.first, ends.second)
    )
