"""Integer codes for nodes, pairs and other groups of rows.

In go non-negative integer keys, one for each row. Out come codes numbered from zero. Ends holds the
codes of each row's two nodes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Ints, Mask


def compress(keys: Ints) -> tuple[Ints, Ints]:
    """Number the distinct keys in increasing order.

    Returns each row's code (rows,) and the distinct keys (groups,), so that distinct[codes] ==
    keys.
    """
    top = int(keys.max(initial=-1)) + 1
    if top > 8 * len(keys) + 1000:  # a table of all possible keys would cost more than a sort
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    occurs = np.zeros(top, dtype=bool)
    occurs[keys] = True
    distinct = np.flatnonzero(occurs)
    code_of_key = np.empty(top, dtype=np.intp)
    code_of_key[distinct] = np.arange(len(distinct))
    return keys.astype(np.intp) if len(distinct) == top else code_of_key.take(keys), distinct


def is_nested(levels: Ints, groups: Ints) -> bool:
    """Whether each level lies within one group."""
    group_of_level = np.zeros(levels.max() + 1, dtype=np.intp)
    group_of_level[levels] = groups
    return bool((group_of_level[levels] == groups).all())


@saved("ends")
@dataclass(frozen=True)
class Ends:
    """Each row's two nodes. In a bipartite graph the receivers are numbered after the senders."""

    first: Ints  # (rows,): the sender's code
    second: Ints  # (rows,): the receiver's code
    labels: NDArray[Any]  # (nodes,)
    directed: bool
    bipartite: bool

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.labels)

    def take(self, rows: Ints) -> "Ends":
        """Keep these rows, given in increasing order. The nodes keep their codes."""
        if len(rows) == len(self.first):
            return self
        return replace(self, first=self.first[rows], second=self.second[rows])

    def senders_and_receivers(self) -> tuple[Mask, Mask]:
        """Mark the nodes that send and the nodes that receive."""
        sends, receives = np.zeros((2, self.size), dtype=bool)
        sends[self.first] = receives[self.second] = True
        return sends, receives

    def has_two_sides(self) -> bool:
        """Whether no node both sends and receives, declared or not."""
        return self.directed and not np.all(self.senders_and_receivers(), axis=0).any()

    def pair_keys(self) -> Ints:
        """A key for each row's two nodes, in either order."""
        high = np.maximum(self.first, self.second)
        # The pair's place in a lower triangle that is read row by row.
        return (high * (high + 1) >> 1) + np.minimum(self.first, self.second)

    def cell_keys(self) -> Ints:
        """A key for each row's two nodes, in order if the rows are directed."""
        return self.first * self.size + self.second if self.directed else self.pair_keys()

    def pairs(self, rows: Ints) -> list[tuple[Any, Any]]:
        """The labels of some rows' ends."""
        return list(zip(self.labels[self.first[rows]], self.labels[self.second[rows]], strict=True))
