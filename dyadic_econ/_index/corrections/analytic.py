"""The first-order bias of the slopes and of averages (Fernández-Val and Weidner; Graham).

In goes a fit. Out come the corrected slopes (docs/methods/bias.md, "The analytic correction"),

    beta + H^-1 sum(drift * x~) / 2,    drift = w * (mu'' / mu') * noise.

A row's noise is the variance that the error in the effects gives its index: the sum of 1 / sum(w)
over its levels. Its drift is minus twice the mean that this noise gives its score. Sampling
weights, and families without this closed form, change the two terms as that page describes.
"""

from dataclasses import replace

import numpy as np

from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._index.corrections.penalty import chain
from dyadic_econ._solver.families import Compiled, Family, Gaussian
from dyadic_econ._solver.local import Local
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.typing import Floats


def _index_variance(local: Local, variance: Floats | None = None) -> Floats:
    """The variance that the effects' estimation error gives each row's index, of shape (rows,).

    It adds up sum(variance) / sum(w)**2 over the row's levels, given the scores' variance. By
    default that variance is w, which leaves 1 / sum(w).
    """
    layout = local.problem.layout
    node_dummy = np.ones(layout.rows)
    for effect_set in layout.sets:
        if effect_set.kind == "node":  # a self-pair's dummy is two
            node_dummy[np.equal(*layout.codes[effect_set.slots])] = 2.0
    total = np.zeros(layout.rows)
    for effect_set in layout.sets:
        factor = node_dummy if effect_set.kind == "node" else 1.0
        inverse = reciprocal(layout.total(factor * local.rows.information, False, effect_set.slots))
        if variance is not None:
            inverse *= inverse * layout.total(factor * variance, False, effect_set.slots)
        total += factor * inverse[layout.codes[effect_set.slots]].sum(axis=0)
    return total


def _from_scores(local: Local) -> tuple[Floats, Floats, Floats]:
    """For any likelihood: the noise (rows,), the drift (rows,), and the drift in the extras.

    The drifts are the derivatives of minus the sum over levels of sum(s**2) / sum(w), in each row's
    index and in each extra parameter.
    """
    problem, eta = local.problem, local.point.eta
    observed = replace(local, rows=problem.evaluate(eta, observed=True))
    noise = _index_variance(observed, problem.weighting.per_copy(observed.rows.score**2))
    w_slope = problem.family.adjustment_weights(problem.y, problem.weights, eta)[1]
    return noise, *chain(observed, noise, -_index_variance(observed), w_slope)


def _has_closed_form(family: Family) -> bool:
    return family.binary or isinstance(family, Compiled)


def _noise_and_drift(local: Local, model_variance: bool) -> tuple[Floats, Floats]:
    """Each row's noise and drift.

    With model_variance, a score's variance is what the model says. Otherwise it is estimated by
    s**2, so that the outcome's units do not matter.
    """
    problem, w, eta = local.problem, local.rows.information, local.point.eta
    family, weighting = problem.family, problem.weighting
    if not _has_closed_form(family):
        return _from_scores(local)[:2]
    mean_curvature = family.bend(eta)
    if model_variance and weighting.sampling is None:
        noise = _index_variance(local)
        return noise, w * mean_curvature * noise
    variance = (
        weighting.score_variance(w) if model_variance else weighting.per_copy(local.rows.score**2)
    )
    noise = _index_variance(local, variance)
    # A probit's score moves with its own Hessian. Without sampling weights the two terms cancel.
    noncanonical = family.information_slope(eta) - mean_curvature
    covariance = weighting.score_variance(w) * noncanonical * _index_variance(local)
    return noise, w * (mean_curvature + 2 * noncanonical) * noise - 2 * covariance


def has_model_variance(problem: Problem) -> bool:
    """Whether the outcome is binary, or can be a Poisson count."""
    if problem.family.binary:
        return True
    return np.allclose(problem.weights, problem.population, atol=0) and not (problem.y % 1).any()


def corrected_params(local: Local, lagged: Floats | None = None) -> Floats:
    """The slopes and then any extra parameters, less their bias.

    local must cover the extra parameters too. lagged (rows,) is the term g for lagged outcomes,
    from lags.py.
    """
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
    """The bias that the effects leave in sums over rows of m(index), of shape (functions,).

    curvature holds each row's second derivative of m, and projection is Psi from averages.py. Both
    have shape (rows, functions).
    """
    noise, drift = _noise_and_drift(local, local.problem.family.binary)
    return (noise @ curvature - drift @ projection) / 2
