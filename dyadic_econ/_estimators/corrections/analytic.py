"""The first-order bias of the slopes and of averages (Fernández-Val and Weidner; Graham)."""

import numpy as np

from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._estimators.newton import Local
from dyadic_econ._typing import Floats


def _noise(local: Local) -> Floats:
    """The variance that the effects' estimation error gives each row's index, level by level."""
    layout = local.problem.layout
    twice = np.ones(layout.rows)
    for each in layout.sets:
        if each.kind == "node":  # a self-pair's dummy is two
            twice[np.equal(*layout.codes[each.slots])] = 2.0
    total = np.zeros(layout.rows)
    for each in layout.sets:
        factor = twice if each.kind == "node" else 1.0
        inverse = reciprocal(layout.total(factor * local.rows.w, False, each.slots))
        total += factor * inverse[layout.codes[each.slots]].sum(axis=0)
    return total


def _skew(local: Local) -> Floats:
    return local.rows.w * local.problem.family.bend(local.point.eta)


def corrected_slopes(local: Local) -> Floats:
    return local.point.beta + local.solve((_skew(local) * _noise(local)) @ local.basis.z) / 2


def bias_of_sums(local: Local, curvature: Floats, projection: Floats) -> Floats:
    """The bias that the effects leave in sums over rows of m(index).

    curvature holds each row's second derivative of m, and projection is the sums' sensitivity.
    """
    noise = _noise(local)
    return (noise @ curvature - (noise * _skew(local)) @ projection) / 2
