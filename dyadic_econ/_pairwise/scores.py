"""A stand-in for the rows' scores, which a pairwise model does not have."""

import numpy as np

from dyadic_econ._design.design import Design
from dyadic_econ._effects.basis import LeastSquares, times
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.typing import Floats, Ints


def linear_scores(design: Design, columns: Ints, influence: Floats) -> Scores:
    """Least squares on the rows with any influence, by which the effective clusters are counted."""
    layout, rows = design.layout, np.flatnonzero(influence.any(axis=1))
    impact, ones = np.zeros(influence.shape), np.ones(len(influence))
    if len(rows):
        x = design.x if len(columns) == design.x.shape[1] else design.x[:, columns]
        basis = LeastSquares(layout.take(rows), x, rows=rows).basis
        transform = np.zeros((len(basis.columns), len(columns)))
        transform[:, basis.columns] = basis.transform.T
        impact[rows] = times(basis.z, transform, reuse=True)
    return Scores(layout, impact, ones, ones, ones)
