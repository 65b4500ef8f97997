"""The first-order bias of the slopes and of averages (Fernández-Val and Weidner; Graham)."""

from dataclasses import replace

import numpy as np

from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._index.corrections.penalty import chain
from dyadic_econ._solver.families import Compiled, Family, Gaussian
from dyadic_econ._solver.local import Local
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.typing import Floats


def _by_level(local: Local, variance: Floats | None = None) -> Floats:
    """For each row, add up over its levels 1 / sum(w), or else sum(variance) / sum(w)**2.

    The second is the variance that the effects' estimation error gives the row's index. The two
    agree when each score's variance is its information.
    """
    layout = local.problem.layout
    twice = np.ones(layout.rows)
    for each in layout.sets:
        if each.kind == "node":  # a self-pair's dummy is two
            twice[np.equal(*layout.codes[each.slots])] = 2.0
    total = np.zeros(layout.rows)
    for each in layout.sets:
        factor = twice if each.kind == "node" else 1.0
        inverse = reciprocal(layout.total(factor * local.rows.information, False, each.slots))
        if variance is not None:
            inverse *= inverse * layout.total(factor * variance, False, each.slots)
        total += factor * inverse[layout.codes[each.slots]].sum(axis=0)
    return total


def _from_scores(local: Local) -> tuple[Floats, Floats, Floats]:
    """For any likelihood: the noise, and twice the drift of each score and of the extras' totals.

    The drifts are the derivatives of minus the sum over levels of sum(s**2) / sum(w).
    """
    problem, eta = local.problem, local.point.eta
    seen = replace(local, rows=problem.evaluate(eta, observed=True))
    noise = _by_level(seen, problem.weighting.per_copy(seen.rows.score**2))
    slope = problem.family.adjustment_weights(problem.y, problem.weights, eta)[1]
    return noise, *chain(seen, noise, -_by_level(seen), slope)


def _has_closed_form(family: Family) -> bool:
    return family.binary or isinstance(family, Compiled)


def _noise_and_drift(local: Local, model_variance: bool) -> tuple[Floats, Floats]:
    """Each row's noise from the effects, and twice the drift that this gives its score.

    Without model_variance the scores' variance is estimated, which keeps units out of it.
    """
    problem, w, eta = local.problem, local.rows.information, local.point.eta
    family, weighting = problem.family, problem.weighting
    if not _has_closed_form(family):
        return _from_scores(local)[:2]
    bend = family.bend(eta)
    if model_variance and weighting.sampling is None:
        noise = _by_level(local)
        return noise, w * bend * noise
    variance = (
        weighting.score_variance(w) if model_variance else weighting.per_copy(local.rows.score**2)
    )
    noise = _by_level(local, variance)
    # A probit's score moves with its own Hessian. Without sampling weights the two terms cancel.
    link = family.information_slope(eta) - bend
    covariance = weighting.score_variance(w) * link * _by_level(local)
    return noise, w * (bend + 2 * link) * noise - 2 * covariance


def has_model_variance(problem: Problem) -> bool:
    """Whether the outcome is binary, or can be a Poisson count."""
    if problem.family.binary:
        return True
    return np.allclose(problem.weights, problem.population, atol=0) and not (problem.y % 1).any()


def corrected_params(local: Local, lagged: Floats | None = None) -> Floats:
    """local covers any extra parameters too. lagged is from corrections.lags, if there are any."""
    problem, k, extras = local.problem, len(local.point.beta), np.zeros(0)
    if isinstance(problem.family, Gaussian):
        drift = np.zeros(len(problem.y))
    elif _has_closed_form(problem.family):
        drift = _noise_and_drift(local, has_model_variance(problem))[1]
    else:
        _, drift, extras = _from_scores(local)
    if lagged is not None:
        drift = drift + 2 * lagged * local.rows.information
        in_extras = problem.family.extra_derivatives(problem.y, problem.weights, local.point.eta)
        extras = extras - 2 * lagged @ in_extras.cross
    totals = drift @ local.basis.z + np.r_[np.zeros(k), extras]
    return local.params + local.solve(totals) / 2


def bias_of_sums(local: Local, curvature: Floats, projection: Floats) -> Floats:
    """The bias that the effects leave in sums over rows of m(index).

    curvature holds each row's second derivative of m, and projection is the sums' sensitivity.
    """
    noise, drift = _noise_and_drift(local, local.problem.family.binary)
    return (noise @ curvature - drift @ projection) / 2
