"""Counterfactual distributions, quantiles and average effects.

In go a PathInference and two scenarios. At each threshold t, a scenario's distribution is the mean
over the rows of link(x @ beta(t) + effects(t)). Its quantiles and its mean follow by inversion and
integration (docs/methods/distribution.md).
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._distribution.band import Band
from dyadic_econ._distribution.inference import PathInference
from dyadic_econ._distribution.sweep import Sweep
from dyadic_econ._inference.joint import critical_value, pointwise_critical_value
from dyadic_econ._report import reprs
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import (
    check_between,
    check_choices,
    check_quantiles,
    count,
    listing,
    warn,
)
from dyadic_econ._util.progress import track
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import (
    BeyondGridWarning,
    CovarianceWarning,
    NotIdentifiedWarning,
    OptionError,
    UnsupportedError,
)

SCENARIOS = ("control", "treated")
# The share at or below numpy's quantile can be short of its level by anything less than a row.
# A whole row short is the quantile before, and stopping early keeps rounding from deciding that.
ROWS_SHORT = 0.9999
BOTH = np.array([[1.0, 0.0, -1.0], [0.0, 1.0, 1.0]])  # the two scenarios, and their difference
ROUNDING = 1e-10  # a probability, or a share of a variance, this small is zero


@saved("counterfactual")
class Counterfactual(Saveable):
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

    def __init__(self, inference: PathInference, treated: Any, control: Any) -> None:
        estimate = inference.estimate
        if estimate.method == "pairwise":
            raise UnsupportedError(
                "A counterfactual needs the effects, which method='pairwise' does not estimate. "
                "Fit with method='corrected'."
            )
        design, covariance = estimate.design, inference.covariance
        shifts = [design.shift(control, "control"), design.shift(treated, "treated")]
        self._thresholds = thresholds = estimate.thresholds
        self._outcome, self._method = design.schema.outcome, estimate.method
        self._least = design.y.min()
        n, size = len(design.y), len(thresholds)
        require_memory("The counterfactual", 8.0 * n * size, "Use fewer thresholds.")
        self._value, self._bse = np.full((2, 2, size), np.nan)
        own, through = np.zeros((2, n, 2, size))
        # The degrees of freedom of each scenario, and then of their difference.
        self._df, each_applied = np.full((3, size), np.inf), inference.each_applied()
        changed = np.array([shift.any(axis=0) for shift in shifts]).reshape(2, -1)
        self._nobs: float = n
        self._unchanged: Mask = np.asarray(~changed.any(axis=1))
        ordered = np.sort(design.y)
        self._below = np.searchsorted(ordered, thresholds, side="left") / n
        self._at_or_below = np.searchsorted(ordered, thresholds, side="right") / n
        sweep, reasons = Sweep(estimate.problem), set()

        for t in track(range(size), "Counterfactual", size):
            level, share = estimate.data.levels[t], self._at_or_below[t]
            if level.failure:
                if share in (0, 1):
                    self._value[:, t], self._bse[:, t] = share, 0.0
                else:  # the data give the share, but only a fit gives its error
                    self._value[self._unchanged, t] = share
                    reasons.add(level.failure)
                continue
            correct = estimate.method == "corrected"
            found = sweep.shares(thresholds[t], level, shifts, correct, covariance.observed)
            projection, jacobian = found.sensitivity.projection, found.sensitivity.jacobian
            _, applied = next(each_applied)
            own[level.kept, :, t] = projection * applied.score[:, None]
            through[level.kept, :, t] = applied.influence @ jacobian
            # At the observed regressors the logit's slopes have no say, but for rounding.
            jacobian = jacobian * (
                np.abs(through[:, :, t]).max(axis=0) > 1e-7 * np.abs(own[:, :, t]).max(axis=0)
            )
            slopes = inference.matrix[t][np.ix_(level.columns, level.columns)]
            variance, df = applied.of_functions(projection @ BOTH, jacobian @ BOTH, slopes, True)
            variance = variance[:2]
            self._df[:, t] = df if inference.use_t else np.inf
            lost = found.unsettled
            self._value[~lost, t] = found.value[~lost]
            self._bse[~lost, t] = np.sqrt(variance[~lost])
            if lost.any():
                reasons |= {
                    f"{design.schema.names[c]} is {why}" for c, why in level.omitted.items()
                }

        joint = covariance.joint(own.reshape(n, -1), through.reshape(n, -1))
        scale = np.sqrt(np.where(joint.diagonal() > 0, joint.diagonal(), np.inf))
        scale = np.nan_to_num(self._bse.ravel()) / scale
        self._joint = (joint * np.outer(scale, scale)).reshape(2, size, 2, size)
        self._least_variance = 0.0
        if covariance.floored:  # the floor holds for the average effect too
            weights = np.outer([1, -1], self._widths()).ravel()[:, None]
            parts = (part.reshape(n, -1) @ weights for part in (own, through))
            self._least_variance = covariance.joint(*parts).item()
        self._notes = [covariance.averages_note()]
        self._explain_gaps(sorted(reasons))

    def _shown(self) -> reprs.Shown:
        title = f"<Counterfactual: the share of {self._outcome} at or below each threshold>"
        table = pd.DataFrame(self._value.T, pd.Index(self._thresholds, name="threshold"), SCENARIOS)
        advice = "See distribution(), quantiles(), quantile_effect() and average_effect()."
        return reprs.Shown(title, table, [advice])

    __repr__, _repr_html_ = reprs.as_text, reprs.as_html

    def _explain_gaps(self, reasons: list[str]) -> None:
        """Note, and warn of, the thresholds that lack an estimate or an error."""
        no_value = np.isnan(self._value)
        no_error = np.isnan(self._bse) & ~no_value
        texts = []
        if no_error.any():
            texts.append(
                f"A scenario's error and band are NaN at {_thresholds_with(no_error)}, for want of "
                "a fit or of a positive variance."
            )
        if no_value.any():
            texts.append(
                f"A scenario's distribution is NaN at {_thresholds_with(no_value)}, where "
                f"{listing(reasons, 4)}."
            )
        if texts:
            self._notes.append(" ".join([*texts, "Quantiles step over what is NaN."]))
            warn(NotIdentifiedWarning if reasons else CovarianceWarning, self._notes[-1])

    def _widths(self) -> Floats:
        """The step from each threshold with both estimates to the next such; zero for the rest."""
        valid = ~np.isnan(self._value).any(axis=0)
        grid, widths = self._thresholds[valid], np.zeros(len(valid))
        widths[valid] = np.diff(grid, append=grid[-1:])
        return widths

    def _outcomes_between(self, known: Ints) -> Mask:
        """For each step between these thresholds, whether an outcome lies strictly inside it."""
        return self._below[known[1:]] > self._at_or_below[known[:-1]]

    def _band(
        self, frame: pd.DataFrame, value: float, alpha: float, ylabel: str, *notes: str
    ) -> Band:
        xlabel = "Quantile" if frame.index.names[-1] == "quantile" else self._outcome
        return Band(frame, value, alpha, self._method, xlabel, ylabel, [*self._notes, *notes])

    def distribution(
        self, alpha: float = 0.05, reps: int = 10_000, seed: Any = 0, scenarios: Any = SCENARIOS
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
        critical = critical_value(joint, alpha, reps, seed, self._df[chosen].ravel())
        parts = {}
        for name, value, bse in zip(names, self._value[chosen], self._bse[chosen], strict=True):
            reach = np.where(bse == 0, 0.0, critical * bse)
            columns = {"estimate": value, "lower": value - reach, "upper": value + reach}
            parts[name] = pd.DataFrame(
                {**{k: _rising(v) for k, v in columns.items()}, "bse": bse}, self._thresholds
            )
        frame = pd.concat(parts, names=["scenario", "threshold"])
        return self._band(frame, critical, alpha, "Probability")

    def _invert(self, curve: Floats, taus: Floats, lower: bool = False) -> tuple[Floats, Mask]:
        """The first threshold where a rising curve reaches each tau, and if the grid ends first.

        With ``lower``, the least value that the quantile can have.
        """
        known = np.flatnonzero(~np.isnan(curve))
        if not len(known):
            return np.full(len(taus), np.nan), np.zeros(len(taus), dtype=bool)
        grid = self._thresholds[known]
        levels = np.maximum(taus - ROWS_SHORT / self._nobs - ROUNDING, ROUNDING)
        first = np.searchsorted(curve[known], levels)
        beyond = (first == len(grid)) | ((first == 0) & (grid[0] > self._least))
        if lower:  # the curve may reach tau at any outcome since the threshold before
            first = first - np.r_[False, self._outcomes_between(known), False][first]
        return grid[np.minimum(first, len(grid) - 1)], beyond

    def _inverted(self, taus: Any, band: Band) -> pd.DataFrame:
        taus, parts = check_quantiles("taus", taus), {}
        for name in band.frame.index.unique(0):
            part = band.frame.loc[name]
            curve = part["estimate"].to_numpy()
            if self._unchanged[SCENARIOS.index(name)]:
                # A probit's fitted share misses the observed one, by enough to skip a threshold.
                curve = self._at_or_below
            estimate, beyond = self._invert(curve, taus)
            lower, lower_beyond = self._invert(part["upper"].to_numpy(), taus, lower=True)
            upper, upper_beyond = self._invert(part["lower"].to_numpy(), taus)
            columns = {
                "estimate": estimate,
                # The edges may end at an earlier threshold than the estimate does.
                "lower": np.minimum(lower, estimate),
                "upper": np.maximum(upper, estimate),
                "beyond_grid": beyond | lower_beyond | upper_beyond,
            }
            parts[name] = pd.DataFrame(columns, taus)
        return pd.concat(parts, names=["scenario", "quantile"])

    def _flagged(self, frame: pd.DataFrame, band: Band, ylabel: str) -> Band:
        beyond = frame.index.get_level_values("quantile")[frame["beyond_grid"]].unique()
        frame = frame if len(beyond) else frame.drop(columns="beyond_grid")
        notes = []
        if len(beyond):
            notes.append(
                f"At the quantiles {listing(beyond.round(6))}, the estimate or its band lies "
                "beyond the grid of thresholds, and is cut off at its end. Widen the grid."
            )
            warn(BeyondGridWarning, notes[-1])
        return self._band(frame, band.critical_value, band.alpha, ylabel, *notes)

    def quantiles(
        self,
        taus: Any,
        alpha: float = 0.05,
        reps: int = 10_000,
        seed: Any = 0,
        scenarios: Any = SCENARIOS,
    ) -> Band:
        """The quantile functions at ``taus``, by inverting ``distribution`` and its band.

        A quantile is the first threshold where the distribution reaches its level, to within one
        row. A scenario that changes nothing takes its estimate from the observed distribution.
        Where outcomes lie between two thresholds the quantile can too, so the lower edge is one
        threshold further down. Thresholds without an estimate or an error are stepped over.
        """
        band = self.distribution(alpha, reps, seed, scenarios)
        return self._flagged(self._inverted(taus, band), band, self._outcome)

    def quantile_effect(
        self, taus: Any, alpha: float = 0.05, reps: int = 10_000, seed: Any = 0
    ) -> Band:
        """The treated quantiles less the control's, with a band over all of ``taus``.

        The estimate is a difference of thresholds, and the band allows for the grid's steps, as in
        ``quantiles``. A finer grid narrows it.
        """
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
        """The difference in means, of the outcome rounded up to the next threshold and clipped.

        It is the integral of the difference of the two distributions, as step functions over the
        grid. So an outcome between two thresholds counts as the higher one, and an outcome beyond
        the grid as its nearer end. A threshold where either distribution is NaN is left out of the
        grid. With a coarse grid or a long tail, this is far from the effect on the outcome's mean.

        Returns
        -------
        pandas.Series
            ``estimate``, ``bse``, ``lower``, ``upper``, ``mean_control`` and ``mean_treated``.
            Its name gives the range, and says "rounded" unless no observed outcome lies between
            thresholds. The means are the model's: at the observed regressors a logit's is the
            sample mean of that outcome, and a probit's is close to it.
        """
        check_between("alpha", alpha, 0, 1)
        if len(self._thresholds) < 2:
            raise OptionError("An average effect needs at least two thresholds.")
        valid = ~np.isnan(self._value).any(axis=0)
        labels = ["estimate", "bse", "lower", "upper", "mean_control", "mean_treated"]
        if valid.sum() < 2:
            return pd.Series(np.nan, labels, name=self._notes[-1])
        grid, widths = self._thresholds[valid], self._widths()
        means = [grid[0] + (1 - _rising(value[valid])) @ widths[valid] for value in self._value]
        weights = np.r_[widths, -widths]
        variance = weights @ self._joint.reshape(len(weights), -1) @ weights
        # The error is at most this, and NaN with it if any threshold that counts has none.
        most = (self._bse[:, widths > 0] @ widths[widths > 0]).sum()
        known = variance >= -ROUNDING * most**2
        bse = np.sqrt(max(variance, self._least_variance)) if known else np.nan
        effect = means[1] - means[0]
        reach = pointwise_critical_value(alpha, self._df[2, widths > 0].min())
        values = [effect, bse, effect - reach * bse, effect + reach * bse, *means]
        return pd.Series(values, labels, name=self._averaged(np.flatnonzero(valid)))

    def _averaged(self, known: Ints) -> str:
        """Name what a step function over these thresholds gives the mean of."""
        first, last = self._thresholds[known[[0, -1]]]
        name = f"clipped to the grid's range, {first:.6g} to {last:.6g}"
        if self._outcomes_between(known).any():
            name = f"rounded up to the next threshold and {name}"
        if skipped := len(self._thresholds) - len(known):
            name += f", leaving out {count(skipped, 'threshold')} without an estimate"
        return f"{self._outcome} {name}"


def _thresholds_with(gaps: Mask) -> str:
    return count(int(gaps.any(axis=0).sum()), "threshold")


def _rising(values: Floats) -> Floats:
    out, known = values.copy(), ~np.isnan(values)
    out[known] = np.sort(np.clip(values[known], 0.0, 1.0))
    return out
