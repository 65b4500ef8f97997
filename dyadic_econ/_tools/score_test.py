"""The score test, of more regressors or of a fit's constraints.

In go an Inference and the regressors to test. The step d that Newton's method would take in the
larger model is set against its covariance V, and out comes d' inv(V) d with its chi-squared
p-value.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._data.columns import as_floats
from dyadic_econ._design.design import Design
from dyadic_econ._effects.basis import LeastSquares
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.local import Local
from dyadic_econ._tools.comparisons import Comparison
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError, EstimationError, OptionError, UnsupportedError


@serial_blas()
def score_test(inference: Inference[IndexEstimate], extra: Any, observed: bool) -> Comparison:
    """extra holds the regressors to test, or is None to test the constraints."""
    estimate = inference.estimate
    estimate.require(Feature.NO_SPILLOVERS, "score_test")
    estimate.require(Feature.LEVERAGE, "score_test")
    fit, constraints = estimate.fit, estimate.data.constraints
    if (extra is None) == (constraints is None):
        raise OptionError("Give exog_extra, or test the results of fit_constrained, but not both.")
    if inference.adjusted or estimate.bias_correction:
        raise UnsupportedError(
            "A score test has no leverage adjustment and no bias correction. Fit the larger "
            "model, and use wald_test."
        )
    x = fit.problem.x[:, fit.columns]
    if constraints is None:
        more = _columns(extra, estimate.design, fit.rows)
        x, rows = np.c_[x, more], np.eye(x.shape[1] + more.shape[1])[x.shape[1] :]
    else:
        rows = constraints.rows
    squares = LeastSquares(fit.problem.layout, x)
    if squares.omitted:
        raise DataError("exog_extra is collinear with the regressors or the effects.")
    local = Local.at(fit.problem, fit.point, squares.basis, observed)
    psi = local.influence() @ rows.T
    step = psi.sum(axis=0)
    if not inference.robust:
        matrix = estimate.dispersion * rows @ local.inverse_information() @ rows.T
    else:
        matrix = _robust(inference, psi)
    if _is_singular(matrix):
        raise EstimationError("The scores' covariance is singular. Use another cov_type.")
    statistic = float(step @ np.linalg.solve(matrix, step))
    return Comparison(statistic, float(stats.chi2.sf(statistic, len(rows))), len(rows))


def _robust(inference: Inference[IndexEstimate], psi: Floats) -> Floats:
    """As in statsmodels, the scores are centred, and HC0 is their sample covariance."""
    covariance, n = inference.covariance, inference.estimate.nobs
    copies = np.ones(len(psi)) if covariance.rows.copies is None else covariance.rows.copies
    matrix = covariance.estimate(psi - np.outer(copies, psi.sum(axis=0) / n)).matrix
    return matrix * n / (n - 1) if inference.type.centred_by_row else matrix


def _is_singular(matrix: Floats) -> bool:
    if np.isnan(matrix).any():
        return True
    correlations = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return bool(np.linalg.matrix_rank(correlations) < len(matrix))


def _columns(extra: Any, design: Design, kept: Ints) -> Floats:
    """Read a name, a list of names, a frame or a matrix, on the rows kept."""
    if isinstance(extra, pd.DataFrame):
        given = [column for _, column in extra.items()]
    elif isinstance(extra, list) and all(isinstance(each, str) for each in extra):
        given = extra
    else:
        given = list(np.transpose(extra)) if np.ndim(extra) == 2 else [extra]
    source, rows = design.source, design.rows[kept]
    columns = [source.values(each, rows, "exog_extra") for each in given]
    if not columns or any(
        each.dtype == "category" or pd.api.types.is_string_dtype(each) for each in columns
    ):
        raise DataError(
            "exog_extra needs columns of numbers. For a category, pass "
            "pd.get_dummies(column, drop_first=True)."
        )
    out = np.transpose([as_floats(each, "exog_extra") for each in columns])
    source.refuse(~np.isfinite(out).all(axis=1), rows, "exog_extra is missing or infinite")
    return out
