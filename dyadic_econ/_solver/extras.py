"""Maximise over a family's extra parameters, such as a dispersion, as well as over the index.

In goes a maximum in the slopes and the effects, at starting values of the extra parameters. Out
comes the maximum in all of them. Each round takes one Newton step in the extra parameters, on the
likelihood with the slopes and the effects profiled out, and then solves for those again. A
parameter that must be positive moves in its logarithm.
"""

from dataclasses import replace

import numpy as np

from dyadic_econ._solver.local import Local, Point, joint, solve_positive
from dyadic_econ._solver.newton import Outcome, maximise
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError

LONGEST = 1.5  # the longest step in the logarithm of a positive parameter
ROUGH = 1e-3  # the index need be no more accurate than this while the parameters still move
UNSEEN = 1e-3  # a shorter step is taken on trust, since its gain may be below the rounding
HALVINGS = 20
UNKNOWN = 100.0  # with a larger standard error, a parameter's logarithm could be anything
LEAST_CURVATURE = 1e-12  # keeps the step finite along a flat direction
SINGULAR = 1e-8  # with a smaller eigenvalue of the scaled information, the extras are collinear


def refine(outcome: Outcome, tol: float, maxiter: int) -> Outcome:
    """Go on from a maximum in the index alone, until the extra parameters settle too."""
    iterations, settled = outcome.iterations, False
    for _ in range(maxiter):
        local = outcome.local
        problem, eta = local.problem, local.point.eta
        problem.family.check(problem.y, problem.weights, eta, settled)
        if settled:
            _check_determined(local)
            return replace(outcome, iterations=iterations)
        if problem.family.numerical:
            problem = replace(problem, family=problem.family.with_steps_for(problem.y, eta))
            local = replace(local, problem=problem)
        widened = joint(local)
        step, size = _newton_step(widened)
        settled = size**2 <= tol / 100  # Newton's method squares the error
        accuracy = tol if settled else np.clip(size**2, tol, ROUGH)
        if (improved := _line_search(widened, local, step, size, accuracy, maxiter)) is None:
            break
        outcome, iterations = improved, iterations + improved.iterations + 1
    return replace(outcome, converged=False, iterations=iterations)


def _profile_derivatives(widened: Local) -> tuple[Floats, Floats, Floats]:
    """Profile the slopes out of the derivatives.

    Returns the gradient (extras,), the information (extras, extras), and the derivative of the best
    slopes in the extra parameters (slopes, extras).
    """
    k, totals, information = len(widened.point.beta), widened.totals(), widened.information
    slopes_per_extra = -solve_positive(information[:k, :k], information[:k, k:])
    return (
        totals[k:] + totals[:k] @ slopes_per_extra,
        information[k:, k:] + information[k:, :k] @ slopes_per_extra,
        slopes_per_extra,
    )


def _jacobian(widened: Local) -> Floats:
    """Each extra parameter's derivative in what the search moves: itself, or its logarithm."""
    family = widened.problem.family
    return np.where(family.positive, family.extras, 1.0)


def _newton_step(widened: Local) -> tuple[Floats, float]:
    """Newton's step, turned uphill where the likelihood is not concave, and its size."""
    positive, jacobian = np.array(widened.problem.family.positive, dtype=bool), _jacobian(widened)
    gradient, information, _ = _profile_derivatives(widened)
    gradient = gradient * jacobian
    information = information * np.outer(jacobian, jacobian) - np.diag(gradient * positive)
    if not (np.isfinite(information).all() and information.diagonal().all()):
        raise _undetermined(widened, ~(np.abs(information.diagonal()) > 0))
    scale = np.sqrt(np.abs(information.diagonal()))
    eigenvalues, eigenvectors = np.linalg.eigh(information / np.outer(scale, scale))
    curvatures = np.maximum(np.abs(eigenvalues), LEAST_CURVATURE)
    step = eigenvectors @ (gradient / scale @ eigenvectors / curvatures) / scale
    sizes = np.abs(step) * np.where(positive, 1.0, scale / np.sqrt(widened.problem.weights.sum()))
    size = float(sizes.max(initial=0.0))
    return step / max(size / LONGEST, 1.0), min(size, LONGEST)


def _line_search(
    widened: Local, local: Local, step: Floats, size: float, accuracy: float, maxiter: int
) -> Outcome | None:
    """Halve the step until the profile likelihood does not fall; None if no length will do."""
    problem, family = local.problem, local.problem.family
    slopes_per_extra = _profile_derivatives(widened)[2]
    loglike_before = problem.loglike(local.point.eta) if size > UNSEEN else -np.inf
    for length in 0.5 ** np.arange(HALVINGS):
        move = length * step
        grown = family.extras * np.exp(move * np.array(family.positive))
        trial = problem.at(np.where(family.positive, grown, family.extras + move))
        joint_move = np.r_[slopes_per_extra, np.eye(len(move))] @ (move * _jacobian(widened))
        # The slopes and the effects start from their first-order response to the move.
        start = Point(
            beta=local.point.beta + local.basis.transform @ joint_move[: len(slopes_per_extra)],
            alpha=local.point.alpha - widened.basis.loadings @ joint_move,
            eta=local.point.eta + widened.basis.z @ joint_move,
        )
        if np.isfinite(trial.evaluate(start.eta).loglike):
            outcome = maximise(trial, start, local.basis.copy(), accuracy, maxiter)
            unseen = length * size <= UNSEEN
            if not outcome.converged:
                continue
            if unseen or trial.loglike(outcome.local.point.eta) >= loglike_before:
                return outcome
    return None


def _check_determined(local: Local) -> None:
    """Refuse a maximum at which the likelihood is flat in the extra parameters."""
    widened = joint(local)
    information, jacobian = _profile_derivatives(widened)[1], _jacobian(widened)
    scale = np.sqrt(np.abs(information.diagonal()))
    if np.linalg.eigvalsh(information / np.outer(scale, scale)).min(initial=1.0) < SINGULAR:
        raise _undetermined(widened, np.ones(len(scale), dtype=bool))
    inverse_se = scale * jacobian * np.sqrt(local.problem.nobs / local.problem.weights.sum())
    flat = np.array(local.problem.family.positive, dtype=bool) & (inverse_se < 1 / UNKNOWN)
    if flat.any():
        raise _undetermined(widened, flat)


def _undetermined(widened: Local, which: Floats) -> EstimationError:
    family = widened.problem.family
    shown = [
        f"{name} = {value:.3g}"
        for name, value in zip(family.extra_names, family.extras, strict=True)
    ]
    return EstimationError(
        f"The likelihood has no clear maximum near {', '.join(np.array(shown)[which])}. Such a "
        "parameter runs to a bound, or the data do not identify it. In a Family of your own, "
        "hold it fixed."
    )
