"""Integer codes for nodes, pairs and other groups of rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Ints, Mask


def compress(keys: Ints) -> tuple[Ints, Ints]:
    """Number the distinct non-negative keys in order; return the numbers and those keys."""
    top = int(keys.max(initial=-1)) + 1
    if top > 8 * len(keys) + 1000:
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    present = np.zeros(top, dtype=bool)
    present[keys] = True
    distinct = np.flatnonzero(present)
    number = np.empty(top, dtype=np.intp)
    number[distinct] = np.arange(len(distinct))
    return keys.astype(np.intp) if len(distinct) == top else number.take(keys), distinct


def is_nested(levels: Ints, groups: Ints) -> bool:
    """Whether each level lies within one group."""
    owner = np.zeros(levels.max() + 1, dtype=np.intp)
    owner[levels] = groups
    return bool((owner[levels] == groups).all())


@saved("ends")
@dataclass(frozen=True)
class Ends:
    """Each row's two nodes. In a bipartite graph the receivers are numbered after the senders."""

    first: Ints
    second: Ints
    labels: NDArray[Any]
    directed: bool
    bipartite: bool

    @property
    def size(self) -> int:
        return len(self.labels)

    def take(self, rows: Ints) -> "Ends":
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
        return (high * (high + 1) >> 1) + np.minimum(self.first, self.second)

    def cell_keys(self) -> Ints:
        """A key for each row's two nodes, in order if the rows are directed."""
        return self.first * self.size + self.second if self.directed else self.pair_keys()

    def pairs(self, rows: Ints) -> list[tuple[Any, Any]]:
        """The labels of some rows' ends."""
        return list(zip(self.labels[self.first[rows]], self.labels[self.second[rows]], strict=True))
