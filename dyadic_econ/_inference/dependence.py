"""Sums of products of influence over the pairs of rows that may be dependent.

In goes the influence psi, of shape (rows, params). Out comes the covariance

    V = sum over rows a and b of weight(a, b) psi[a] psi[b]'.

Each class is one choice of weight: one for a row with itself (Independent), one for rows that share
a group (Clustered), or falling with the gap in time (Lagged). hac.py has one more.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dyadic_econ._kernels import runtime, sums
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints

COLUMNS_AT_ONCE = 64  # a wider array is made contiguous in parts, to save memory


class Dependence(Protocol):
    """A weight for each pair of rows."""

    def cross(self, psi: Floats, diagonal: bool = False) -> Floats:
        """Return V, of shape (params, params), or only its diagonal."""

    def blocks(self) -> "Independent | Clustered":
        """The smallest sets of rows that this ties together."""

    def effective(self, gamma: Floats) -> Floats:
        """The effective number of clusters behind each variance, of shape (params,).

        gamma (rows, params) holds each row's share of that variance.
        """


def evenness(total: Floats, squares: Floats) -> Floats:
    """Return total**2 / squares: how many equal parts have this total and sum of squares."""
    return np.divide(total**2, squares, out=np.full(len(total), np.nan), where=squares > 0)


def column_sums(values: Floats) -> Floats:
    return np.ones(len(values)) @ values  # several times faster than sum(axis=0) on few columns


def product(left: Floats, right: Floats, diagonal: bool) -> Floats:
    """Return left' right, or only its diagonal."""
    return np.einsum("ij,ij->j", left, right) if diagonal else left.T @ right


@saved("groups")
@dataclass(frozen=True)
class Groups:
    """Each row's group. Under dyadic clustering a row is in two groups, one for each slot."""

    codes: Ints  # (slots, rows); a code equal to size stands for no group
    size: int  # the number of groups

    @classmethod
    def of(cls, keys: Ints) -> "Groups":
        """A group for each distinct key."""
        codes, distinct = compress(keys)
        return cls(codes[None], len(distinct))

    def total(self, psi: Floats) -> Floats:
        """Sum within each group: (rows, params) to (groups, params)."""
        if psi.shape[1] > COLUMNS_AT_ONCE and not psi.flags.c_contiguous:
            out = np.empty((self.size, psi.shape[1]))
            for start in range(0, psi.shape[1], COLUMNS_AT_ONCE):
                columns = slice(start, start + COLUMNS_AT_ONCE)
                out[:, columns] = self.total(psi[:, columns])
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
    """Rows are dependent if they share a group in any grouping.

    V adds up the outer products of the groups' totals. Rows that share two groups are then counted
    twice, so the same sum over the groups of overlap is subtracted.
    """

    groupings: Sequence[Groups]
    overlap: Groups | None = None

    @classmethod
    def two_way(cls, first: Ints, second: Ints) -> "Clustered":
        """Rows that share their first key or their second."""
        both = first * (second.max() + 1) + second
        return cls([Groups.of(first), Groups.of(second)], Groups.of(both))

    @classmethod
    def dyadic(cls, ends: Ends) -> "Clustered":
        """Rows that share a node, at either end."""
        codes, nodes = compress(np.r_[ends.first, ends.second])
        pairs, self_pair = Groups.of(ends.pair_keys()), ends.first == ends.second
        codes = codes.reshape(2, -1)
        # A self-pair enters its node once, so nothing of it is counted twice.
        codes[1, self_pair], pairs.codes[0, self_pair] = len(nodes), pairs.size
        return cls([Groups(codes, len(nodes))], pairs)

    @property
    def fewest(self) -> int:
        """The number of groups in the grouping that has the fewest."""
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


@saved("multiway rows")
@dataclass(frozen=True)
class Multiway(Clustered):
    """Cameron, Gelbach and Miller's sum over every subset of three or more groupings.

    The intersections of an odd number of groupings are added, and those of an even number are
    subtracted. overlap is the intersection of them all.
    """

    added: Sequence[Groups] = ()
    subtracted: Sequence[Groups] = ()

    def cross(self, psi: Floats, diagonal: bool = False) -> Floats:
        def total(groupings: Sequence[Groups]) -> Any:
            return sum(self._square(groups.total(psi), diagonal) for groups in groupings)

        return total(self.added) - total(self.subtracted)


def sharing_any(keys: Sequence[Ints]) -> Clustered:
    """Rows that share their key in any of these groupings."""
    if len(keys) < 3:
        return Clustered.two_way(*keys) if keys[1:] else Clustered([Groups.of(keys[0])])
    groupings = [Groups.of(each) for each in keys]
    odd: list[Groups] = []
    even: list[Groups] = []
    for groups in groupings:
        # Joining one more grouping turns each odd subset into an even one, and the reverse.
        new_odd, new_even = ([_intersection(groups, g) for g in old] for old in (even, odd))
        odd, even = [*odd, groups, *new_odd], [*even, *new_even]
    return Multiway(groupings, (odd if len(keys) % 2 else even)[-1], odd, even)


def _intersection(first: Groups, second: Groups) -> Groups:
    return Groups.of(first.codes[0] * second.size + second.codes[0])


@saved("lagged rows")
@dataclass(frozen=True)
class Lagged:
    """Driscoll and Kraay: Bartlett weights on the totals of nearby periods.

    Periods that are a gap apart have the weight max(1 - gap / (maxlags + 1), 0).
    """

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
