"""Covariances for models whose influence is a sum over each row's quadruples.

A quadruple has two rows at each of its nodes, so a node's sum counts it twice, and is halved.

The halved sum is the mean score of the quadruples with that node. Among N nodes, of which each
quadruple takes m, it is measured against an estimate that shares those quadruples and their other
nodes, which shrinks it by (N - m) / (N - 1). With the usual N / (N - 1) for a sample variance, the
squares need the factor N (N - 1) / (N - m)^2. Here m is four, or two for one side alone.
"""

from dataclasses import dataclass, replace

from dyadic_econ._inference.cov_types import COV_TYPES, OverQuadruples
from dyadic_econ._inference.dependence import Clustered, Groups
from dyadic_econ._inference.sandwich import Covariance
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import UnsupportedError


@saved("halved sums")
@dataclass(frozen=True)
class Halved(Clustered):
    """taken is the number of a grouping's nodes in one quadruple, or zero for no factor."""

    taken: int = 0

    def _square(self, totals: Floats, diagonal: bool) -> Floats:
        nodes = int(totals.any(axis=1).sum())  # those in some informative quadruple
        factor = nodes * (nodes - 1) / max(nodes - self.taken, 1) ** 2 if self.taken else 1.0
        return factor * super()._square(totals / 2, diagonal)


def check(name: str, small_sample: bool) -> None:
    if isinstance(why := COV_TYPES[name].over_quadruples, str):
        raise UnsupportedError(
            f"cov_type={name!r} is not valid for pairwise models: {why}. Use 'HC0', 'HC1', 'pair', "
            "'twoway', 'dyadic', or for directed rows 'cluster' by sender or receiver."
        )
    if small_sample:
        raise UnsupportedError(
            "small_sample=True rests on the leverage of the effects, which pairwise models do not "
            "estimate. Their 'dyadic' and 'twoway' have a small-sample factor of their own."
        )


def halved(covariance: Covariance, ends: Ends) -> Covariance:
    """Turn a covariance by node into its form for quadruples."""
    dependence = covariance.dependence
    if covariance.type.over_quadruples is OverQuadruples.AS_IT_IS:
        return covariance
    assert isinstance(dependence, Clustered)
    if covariance.type.over_quadruples is OverQuadruples.HALVED_BY_SIDE:
        sides = {_end_of(groups, ends) for groups in dependence.groupings}
        if None in sides or len(sides) < len(dependence.groupings):
            raise UnsupportedError(
                "A pairwise model can be clustered by its senders, its receivers or both. With "
                "other groups, a quadruple lies in several clusters. Use 'dyadic' or 'pair'."
            )
        if len(sides) == 1:
            return replace(covariance, dependence=Halved(dependence.groupings))
    taken = 4 // len(dependence.groupings)
    if dependence.fewest <= taken:
        raise UnsupportedError(
            f"cov_type={covariance.name!r} needs more nodes than one quadruple takes. With two "
            "periods, cluster by the other end alone."
        )
    dependence = Halved(dependence.groupings, dependence.overlap, taken)
    return replace(covariance, dependence=dependence, floored=True)


def _end_of(groups: Groups, ends: Ends) -> int | None:
    """The end whose nodes are these groups, if there is one."""
    for end, nodes in enumerate([ends.first, ends.second] if ends.directed else []):
        both = len(compress(groups.codes[0] * ends.size + nodes)[1])
        if both == groups.size == len(compress(nodes)[1]):
            return end
    return None
