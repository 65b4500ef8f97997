"""Marginal effects, with statsmodels' options and tables.

In goes an Inference. Out comes, for each regressor or variable, the average over the rows of
d mean / d x or of a discrete change, with its error. margin_terms.py has the arithmetic.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design.schema import Schema
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import Note, announce
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference, Interval
from dyadic_econ._inference.joint import pointwise_critical_value, two_sided_pvalue
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._report import reprs
from dyadic_econ._report.rendering import Summary2, frame_summary
from dyadic_econ._report.tidy import fit_facts, tidy_frame
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._solver.families import IdentityLink
from dyadic_econ._solver.weighting import weighted_median
from dyadic_econ._tools.margin_terms import Margins, of_column
from dyadic_econ._tools.variables import Plan, by_variable
from dyadic_econ._util.messages import check_between, check_choice, check_flag, count, listing
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError, OptionError, PerColumnWarning, UnsupportedError

METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


KINDS = {
    "dydx": "Marginal effect",
    "eyex": "Elasticity",
    "dyex": "Semi-elasticity (dy/dlnx)",
    "eydx": "Semi-elasticity (dlny/dx)",
}


@saved("marginal effects")
@dataclass(repr=False)
class MarginalEffects(Saveable):
    """Marginal effects, with the attributes of statsmodels'.

    Attributes
    ----------
    margeff, margeff_se, margeff_cov : numpy.ndarray
        The effects, in the order of ``names``, with their standard errors and covariance.
    df : numpy.ndarray or float
        The degrees of freedom of their tests: infinite, unless the fit has ``small_sample=True``.
    """

    margeff: Floats
    margeff_cov: Floats
    names: list[str]
    margeff_options: dict[str, str]
    _outcome: str
    _notes: list[str]
    df: Any = np.inf
    _facts: dict[str, Any] = field(default_factory=dict)  # of the fit, for a table's foot

    @property
    def margeff_se(self) -> Floats:
        if self.margeff.ndim > 1:
            raise UnsupportedError("With at='all' there are no standard errors.")
        return np.sqrt(self.margeff_cov.diagonal())

    @property
    def tvalues(self) -> Floats:
        return self.margeff / np.where(self.margeff_se > 0, self.margeff_se, np.nan)

    @property
    def pvalues(self) -> Floats:
        return two_sided_pvalue(self.tvalues, self.df)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Confidence intervals, a row for each effect."""
        reach = pointwise_critical_value(alpha, self.df) * self.margeff_se
        return np.c_[self.margeff - reach, self.margeff + reach]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects and their tests as a frame, under statsmodels' column names."""
        table = np.c_[
            self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)
        ]
        first = METHODS[self.margeff_options["method"]]
        z = "z" if np.isinf(self.df).all() else "t"
        columns = [first, "Std. Err.", z, f"Pr(>|{z}|)", "Conf. Int. Low", "Cont. Int. Hi."]
        frame = pd.DataFrame(table, self.names, columns)
        frame.attrs["notes"] = self._notes
        return frame

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects with the columns of the results' ``tidy``."""
        frame = tidy_frame(self.names, self.margeff, Interval(self.margeff_se, self.df), alpha)
        frame.attrs.update(
            self._facts, outcome=self._outcome, kind=KINDS[self.margeff_options["method"]]
        )
        return frame

    def summary(self, alpha: float = 0.05) -> Summary2:
        """A table, with notes on how the effects were computed."""
        table = self.summary_frame(alpha)
        table.columns = [
            *table.columns[:3],
            f"P>|{table.columns[2]}|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        options = {name.title(): value for name, value in self.margeff_options.items()}
        facts = {"Dep. Variable": self._outcome, **options}
        return frame_summary("Marginal Effects", facts, table, self._notes, "%.5g")

    def _shown(self) -> reprs.Shown:
        if self.margeff.ndim > 1:
            rows = pd.DataFrame(self.margeff, columns=self.names)
            return reprs.Shown("Marginal effects in each row:", rows)
        return reprs.Shown(
            f"Marginal effects on {self._outcome}:", self.summary_frame(), self._notes
        )

    def __repr__(self) -> str:
        return str(self.summary()) if self.margeff.ndim == 1 else self._shown().text()

    _repr_html_ = reprs.as_html


@serial_blas()
def marginal_effects(
    inference: Inference[IndexEstimate],
    at: str,
    method: str,
    atexog: Any,
    dummy: bool,
    whole: bool,
    variables: Any,
) -> MarginalEffects:
    estimate = inference.estimate
    estimate.require(Feature.NO_SPILLOVERS, "get_margeff")
    check_choice("at", at, ("overall", "mean", "median", "zero", "all"))
    check_choice("method", method, METHODS)
    if (check_flag("dummy", dummy) | check_flag("count", whole)) and method.endswith("ex"):
        raise OptionError(f"dummy and count need method='dydx' or 'eydx', not {method!r}.")
    fit, schema, by_row = estimate.fit, estimate.schema, at in ("overall", "all")

    def kind_of(values: Floats) -> str:
        return _kind(values, dummy, whole)

    if variables is None:
        plan = _by_column(estimate, at, atexog, kind_of, method.endswith("ex"))
    elif by_row:
        plan = by_variable(estimate.design, fit, variables, atexog, kind_of, method.endswith("ex"))
    else:
        raise OptionError(
            "variables= averages over the rows, so at must be 'overall' or 'all'. "
            "Hold variables at chosen values with atexog={name: value}."
        )
    population = fit.problem.population
    # A perfectly predicted row has no marginal effect, and no logarithm to take one of. But a
    # linear mean, the Tobit's, moves as much in such a row as in any other.
    flat = method.startswith("dy") and not isinstance(fit.problem.family, IdentityLink)
    kept = population.sum() / fit.whole.population.sum() if flat else 1.0
    changes, shares = list(plan.changes.values()), population / population.sum()
    margins = Margins(fit.problem.family, method, changes, plan.shift, shares, kept, plan.offset)

    # Firth's effects are corrected themselves, so their averages get no further term.
    corrected = (
        estimate.data.point if estimate.bias_correction and not estimate.is_penalised else None
    )
    df: Any
    if at == "all":
        values = np.transpose([each.value for each in margins.terms(estimate.data.point)])
        covariance, df = np.full((len(changes),) * 2, np.nan), np.inf
    else:
        values, sensitivity = margins.estimate(fit.joint, corrected, estimate.data.lagged)
        local = estimate.around(inference.observed)
        if local is not fit.joint:  # the covariance has no say in the correction
            sensitivity = margins.estimate(local, None, None)[1]
        covariance, df = inference.with_effects(sensitivity.projection, sensitivity.jacobian)

    notes = [Note(inference.covariance.averages_note()), *plan.notes]
    if corrected and at != "all":
        notes.append(Note(f"Corrected for bias, from the {estimate.bias_correction} slopes."))
    if discrete := [name for name, change in plan.changes.items() if change.down]:
        notes.append(Note(f"Discrete changes for {', '.join(discrete)}."))
    if by_row and (certain := len(fit.whole.y) - len(shares)):
        fate = "count with an effect of zero" if kept < 1 else "are left out"
        notes.append(Note(f"The {count(certain, 'perfectly predicted row')} {fate}."))
    if np.ptp(population) and at != "all":
        notes.append(Note("Averages over the rows are weighted."))
    if not by_row and schema.absorbed:
        notes.append(Note("The effects and any offset are held at their mean over the rows kept."))
    announce(notes)
    options, texts = {"method": method, "at": at}, [note.text for note in notes]
    return MarginalEffects(
        values,
        covariance,
        list(plan.changes),
        options,
        schema.outcome,
        texts,
        df,
        fit_facts(inference),
    )


def _by_column(
    estimate: IndexEstimate,
    at: str,
    atexog: Any,
    kind_of: Callable[[Floats], str],
    elastic: bool,
) -> Plan:
    """Move each column on its own, as statsmodels does."""
    fit, schema = estimate.fit, estimate.schema
    names = estimate.names[: len(fit.columns)]
    observed, population = fit.problem.x[:, fit.columns], fit.problem.population
    intercept = (np.ptp(observed, axis=0) == 0) & (not schema.effects)
    if intercept.all():
        raise EstimationError("The model has no regressors, and so no marginal effects.")
    centre = (
        observed if at in ("overall", "all") else (population / population.sum() @ observed)[None]
    )
    x = weighted_median(observed, population)[None] if at == "median" else centre.copy()
    x = x * intercept if at == "zero" else x
    for column, value in _fixed_values(atexog, names).items():
        x[:, column] = value
    changes = {
        names[k]: of_column(int(k), x[:, k], kind_of(observed[:, k]), elastic)
        for k in np.flatnonzero(~intercept)
    }
    return Plan(changes, x - centre, 0.0, _per_column_notes(schema, names))


def _kind(column: Floats, dummy: bool, whole: bool) -> str:
    if ((column == 0) | (column == 1)).all():
        return "dummy" if dummy else "slope"
    return "count" if whole and (column >= 0).all() and not (column % 1).any() else "slope"


def _fixed_values(atexog: Any, names: list[str]) -> dict[int, float]:
    if atexog is None:
        return {}
    if not isinstance(atexog, Mapping | pd.Series):
        atexog = dict(enumerate(np.ravel(atexog))) if np.size(atexog) == len(names) else {None: 0}
    position: dict[Any, int] = {
        **{n: k for k, n in enumerate(names)},
        **{k: k for k in range(len(names))},
    }
    if not all(key in position for key, _ in atexog.items()):
        raise OptionError(f"atexog must map positions or names to values: {listing(names, 20)}.")
    return {position[k]: check_between("atexog", v, -np.inf, np.inf) for k, v in atexog.items()}


def _per_column_notes(schema: Schema, names: list[str]) -> list[Note]:
    recipe = schema.recipe
    made = [n for n in names if recipe and n != "Intercept" and n not in recipe.plain]
    if not made:
        return []
    text = (
        f"Effects are per column, with the other columns held fixed. For {listing(made)}, that is "
        "not the full effect of the variable behind the transform, interaction or category. "
        "For that, pass variables=, with at='overall'."
    )
    return [Note(text, PerColumnWarning)]
