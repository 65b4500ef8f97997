"""The Tobit with absorbed effects."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from dyadic_econ._base.absorbed_model import AbsorbedModel
from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._data.columns import as_floats
from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._index.estimator import IndexEstimator, problem_of
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.normal import EXACT_FIT, Normal
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.messages import count
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataError, DataWarning, EstimationError

NEGLIGIBLE = 1e-4  # of the outcome's spread; a smaller gap is rounding


@saved("tobit estimator")
class TobitEstimator(IndexEstimator):
    """The normal likelihood, in which an outcome at its limit is censored."""

    def problem(self, design: Design) -> Problem:
        y = design.y
        if (y == design.limit).all():  # as a refit may find
            raise DataError(f"Every value of {design.schema.outcome} is at or below left.")
        return problem_of(design, Normal(self.family.unit(y), y == design.limit, np.ones(len(y))))

    def solve(self, problem: Problem, guess: Floats | None = None) -> Fit:
        try:
            fit = super().solve(problem, guess)
        except EstimationError:
            _refuse_exact_fit(problem)
            raise
        if not fit.converged:
            _refuse_exact_fit(problem)
        return fit


@saved("tobit results")
class TobitResults(AbsorbedResults):
    """Results of ``tobit``. Predictions and marginal effects are for the uncensored outcome."""

    def get_distribution(self, exog: Any = None, **options: Any) -> Any:
        """The uncensored outcome's normal distribution. Its cdf gives the chance of censoring."""
        return stats.norm(self.predict(exog, **options).to_numpy(), self.params[-1])


@saved("tobit model")
class DyadicTobit(AbsorbedModel):
    """A normal outcome that is censored from below. ``de.tobit`` is its ``from_formula``.

    It takes the parameters of `DyadicOLS`, without ``weights`` and ``var_weights``, and this one.

    Parameters
    ----------
    left : number, str or array, optional
        Where the outcome is at or below this, only that much is known. It may differ by row, and
        ``-numpy.inf`` marks a row that cannot be censored. The outcome may be ``log(0)``.
        The default is zero. A censored outcome should equal its limit, or be zero or ``log(0)``;
        any other value below the limit is censored too, with a warning.

    Notes
    -----
    The index is the mean of the outcome before censoring, and ``sigma``, the last parameter, is its
    standard deviation.

    References
    ----------
    Cite Eaton and Kortum (2001) for a limit by destination, and Fernández-Val and Weidner (2016)
    for ``analytic``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> res = de.tobit("weight ~ same_club + node(i, j)", de.datasets.load_karate(), left=0).fit()
    >>> res.params.index.tolist()
    ['same_club', 'sigma']
    """

    _results_class = TobitResults
    _row_options = ("freq_weights", "sampling_weights", "offset")
    _censors = True

    def _prepare(self, design: Design, left: Any = None) -> tuple[Estimator, Design]:
        family = Normal(1.0, np.zeros(0, dtype=bool), np.zeros(0))  # each fit fills in its rows
        checks.refuse_names(design, family.extra_names)
        design = replace(design, limit=_limits(left, design))
        assert design.limit is not None
        if (unknown := np.isnan(design.limit)).all():
            raise DataError("left is missing in every row.")
        if unknown.any():
            design = design.with_note(
                f"left is missing in {design.source.show(design.rows[unknown])}, which are "
                "dropped. For a row that cannot be censored, use -np.inf.",
                DataWarning,
            )
            design = design.without(unknown, "missing")
        limit = np.asarray(design.limit)
        problem = "left is infinite where the outcome is at or below it"
        design.source.refuse(np.isinf(limit) & (design.y <= limit), design.rows, problem)
        censored = (design.y <= limit) | _equal_in_single(design.y, limit)
        if censored.all():
            raise DataError(f"Every value of {design.schema.outcome} is at or below left.")
        design = _flag_below_limit(design, limit, chosen=left is not None)
        if censored.any():
            design = design.with_note(f"Censored from below: {count(int(censored.sum()), 'row')}.")
        else:
            design = design.with_note(
                "No outcome is at or below left, so this is least squares.", DataWarning
            )
        design = replace(design, y=np.where(censored, limit, design.y))
        checks.check_varies(design)
        return TobitEstimator(title="Dyadic Tobit", family=family), design


def _refuse_exact_fit(problem: Problem) -> None:
    """Name the usual cause of a search that fails."""
    seen = problem.take(np.flatnonzero(problem.family.bound_direction(problem.y) == 0))
    squares, target = seen.squares(), (seen.y - seen.offset) / problem.family.unit(problem.y)
    if np.abs(target - seen.layout.index(squares.basis.z, *squares.fit(target))).max() < NEGLIGIBLE:
        raise EstimationError(EXACT_FIT) from None


def _flag_below_limit(design: Design, limit: Floats, chosen: bool) -> Design:
    """Censoring leaves no value below the limit, except a zero for a flow too small to record."""
    y = design.y
    below = (y < limit) & (y != 0) & ~(np.isinf(y) & chosen)
    if below.any():
        below &= limit - y > NEGLIGIBLE * np.nan_to_num(_spread(y, limit), posinf=0.0)
    if below.any():
        design = design.with_note(
            f"{design.schema.outcome} is below left, which is 0 by default, "
            f"in {design.source.show(design.rows[below])}, down to {y[below].min():.4g}. These "
            "count as censored. Give left on the outcome's scale, and set any code for a missing "
            "value to NaN. If they are censored, raise them to the limit with np.maximum.",
            DataWarning,
        )
    return design


def _spread(y: Floats, limit: Floats) -> float:
    return float(y[y > limit].std()) if (y > limit).sum() > 1 else np.inf


def _equal_in_single(y: Floats, limit: Floats) -> Any:
    """Stata stores either of them in single precision."""
    spread = _spread(y, limit)
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = (y == limit.astype(np.float32)) | (limit == y.astype(np.float32))
        return rounded & (y - limit < NEGLIGIBLE * spread)


def _limits(left: Any, design: Design) -> Floats:
    if left is None or isinstance(left, Real):
        return np.full(len(design.y), float(left or 0))
    return as_floats(design.source.values(left, design.rows, "left"), "left").copy()
