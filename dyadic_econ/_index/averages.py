"""The influence of each row on smooth functions of the slopes and the effects.

In go a fit and the derivatives of some functions M, such as average marginal effects. Out come the
two parts of a row's influence on them (docs/methods/bias.md, "Averages"):

    s * Psi + psi @ (dM / d beta).

For M = sum(m(eta)), Psi is the weighted projection of m' / w on the effects.
"""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._effects.projection import solve_scaled
from dyadic_econ._solver.local import Local
from dyadic_econ._util.typing import Floats


@dataclass(frozen=True)
class Sensitivity:
    """How some functions respond to a row's score: through the effects and through the slopes."""

    projection: Floats  # (rows, functions): Psi
    jacobian: Floats  # (params, functions): dM / d beta, with the effects following the slopes


def of_effects(local: Local, contrasts: Floats) -> Sensitivity:
    """The sensitivity of contrasts' @ alpha, for contrasts that the data identify.

    contrasts has shape (levels, functions).
    """
    layout = local.problem.layout
    effects = solve_scaled(
        local.solver, contrasts, layout.total(local.rows.information, signed=False)
    )
    return Sensitivity(layout.spread(effects), -local.in_beta(local.basis.loadings.T @ contrasts))


def of_sums(local: Local, slope: Floats, direct: Floats) -> Sensitivity:
    """The sensitivity of sums over rows of m(index, beta).

    slope (rows, functions) holds each row's derivative of m in the index. direct (slopes,
    functions) holds the summed derivative in beta at a fixed index.
    """
    layout = local.problem.layout
    weight = layout.total(local.rows.information, signed=False)
    effects = solve_scaled(local.solver, layout.total(slope), weight)
    z = local.basis.z + (0.0 if local.beyond is None else local.beyond)
    direct = local.padded(direct)
    through_index = local.in_beta(z.T @ slope) if len(direct) else np.zeros(direct.shape)
    return Sensitivity(layout.spread(effects), direct + through_index)
