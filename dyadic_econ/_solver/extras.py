"""Maximise over a family's extra parameters, such as a dispersion, as well as over the index.

Each round takes one Newton step in those parameters, on the likelihood with the slopes and the
effects solved for, and then solves for those again.
"""

from dataclasses import replace

import numpy as np

from dyadic_econ._solver.local import Local, joint, solve_positive
from dyadic_econ._solver.newton import Outcome, maximise
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError

LONGEST = 1.5  # the longest step in the logarithm of a positive parameter
ROUGH = 1e-3  # the index need be no more accurate than this while the parameters still move
UNSEEN = 1e-3  # a shorter step is taken on trust, since its gain may be below the rounding
HALVINGS = 20
UNKNOWN = 100.0  # with a larger standard error, a parameter's logarithm could be anything


def refine(outcome: Outcome, tol: float, maxiter: int) -> Outcome:
    """Go on from a maximum in the index alone."""
    spent, last = outcome.iterations, False
    for _ in range(maxiter):
        local = outcome.local
        problem, eta = local.problem, local.point.eta
        problem.family.check(problem.y, problem.weights, eta, last)
        if last:
            _check_determined(local)
            return replace(outcome, iterations=spent)
        if problem.family.numerical:
            problem = replace(problem, family=problem.family.with_steps_for(problem.y, eta))
            local = replace(local, problem=problem)
        whole = joint(local)
        step, size = _step(whole)
        last = size**2 <= tol / 100  # Newton's method squares the error
        accuracy = tol if last else np.clip(size**2, tol, ROUGH)
        if (found := _climb(whole, local, step, size, accuracy, maxiter)) is None:
            break
        outcome, spent = found, spent + found.iterations + 1
    return replace(outcome, converged=False, iterations=spent)


def _profiled(whole: Local) -> tuple[Floats, Floats, Floats]:
    """The gradient and the information in the extras, and how the slopes follow them."""
    k, totals, information = len(whole.point.beta), whole.totals(), whole.information
    follow = -solve_positive(information[:k, :k], information[:k, k:])
    return (
        totals[k:] + totals[:k] @ follow,
        information[k:, k:] + information[k:, :k] @ follow,
        follow,
    )


def _units(whole: Local) -> Floats:
    """A positive parameter moves by its logarithm."""
    family = whole.problem.family
    return np.where(family.positive, family.extras, 1.0)


def _step(whole: Local) -> tuple[Floats, float]:
    """Newton's step, turned uphill where the likelihood is not concave, and its size."""
    positive, units = np.array(whole.problem.family.positive, dtype=bool), _units(whole)
    gradient, information, _ = _profiled(whole)
    gradient = gradient * units
    information = information * np.outer(units, units) - np.diag(gradient * positive)
    if not (np.isfinite(information).all() and information.diagonal().all()):
        raise _undetermined(whole, ~(np.abs(information.diagonal()) > 0))
    scale = np.sqrt(np.abs(information.diagonal()))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    step = vectors @ (gradient / scale @ vectors / np.maximum(np.abs(values), 1e-12)) / scale
    sizes = np.abs(step) * np.where(positive, 1.0, scale / np.sqrt(whole.problem.weights.sum()))
    size = float(sizes.max(initial=0.0))
    return step / max(size / LONGEST, 1.0), min(size, LONGEST)


def _climb(
    whole: Local, local: Local, step: Floats, size: float, accuracy: float, maxiter: int
) -> Outcome | None:
    problem, family, follow = local.problem, local.problem.family, _profiled(whole)[2]
    before = problem.loglike(local.point.eta) if size > UNSEEN else -np.inf
    for length in 0.5 ** np.arange(HALVINGS):
        move = length * step
        grown = family.extras * np.exp(move * np.array(family.positive))
        trial = problem.at(np.where(family.positive, grown, family.extras + move))
        along = np.r_[follow, np.eye(len(move))] @ (move * _units(whole))
        start = local.point._replace(
            beta=local.point.beta + local.basis.transform @ along[: len(follow)],
            alpha=local.point.alpha - whole.basis.loadings @ along,
            eta=local.point.eta + whole.basis.z @ along,
        )
        if np.isfinite(trial.evaluate(start.eta).loglike):
            found = maximise(trial, start, local.basis.copy(), accuracy, maxiter)
            unseen = length * size <= UNSEEN
            if found.converged and (unseen or trial.loglike(found.local.point.eta) >= before):
                return found
    return None


def _check_determined(local: Local) -> None:
    whole = joint(local)
    information, units = _profiled(whole)[1], _units(whole)
    scale = np.sqrt(np.abs(information.diagonal()))
    if np.linalg.eigvalsh(information / np.outer(scale, scale)).min(initial=1.0) < 1e-8:
        raise _undetermined(whole, np.ones(len(scale), dtype=bool))
    per_row = scale * units * np.sqrt(local.problem.nobs / local.problem.weights.sum())
    if (
        flat := np.array(local.problem.family.positive, dtype=bool) & (per_row < 1 / UNKNOWN)
    ).any():
        raise _undetermined(whole, flat)


def _undetermined(whole: Local, which: Floats) -> EstimationError:
    family = whole.problem.family
    shown = [
        f"{name} = {value:.3g}"
        for name, value in zip(family.extra_names, family.extras, strict=True)
    ]
    return EstimationError(
        f"The likelihood has no clear maximum near {', '.join(np.array(shown)[which])}. Such a "
        "parameter runs to a bound, or the data do not identify it. In a Family of your own, "
        "hold it fixed."
    )
