"""What a set of rows leaves undetermined: the null space of the regressors and effects together.

In go coefficients, usually random ones. Out come coefficients with x @ beta + D @ alpha = 0 on
every row. Another row's index is identified only if all such coefficients give zero there too.
"""

import numpy as np

from dyadic_econ._effects.basis import LeastSquares, column_size
from dyadic_econ._solver.local import Point, coefficients
from dyadic_econ._solver.problem import Coefficients, Problem

CONSTANT = 1e-10  # a column whose spread is below this share of its size is a constant
LEAST_SCALE = 1e-3  # an index that is already near zero is not scaled up further


def random_coefficients(problem: Problem, count: int, seed: int = 0) -> Coefficients:
    """Draw coefficients, one set to a column, that move the index by about one."""
    rng, x = np.random.default_rng(seed), problem.x
    spread = x.std(axis=0)
    spread = np.where(spread > CONSTANT * column_size(x), spread, column_size(x))
    beta = rng.standard_normal((x.shape[1], count)) / spread[:, None]
    return Coefficients(beta, rng.standard_normal((problem.layout.size, count)))


def null_part(problem: Problem, squares: LeastSquares, given: Coefficients) -> Coefficients:
    """Subtract from each set of coefficients the fit of its index, which leaves a zero index."""
    basis = squares.basis
    for _ in range(2):  # the second pass removes the first one's rounding
        target = given.predict(problem.x, problem.layout)
        size = np.maximum(np.abs(target).max(axis=0), LEAST_SCALE)
        slopes, effects = (size * part for part in squares.fit(target / size))
        point = Point(basis.transform @ slopes, effects - basis.loadings @ slopes, target)
        fit = coefficients(problem, basis, point)
        given = Coefficients(given.beta - fit.beta, given.alpha - fit.alpha)
    return given
