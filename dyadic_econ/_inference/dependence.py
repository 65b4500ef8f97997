"""Sums of products of influence over the pairs of rows that may be dependent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dyadic_econ._kernels import runtime, sums
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints


class Dependence(Protocol):
    """A weight for each pair of rows."""

    def cross(self, psi: Floats, diagonal: bool = False) -> Floats:
        """Return the weighted sum of psi[a] psi[b]', or only its diagonal."""

    def blocks(self) -> "Independent | Clustered":
        """The smallest sets of rows that this ties together."""

    def effective(self, gamma: Floats) -> Floats:
        """The effective number of clusters, for each column of the rows' shares of a variance."""


def evenness(total: Floats, squares: Floats) -> Floats:
    """How many equal parts have this total and this sum of squares."""
    return np.divide(total**2, squares, out=np.full(len(total), np.nan), where=squares > 0)


def column_sums(values: Floats) -> Floats:
    return np.ones(len(values)) @ values  # several times faster than sum(axis=0) on few columns


def product(left: Floats, right: Floats, diagonal: bool) -> Floats:
    return np.einsum("ij,ij->j", left, right) if diagonal else left.T @ right


@saved("groups")
@dataclass(frozen=True)
class Groups:
    """Each row's group in each slot. A code equal to size stands for no group."""

    codes: Ints
    size: int

    @classmethod
    def of(cls, keys: Ints) -> "Groups":
        codes, distinct = compress(keys)
        return cls(codes[None], len(distinct))

    def total(self, psi: Floats) -> Floats:
        if psi.shape[1] > 64 and not psi.flags.c_contiguous:  # copy a few columns at a time
            out = np.empty((self.size, psi.shape[1]))
            for start in range(0, psi.shape[1], 64):
                out[:, start : start + 64] = self.total(psi[:, start : start + 64])
            return out
        threads = runtime.threads(len(psi)) if self.size < len(psi) // 8 else 1
        signs, psi = np.ones(len(self.codes)), np.ascontiguousarray(psi)
        return sums.scatter(self.codes, signs, self.size + 1, psi, runtime.avx2, threads)[:-1]


@saved("independent rows")
@dataclass(frozen=True)
class Independent:
    """Each row on its own. A row may stand for several identical ones, which are independent."""

    copies: Floats | None = None

    def spread(self, psi: Floats) -> Floats:
        """Rows whose cross-product is that of all the copies."""
        return psi if self.copies is None else psi / np.sqrt(self.copies)[:, None]

    def cross(self, psi: Floats, diagonal: bool = False) -> Floats:
        psi = self.spread(psi)
        return product(psi, psi, diagonal)

    def blocks(self) -> "Independent":
        return self

    def effective(self, gamma: Floats) -> Floats:
        return evenness(column_sums(gamma), self.cross(gamma, True))


@saved("clustered rows")
@dataclass(frozen=True)
class Clustered:
    """Rows that share a group in any grouping, less the pairs of rows that this counts twice."""

    groupings: Sequence[Groups]
    overlap: Groups | None = None

    @classmethod
    def two_way(cls, first: Ints, second: Ints) -> "Clustered":
        both = first * (second.max() + 1) + second
        return cls([Groups.of(first), Groups.of(second)], Groups.of(both))

    @classmethod
    def dyadic(cls, ends: Ends) -> "Clustered":
        codes, nodes = compress(np.r_[ends.first, ends.second])
        pairs, loop = Groups.of(ends.pair_keys()), ends.first == ends.second
        codes = codes.reshape(2, -1)
        # A self-pair enters its node once, so nothing of it is counted twice.
        codes[1, loop], pairs.codes[0, loop] = len(nodes), pairs.size
        return cls([Groups(codes, len(nodes))], pairs)

    @property
    def fewest(self) -> int:
        return min(groups.size for groups in self.groupings)

    def cross(self, psi: Floats, diagonal: bool = False) -> Floats:
        first, *others = (self._square(groups.total(psi), diagonal) for groups in self.groupings)
        twice = Independent().cross(self.overlap.total(psi), diagonal) if self.overlap else 0.0
        return sum(others, first) - twice

    def _square(self, totals: Floats, diagonal: bool) -> Floats:
        return product(totals, totals, diagonal)

    def blocks(self) -> "Clustered":
        if self.overlap is None:
            return self
        codes, size = self.overlap.codes[0], self.overlap.size
        # Self-pairs are in no overlap, and each node's make a block.
        return Clustered(
            [Groups.of(np.where(codes < size, codes, size + self.groupings[0].codes[0]))]
        )

    def effective(self, gamma: Floats) -> Floats:
        totals = (groups.total(gamma) for groups in self.groupings)
        return np.min([Independent().effective(each) for each in totals], axis=0)


@saved("lagged rows")
@dataclass(frozen=True)
class Lagged:
    """Driscoll and Kraay: Bartlett weights on the totals of nearby periods."""

    periods: Groups
    times: Ints  # of each period, increasing
    maxlags: int

    def blocks(self) -> Clustered:
        return Clustered([self.periods])

    def effective(self, gamma: Floats) -> Floats:
        return evenness(column_sums(gamma), self.cross(gamma, True, power=2))

    def cross(self, psi: Floats, diagonal: bool = False, power: int = 1) -> Floats:
        totals = self.periods.total(psi)
        smooth = totals.copy()
        for shift in range(1, min(self.maxlags + 1, len(totals))):
            gap = self.times[shift:] - self.times[:-shift]
            weight = np.maximum(1 - gap / (self.maxlags + 1), 0.0)[:, None] ** power
            smooth[shift:] += weight * totals[:-shift]
            smooth[:-shift] += weight * totals[shift:]
        return product(totals, smooth, diagonal)
