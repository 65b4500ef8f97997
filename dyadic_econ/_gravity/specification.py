"""Tests of a gravity model's mean and of its variance.

RESET adds the square of the fitted index to the model, and tests its slope. Park's test regresses
log((y - mean)^2) on log(mean), whose slope is the power of the mean in the variance.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dyadic_econ._design.builder import Options
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import Note, announce
from dyadic_econ._formula import build
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.estimator import LEAST_SQUARES
from dyadic_econ._inference.inference import Inference, infer, with_covariance
from dyadic_econ._inference.joint import pointwise_critical_value, two_sided_pvalue
from dyadic_econ._report.rendering import Summary2, frame_summary
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._util.grouping import compress, is_nested
from dyadic_econ._util.messages import count, silence
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import DataWarning, EstimationError, UnsupportedError

EXACT = 1e-7  # a residual below this share of its mean is the fit's tolerance, and not noise
FEW_ROWS = 10  # an effect that rests on fewer takes up much of its rows' errors
SQUARE = "fitted index squared"


@saved("specification test")
@dataclass(repr=False)
class SpecificationTest(Saveable):
    """The test of one coefficient in an auxiliary regression.

    Attributes
    ----------
    coef, bse : float
        The coefficient and its standard error.
    null : float
        Its value under the hypothesis.
    statistic, pvalue : float
        Its distance from that value in standard errors, and the two-sided p-value.
    df : float
        The degrees of freedom, which are infinite for the normal distribution.
    """

    coef: float
    bse: float
    null: float
    df: float
    _title: str
    _name: str
    _notes: list[str]

    @property
    def statistic(self) -> float:
        return (self.coef - self.null) / self.bse

    @property
    def pvalue(self) -> float:
        return float(two_sided_pvalue(np.array(self.statistic), self.df))

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The interval for the coefficient."""
        reach = float(pointwise_critical_value(alpha, self.df)) * self.bse
        return self.coef - reach, self.coef + reach

    def summary(self, alpha: float = 0.05) -> Summary2:
        """The test, and how to read it."""
        z = "z" if np.isinf(self.df) else "t"
        columns = ["coef", "std err", z, f"P>|{z}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        row = [self.coef, self.bse, self.statistic, self.pvalue, *self.conf_int(alpha)]
        table = pd.DataFrame([row], [self._name], columns)
        return frame_summary(self._title, {}, table, self._notes, "%.4g")

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@saved("park test")
class ParkTest(SpecificationTest):
    """The test of how the variance grows with the mean. It has the members of its base class."""

    @property
    def power(self) -> float:
        """The estimated power of the mean to which the variance is proportional."""
        return self.coef


def reset(inference: Inference[IndexEstimate]) -> SpecificationTest:
    estimate = inference.estimate
    estimate.require(Feature.NO_SPILLOVERS, "reset_test", "it on a fit of de.ppml")
    _check(estimate)
    if estimate.k_constr:
        raise UnsupportedError("RESET refits without the constraints. Use the unrestricted fit.")
    fit, design = estimate.fit, estimate.design
    design = design.without(~np.isin(np.arange(len(design.y)), fit.rows), "perfectly predicted")
    # With an offset, the square of an index that is not centred would depend on the units.
    level = np.average(fit.point.eta, weights=fit.problem.population) * estimate.k_constant
    square = (fit.point.eta - level) ** 2
    larger = estimate.without_correction().refit(design.with_column(SQUARE, square))
    with silence():
        test = infer(larger, inference.request_for(larger), inference.use_t)
    if SQUARE in larger.omitted or not larger.converged:
        why = larger.omitted.get(SQUARE, "not estimated, since the fit does not converge")
        raise EstimationError(f"There is no RESET: the square of the fitted index is {why}.")
    own = [note for note in test.notes if note.category and SQUARE in note.text]
    if _overfits(design):
        text = (
            "RESET is not valid with pair effects, or others that rest on few rows: the fitted "
            "index then holds each row's own error, so it rejects true models nearly always. "
            f"Test a model without pair effects, in which each effect has {FEW_ROWS} rows or more."
        )
        own.append(Note(text, DataWarning))
    announce(own)
    notes = [
        f"Covariance: {test.label}. The model was fitted again with the square of its "
        "index, effects included. A small p-value says that the mean is misspecified.",
        *(note.text for note in own),
    ]
    coef, bse, df = (float(each[-1]) for each in (larger.params, test.bse, test.degrees))
    return SpecificationTest(coef, bse, 0.0, df, "RESET", SQUARE, notes)


def _overfits(design: Design) -> bool:
    pairs = design.ends.pair_keys() if design.ends else None
    return any(
        len(levels) < FEW_ROWS * len(compress(levels)[1])
        or (pairs is not None and is_nested(levels, pairs))
        for levels in design.layout.codes
    )


def _check(estimate: IndexEstimate) -> None:
    if not estimate.converged:
        raise EstimationError("The fit has not converged, so it cannot be tested. Raise maxiter.")


def park(estimate: IndexEstimate) -> ParkTest:
    _check(estimate)
    problem, eta = estimate.fit.problem, estimate.fit.point.eta
    error = np.abs(problem.y / np.exp(eta) - 1)
    noisy = np.flatnonzero(error > EXACT)
    if len(noisy) < 3 or np.ptp(eta[noisy]) < EXACT:
        raise EstimationError("The Park test needs residuals, and fitted values that vary.")
    precision, weighting = problem.weights / problem.population, problem.weighting.take(noisy)
    columns = {"square": 2 * (np.log(error[noisy]) + eta[noisy]) + np.log(precision[noisy])}
    weights = {"freq_weights": weighting.copies, "sampling_weights": weighting.sampling}
    by_row = {name: values for name, values in weights.items() if values is not None}
    frame = pd.DataFrame({**columns, "power": eta[noisy]})
    with silence():
        design = build.from_formula("square ~ power", frame, None, {}, Options(by_row=by_row))
        line = with_covariance(LEAST_SQUARES.refit(design), "HC0")
    notes = [
        "The log of the squared residual is regressed on the log of the fitted mean, with HC0 "
        "errors. A power of 1 suits Poisson, and 2 suits Gamma or least squares on logs. The test "
        "is of 2. The estimate leans towards 2, so a power clearly below it favours Poisson."
    ]
    if exact := len(eta) - len(noisy):
        notes.append(f"Left out {count(exact, 'row')} that the model fits exactly.")
    power = line.estimate.names.index("power")
    return ParkTest(
        float(line.estimate.params[power]),
        float(line.bse[power]),
        2.0,
        np.inf,
        "Park Test",
        "power",
        notes,
    )
