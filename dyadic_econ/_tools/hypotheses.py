"""Linear restrictions and Wald tests."""

import copy
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from scipy.linalg import orth
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults

from dyadic_econ._estimate.labels import in_order, is_labelled, weights_by_name
from dyadic_econ._inference.joint import two_sided_pvalue
from dyadic_econ._util.messages import listing, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import CovarianceWarning, EstimationError, OptionError, UnsupportedError

NEGLIGIBLE_TERM = 0.01  # a term with this share of another's error adds 1e-4 of its variance


def restrictions(
    given: Any, names: Sequence[str], omitted: Mapping[str, str]
) -> tuple[Floats, Floats]:
    """Read R and q in R @ params = q from text, a dict, a matrix, a frame or a pair."""
    if not names:
        raise EstimationError("The model has no coefficients to test.")
    given = _by_label(given, names, omitted)
    try:
        try:
            found = patsy.DesignInfo(list(names)).linear_constraint(given)
        except (patsy.PatsyError, ValueError):
            found = patsy.DesignInfo(list(names)).linear_constraint(_respelled(given, names))
    except (patsy.PatsyError, ValueError, TypeError) as error:
        gone = [f" {name} is {why}." for name, why in omitted.items() if name in str(given)]
        raise OptionError(
            f"Cannot read the restriction {given!r}.{''.join(gone)} "
            f"The coefficients are {listing(names, 20)}."
        ) from error
    return np.asarray(found.coefs), np.ravel(found.constants)


def _by_label(given: Any, names: Sequence[str], omitted: Mapping[str, str]) -> Any:
    """Put the columns of R in the order of the names, and q in the order of R's rows."""
    if not (isinstance(given, tuple) and len(given) == 2):
        return weights_by_name(given, names, omitted)
    rows, values = given
    weights = weights_by_name(rows, names, omitted)
    if isinstance(values, pd.Series):
        labels = list(rows.index) if isinstance(rows, pd.DataFrame) else []
        if set(values.index) == set(labels) and values.index.is_unique:
            values = values[labels]
        elif values.index.isin(names).all() and len(values) > 1:
            values = in_order(values, _one_name_each(np.atleast_2d(weights), names), "q")
        elif labels and is_labelled(rows.index):
            values = in_order(values, labels, "q")
    return weights, values


def _one_name_each(rows: Floats, names: Sequence[str]) -> list[str]:
    """The coefficient that each row restricts, for values that are labelled by coefficient."""
    if rows.shape[1] != len(names) or (np.count_nonzero(rows, axis=1) != 1).any():
        raise OptionError(
            "q is labelled by coefficient, but some row of R does not restrict exactly one. To "
            "match it by position, pass its to_numpy()."
        )
    return [names[column] for column in rows.nonzero()[1].tolist()]


def _respelled(given: Any, names: Sequence[str]) -> Any:
    """Write each name as params has it, whatever its spaces, quotes and backticks."""
    if isinstance(given, Mapping):
        return {_respelled(name, names): value for name, value in given.items()}
    if isinstance(given, list | tuple):
        return [_respelled(each, names) for each in given]
    if not isinstance(given, str):
        return given
    longest = sorted(names, key=len, reverse=True)
    patterns = []
    for name in longest:
        tokens = re.findall(r"\w+|[^\s`]", name)
        pattern = r"\s*".join("['\"]" if token in "'\"" else re.escape(token) for token in tokens)
        patterns.append(rf"((?<!\w){pattern}(?!\w))")
    plain = given.replace("`", "")
    return re.sub("|".join(patterns), lambda match: longest[(match.lastindex or 0) - 1], plain)


class WaldTests(LikelihoodModelResults):
    """statsmodels' tests, for any formula engine, any units and a covariance that may hold NaN."""

    omitted: dict[str, str]
    cov_type: str
    small_sample: bool
    df_resid_inference: Any  # with small_sample, an array with a value for each coefficient

    def _restrictions(self, given: Any) -> tuple[Floats, Floats]:
        return restrictions(given, self.model.exog_names, self.omitted)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the parameters, or of ``r_matrix @ params``."""
        names = self.model.exog_names
        r_matrix, other = (weights_by_name(each, names, self.omitted) for each in (r_matrix, other))
        cov_p = in_order(cov_p, names, "cov_p")
        if scale is not None and cov_p is None:
            if self.cov_type == "nonrobust":
                cov_p = scale * self.normalized_cov_params
            else:
                warn(CovarianceWarning, f"scale= has no part in cov_type={self.cov_type!r}.")
        if r_matrix is None or cov_p is not None or other is not None or column is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        full, rows = super().cov_params(), np.atleast_2d(r_matrix)
        matrix = rows @ np.nan_to_num(full) @ rows.T
        bad = rows[:, np.isnan(full.diagonal())].any(axis=1)
        bad |= matrix.diagonal() <= 1e-14 * (rows**2 @ np.nan_to_num(full.diagonal()))
        matrix[bad] = matrix[:, bad] = np.nan
        return matrix if np.ndim(r_matrix) == 2 else matrix[0, 0]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear restriction on its own, as in statsmodels: ``t_test("x = -1")``."""
        rows, values = self._restrictions(r_matrix)
        df, cov_p = self._degrees(rows), in_order(cov_p, self.model.exog_names, "cov_p")
        test = LikelihoodModelResults.t_test(
            self._with_fewest(df), (rows, values), cov_p=cov_p, use_t=use_t
        )
        if df is not None and test.distribution == "t" and len(rows) > 1:
            test.df_denom, test.dist_args = df, (df,)
            test.pvalue = two_sided_pvalue(test.tvalue, df)
        return test

    def _degrees(self, rows: Floats) -> Floats | None:
        """With small_sample, the degrees of freedom of each linear combination."""
        raise NotImplementedError

    def _joint_degrees(self, rows: Floats) -> Floats | None:
        """Those of the terms that a joint test involves, however its rows are combined."""
        if not self.small_sample:
            return None
        span = orth((rows * np.nan_to_num(self.bse)).T, rcond=1e-12)
        if span.shape[1] < 2:
            return self._degrees(rows)
        return self.df_resid_inference[np.linalg.norm(span, axis=1) >= NEGLIGIBLE_TERM]

    def _with_fewest(self, df: Floats | None) -> "WaldTests":
        """These results, with the fewest degrees of freedom among the restrictions of a test."""
        if df is None:
            return self
        single = copy.copy(self)
        single.df_resid_inference = float(df.min(initial=np.inf))
        return single

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test linear restrictions jointly, as in statsmodels: ``wald_test("x = 0, z = 0")``."""
        rows, values = self._restrictions(r_matrix)
        if cov_p is None and invcov is None:
            matrix = self.cov_params(rows)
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
            if least < 1e-13 and np.linalg.matrix_rank(rows) == len(rows):
                message = "The covariance of these restrictions is singular or indefinite"
                warn(CovarianceWarning, f"{message}, so the joint test is unreliable.")
        options = {"use_f": use_f, "df_constraints": df_constraints, "scalar": scalar is not False}
        return LikelihoodModelResults.wald_test(
            self._with_fewest(self._joint_degrees(rows)),
            (rows, values),
            cov_p=in_order(cov_p, self.model.exog_names, "cov_p"),
            invcov=invcov,
            **options,
        )

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available; ``t_test`` takes any such contrast."""
        raise UnsupportedError(
            "Write the contrasts for t_test, as in 'g[T.b] = g[T.c], g[T.b] = 0'."
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test each term's columns jointly, as in statsmodels."""
        names = self.model.exog_names
        identity = np.eye(len(names))
        blocks = {
            term: identity[[names.index(name) for name in columns if name in names]]
            for term, columns in self.model._terms().items()
        }
        tests = [(term, rows) for term, rows in blocks.items() if len(rows) > skip_single]
        for part in combine_terms or ():
            matching = [rows for term, rows in blocks.items() if part in term]
            tests.append((part, np.vstack([identity[:0], *matching])))
        tests += extra_constraints or ()

        table = []
        for _, rows in tests:
            test = self.wald_test(rows)
            degrees = [test.df_num, test.df_denom] if self.use_t else [test.df_denom]
            table.append([float(test.statistic), float(test.pvalue), *degrees])
        columns = ["statistic", "pvalue", "df_constraint"] + ["df_denom"] * self.use_t
        frame = pd.DataFrame(table, [name for name, _ in tests], columns)
        frame = frame.astype({"df_constraint": int})
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=frame)
