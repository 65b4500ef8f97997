"""The influence of each row on smooth functions of the slopes and the effects."""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._effects.projection import solve_scaled
from dyadic_econ._solver.local import Local
from dyadic_econ._util.typing import Floats


@dataclass(frozen=True)
class Sensitivity:
    """A row's influence on each function is s * projection + influence on beta @ jacobian."""

    projection: Floats  # rows x functions: how the row's score acts through the effects
    jacobian: Floats  # slopes x functions, with the effects moving as the slopes do


def of_effects(local: Local, contrasts: Floats) -> Sensitivity:
    """The sensitivity of contrasts' @ alpha, for contrasts that the data identify."""
    layout = local.problem.layout
    effects = solve_scaled(
        local.solver, contrasts, layout.total(local.rows.information, signed=False)
    )
    return Sensitivity(layout.spread(effects), -local.in_beta(local.basis.loadings.T @ contrasts))


def of_sums(local: Local, slope: Floats, direct: Floats) -> Sensitivity:
    """The sensitivity of sums over rows of m(index, beta).

    slope holds each row's derivative of m in the index, and direct the summed derivative in beta.
    """
    layout = local.problem.layout
    weight = layout.total(local.rows.information, signed=False)
    effects = solve_scaled(local.solver, layout.total(slope), weight)
    z, direct = (
        local.basis.z + (0.0 if local.beyond is None else local.beyond),
        local.padded(direct),
    )
    moved = local.in_beta(z.T @ slope) if len(direct) else np.zeros(direct.shape)
    return Sensitivity(layout.spread(effects), direct + moved)
