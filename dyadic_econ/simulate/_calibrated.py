"""Chernozhukov, Fernández-Val and Weidner's design, calibrated to any data by a Tobit."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import refuse_repeated
from dyadic_econ._data.source import Source
from dyadic_econ._design.checks import require_ends
from dyadic_econ._distribution.model import DistributionRegression
from dyadic_econ._formula.namespace import caller_namespace
from dyadic_econ._glm.tobit import DyadicTobit
from dyadic_econ._inference.inference import inference_of
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.messages import check_between, check_quantiles
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError, FormulaError, OptionError
from dyadic_econ.simulate._designs import Design, Estimator, fit_model
from dyadic_econ.simulate._judging import DRAWS

LOGISTIC_SD = np.pi / np.sqrt(3)


def calibrated_logistic(
    formula: str,
    data: Any,
    pair_weight: float = 0.0,
    quantiles: Any = None,
    winsorize: float | None = 0.955,
    scenarios: Mapping[str, Any] | None = None,
) -> Design:
    """A censored-logistic design with the regressors of your data, and a Tobit's fit to them.

    Each draw replaces the outcome by the Tobit's index plus a logistic error of the same spread,
    censored at zero. Distribution regression is then the true model at every threshold.

    Parameters
    ----------
    formula : str
        Its outcome must be a column, of zero or more.
    data : pandas or polars frame
    pair_weight : float
        The weight of the reverse pair's shock in each error's normal score. The paper's dependent
        design has ``sqrt(1 - 0.75**2)``.
    quantiles : array, optional
        The levels, in the data, of the thresholds. By default, every percent from the last that is
        zero up to 95.
    winsorize : float or None
        The Tobit sees the outcome capped at this quantile, so that outliers do not set its spread.
    scenarios : dict, optional
        From a name to changed data, or to a pair of treated and control data. `monte_carlo` then
        judges one band for the two counterfactual distributions too.

    Returns
    -------
    Design
        Its estimators are ``"mle"``, ``"corrected"`` and ``"pairwise"``, and the first two under
        ``pair`` errors as ``"mle, pair"`` and ``"corrected, pair"``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights().query("origin < 'D' and destination < 'D'")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> design = de.simulate.calibrated_logistic(formula, flights, winsorize=None)
    >>> design.truth["log(distance)"] > 0
    True
    """
    check_between("pair_weight", pair_weight, -1, 1)
    source = Source.of(data)
    frame, outcome = source.frame, str(formula).split("~")[0].strip().strip("`")
    if outcome not in frame.columns:
        raise FormulaError(f"The outcome must be a column of the data, and {outcome!r} is not.")
    y = as_floats(source.column(outcome, source.chosen), "The outcome")
    source.refuse(y < 0, source.chosen, "The outcome is negative")
    cap = (
        np.inf
        if winsorize is None
        else np.nanquantile(y, check_between("winsorize", winsorize, 0, 1))
    )
    if cap == 0:
        raise OptionError("The outcome is zero at the quantile winsorize. Raise it, or pass None.")
    tobit = DyadicTobit.from_formula(
        formula, frame.assign(**{outcome: np.minimum(y, cap)}), eval_env=caller_namespace(0)
    ).fit()
    if not tobit.converged:
        raise EstimationError("The Tobit has not converged.")
    inference = inference_of(tobit)
    assert inference is not None
    design, spread = inference.estimate.design, tobit.params["sigma"] / LOGISTIC_SD
    options = {"eval_env": dict(design.schema.recipe.scope)}
    index = tobit.predict(frame, which="linear").to_numpy()[design.rows]
    own, reverse, shocks = _shock_places(design, pair_weight)

    def sample(rng: np.random.Generator) -> pd.DataFrame:
        shock, drawn = rng.normal(size=shocks), np.full(len(frame), np.nan)
        score = np.sqrt(1 - pair_weight**2) * shock[own] + pair_weight * shock[reverse]
        drawn[design.rows] = np.maximum(index + spread * special.logit(special.ndtr(score)), 0.0)
        return frame.assign(**{outcome: drawn})

    thresholds = _thresholds(y[design.rows], quantiles)
    truth: dict[str, Any] = (
        -tobit.params.drop(["sigma", "Intercept"], errors="ignore") / spread
    ).to_dict()
    counterfactuals = {}
    for name, given in (scenarios or {}).items():
        if name in truth:
            raise OptionError(f"The scenario {name!r} has the name of a regressor.")
        treated, control = given if isinstance(given, tuple) else (given, frame)
        shifts = [
            design.shift(each, name)[:, inference.estimate.fit.columns] @ tobit.params.iloc[:-1]
            for each in (control, treated)
        ]
        curves = [
            special.expit((thresholds[:, None] - index - shift) / spread).mean(axis=1)
            for shift in shifts
        ]
        labels = pd.MultiIndex.from_product([["control", "treated"], thresholds])
        truth[name] = pd.Series(np.concatenate(curves), labels)
        counterfactuals[name] = partial(_distributions, treated, control)
    fit = partial(fit_model, DistributionRegression, formula, {"thresholds": thresholds, **options})
    estimators: dict[str, Estimator] = {
        m: partial(fit, method=m) for m in ("mle", "corrected", "pairwise")
    }
    estimators |= {
        f"{m}, pair": partial(fit, method=m, cov_type="pair") for m in ("mle", "corrected")
    }
    return Design(sample, truth, formula, estimators, counterfactuals)


def _shock_places(design: Any, pair_weight: float) -> tuple[Any, Any, int]:
    """Each row's own shock and that of its reverse, and the number of shocks."""
    rows = np.arange(len(design.y))
    if not pair_weight:
        return rows, rows, len(rows)
    ends = require_ends(design.ends, "pair_weight")
    refuse_repeated(ends, "pair_weight")
    back = ends.second * ends.size + ends.first
    back = np.where((ends.first == ends.second) | (not ends.directed), ends.size**2 + rows, back)
    codes, keys = compress(np.r_[ends.first * ends.size + ends.second, back])
    return codes[: len(rows)], codes[len(rows) :], len(keys)


def _thresholds(y: Floats, quantiles: Any) -> Floats:
    levels = (
        np.arange(5, 96) / 100 if quantiles is None else check_quantiles("quantiles", quantiles)
    )
    return np.unique(np.quantile(y, levels))


def _distributions(treated: Any, control: Any, res: Any, data: Any, alpha: float, seed: int) -> Any:
    return res.counterfactual(treated, control).distribution(alpha, DRAWS, seed)
