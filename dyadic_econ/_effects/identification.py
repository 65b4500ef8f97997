"""Which changes in the effects leave every row as it is, and so cannot be estimated."""

import numpy as np

from dyadic_econ._effects.basis import LeastSquares, spans_constant
from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.typing import Floats, Ints


def null_probe(layout: Layout) -> Floats:
    """A random change in the effects that leaves every row's index as it is."""
    probe = np.random.default_rng(0).standard_normal(layout.size) * (layout.counts > 0)
    return probe - LeastSquares(layout, np.zeros((layout.rows, 0))).fit(layout.spread(probe))[1]


def has_constant(layout: Layout, x: Floats, columns: Ints) -> bool:
    """Whether the effects and these columns of x span a constant."""
    if any(each.kind != "versus" for each in layout.sets):  # which spares a copy of x
        return True
    return spans_constant(layout, np.arange(layout.rows), x[:, columns])
