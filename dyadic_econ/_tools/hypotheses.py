"""Wald tests of R @ params = q under an Inference's covariance.

statsmodels computes and prints the tests. What is added here is for any formula engine, any units,
a covariance that may hold NaN, and degrees of freedom that differ between restrictions.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults

from dyadic_econ._estimate.estimate import Estimate
from dyadic_econ._estimate.labels import in_order, weights_by_name
from dyadic_econ._estimate.restrictions import restrictions
from dyadic_econ._inference.inference import NEGLIGIBLE_TERM, Inference
from dyadic_econ._inference.joint import two_sided_pvalue
from dyadic_econ._util.messages import warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import CovarianceWarning, EstimationError

SINGULAR = 1e-13  # a correlation matrix with a smaller eigenvalue has no reliable inverse


class _Tested(LikelihoodModelResults):
    """The least that statsmodels' tests need of results."""

    def __init__(self, inference: Inference[Any], df: Floats | None = None) -> None:
        estimate = inference.estimate
        model = SimpleNamespace(data=SimpleNamespace(cov_names=estimate.names))
        super().__init__(model, estimate.params, estimate.inverse_information, estimate.scale)
        self._inference, self.cov_params_default = inference, inference.matrix.copy()
        self.df_resid, self.use_t = estimate.df_resid, inference.use_t
        self.df_resid_inference = inference.df if df is None else float(df.min(initial=np.inf))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        if r_matrix is None or cov_p is not None or other is not None or column is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        matrix = self._inference.covariance_of(np.atleast_2d(r_matrix))
        return matrix if np.ndim(r_matrix) == 2 else matrix[0, 0]


def read_restrictions(estimate: Estimate, given: Any) -> tuple[Floats, Floats]:
    return restrictions(given, estimate.names, estimate.omitted)


def cov_params(
    inference: Inference[Any], r_matrix: Any, column: Any, scale: Any, cov_p: Any, other: Any
) -> Any:
    """The covariance of the parameters, or of r_matrix @ params, with statsmodels' options."""
    estimate = inference.estimate
    r_matrix = weights_by_name(r_matrix, estimate.names, estimate.omitted)
    other = weights_by_name(other, estimate.names, estimate.omitted)
    cov_p = in_order(cov_p, estimate.names, "cov_p")
    if scale is not None and cov_p is None:
        if inference.robust:
            warn(CovarianceWarning, f"scale= has no part in cov_type={inference.cov_type!r}.")
        else:
            cov_p = scale * estimate.inverse_information
    return _Tested(inference).cov_params(r_matrix, column, scale, cov_p, other)


def t_test(inference: Inference[Any], given: Any, cov_p: Any, use_t: bool | None) -> Any:
    """Test each restriction on its own."""
    rows, values = read_restrictions(inference.estimate, given)
    df = inference.own_degrees(rows) if inference.small_sample else None
    cov_p = in_order(cov_p, inference.estimate.names, "cov_p")
    test = _Tested(inference, df).t_test((rows, values), cov_p=cov_p, use_t=use_t)
    if df is not None and test.distribution == "t" and len(rows) > 1:
        test.df_denom, test.dist_args = df, (df,)
        test.pvalue = two_sided_pvalue(test.tvalue, df)
    return test


def wald_test(
    inference: Inference[Any],
    given: Any,
    cov_p: Any = None,
    invcov: Any = None,
    scalar: bool | None = True,
    **options: Any,
) -> Any:
    """Test the restrictions jointly. The options are statsmodels'."""
    rows, values = read_restrictions(inference.estimate, given)
    if cov_p is None and invcov is None:
        matrix = inference.covariance_of(rows)
        if np.isnan(matrix).any():
            raise EstimationError(
                "A restriction has no positive variance under this covariance, so there is no "
                "test. If a constraint fixes a slope, use wald_test on the others. Otherwise "
                "choose another cov_type."
            )
        # statsmodels judges the rank in the caller's units.
        scale = np.sqrt(matrix.diagonal())
        rows, values = rows / scale[:, None], values / scale
        least = np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0]
        if least < SINGULAR and np.linalg.matrix_rank(rows) == len(rows):
            message = "The covariance of these restrictions is singular or indefinite"
            warn(CovarianceWarning, f"{message}, so the joint test is unreliable.")
    df = _joint_degrees(inference, rows) if inference.small_sample else None
    cov_p = in_order(cov_p, inference.estimate.names, "cov_p")
    return _Tested(inference, df).wald_test(
        (rows, values), cov_p=cov_p, invcov=invcov, scalar=scalar is not False, **options
    )


def _joint_degrees(inference: Inference[Any], rows: Floats) -> Floats:
    """Those of the terms that a joint test involves, however its rows are combined."""
    span = orth((rows * np.nan_to_num(inference.bse)).T, rcond=1e-12)
    if span.shape[1] < 2:
        return inference.own_degrees(rows)
    return inference.df[np.linalg.norm(span, axis=1) >= NEGLIGIBLE_TERM]


def wald_test_terms(
    inference: Inference[Any],
    skip_single: bool,
    extra_constraints: Sequence[tuple[str, Any]] | None,
    combine_terms: Sequence[str] | None,
) -> WaldTestResults:
    """Test each term's columns jointly."""
    names, use_t = inference.estimate.names, inference.use_t
    identity = np.eye(len(names))
    blocks = {
        term: identity[[names.index(name) for name in columns if name in names]]
        for term, columns in _terms(inference.estimate).items()
    }
    tests = [(term, rows) for term, rows in blocks.items() if len(rows) > skip_single]
    for part in combine_terms or ():
        matching = [rows for term, rows in blocks.items() if part in term]
        tests.append((part, np.vstack([identity[:0], *matching])))
    tests += extra_constraints or ()

    table = []
    for _, rows in tests:
        test = wald_test(inference, rows)
        degrees = [test.df_num, test.df_denom] if use_t else [test.df_denom]
        table.append([float(test.statistic), float(test.pvalue), *degrees])
    columns = ["statistic", "pvalue", "df_constraint"] + ["df_denom"] * use_t
    frame = pd.DataFrame(table, [name for name, _ in tests], columns)
    frame = frame.astype({"df_constraint": int})
    return WaldTestResults(None, "F" if use_t else "chi2", None, table=frame)


def _terms(estimate: Estimate) -> dict[str, list[str]]:
    """The columns of each term. A parameter that is no regressor is a term of its own."""
    schema, terms = estimate.schema, {}
    term_of = {column: term for term, columns in schema.terms.items() for column in columns}
    for name in estimate.estimator.parameter_names(schema):
        terms[term_of.get(name, name)] = schema.terms.get(term_of.get(name, name), [name])
    return terms
