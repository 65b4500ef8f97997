"""Coefficient paths over the thresholds, and joint inference on them."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
import pandas as pd

from dyadic_econ._base.refittable import Refittable
from dyadic_econ._base.wrapper import DyadicResults
from dyadic_econ._distribution import report
from dyadic_econ._distribution.band import Band
from dyadic_econ._distribution.constancy import constancy_table
from dyadic_econ._distribution.counterfactual import Counterfactual
from dyadic_econ._distribution.sweep import Level, level_scores, observed_level
from dyadic_econ._effects.projection import rank
from dyadic_econ._estimate.notes import (
    Note,
    alone_notes,
    announce,
    cluster_notes,
    covariance_notes,
    design_notes,
    node_facts,
)
from dyadic_econ._index.corrections.repetition import repetition_notes
from dyadic_econ._inference.applied import Applied, degrees_of_freedom
from dyadic_econ._inference.binding import bind
from dyadic_econ._inference.joint import critical_value, pointwise_critical_value, two_sided_pvalue
from dyadic_econ._inference.leverage import Adjusted
from dyadic_econ._inference.request import Request
from dyadic_econ._inference.sandwich import UNCHOSEN, Covariance
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._pairwise.scores import linear_scores
from dyadic_econ._report.rendering import Summary2
from dyadic_econ._util.messages import (
    check_between,
    check_choice,
    check_choices,
    check_numbers,
    count,
    listing,
)
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import CovarianceWarning, OptionError, UnsupportedError

if TYPE_CHECKING:
    from dyadic_econ._distribution.model import DistributionRegression


@saved("labelled paths")
class LabelledResults(DyadicResults):
    """For results that carry their own labels."""

    _wrap_attrs: ClassVar[dict[str, str]] = {}

    def cov_params(self) -> pd.DataFrame:
        """The joint covariance over terms and thresholds."""
        return self._results.cov_params()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise intervals, indexed by term and threshold."""
        return self._results.conf_int(alpha)


@saved("path rows")
@dataclass(frozen=True)
class PathRows:
    """All that a distribution regression holds with a value for each row."""

    levels: list[Level]
    influence: Floats  # thresholds x regressors x rows
    covariance: Covariance = UNCHOSEN
    adjusted: dict[int, Adjusted] = field(default_factory=dict)  # by threshold, under leverage
    adjusted_influence: Floats | None = None  # under leverage, or the observed information


@saved("distribution results")
class DistributionResults(Refittable["DistributionRegression", PathRows]):
    """Results of ``distribution_regression``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.DataFrame
        Thresholds by regressors; NaN where a coefficient cannot be estimated.
    grid : pandas.DataFrame
        For each threshold: ``quantile``, ``nobs``, ``n_informative``, ``converged`` and ``note``.
    omitted : dict
        The regressors that are NaN at every threshold, and why.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.distribution_regression(formula, routes, quantiles=[0.25, 0.5, 0.75]).fit()
    >>> res.params.shape
    (3, 1)
    """

    def __init__(
        self, model: "DistributionRegression", method: str, fits: Iterable[tuple[Level, Floats]]
    ) -> None:
        design, names = model._design, model.exog_names
        index = pd.Index(model.thresholds, name="threshold")
        self.model, self.method, self.nobs = model, method, len(design.y)
        levels, influence = [], np.zeros((len(index), len(names), self.nobs))
        params = np.full(influence.shape[:2], np.nan)
        for t, (level, psi) in enumerate(fits):
            levels.append(level)
            if not level.failure:
                params[t, level.columns] = level.beta
                level.place(psi, influence[t])
        self._stored = PathRows(levels, influence)
        fitted = [level for level in levels if not level.failure]
        self.params = pd.DataFrame(params, index, names)
        columns = {
            "quantile": model._quantiles,
            "nobs": [int(level.kept.sum()) for level in levels],
            "n_informative": [level.n_informative for level in levels],
            "converged": [not level.failure for level in levels],
            "note": [report.level_note(level, names) for level in levels],
        }
        self.grid = pd.DataFrame(columns, index)
        self.converged = bool(fitted) and not any(level.stalled for level in levels)
        self.dropped = design.dropped_series({})
        always = fitted[0].omitted if fitted else {}
        self.omitted = {names[c]: why for c, why in always.items() if np.isnan(params[:, c]).all()}
        self.df_resid = self.nobs - len(names) + len(self.omitted) - rank(design.layout)
        self._nodes = node_facts(design.ends)
        terms = ", ".join(str(effect.term) for effect in design.schema.effects)
        self._notes = [Note(f"Effects: {terms or 'none'}."), *design_notes(design)]
        self._notes += report.level_notes(levels, names)
        self._notes += report.separated_bases(design, levels, model.thresholds)
        if self._corrects:
            signs = np.sign(design.y - np.median(design.y))
            self._notes += repetition_notes(design, np.arange(self.nobs), signs - signs.mean())

    @property
    def llf(self) -> float:
        """The sum of the thresholds' log-likelihoods at the estimates."""
        parts = self.model._each(self.params, self.method)
        return float(sum(model.loglike(row) for model, row, _ in parts))

    def _influence_at(self, t: int) -> Floats:
        """One threshold's influence, on its own rows and columns."""
        level = self._data.levels[t]
        return self._data.influence[t][level.columns].compress(level.kept, axis=1).T

    def _each_applied(self) -> Iterator[tuple[int, Applied]]:
        """The covariance on the rows of each threshold that has a fit."""
        design, problem = self._design, self.model._problem()
        request = self._request(self.cov_type, self.cov_kwds, self.small_sample)
        for t, level in enumerate(self._data.levels):
            if level.failure:
                continue
            psi, rows = self._influence_at(t), np.flatnonzero(level.kept)
            if request.quadruples:
                scores = linear_scores(design, level.columns, psi)
            elif self._differs_if_observed:
                local = observed_level(problem, self.model.thresholds[t], level)
                scores, psi = local.scores(), local.influence()
            else:
                scores = level_scores(problem, self.model.thresholds[t], level, psi)
            covariance = bind(request, design, rows, len(level.columns), level.df_resid)
            yield t, Applied(covariance, scores, psi, self._data.adjusted.get(t))

    @property
    def _differs_if_observed(self) -> bool:
        """Whether the covariance uses the observed information, and that is not the expected."""
        return self._data.covariance.observed and not self.model._family.canonical

    def _why_not(self, name: str) -> str:
        return "it belongs to one threshold's model. Use res.at(threshold)"

    def _request(self, cov_type: Any, cov_kwds: Any, small_sample: Any) -> Request:
        return self.model._request(cov_type, cov_kwds, small_sample, self.method)

    @property
    def effective_clusters(self) -> pd.DataFrame | None:
        """For each threshold and regressor, as in the other models; None under ``nonrobust``."""
        if self.cov_type == "nonrobust":
            return None
        filled = self
        if self._counts is None:
            filled = copy.copy(self)
            filled._fill_matrices()
        return pd.DataFrame(filled._counts, *self.params.axes, copy=True)

    @property
    def _degrees(self) -> Floats:
        """Each coefficient's degrees of freedom."""
        if self.use_t and self._counts is not None:
            return degrees_of_freedom(self._counts)
        return np.full(self.params.shape, np.inf)

    @property
    def _df(self) -> pd.DataFrame:
        return pd.DataFrame(self._degrees, *self.params.axes)

    def _fill_matrices(self) -> tuple[int, Mask]:
        """Return the number of repairs, and the regressors that one block identifies somewhere."""
        size, k = self.params.shape
        self._matrices, repaired, alone = np.full((size, k, k), np.nan), 0, np.zeros(k, dtype=bool)
        self._stored, self._counts = replace(self._data, adjusted={}, adjusted_influence=None), None
        if self.cov_type == "nonrobust":
            for matrix, level in zip(self._matrices, self._data.levels, strict=True):
                matrix[np.ix_(level.columns, level.columns)] = level.inverse_information
            return repaired, alone
        self._counts, adjusted, influence = np.full((size, k), np.nan), {}, None
        for t, plain in self._each_applied():
            applied, level = plain.with_leverage(), self._data.levels[t]
            estimate = applied.estimate()
            self._matrices[t][np.ix_(level.columns, level.columns)] = estimate.matrix
            self._counts[t, level.columns] = applied.effective_clusters()
            repaired += estimate.repaired
            if applied.adjusted or self._differs_if_observed:
                influence = np.zeros(self._data.influence.shape) if influence is None else influence
                level.place(applied.influence, influence[t])
            if applied.adjusted:
                adjusted[t] = applied.adjusted
                alone[level.columns] |= applied.alone
        self._stored = replace(self._data, adjusted=adjusted, adjusted_influence=influence)
        return repaired, alone

    @serial_blas()
    def _finish(self, request: Request, use_t: bool | None) -> LabelledResults:
        if use_t and not request.small_sample:
            raise OptionError(
                "Bands use the normal distribution, except with small_sample=True. For other t "
                "tests, use res.at(threshold)."
            )
        covariance = bind(
            request, self._design, np.arange(self.nobs), self.params.shape[1], self.df_resid
        )
        self._stored, self._cov_label = replace(self._data, covariance=covariance), covariance.label
        self.cov_type, self.cov_kwds = request.name, dict(covariance.options)
        self.small_sample = request.small_sample
        self.use_t = request.small_sample and (use_t is None or bool(use_t))
        repaired, alone = self._fill_matrices()
        variances = self._matrices.diagonal(axis1=1, axis2=2)
        self.bse = pd.DataFrame(np.sqrt(variances), *self.params.axes)
        t = self.params.to_numpy() / self.bse.to_numpy()
        self.tvalues = pd.DataFrame(t, *self.params.axes)
        self.pvalues = pd.DataFrame(two_sided_pvalue(t, self._degrees), *self.params.axes)

        notes = covariance_notes(covariance)
        if self._counts is not None:
            notes += cluster_notes(self._counts, self.model.exog_names, request)
        for note in alone_notes(alone, self.model.exog_names, covariance):
            notes.append(note._replace(text=f"At some thresholds: {note.text}"))
        if repaired:
            notes.append(
                Note(f"An indefinite covariance was repaired at {count(repaired, 'threshold')}.")
            )
        if lost := int((np.isnan(variances) & ~np.isnan(self.params.to_numpy()) & ~alone).sum()):
            text = f"No positive variance, and so no error, for {count(lost, 'coefficient')}."
            notes.append(Note(text, CovarianceWarning))
        self._cov_notes = notes
        announce(notes)
        return self._wrapped()

    def _wrapped(self) -> LabelledResults:
        return LabelledResults(self)

    def _labelled_params(self) -> pd.DataFrame:
        return self.params

    def _refit_options(self) -> dict[str, Any]:
        return {"method": self.method}

    def _samples(self) -> list[tuple[Ints, set[str]]]:
        names = self.model.exog_names
        return [(np.flatnonzero(t.kept), {names[c] for c in t.omitted}) for t in self._data.levels]

    def _terms(self, terms: Any) -> list[str]:
        names = self.model.exog_names
        if not names:
            raise UnsupportedError("The model has no regressors, and so no coefficient paths.")
        return check_choices("term", names if terms is None else terms, names)

    def _stacked(self, terms: list[str]) -> Floats:
        """Rows x (thresholds, terms). Under nonrobust, scaled to the model's variances."""
        data, columns = self._data, self.params.columns.get_indexer(terms)
        psi = data.influence if data.adjusted_influence is None else data.adjusted_influence
        psi = psi if terms == list(self.params) else psi[:, columns]
        if self.cov_type == "nonrobust":
            size = np.linalg.norm(psi, axis=2)
            scale = self.bse[terms].to_numpy() / np.where(size > 0, size, np.nan)
            psi = psi * np.nan_to_num(scale)[:, :, None]
        return psi.reshape(-1, self.nobs).T

    def _joint(self, terms: list[str]) -> Floats:
        """The covariance over (thresholds, terms), with the pointwise variances on its diagonal."""
        psi = self._stacked(terms)
        matrix = self._data.covariance.estimate(psi).matrix
        scale = self.bse[terms].to_numpy().ravel() / np.sqrt(matrix.diagonal())
        return matrix * np.outer(scale, scale)

    @property
    def _stacked_labels(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_product(self.params.axes, names=["threshold", "term"])

    def cov_params(self) -> pd.DataFrame:
        """The joint covariance over terms and thresholds."""
        index = self._stacked_labels
        return pd.DataFrame(self._joint(self._terms(None)), index, index)

    @property
    def influence_function(self) -> pd.DataFrame:
        """Rows by (threshold, term); zero where a row is dropped or a coefficient is NaN."""
        labels = self._design.source.labels(self._design.rows)
        influence = self._data.influence.copy()
        if self.cov_kwds.get("information") == "observed":
            for t, applied in self._each_applied():
                self._data.levels[t].place(applied.plain, influence[t])
        return pd.DataFrame(influence.reshape(-1, self.nobs).T, labels, self._stacked_labels)

    def _frame(self, estimate: pd.Series, bse: pd.Series, reach: Any) -> pd.DataFrame:
        edges = {"lower": estimate - reach * bse, "upper": estimate + reach * bse}
        return pd.DataFrame({"estimate": estimate, **edges, "bse": bse})

    def _paths(self, terms: list[str], reach: Any) -> pd.DataFrame:
        """reach is one number, or one for each threshold and regressor."""
        reach = pd.DataFrame(reach, *self.params.axes)
        parts = {t: self._frame(self.params[t], self.bse[t], reach[t]) for t in terms}
        return pd.concat(parts, names=["term", "threshold"])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise intervals, indexed by term and threshold."""
        reach = pointwise_critical_value(alpha, self._degrees)
        return self._paths(self._terms(None), reach)[["lower", "upper"]]

    def _band(
        self, frame: pd.DataFrame, critical: float, alpha: float, ylabel: str, df: Floats
    ) -> Band:
        xlabel = f"Threshold of {self.model.endog_names}"
        return Band(frame, critical, alpha, self.method, xlabel, ylabel, _df=df)

    def bands(
        self, terms: Any = None, alpha: float = 0.05, reps: int = 10_000, seed: Any = 0
    ) -> Band:
        """A band that covers the chosen coefficients at every threshold at once.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, every regressor.
        alpha : float
            One minus the band's level.
        reps : int
            Draws for the critical value.
        seed : int or Generator, optional
        """
        terms, alpha = self._terms(terms), check_between("alpha", alpha, 0, 1)
        df = self._df[terms].to_numpy()
        # The draws go to the terms by their strength, so that their order and names do not matter.
        ranked = list((self.tvalues[terms] ** 2).sum().sort_values(kind="stable").index)
        ranked_df = self._df[ranked].to_numpy().ravel()
        critical = critical_value(self._joint(ranked), alpha, reps, seed, ranked_df)
        return self._band(
            self._paths(terms, critical), critical, alpha, "Coefficient", df.T.ravel()
        )

    def ratio(
        self,
        numerator: str,
        denominator: str,
        alpha: float = 0.05,
        reps: int = 10_000,
        seed: Any = 0,
    ) -> Band:
        """The ratio of two coefficients, by the delta method, with a band over the thresholds.

        It equals the ratio of the two regressors' effects on the conditional quantile.
        """
        terms, alpha = self._terms([numerator, denominator]), check_between("alpha", alpha, 0, 1)
        if len(terms) < 2:
            raise OptionError("A ratio needs two different regressors.")
        ratio = self.params[numerator] / self.params[denominator]
        slope = np.c_[np.ones(len(ratio)), -ratio] / self.params[[denominator]].to_numpy()
        columns = self.params.columns.get_indexer(terms)
        variance = np.einsum(
            "ta,tab,tb->t", slope, self._matrices[:, columns][:, :, columns], slope
        )
        variance = np.where(variance > 0, variance, np.nan)
        psi = np.einsum(
            "nta,ta->nt", self._stacked(terms).reshape(self.nobs, -1, 2), np.nan_to_num(slope)
        )
        df = self._df[terms].to_numpy().min(axis=1)
        matrix = self._data.covariance.estimate(psi * np.isfinite(variance)).matrix
        critical = critical_value(matrix, alpha, reps, seed, df)
        frame = self._frame(ratio, pd.Series(np.sqrt(variance), ratio.index), critical)
        return self._band(frame, critical, alpha, "Ratio", df)

    def test_constant(self, seed: Any = 0, reps: int = 10_000) -> pd.DataFrame:
        """Test that each coefficient is the same at every threshold where it is estimated.

        Parameters
        ----------
        seed : int or Generator, optional
        reps : int
            Draws for the p-value of ``sup_t``.

        Returns
        -------
        pandas.DataFrame
            For each regressor: ``sup_t``, the largest |t| among the differences from the first
            threshold, and its simulated ``sup_t_pvalue``; ``wald``, their quadratic form, with
            ``wald_pvalue`` and ``df``. Prefer ``sup_t`` when the thresholds are many.

        Warns
        -----
        CovarianceWarning
            Where a test would reject a true null too often, and the Wald p-value is then NaN.
            That happens when too few rows between thresholds carry the regressor, as with a rare
            dummy on a fine grid, or when the clusters are too few for the number of thresholds.
        """
        return constancy_table(self, seed, reps)

    def at(self, threshold: float) -> Any:
        """The ordinary results of the binary model at one threshold of the grid."""
        grid, y = self.model.thresholds, self._design.y
        below = np.sum(y <= check_between("threshold", threshold, -np.inf, np.inf))
        same = np.isclose(grid, threshold, rtol=1e-6, atol=0)
        same = same if same.any() else np.searchsorted(np.sort(y), grid, side="right") == below
        if not same.any():
            raise OptionError(
                f"{threshold!r} is not among the thresholds, res.grid.index: {listing(grid)}."
            )
        nearest = grid[same][np.abs(grid[same] - threshold).argmin()]
        options: dict[str, Any] = {"bias_correction": "analytic"} if self._corrects else {}
        if self.small_sample:
            options |= {"small_sample": True, "use_t": self.use_t}
        return self.model._single(nearest, self.method).fit(self.cov_type, self.cov_kwds, **options)

    @property
    def _corrects(self) -> bool:
        return self.method == "corrected" and bool(self.model._schema.effects)

    def counterfactual(self, treated: Any, control: Any = None) -> Counterfactual:
        """Compare the outcome's distribution in two scenarios.

        Parameters
        ----------
        treated, control : frame
            The data's rows, with some regressors changed. ``control`` defaults to the data.
        """
        if self.method == "pairwise":
            raise UnsupportedError(
                "A counterfactual needs the effects, which method='pairwise' does not estimate. "
                "Fit with method='corrected'."
            )
        return Counterfactual(self, treated, control)

    def plot(
        self,
        terms: Any = None,
        ax: Any = None,
        log: bool = False,
        label: str | None = None,
        alpha: float = 0.05,
        seed: Any = 0,
        x: str = "threshold",
    ) -> Any:
        """Draw coefficient paths, with the simultaneous band shaded and pointwise intervals dotted.

        ``terms``, ``alpha`` and ``seed`` are as in ``bands``, and ``ax``, ``log`` and ``label`` as
        in `Band.plot`. With ``x="quantile"``, the paths run over the thresholds' quantiles.
        """
        check_choice("x", x, ("threshold", "quantile"))
        band = self.bands(terms, alpha, seed=seed)
        if x == "quantile":
            frame = band.frame.rename(self.grid["quantile"].to_dict(), level=1)
            band = replace(band, frame=frame, _xlabel=f"Quantile of {self.model.endog_names}")
        return band.plot(ax, log, label)

    def _table_columns(self, thresholds: Any) -> list[tuple[float, report.Column]]:
        grid = self.grid.index.to_numpy()
        estimated = np.flatnonzero(self.params.notna().any(axis=1))
        if not len(estimated):
            raise UnsupportedError("No threshold has an estimate, so there is no table.")
        places = estimated[report.spread(len(estimated))]
        if thresholds is not None:
            wanted = check_numbers("thresholds", thresholds)
            places = np.abs(grid - wanted[:, None]).argmin(axis=1)
            if not np.allclose(grid[places], wanted, rtol=1e-4, atol=0):  # as a table prints them
                raise OptionError(f"thresholds must be among res.grid.index: {listing(grid, 10)}.")
        return [(grid[t], report.Column(self, t)) for t in places]

    def summary(self, title: str | None = None, slim: bool = False) -> Summary2:
        """The coefficients at five thresholds, with notes on the rest. It is slim either way."""
        return report.summary(self, title)

    summary2 = summary

    def _by_threshold(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Available for each threshold, from ``at``."""
        raise UnsupportedError("This belongs to one threshold's model: use res.at(threshold).")

    plot_influence = predict = t_test = wald_test = f_test = wald_test_terms = _by_threshold
    get_effects = get_margeff = lr_test = profile_conf_int = _by_threshold
