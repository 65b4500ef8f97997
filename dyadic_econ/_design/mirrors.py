"""Find undirected pairs that a table lists in both orders, or in one order only.

Each row's two nodes and its values go in, as arrays. Out come the rows that mirror each other, or a
verdict on the whole table. A pair is telling if its outcome is not the usual one, which in a sparse
network is zero.
"""

import numpy as np

from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.typing import Floats, Ints

# Data are symmetric if this share of the telling pairs is, which allows for a few typing errors,
# and if there are enough such pairs that chance cannot be the reason.
MIRRORED_SHARE, ENOUGH_PAIRS = 0.99, 10
MOST_PAIRS = 0.75  # two separate kinds of node fill little more than half of the pairs
FEW_NODES = 6  # with fewer, they can fill more than that, and so can chance


def twins(ends: Ends, layout: Layout, values: Floats) -> tuple[Ints, Ints, int]:
    """Match rows (a, b) with rows (b, a) that carry the same effects, in order of their values.

    Returns the matched rows of each order, and the number of pairs seen in both orders.
    """
    key = compress(ends.pair_keys())[0]
    backward, self_link = ends.first > ends.second, ends.first == ends.second
    if not np.intersect1d(key[backward], key[~backward]).size:
        return np.arange(0), np.arange(0), 0
    for effect_set in layout.sets:
        for codes in np.sort(layout.codes[effect_set.slots], axis=0):
            key = compress(key * layout.size + codes)[0]
    forward_count, backward_count = (
        np.bincount(key[direction & ~self_link], minlength=len(key))
        for direction in (~backward, backward)
    )
    rows = np.flatnonzero(((forward_count == backward_count) & (backward_count > 0))[key])
    # Rounded, so that a distance computed in two orders sorts alike.
    rounded = (values[rows] / (np.abs(values).max(axis=0) + 1e-300)).round(9)
    rows = rows[np.lexsort((*rounded.T[::-1], key[rows]))]
    two_way_pairs = np.count_nonzero((forward_count > 0) & (backward_count > 0))
    return rows[~backward[rows]], rows[backward[rows]], int(two_way_pairs)


def same(first: Floats, second: Floats) -> np.ndarray:
    """For each column, whether two sets of rows agree to rounding."""
    scale = np.abs(first).max(axis=0) * 1e-12
    return np.asarray((np.abs(first - second) <= 1e-9 * np.abs(first) + scale).all(axis=0))


def is_symmetric(ends: Ends, y: Floats) -> bool:
    """Whether the outcome in one direction equals that in the other, or is its opposite."""
    known = ~np.isnan(y)
    if not known.all():
        return bool(known.any()) and is_symmetric(ends.take(np.flatnonzero(known)), y[known])
    # One node's rows settle most data sets, at a small part of the cost.
    node = ends.first[y.argmax()]
    rows = np.flatnonzero((ends.first == node) | (ends.second == node))
    share, pairs = _mirrored(*_both_ways(ends.take(rows), y[rows]))
    if share < (0.8 if pairs > 3 * ENOUGH_PAIRS else 0.5):  # with many pairs, chance is no excuse
        return False
    forward, backward = _both_ways(ends, y)
    share, pairs = _mirrored(forward, backward)
    mostly_two_way = 4 * len(forward) > len(compress(ends.cell_keys())[1])
    return mostly_two_way and share >= MIRRORED_SHARE and pairs >= ENOUGH_PAIRS


def is_one_way(ends: Ends) -> bool:
    """Whether the rows fill most of one triangle of the matrix of pairs, in some order."""
    pairs = ends.size * (ends.size - 1) / 2
    if ends.size < FEW_NODES or not MOST_PAIRS * pairs < len(ends.first) <= pairs:
        return False
    seen = np.zeros((ends.size, ends.size), dtype=bool)
    seen[ends.first, ends.second] = True
    return bool(seen.sum() > MOST_PAIRS * pairs and not (seen & seen.T).any())


def _both_ways(ends: Ends, y: Floats) -> tuple[Floats, Floats]:
    """The mean outcome in each direction, for the pairs that have both."""
    pair, keys = compress(ends.pair_keys())
    cell = 2 * pair + (ends.first > ends.second)
    counts = np.bincount(cell, minlength=2 * len(keys)).reshape(-1, 2)  # (pairs, directions)
    totals = np.bincount(cell, y, minlength=2 * len(keys)).reshape(-1, 2)
    two_way = counts.all(axis=1)
    forward, backward = (totals[two_way] / counts[two_way]).T
    return forward, backward


def _mirrored(forward: Floats, backward: Floats) -> tuple[float, int]:
    """The share of the telling pairs that mirror each other, and the number of those pairs."""
    if not len(forward):
        return 1.0, 0
    usual, rounding = np.median(forward), 1e-6 * (np.abs(forward) + np.abs(backward))
    telling = (forward != usual) | (backward != usual)  # two zeros agree in any sparse network
    if not telling.any():
        return 1.0, 0
    equal = np.abs(forward - backward) <= rounding
    total = (forward + backward)[telling]
    # Links that are never returned also have a constant total, but only among the telling pairs.
    opposite = np.abs(forward + backward - np.median(total)) <= rounding
    equal_share = equal[telling].mean()
    opposite_share = 0.0 if equal[telling].all() else opposite.mean()
    return max(equal_share, opposite_share), int(telling.sum())
