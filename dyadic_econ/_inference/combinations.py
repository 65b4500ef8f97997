"""The variances of very many sums of a few effects and slopes, as predictions are.

Taking each sum on its own would cost rows x sums. The covariance of their parts is found once.
"""

import numpy as np
from scipy import sparse

from dyadic_econ._inference.applied import UNKNOWN_SHARE, Applied, Uncertainty, degrees_of_freedom
from dyadic_econ._inference.dependence import Dependence
from dyadic_econ._inference.unseen import warn_of_losses
from dyadic_econ._util.progress import track
from dyadic_econ._util.typing import Floats, Mask

BATCH = 4_000_000  # numbers in one working array


def quadratic(matrix: Floats, weights: sparse.csr_array) -> Floats:
    """The diagonal of weights @ matrix @ weights'."""
    rows = weights.shape[0]
    step = max(1, BATCH // max(len(matrix), 1))
    parts = (weights[start : start + step] for start in range(0, rows, step))
    return np.concatenate(
        [np.zeros(0), *(part.multiply(part @ matrix).sum(axis=1) for part in parts)]
    )


def of_combinations(
    applied: Applied,
    projection: Floats,
    lone: Mask,
    mix: sparse.csr_array,
    jacobian: Floats,
    slopes: Floats,
) -> Uncertainty:
    """For functions whose influence is s * (projection @ mix') + influence @ jacobian.

    The covariance is a robust one, and the rules are those of Applied.of_functions. lone marks the
    columns of projection that belong to effects without an error.
    """
    covariance, through = applied.covariance, sparse.csr_array(jacobian.T)

    def variance_of(dependence: Dependence, psi: Floats, weights: sparse.csr_array) -> Floats:
        raw = quadratic(dependence.cross(psi), weights)
        blocks = dependence.blocks() if covariance.floored else dependence
        return (
            raw if blocks is dependence else np.maximum(raw, quadratic(blocks.cross(psi), weights))
        )

    own = projection * applied.score[:, None]
    if covariance.for_effects:
        known = covariance.estimate(applied.influence).matrix if applied.alone.any() else slopes
        variance = variance_of(covariance.for_effects, own, mix) + quadratic(known, through)
    else:
        psi, weights = np.c_[own, applied.influence], sparse.hstack([mix, through], "csr")
        variance = covariance.factor * variance_of(covariance.dependence, psi, weights)
    scores, alone, unseen = applied.scores, applied.alone, applied.unseen
    lost = abs(mix) @ lone > 0
    if alone.any() or unseen.matters:
        whole, both = (
            np.c_[projection, scores.slopes_per_score],
            sparse.hstack([mix, through], "csr"),
        )
        total = quadratic(whole.T * scores.variance @ whole, both)
    if unseen.matters:
        restored = unseen.restored(projection)
        variance += quadratic(restored.T @ restored, mix)
        in_cells, exact = unseen.under_the_model(projection, whole)
        in_cells, exact = quadratic(in_cells.T @ in_cells, mix), quadratic(exact.T @ exact, both)
        lost |= exact > (1 - UNKNOWN_SHARE) * total
        warn_of_losses(in_cells[~lost], exact[~lost], total[~lost])
    if alone.any():
        impact = scores.slopes_per_score[:, alone]
        unknown = quadratic(impact.T * scores.variance @ impact, through[:, alone])
        variance[unknown > UNKNOWN_SHARE * total] = np.nan
    variance[~(variance > 0) | lost] = np.nan
    df = np.full(len(variance), 1.0 if covariance.small_sample else np.inf)
    if covariance.small_sample:
        chosen = np.flatnonzero(~np.isnan(variance))
        df[chosen] = _degrees(applied, projection, mix[chosen], jacobian[:, chosen])
    return Uncertainty(variance, df)


def _degrees(
    applied: Applied, projection: Floats, mix: sparse.csr_array, jacobian: Floats
) -> Floats:
    """Each function's own. They are of the fourth power, so no covariance of parts gives them."""
    by_level, counts = np.ascontiguousarray(projection.T), [np.zeros(0)]
    step = max(1, BATCH // len(projection))
    starts = range(0, mix.shape[0], step)
    for start in track(starts, "Degrees of freedom", len(starts)):
        part = slice(start, start + step)
        through = applied.scores.slopes_per_score @ jacobian[:, part]
        counts.append(applied.clusters_of((mix[part] @ by_level).T, through))
    return degrees_of_freedom(np.concatenate(counts))
