"""Results of the models with absorbed effects."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._base.refittable import M
from dyadic_econ._design import offsets
from dyadic_econ._design.schema import NewRows
from dyadic_econ._effects.projection import rank
from dyadic_econ._effects.redundancy import normalise
from dyadic_econ._estimate.notes import (
    Note,
    base_notes,
    convergence_notes,
    design_notes,
    omission_notes,
)
from dyadic_econ._index import averages
from dyadic_econ._index.constraints import Constraints
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._index.notes import information_notes, sample_notes
from dyadic_econ._index.predictor import Predictor
from dyadic_econ._inference.applied import Uncertainty
from dyadic_econ._inference.request import Request
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.families import Gaussian
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.local import Local
from dyadic_econ._solver.pruning import KEPT, NO_VARIATION, SEPARATED
from dyadic_econ._solver.scores import Scores
from dyadic_econ._tools import comparisons, effects, intervals, ratios
from dyadic_econ._tools.diagnostics import Influence
from dyadic_econ._tools.margins import MarginalEffects, marginal_effects
from dyadic_econ._tools.measures import AbsorbedRows, Measures
from dyadic_econ._util.messages import check_choice, check_flag, count, warn
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import (
    CovarianceWarning,
    DataWarning,
    NotIdentifiedWarning,
    OptionError,
    UnsupportedError,
)


@saved("absorbed results")
class AbsorbedResults(Measures[M]):
    """Results of the likelihoods with absorbed effects, such as ``logit`` and ``glm``.

    Attributes
    ----------
    bias_correction : str or None
        The correction that ``params`` carries.
    correction_kwds : dict or None
        Its options.
    params_uncorrected : pandas.Series
        The plain estimate.
    k_constr : int
        The number of restrictions, after ``fit_constrained``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights()
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.ppml(formula, flights).fit(cov_type="dyadic")
    >>> res.dropped.value_counts().to_dict()
    {'no variation': 910}
    """

    correction_kwds: dict[str, Any] | None = None

    def __init__(
        self, model: M, fit: Fit, correction: Correction, constraints: Constraints | None = None
    ) -> None:
        design = model._design
        omitted = {model._columns[column]: reason for column, reason in fit.omitted.items()}
        reasons = {"no variation": NO_VARIATION, "separated": SEPARATED}
        free = constraints.free(fit.local) if constraints else fit.joint
        extras = fit.whole.family.extras if correction.extras is None else correction.extras
        self.k_constr = len(constraints.values) if constraints else 0
        self.bias_correction, self.params_uncorrected = correction.name, fit.params
        super().__init__(
            model,
            np.r_[correction.point.beta, extras],
            AbsorbedRows(
                rows=fit.rows,
                influence=free.influence(),
                fit=fit,
                point=correction.point,
                constraints=constraints,
                lagged=correction.lagged,
            ),
            effects_rank=rank(fit.problem.layout) - self.k_constr - len(extras),
            converged=fit.converged and correction.converged,
            iterations=fit.iterations,
            dropped=design.dropped_series(
                {reason: np.flatnonzero(fit.status == code) for reason, code in reasons.items()}
            ),
            omitted=omitted,
            notes=[
                *convergence_notes(fit.converged, fit.iterations),
                *sample_notes(design, fit),
                *design_notes(design),
                *omission_notes(omitted),
                *base_notes(design, omitted, fit.status != KEPT),
                *correction.notes,
            ],
        )
        family = fit.whole.family.take(np.arange(0))
        if family.dispersed:
            self.scale = fit.local.dispersion(self.df_resid)
            self._estimated = family.changed(scale=self.scale)
        elif family.extra_names:
            self._estimated = family.changed(extras=extras)
        inverse = free.inverse_information()
        self.normalized_cov_params = constraints.spread(inverse) if constraints else inverse

    def _keep(self) -> None:
        super()._keep()
        _ = self._predictor, self._effects

    def _warn_on_boundary(self) -> None:
        """A model with a stable region warns here if the estimate is on its edge."""

    def _model_covariance(self) -> Floats:
        return self._dispersion * self.normalized_cov_params

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor.of(self._fit, self._data.point)

    def predict(
        self,
        exog: Any = None,
        which: str = "mean",
        *,
        transform: bool = True,
        offset: Any = None,
        exposure: Any = None,
        sender: Any = None,
        receiver: Any = None,
        linear: bool | None = None,
    ) -> pd.Series:
        """Predict the outcome, or the index.

        Parameters
        ----------
        exog : frame, optional
            New rows, with the formula's columns. By default, the rows kept. For a model made from
            arrays, a matrix like its ``exog``.
        which : {"mean", "linear"}
            The outcome's scale, or the index.
        transform : bool
            If false, ``exog`` holds the regressors' own columns, and the formula is not applied.
        offset, exposure : str, array or number, optional
            Another offset or exposure. By default, the column that the model was given.
        sender, receiver : array, optional
            The new rows' ids, if they are not columns of ``exog``.
        linear : bool, optional
            statsmodels 0.14's spelling of ``which="linear"``.
        Returns
        -------
        pandas.Series
            The limit (0 or 1) where the outcome is perfectly predicted. NaN where a value is
            missing, a node or category is unseen, or the data do not identify the prediction.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> route = {"origin": ["BOS", "Atlantis"], "destination": "SFO", "distance": 4340.0}
        >>> res.predict(route).notna().tolist()
        [True, False]
        """
        which = _scale_of(which, linear)
        new = self._new_rows(exog, transform, offset, exposure, sender, receiver)
        eta = self._own_index(new) if exog is None else self._predict_index(new)
        if which == "linear":
            return eta
        return pd.Series(self.model._family.mean(eta.to_numpy()), eta.index)

    def _new_rows(
        self, exog: Any, transform: bool, offset: Any, exposure: Any, sender: Any, receiver: Any
    ) -> NewRows:
        """The rows to predict, which by default are those kept."""
        schema, given = self.model._schema, {"offset": offset, "exposure": exposure}
        fixed = {name: value for name, value in given.items() if value is not None}
        if exposure is not None and "exposure" not in self.model._row_options:
            raise OptionError("Only a model with a log link takes an exposure. Use offset=.")
        if exog is not None:
            coding = schema if check_flag("transform", transform) else schema.as_matrix()
            return coding.encode(exog, fixed, schema.ids_by_column(sender, receiver))
        if sender is not None or receiver is not None:
            raise OptionError("sender= and receiver= are the ids of new rows: pass exog too.")
        design, rows = self._design, self._data.rows
        total = design.offset[rows]
        if fixed:
            if schema.offset_terms or schema.offsets.keys() - fixed.keys():
                raise OptionError(
                    "To change one part of the model's offset, pass the rows as exog."
                )
            parts = (offsets.read(k, v, design.source, design.rows[rows]) for k, v in fixed.items())
            total = sum(parts, np.zeros(len(rows)))
        layout, usable = self._fit.problem.layout, np.ones(len(rows), dtype=bool)
        return NewRows(self._fit.problem.x, layout, total, usable, self._index)

    def _own_index(self, rows: NewRows) -> pd.Series:
        moved = rows.offset - self._design.offset[self._data.rows]
        return pd.Series(self._data.point.eta + moved, rows.index)

    def _predict_index(self, new: NewRows) -> pd.Series:
        eta = self._predictor.index(new) + new.offset
        if lost := int(np.isnan(eta[new.usable]).sum()):
            warn(
                NotIdentifiedWarning,
                f"The prediction is NaN for {count(lost, 'row')} that the data do not identify: "
                "the nodes are in different components, or an omitted regressor has changed.",
            )
        finite = new.usable & np.isfinite(eta)
        if beyond := int((finite & ~self.model._family.allows(eta)).sum()):
            warn(
                DataWarning,
                f"For {count(beyond, 'row')}, the index lies beyond the range in which this link "
                "gives a possible mean, so the prediction means nothing.",
            )
        return pd.Series(np.where(new.usable, eta, np.nan), new.index)

    @cached_property
    def _effects(self) -> dict[str, pd.DataFrame]:
        return self._effect_tables({})

    def _effect_values(self) -> Floats:
        layout = self._fit.problem.layout
        return normalise(layout, self._data.point.alpha * (layout.counts > 0))

    def _effect_variances(self) -> Floats:
        """Two rows: each level's variance, and its degrees of freedom."""

        def of_contrasts(contrasts: Floats) -> Uncertainty:
            return self._uncertainty(averages.of_effects(self._local, contrasts), True)

        return effects.variances(self._fit.problem.layout, of_contrasts)

    def _effect_tables(self, more: dict[str, Floats]) -> dict[str, pd.DataFrame]:
        columns = {"effect": self._effect_values(), **more}
        return effects.tables(self.model._schema.effects, self._fit.problem.layout, columns)

    def get_effects(self, se: bool = False) -> dict[str, pd.DataFrame]:
        """Return the estimated effects.

        Within each connected component, sender and receiver effects have the same sum, and
        contest effects sum to zero. Levels without a finite estimate are left out.

        Parameters
        ----------
        se : bool
            Whether to add standard errors. Scores sum to zero within a node, so under a clustered
            covariance the effects' own errors are clustered by pair; ``attrs["note"]`` says so.

        Returns
        -------
        dict of pandas.DataFrame
            From ``"sender"``, ``"receiver"``, ``"node"``, ``"versus"`` or an absorbed term's text
            to a frame indexed by level, with ``effect``, ``bse`` if asked for, and ``component``
            if there are several. Contest effects come as a ranking. With ``small_sample``, ``df``
            holds the degrees of freedom that go with each error.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> res.get_effects()["sender"]["effect"].idxmax()
        'ATL'
        """
        self._warn_on_boundary()
        if not check_flag("se", se):
            return {name: frame.copy() for name, frame in self._effects.items()}
        with serial_blas():
            variance, df = self._effect_variances()
        variance[self._applied().lone_levels()] = np.nan
        self._warn_of_lower_bounds()
        errors = {"bse": np.sqrt(np.where(variance > 0, variance, np.nan))}
        out = self._effect_tables({**errors, "df": df} if self.small_sample else errors)
        for frame in out.values():
            frame.attrs["note"] = self._data.covariance.averages_note()
        if lost := sum(int(frame["bse"].isna().sum()) for frame in out.values()):
            text = f"The standard error is NaN for {count(lost, 'effect')}"
            why = "not identified, or only by one block of rows, or without a positive variance"
            warn(NotIdentifiedWarning, f"{text}: {why}.")
        return out

    def _warn_of_lower_bounds(self) -> None:
        if self.cov_type in ("twoway", "dyadic", "HAC") and self.model._schema.effects:
            text = "A shock that a node's rows share cannot be told from its effect, so under"
            warn(CovarianceWarning, f"{text} {self.cov_type} the effects' errors are lower bounds.")

    def plot_effects(
        self, term: str | None = None, ax: Any = None, alpha: float = 0.05, top: int | None = 40
    ) -> Any:
        """Draw the effects in order, with their confidence intervals.

        Parameters
        ----------
        term : str, optional
            A key of ``get_effects``. By default, the first.
        ax : matplotlib axis, optional
        alpha : float
            One minus the level of the intervals.
        top : int or None
            Draw at most this many, shared among the components; None draws all.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import dyadic_econ as de
        >>> games = de.datasets.load_football()
        >>> res = de.logit("result ~ home + versus(home_team, away_team)", games).fit()
        >>> figure = res.plot_effects(top=20)
        """
        return effects.plot(self.get_effects(se=True), term, ax, alpha, top)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
        variables: Any = None,
    ) -> MarginalEffects:
        """Marginal effects under the fit's covariance, corrected for bias if the fit is.

        By default, each is the effect of one column with the others held fixed, as in statsmodels.
        With ``variables``, each is the whole effect of a variable, through every term it enters.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average over the rows, evaluate at one point, or give every kept row's own effect.
        method : {"dydx", "eyex", "dyex", "eydx"}
            A derivative, an elasticity or a semi-elasticity.
        atexog : dict, optional
            Values at which to hold some columns, by name or position; or, with ``variables``, some
            variables.
        dummy : bool
            Give the change from 0 to 1 for columns of zeros and ones.
        count : bool
            Give the average change of one unit for columns of counts.
        variables : str or list of str, optional
            Columns of the data. A number gets its derivative, a truth value its change from false
            to true, and a category the change from its reference level to each other level.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> import dyadic_econ as de
        >>> model = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate())
        >>> model.fit(bias_correction="analytic").get_margeff(dummy=True).margeff.round(1)
        array([0.2])
        """
        return marginal_effects(self, at, method, atexog, dummy, count, variables)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
        sender: Any = None,
        receiver: Any = None,
        weights: Any = None,
        row_labels: Any = None,
        average: bool = False,
        agg_weights: Any = None,
        linear: bool | None = None,
    ) -> intervals.Prediction:
        """Predictions with their intervals, which include the uncertainty of the effects.

        The errors are under the fit's covariance. As for ``get_effects``, they are lower bounds
        if a node's rows share a shock.

        Parameters
        ----------
        exog, transform, which, offset, exposure, sender, receiver
            As in ``predict``.
        weights : array, optional
            For least squares, the new rows' precision, which sets the interval for an outcome. By
            default, the column that the model was given as ``weights``.
        row_labels : array, optional
            Another index for ``summary_frame``.
        average : bool
            Give one prediction, the mean over the rows.
        agg_weights : array, optional
            The weights in that mean. By default, any frequency and sampling weights.
        linear : bool, optional
            statsmodels 0.14's spelling of ``which="linear"``.
        Returns
        -------
        Prediction

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> route = {"origin": "BOS", "destination": "SFO", "distance": 4340.0}
        >>> res.get_prediction(route).summary_frame().columns.tolist()
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        which = _scale_of(which, linear)
        new = self._new_rows(exog, transform, offset, exposure, sender, receiver)
        eta = (self._own_index(new) if exog is None else self._predict_index(new)).to_numpy()
        family = self.model._family if which == "mean" else Gaussian()
        if check_flag("average", average):
            shares = intervals.shares_of(self, exog, agg_weights)
            return intervals.of_average(self, new, eta, family, shares)
        needed = self.model._linear or weights is not None
        precision = intervals.precision_of(self, exog, weights) if needed else 1.0
        return intervals.of_rows(self, new, eta, family, precision, row_labels)

    def get_distribution(self, exog: Any = None, *, weights: Any = None, **options: Any) -> Any:
        """The outcome's distribution under the model, from SciPy.

        ``weights`` is as in ``get_prediction``, and the other options are those of ``predict``.
        """
        if _scale_of(options.get("which", "mean"), options.get("linear")) != "mean":
            raise OptionError("A distribution is the outcome's. Leave which= and linear= out.")
        mean = self.predict(exog, **options).to_numpy()
        if self._family.binary or self._family.name == "ppml":
            if weights is not None:
                raise OptionError(
                    "This distribution has no variance of its own for weights= to set."
                )
            return stats.bernoulli(mean) if self._family.binary else stats.poisson(mean)
        if not (self.model._linear or hasattr(self.family, "get_distribution")):
            raise UnsupportedError("statsmodels has no distribution for this family.")
        precision = intervals.precision_of(self, exog, weights)
        if self.model._linear:
            return stats.norm(mean, np.sqrt(self.scale / precision))
        return self.family.get_distribution(mean, self.scale, precision)

    def get_hat_matrix_diag(self, observed: bool = True) -> Floats:
        """Each row's leverage, effects included, under the observed or the expected information."""
        return self.get_influence(observed).hat_matrix_diag

    def get_influence(self, observed: bool = True) -> Influence:
        """Each row's leverage, studentised residual and Cook's distance, with the effects included.

        Parameters
        ----------
        observed : bool
            Whether to use the observed information, which matters only for probit.

        Returns
        -------
        Influence

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.ols("weight ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> float(res.get_influence().hat_matrix_diag.sum().round(6))  # the number of parameters
        35.0
        """
        self.model._require_ordinary("get_influence", "node_influence and influence_function")
        return Influence(self, check_flag("observed", observed))

    def compare_lr_test(
        self, restricted: Any, large_sample: bool = False
    ) -> comparisons.Comparison:
        """Test a smaller model on the same rows against this one, by the likelihood ratio.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        if check_flag("large_sample", large_sample):
            raise UnsupportedError("For a robust comparison, use wald_test.")
        return comparisons.by_likelihood(self, restricted)

    def score_test(
        self,
        exog_extra: Any = None,
        hypothesis: str = "joint",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        observed: bool = True,
    ) -> comparisons.Comparison:
        """Test for more regressors, or test the constraints, without fitting the larger model.

        Parameters
        ----------
        exog_extra : array, frame or column names, optional
            The regressors to test. Leave it out after ``fit_constrained``.
        hypothesis : {"joint"}
        cov_type, cov_kwds : optional
            By default, the fit's covariance.
        observed : bool
            Whether to use the observed information, which matters only for probit.

        Returns
        -------
        tuple
            The chi-squared statistic, its p-value and its degrees of freedom.
        """
        self.model._require_ordinary("score_test", "wald_test")
        if hypothesis != "joint":
            raise UnsupportedError("Only the joint test is offered. Test each column on its own.")
        chosen = (
            self.get_robustcov_results(cov_type, **cov_kwds or {})._results if cov_type else self
        )
        return comparisons.by_score(chosen, exog_extra, check_flag("observed", observed))

    def lr_test(self, r_matrix: Any) -> ratios.LikelihoodRatioTest:
        """Test linear restrictions by the ratio of the likelihood that was maximised.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for ``wald_test``.

        Returns
        -------
        LikelihoodRatioTest
            With ``statistic``, ``pvalue`` and ``df``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> model = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate())
        >>> model.fit(bias_correction="trace").lr_test("same_club = 0").pvalue < 0.01
        True
        """
        return ratios.lr_test(self, r_matrix)

    def profile_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The values of each slope that ``lr_test`` does not reject at level ``alpha``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> model = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate())
        >>> model.fit(bias_correction="trace").profile_conf_int().shape
        (1, 2)
        """
        return ratios.profile_conf_int(self, alpha)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        if self.bias_correction:
            right["Bias Correction"] = self.bias_correction
        return left, right

    def _labelled_params(self) -> pd.Series:
        plain = self.bias_correction == "jackknife"  # a jackknife of jackknives would take N^2 fits
        return pd.Series(self.params_uncorrected if plain else self.params, self.model.exog_names)

    def _estimator_options(self) -> dict[str, Any]:
        if constraints := self._data.constraints:
            rows = pd.DataFrame(constraints.rows, columns=self.model.exog_names)
            return {"constraints": (rows, constraints.values)}
        if not self.bias_correction:
            return {}
        options = {"bias_correction": self.bias_correction, "correction_kwds": self.correction_kwds}
        if self.bias_correction == "logdet" and self._family.name == "ppml":
            options["cov_type"] = "nonrobust"  # which says that the outcome is a true count
        return options

    def _refit_options(self) -> dict[str, Any]:
        if self.k_constr:
            raise UnsupportedError("This refits without the constraints. Use the unrestricted fit.")
        options = {} if self.bias_correction == "jackknife" else self._estimator_options()
        return {**super()._refit_options(), **options}

    def _information_notes(self, request: Request) -> list[Note]:
        if request.observed or "information" in request.options:
            return []
        return information_notes(self._design, self._fit, self._data.constraints, request.name)

    def _around(self, observed: bool) -> Local:
        """The likelihood around the plain estimate, with the observed or the usual information."""
        return self._fit.observed if observed else self._fit.joint

    @property
    def _local(self) -> Local:
        """The same, with the information that the covariance uses."""
        return self._around(self._data.covariance.observed)

    def _free(self, observed: bool) -> Local:
        constraints, local = self._data.constraints, self._around(observed)
        return constraints.free(local) if constraints else local

    def _scores(self, observed: bool) -> Scores:
        return self._free(observed).scores()

    def _influence(self, observed: bool) -> Floats:
        same = self._around(observed) is self._fit.joint
        return self._data.influence if same else self._free(observed).influence()

    def _mix(self) -> Floats | None:
        return self._data.constraints.mix if self._data.constraints else None

    def _in_free_slopes(self, jacobian: Floats) -> tuple[Floats, Floats]:
        """A jacobian and the covariance, for the slopes that no constraint determines."""
        if not (constraints := self._data.constraints):
            return jacobian, self.cov_params_default
        free = np.ix_(constraints.columns, constraints.columns)
        return constraints.mix.T @ jacobian, self.cov_params_default[free]

    def _uncertainty(
        self, sensitivity: averages.Sensitivity, diagonal: bool = False
    ) -> Uncertainty:
        """The covariance of functions of the slopes and the effects."""
        parts = sensitivity.projection, *self._in_free_slopes(sensitivity.jacobian)
        found = self._applied().of_functions(*parts, diagonal, self._dispersion)
        return found if self.use_t else found._replace(df=found.df + np.inf)


def _scale_of(which: str, linear: bool | None) -> str:
    check_choice("which", which, ("mean", "linear"))
    return "linear" if linear is not None and check_flag("linear", linear) else which
