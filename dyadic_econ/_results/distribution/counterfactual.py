"""Counterfactual distributions, quantiles and average effects."""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._covariance.joint import critical_value, normal_critical_value
from dyadic_econ._estimators.distribution import Sweep
from dyadic_econ._limits import require_memory
from dyadic_econ._messages import (
    check_between,
    check_choices,
    check_quantiles,
    count,
    some,
    warn,
)
from dyadic_econ._progress import track
from dyadic_econ._results.distribution.band import Band
from dyadic_econ._typing import Floats
from dyadic_econ.errors import BeyondGridWarning, NotIdentifiedWarning, OptionError

SCENARIOS = ("control", "treated")


class Counterfactual:
    """The outcome's distribution in two scenarios.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.distribution_regression(formula, routes, quantiles=[0.2, 0.4, 0.6, 0.8]).fit()
    >>> farther = res.counterfactual(routes.assign(distance=2 * routes["distance"]))
    >>> bool(farther.average_effect()["estimate"] < 0)
    True
    """

    def __init__(self, results: Any, treated: Any, control: Any) -> None:
        design, covariance = results._design, results._covariance
        shifts = [design.shift(control, "control"), design.shift(treated, "treated")]
        self._thresholds = thresholds = results.model.thresholds
        self._outcome, self._method, self._least = (
            design.schema.outcome,
            results.method,
            design.y.min(),
        )
        n, size = len(design.y), len(thresholds)
        require_memory("The counterfactual", 8.0 * n * size, "Use fewer thresholds.")
        self._value, self._bse = np.full((2, 2, size), np.nan)
        own, through = np.zeros((2, n, 2, size))
        changed = np.array([shift.any(axis=0) for shift in shifts]).reshape(2, -1)
        sweep, reasons = Sweep(results.model._problem()), set()

        for t in track(range(size), "Counterfactual", size):
            level, share = results._levels[t], np.mean(design.y <= thresholds[t])
            if level.failure:
                known = (share in (0, 1)) | ~changed.any(axis=1)
                self._value[known, t], self._bse[known, t] = share, 0.0
                reasons |= set() if known.all() else {level.failure}
                continue
            found = sweep.shares(thresholds[t], level, shifts, results.method == "corrected")
            projection, jacobian = found.sensitivity.projection, found.sensitivity.jacobian
            psi = results._influence_at(t)
            own[level.kept, :, t], through[level.kept, :, t] = (
                projection * found.s[:, None],
                psi @ jacobian,
            )
            # At the observed regressors the logit's slopes have no say, but for rounding.
            jacobian = jacobian * (
                np.abs(through[:, :, t]).max(axis=0) > 1e-7 * np.abs(own[:, :, t]).max(axis=0)
            )
            scores = np.sqrt(found.w) if covariance.name == "nonrobust" else found.s
            slopes = results._matrices[t][np.ix_(level.columns, level.columns)]
            variance = results._bind(level).of_functions(
                projection * scores[:, None], psi, jacobian, slopes, True
            )
            lost = changed[:, list(level.omitted)].any(axis=1)
            self._value[~lost, t], self._bse[~lost, t] = (
                found.value[~lost],
                np.sqrt(variance[~lost]),
            )
            names = design.schema.names
            reasons |= {
                f"{names[c]} is {why}" for c, why in level.omitted.items() if changed[:, c].any()
            }

        joint = covariance.joint(own.reshape(n, -1), through.reshape(n, -1))
        scale = np.sqrt(np.where(joint.diagonal() > 0, joint.diagonal(), np.inf))
        scale = np.nan_to_num(self._bse.ravel()) / scale
        self._joint = (joint * np.outer(scale, scale)).reshape(2, size, 2, size)
        self._notes = [covariance.averages_note()]
        if reasons:
            lost_at = count(int(np.isnan(self._value).any(axis=0).sum()), "threshold")
            text = (
                f"A scenario's distribution is NaN at {lost_at}, where {some(sorted(reasons), 4)}."
            )
            self._notes.append(text)
            warn(NotIdentifiedWarning, text)

    def _band(self, frame: pd.DataFrame, value: float, alpha: float, ylabel: str) -> Band:
        xlabel = "Quantile" if frame.index.names[-1] == "quantile" else self._outcome
        return Band(frame, value, alpha, self._method, xlabel, ylabel, list(self._notes))

    def distribution(
        self, alpha: float = 0.05, reps: int = 10_000, seed: Any = None, scenarios: Any = SCENARIOS
    ) -> Band:
        """The distribution functions, with one band over the scenarios and all thresholds.

        The estimate and both edges are sorted so that they rise, and clipped to [0, 1].

        Parameters
        ----------
        alpha : float
            One minus the band's level.
        reps : int
            Draws for the critical value.
        seed : int or Generator, optional
        scenarios : str or list of str
            ``"control"``, ``"treated"`` or both.
        """
        check_between("alpha", alpha, 0, 1)
        names = check_choices("scenarios", scenarios, SCENARIOS)
        chosen = [SCENARIOS.index(name) for name in names]
        joint = self._joint[chosen][:, :, chosen].reshape(
            (len(chosen) * len(self._thresholds),) * 2
        )
        critical = critical_value(joint, alpha, reps, seed)
        parts = {}
        for name, value, bse in zip(names, self._value[chosen], self._bse[chosen], strict=True):
            reach = np.where(bse == 0, 0.0, critical * bse)
            columns = {"estimate": value, "lower": value - reach, "upper": value + reach}
            parts[name] = pd.DataFrame(
                {**{k: _rising(v) for k, v in columns.items()}, "bse": bse}, self._thresholds
            )
        frame = pd.concat(parts, names=["scenario", "threshold"])
        return self._band(frame, critical, alpha, "Probability")

    def _inverted(self, taus: Any, band: Band) -> pd.DataFrame:
        taus, parts = check_quantiles("taus", taus), {}
        for name in band.frame.index.unique(0):
            part, columns = band.frame.loc[name], {}
            beyond = np.zeros(len(taus), dtype=bool)
            for column, source in [
                ("estimate", "estimate"),
                ("lower", "upper"),
                ("upper", "lower"),
            ]:
                curve = part[source].dropna()
                if curve.empty:
                    columns[column] = np.full(len(taus), np.nan)
                    continue
                first = np.searchsorted(curve.to_numpy(), taus - 1e-10)
                beyond |= (first == len(curve)) | ((first == 0) & (curve.index[0] > self._least))
                columns[column] = curve.index[np.minimum(first, len(curve) - 1)]
            parts[name] = pd.DataFrame({**columns, "beyond_grid": beyond}, taus)
        return pd.concat(parts, names=["scenario", "quantile"])

    def _flagged(self, frame: pd.DataFrame, band: Band, ylabel: str) -> Band:
        beyond = frame.index.get_level_values("quantile")[frame["beyond_grid"]].unique()
        frame = frame if len(beyond) else frame.drop(columns="beyond_grid")
        out = self._band(frame, band.critical_value, band.alpha, ylabel)
        if len(beyond):
            out._notes.append(
                f"At the quantiles {some(beyond.round(6))}, the estimate or its band lies beyond "
                "the grid of thresholds, and is cut off at its end. Widen the grid."
            )
            warn(BeyondGridWarning, out._notes[-1])
        return out

    def quantiles(
        self,
        taus: Any,
        alpha: float = 0.05,
        reps: int = 10_000,
        seed: Any = None,
        scenarios: Any = SCENARIOS,
    ) -> Band:
        """The quantile functions at ``taus``, by inverting ``distribution`` and its band."""
        band = self.distribution(alpha, reps, seed, scenarios)
        return self._flagged(self._inverted(taus, band), band, self._outcome)

    def quantile_effect(
        self, taus: Any, alpha: float = 0.05, reps: int = 10_000, seed: Any = None
    ) -> Band:
        """The treated quantiles less the control's, with a band over all of ``taus``."""
        band = self.distribution(alpha, reps, seed)
        both = self._inverted(taus, band)
        control, treated = (both.loc[name] for name in SCENARIOS)
        frame = treated.assign(
            estimate=treated["estimate"] - control["estimate"],
            lower=treated["lower"] - control["upper"],
            upper=treated["upper"] - control["lower"],
            beyond_grid=treated["beyond_grid"] | control["beyond_grid"],
        )
        return self._flagged(frame, band, f"Effect on {self._outcome}")

    def average_effect(self, alpha: float = 0.05) -> pd.Series:
        """The difference in means, of the outcome clipped to the range of the thresholds.

        Returns
        -------
        pandas.Series
            ``estimate``, ``bse``, ``lower``, ``upper``, ``mean_control`` and ``mean_treated``.
            Its name gives the range.
        """
        reach = normal_critical_value(alpha)
        if len(self._thresholds) < 2:
            raise OptionError("An average effect needs at least two thresholds.")
        valid = ~np.isnan(self._value).any(axis=0)
        labels = ["estimate", "bse", "lower", "upper", "mean_control", "mean_treated"]
        if valid.sum() < 2:
            return pd.Series(np.nan, labels, name=self._notes[-1])
        grid, widths = self._thresholds[valid], np.zeros(len(valid))
        widths[valid] = np.diff(grid, append=grid[-1])
        means = [grid[0] + (1 - _rising(value[valid])) @ widths[valid] for value in self._value]
        weights = np.r_[widths, -widths]
        bse = np.sqrt(max(weights @ self._joint.reshape(len(weights), -1) @ weights, 0.0))
        bse = np.nan if np.isnan(self._bse[:, widths > 0]).any() else bse
        effect = means[1] - means[0]
        name = f"{self._outcome} clipped to the grid's range, {grid[0]:.6g} to {grid[-1]:.6g}"
        return pd.Series(
            [effect, bse, effect - reach * bse, effect + reach * bse, *means], labels, name=name
        )


def _rising(values: Floats) -> Floats:
    out, known = values.copy(), ~np.isnan(values)
    out[known] = np.sort(np.clip(values[known], 0.0, 1.0))
    return out
