"""Cheap steps that bring a Poisson model's effects near their maximum, one set at a time.

In go a point and the rows there. Out comes a point whose likelihood is no lower. Newton's method
needs one step per unit of the index to come down from too large a mean, and these need none.
"""

import numpy as np

from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._solver.families import RowLikelihood
from dyadic_econ._solver.local import Point
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.typing import Floats, Ints

ROUNDS = 12  # of one level's own search; what is left after these falls to Newton's method
LONGEST_TILT, SETTLED = 2.0, 0.2  # steps in a slope on a standardised variable


def balance(
    problem: Problem, point: Point, rows: RowLikelihood, observed: Floats
) -> tuple[Point, RowLikelihood]:
    """Scale each level's Poisson means towards its observed total.

    This is one sweep of iterative proportional fitting. observed (levels,) is D'(weights * y).
    """
    layout = problem.layout
    for place, slope in enumerate(layout.slopes):
        if isinstance(layout, SlopedLayout) and slope.owner is not None:
            level, x = layout.slope_codes[place] - slope.levels.start, layout.values[place]
            totals = observed[layout.sets[slope.owner].levels]
            effects, slopes = _tilt(level, x, rows.information, totals, observed[slope.levels])
            alpha = point.alpha.copy()
            alpha[layout.sets[slope.owner].levels] += effects
            alpha[slope.levels] += slopes
            point = Point(point.beta, alpha, point.eta + effects[level] + slopes[level] * x)
            rows = problem.evaluate(point.eta)
    for effect_set in layout.sets:
        if effect_set.kind == "versus":
            continue
        with np.errstate(all="ignore"):
            shift = np.log(observed / layout.total(rows.information, slots=effect_set.slots))
        shift = np.where(np.isfinite(shift), shift / (2 if effect_set.kind == "node" else 1), 0.0)
        none = np.zeros((layout.rows, 0)), np.zeros(0)
        eta = layout.dummies.advance(*none, shift[: layout.dummies.size], point.eta)[1]
        point = Point(point.beta, point.alpha + shift, eta)
        rows = problem.evaluate(point.eta)
    return point, rows


@np.errstate(all="ignore")
def _tilt(
    level: Ints, x: Floats, mean: Floats, total: Floats, moment: Floats
) -> tuple[Floats, Floats]:
    """Each level's change in its effect and its slope, to match its totals of y and of x y.

    With the effect solved for, the slope b maximises b * target - log(sum(mean * exp(b x))).
    """
    size, target = len(total), moment / total
    slope, (effect, best_slope) = np.zeros(size), np.zeros((2, size))
    best, tilted = np.full(size, -np.inf), mean
    for _ in range(ROUNDS):
        mass, first, second = (
            np.bincount(level, each, size) for each in (tilted, tilted * x, tilted * x * x)
        )
        gain = slope * target - np.log(mass)
        better = np.isfinite(gain) & (gain >= best)
        best[better], best_slope[better] = gain[better], slope[better]
        effect[better] = np.log(total / mass)[better]
        centre = first / mass
        step = np.clip((target - centre) / (second / mass - centre**2), -LONGEST_TILT, LONGEST_TILT)
        step = np.where(better, step, (best_slope - slope) / 2)
        moving = (np.abs(step) > SETTLED) & (mass > 0)
        if not moving.any():
            break
        slope[moving] += step[moving]
        rows = np.flatnonzero(moving[level])
        level, x, mean = level[rows], x[rows], mean[rows]
        tilted = mean * np.exp(slope[level] * x)
    return np.where(np.isfinite(effect), effect, 0.0), best_slope
