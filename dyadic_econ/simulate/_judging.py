"""What one fit says of one true value, and what many such verdicts add up to."""

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._inference.joint import normal_critical_value
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError, OptionError, UnsupportedError

COLUMNS = ["bias", "bias_se", "sd", "sd_se", "rmse", "rmse_se", "coverage", "coverage_se", "size"]
MORE = ["median_bias", "iqr", "mean_se", "length", "power", "critical_value", "pointwise_coverage"]
UNKNOWN = np.full(1, np.nan)
BY_POINT = ("error", "bse", "length", "covered", "rejects_zero")  # the arrays of a Verdict
DRAWS = 2000  # for a band's critical value, whose noise then hardly moves its coverage


@dataclass(frozen=True)
class Verdict:
    """Arrays with a value for each point, such as a threshold. NaN is what the fit does not say."""

    points: pd.Index
    error: Floats
    bse: Floats = field(default_factory=UNKNOWN.copy)
    length: Floats = field(default_factory=UNKNOWN.copy)
    covered: Floats = field(default_factory=UNKNOWN.copy)
    rejects_zero: Floats = field(default_factory=UNKNOWN.copy)
    critical_value: float = np.nan


def of_band(band: Any, truth: Any) -> Verdict:
    """Judge a Band, or a frame or a row with estimate, lower, upper and perhaps bse."""
    frame = getattr(band, "frame", band)
    frame = frame.to_frame().T if isinstance(frame, pd.Series) else frame
    estimate, lower, upper, bse = (
        frame.reindex(columns=["estimate", "lower", "upper", "bse"]).to_numpy(float).T
    )
    if isinstance(truth, pd.Series):
        truth = truth.reindex(frame.index)
    elif np.size(truth) not in (1, len(frame)):
        raise OptionError(f"A true value has {np.size(truth)} entries for {len(frame)} estimates.")
    truth = np.ravel(truth)
    if np.isnan([estimate - truth, lower, upper]).any():
        raise EstimationError("It gave no estimate or no interval at some point.")
    covered, excludes = (lower <= truth) & (truth <= upper), (lower > 0) | (upper < 0)
    critical = getattr(band, "critical_value", np.nan)
    return Verdict(
        frame.index, estimate - truth, bse, upper - lower, 1.0 * covered, 1.0 * excludes, critical
    )


def of_term(res: Any, term: str, truth: Any, alpha: float, test: str, seed: int) -> Verdict:
    if term == "scale" and term not in res.params:
        return _of_variance(res, truth, alpha, test)
    if term not in res.params or np.isnan([res.params[term], res.bse[term]]).any():
        raise EstimationError(f"It gave no estimate or no standard error for {term}.")
    if res.params.ndim > 1:
        return of_band(res.bands(term, alpha, DRAWS, seed), truth)
    lower, upper = res.conf_int(alpha).loc[term]
    found = of_band(_row(res.params[term], lower, upper, res.bse[term]), truth)
    if test == "wald":
        return found
    covered = res.lr_test({term: truth}).pvalue > alpha
    try:
        rejected = float(res.lr_test({term: 0}).pvalue <= alpha)
    except OptionError:  # a dispersion cannot be zero
        rejected = np.nan
    return replace(
        found, length=UNKNOWN, covered=np.array([1.0 * covered]), rejects_zero=np.array([rejected])
    )


def _row(estimate: float, lower: float, upper: float, bse: float) -> pd.Series:
    return pd.Series([estimate, lower, upper, bse], ["estimate", "lower", "upper", "bse"])


def _of_variance(res: Any, truth: float, alpha: float, test: str) -> Verdict:
    """The error variance of least squares."""
    if not np.isfinite(bse := getattr(res, "scale_se", np.nan)):
        return Verdict(pd.RangeIndex(1), np.array([res.scale - truth]))
    reach = normal_critical_value(alpha) * bse
    found = of_band(_row(res.scale, res.scale - reach, res.scale + reach, bse), truth)
    if test == "lr":
        try:
            covered = np.array([1.0 * (res.scale_test(truth).pvalue > alpha)])
        except UnsupportedError:
            covered = UNKNOWN
        found = replace(found, length=UNKNOWN, covered=covered)
    return replace(found, rejects_zero=UNKNOWN)


def aligned(verdicts: list[Verdict]) -> list[Verdict]:
    """Keep the points that all draws have, since a draw may merge two thresholds."""
    if len({len(each.points) for each in verdicts}) < 2:
        return verdicts
    shared = reduce(pd.Index.intersection, (each.points for each in verdicts))
    if 2 * len(shared) < len(verdicts[0].points):
        raise OptionError(
            "The number of thresholds varies between draws. Fix them with thresholds=."
        )

    def on_shared(each: Verdict) -> Verdict:
        places = each.points.get_indexer(shared)
        arrays = {name: getattr(each, name)[places] for name in BY_POINT}
        return replace(each, points=shared, **arrays)

    return list(map(on_shared, verdicts))


def statistics(verdicts: list[Verdict], alpha: float, points: Any = slice(None)) -> list[float]:
    """The values of COLUMNS and MORE. Coverage and power are joint over the points."""
    n = len(verdicts)
    if n < 2:
        return [np.nan] * len(COLUMNS + MORE)
    errors, bse, length, covered, rejected = (
        np.array([getattr(each, name) for each in verdicts])[:, points] for name in BY_POINT
    )

    def mean(values: Floats) -> list[float]:
        by_draw = values.mean(axis=1)
        return [by_draw.mean(), by_draw.std(ddof=1) / np.sqrt(n)]

    def root_mean(squares: Floats) -> list[float]:
        value, error = mean(squares)
        return [np.sqrt(value), error / (2 * np.sqrt(value)) if value else 0.0]

    spread = root_mean((errors - errors.mean(axis=0)) ** 2 * n / (n - 1))
    coverage = float(covered.min(axis=1).mean())
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75], axis=0).mean(axis=1)
    inside = (np.abs(errors) <= normal_critical_value(alpha) * bse).all(axis=1).mean()
    return [
        *mean(errors),
        *spread,
        *root_mean(errors**2),
        coverage,
        np.sqrt(coverage * (1 - coverage) / n),
        1 - coverage,
        median,
        high - low,
        bse.mean(),
        length.mean(),
        rejected.max(axis=1).mean(),
        float(np.mean([each.critical_value for each in verdicts])),
        np.nan if np.isnan(bse).any() else inside,
    ]
