"""What every model shares: one way in from a formula or from arrays, and one way to its results.

A model is a Design, an Estimator with its default options, and a view for statsmodels: the rows and
columns of a fit, which endog, exog, exog_names, loglike, score and hessian refer to. Fitting writes
only that view, and no Estimator or tool reads it.
"""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from dyadic_econ._base.intruders import calling_module
from dyadic_econ._base.unavailable import missing_member, usual_reason
from dyadic_econ._design.design import Design
from dyadic_econ._design.schema import Schema
from dyadic_econ._effects.basis import spans_constant
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._estimate.labels import in_order
from dyadic_econ._estimate.notes import announce
from dyadic_econ._formula import build
from dyadic_econ._formula.namespace import caller_namespace
from dyadic_econ._inference.inference import Inference, infer
from dyadic_econ._inference.request import Request, read_request
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._tools.remove_data import without_data
from dyadic_econ._util.messages import (
    check_between,
    check_choice,
    check_count,
    check_keywords,
    count,
    listing,
)
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.saved import NAMES, State, from_state, require_data, saved, state_of
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import OptionError, UnsupportedError

# What _restore_state sets, with statsmodels' own. Any other attribute is the user's.
OWN_ATTRIBUTES = {"_estimator", "_schema", "_names", "_constant", "_stored", "formula"}
OWN_ATTRIBUTES |= {"data", "endog", "_exog", "k_constant", "_data_attr", "_init_keys"}
F = TypeVar("F")  # the type of a model's fit
WEIGHTS_AND_OFFSET = ("weights", "var_weights", "freq_weights", "sampling_weights", "offset")
OPTIMISERS = (
    "newton",
    "irls",
    "pinv",
    "qr",
    "bfgs",
    "lbfgs",
    "nm",
    "powell",
    "cg",
    "ncg",
    "minimize",
    "basinhopping",
)
REFITTING = ("statsmodels.stats.", "statsmodels.graphics.", "statsmodels.sandbox.")


@saved("model data")
@dataclass(frozen=True)
class ModelData(Generic[F]):
    """All that a model holds with a value for each row. remove_data drops it whole."""

    given: Design  # with any rows that lack an outcome, but still supply regressors
    design: Design  # the rows with an outcome
    kept: Ints  # those of them that endog and exog show
    fit: F | None = None
    generated: Floats | None = None  # regressors that only a fit can make, such as network lags


class DyadicModel(Saveable, LikelihoodModel, Generic[F]):
    """A model on a checked design. After a fit, endog and exog hold the rows and columns kept."""

    _results_class: ClassVar[Any]
    _row_options: ClassVar[tuple[str, ...]] = ()  # keywords that go to the design
    _keep_missing_outcome: ClassVar[bool] = False
    _censors: ClassVar[bool] = False
    _takes_instruments: ClassVar[bool] = False
    _estimator: Any
    _stored: ModelData[F] | None

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        sender: Any = None,
        receiver: Any = None,
        effects: str = "two-way",
        missing: str = "drop",
        bipartite: bool = False,
        **kwargs: Any,
    ) -> None:
        options = self._options(missing, bipartite, kwargs)
        self._start(build.from_arrays(endog, exog, sender, receiver, effects, options), kwargs)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        missing: str = "drop",
        bipartite: bool = False,
        eval_env: int | Mapping[str, Any] = 0,
        **kwargs: Any,
    ) -> Self:
        """Make the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            An ordinary formula with effect terms: ``sender(a)``, ``receiver(b)``, ``node(a, b)``,
            ``versus(a, b)``, ``sender(a):year``, ``absorb(c)``, ``dyad(a, b)`` or ``| a + b``.
            A formula is Python code: do not run one from a stranger.
        data : pandas or polars frame
            One row per observation. It is never changed.
        subset : array, optional
            True for each row to use, or the labels of those rows.
        missing : {"drop", "raise"}
            What to do with incomplete rows. Dropped rows are listed in ``res.dropped``.
            statsmodels' ``"none"`` is taken as ``"raise"``.
        bipartite : bool
            Whether senders and receivers are different things whose labels may coincide.
        eval_env : int, dict or patsy.EvalEnvironment
            Where the formula finds names that are not columns: this many frames above the caller,
            or in this dict or environment.
        **kwargs
            The model's own options, such as ``weights`` and ``offset``; see its class.

        Returns
        -------
        model
            Call its ``fit`` method.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> de.ppml(formula, de.datasets.load_flights()).exog_names
        ['log(distance)']
        """
        options = cls._options(missing, bipartite, kwargs)
        design = build.from_formula(formula, data, subset, caller_namespace(eval_env), options)
        return cls._from_design(design, kwargs)

    @classmethod
    def _from_design(cls, design: Design, kwargs: dict[str, Any]) -> Self:
        model = cls.__new__(cls)
        model._start(design, kwargs)
        return model

    @classmethod
    def _options(cls, missing: str, bipartite: bool, kwargs: dict[str, Any]) -> build.Options:
        own = list(inspect.signature(cls._prepare).parameters)[2:]
        valid = dict.fromkeys(["missing", "bipartite", *cls._row_options, *own])
        check_keywords(cls.__name__, kwargs, list(valid))
        given = {name: kwargs.pop(name, None) for name in cls._row_options}
        by_row = {name: value for name, value in given.items() if value is not None}
        return build.Options(
            missing,
            bipartite,
            by_row,
            cls._keep_missing_outcome,
            "offset" in cls._row_options,
            cls._censors,
            cls._takes_instruments,
        )

    def _prepare(self, design: Design) -> tuple[Estimator, Design]:
        """Check the design for this model, and put the model's own options in an Estimator."""
        raise NotImplementedError

    @one_at_a_time()
    def _start(self, design: Design, kwargs: dict[str, Any]) -> None:
        estimator, given = self._prepare(design, **kwargs)
        design = given.observed() if self._keep_missing_outcome else given
        self._describe(estimator, design.schema)
        self._stored = ModelData(given, design, np.arange(len(design.y)))
        self._names = list(self._columns)
        self._expose()

    def _describe(self, estimator: Estimator, schema: Schema) -> None:
        self._estimator, self._schema, self.formula = estimator, schema, schema.formula

    @property
    def _data(self) -> ModelData[F]:
        return require_data(self._stored)

    @property
    def _design(self) -> Design:
        return self._data.design

    @property
    def _columns(self) -> list[str]:
        """The name of every parameter, before any is omitted."""
        return self._estimator.parameter_names(self._schema)

    def _view_differs(self, rows: Ints, columns: Ints) -> bool:
        names = [self._columns[column] for column in columns]
        return names != self._names or not np.array_equal(rows, self._data.kept)

    @one_at_a_time()
    def _adopt(self, rows: Ints, columns: Ints, **changes: Any) -> None:
        """Show statsmodels these rows and columns. changes holds other fields of ModelData."""
        differs = self._view_differs(rows, columns) or "generated" in changes
        self._stored = replace(self._data, kept=rows, **changes)
        self._names = [self._columns[column] for column in columns]
        if differs:
            self._expose()

    @one_at_a_time()
    def _settle(self, fit: F, rows: Ints, columns: Ints, converged: bool) -> Self:
        """Adopt a fit, and return the model for its results.

        A model keeps its first converged fit, and later ones that agree with it on the rows and
        columns share the model. Any other gets a copy, so that earlier results stay as they are.
        """
        if self._data.fit is None:
            self._adopt(rows, columns, fit=fit if converged else None)
        if converged and not self._view_differs(rows, columns):
            return self
        return self._copy_with(fit, rows, columns)

    def _copy_with(self, fit: F, rows: Ints, columns: Ints) -> Self:
        model = copy.copy(self)
        model._adopt(rows, columns, fit=fit)
        return model

    def _expose(self) -> None:
        """Set the model up for statsmodels, on the rows and columns that are kept."""
        data, names = self._stored, self._schema.names
        shown = [name for name in self._names if name in names]
        if data is None:
            y, x, index = np.zeros(1), np.zeros((1, len(shown))), None
        else:
            design, kept = data.design, data.kept
            y, x, index = design.y, design.x, design.source.labels(design.rows[kept])
            if len(kept) < len(y):
                y, x = y[kept], x.take(kept, axis=0)
            if len(shown) < len(names):
                x = x[:, [names.index(name) for name in shown]]
        y, x = y.view(), x.view()  # pandas 2 would let the caller write to the design through them
        y.flags.writeable = x.flags.writeable = False
        endog = pd.Series(y, index, name=self._schema.outcome, copy=False)
        # hasconst=False spares statsmodels' search for a constant.
        super().__init__(endog, pd.DataFrame(x, index, shown, copy=False), hasconst=False)
        self.data.xnames = list(self._names)
        if data is None:
            self.endog = self.exog = None
        else:
            self._constant = int(spans_constant(design.layout, kept, x))
        self.k_constant = self.data.k_constant = self._constant

    @property
    def exog(self) -> Any:
        """The regressors that are kept, without the effects."""
        self._refuse_diagnostics()
        return self._exog

    @exog.setter
    def exog(self, values: Any) -> None:
        self._exog = values

    def _refuse_diagnostics(self) -> None:
        """statsmodels' diagnostics refit on exog, and offer no other place to stop them."""
        caller = calling_module(REFITTING)
        if caller == "statsmodels.stats.anova":
            raise UnsupportedError(
                "anova_lm cannot take this model apart term by term. Use res.wald_test_terms(), or "
                "compare two ols fits with anova_lm(restricted, full)."
            )
        if caller and not self._is_plain_regression():
            raise UnsupportedError(
                f"{caller} would use the regressors without the effects, weights or offset, and so "
                "describe another model. Add the terms that you want to test to the formula and "
                "use wald_test, or use influence_function or get_robustcov_results."
            )

    def _is_plain_regression(self) -> bool:
        """Whether endog and exog say all that there is to the model."""
        return False

    def _saved_state(self) -> State:
        return {
            "estimator": self._estimator,
            "schema": self._schema,
            "names": self._names,
            "k_constant": self._constant,
            "data": self._stored,
            "attributes": self._users_attributes(),
        }

    def _restore_state(self, state: State) -> None:
        self._describe(state["estimator"], state["schema"])
        self._names, self._constant = state["names"], state["k_constant"]
        self._stored = state["data"]
        self.__dict__.update(state["attributes"])
        self._expose()

    def _users_attributes(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in OWN_ATTRIBUTES}

    def _without_data(self, inference: Inference[Any]) -> tuple[Self, Inference[Any]]:
        """Copies of both, so that other results of this model keep their data."""
        own = (
            {} if type(self) in NAMES else self._users_attributes()
        )  # a subclass may hold anything
        inference = without_data(inference, {f"model.{name}": value for name, value in own.items()})
        bare = state_of(self) | {"schema": inference.estimate.schema, "data": None}
        return from_state(type(self), bare), inference

    def _request(self, cov_type: Any, cov_kwds: Any, small_sample: Any) -> Request:
        return read_request(self._estimator, self._design, cov_type, cov_kwds, small_sample)

    def _report(self, estimate: Any, request: Request, use_t: bool | None) -> Any:
        """End a fit: give its warnings, apply the covariance, and add labels."""
        model = self._showing(estimate)
        announce(estimate.notes)
        return self._results_class(model, infer(estimate, request, use_t))._wrapped()

    def _showing(self, estimate: Any) -> Self:
        """This model or a copy, whose view has an estimate's rows and columns."""
        raise NotImplementedError

    def _check_fit(self, maxiter: Any, tol: Any, unknown: Mapping[str, Any]) -> None:
        valid = list(inspect.signature(self.fit).parameters)[:-1]
        # statsmodels' users pass these from habit. Nothing is printed either way, and every
        # optimiser would end at the same maximum.
        check_keywords("fit", unknown.keys() - {"disp", "full_output", "method"}, valid)
        check_choice("method", str(unknown.get("method", "newton")).lower(), OPTIMISERS)
        check_count("maxiter", maxiter)
        check_between("tol", tol, 0, np.inf)

    def _vector(self, params: Any, what: str = "params") -> Floats:
        """Read a value for each parameter in exog_names."""
        if isinstance(params, pd.Series):
            params = in_order(params, self._names, what)
        try:
            vector = np.array(params, dtype=float).reshape(len(self._names))
        except (TypeError, ValueError):
            vector = np.array([np.nan])
        if not np.isfinite(vector).all():
            raise OptionError(
                f"{what} needs a finite number for each of {listing(self._names, 20)}."
            )
        return vector

    def _start_vector(self, start_params: Any) -> Floats | None:
        """Read starting values for every column; those of omitted columns may be left out."""
        if start_params is None:
            return None
        if isinstance(start_params, pd.Series) and set(start_params.index) <= set(self._columns):
            start_params = start_params.reindex(self._columns, fill_value=0.0).to_numpy()
        if np.size(start_params) == len(self._columns):  # mere starts, so any labels will do
            start_params = pd.Series(np.ravel(start_params), self._columns)
        given = pd.Series(self._vector(start_params, "start_params"), self._names)
        return given.reindex(self._columns, fill_value=0.0).to_numpy()

    def information(self, params: Any) -> Floats:
        """Minus the Hessian of ``loglike``."""
        return -self.hessian(params)

    def __repr__(self) -> str:
        schema = self._schema
        terms = [*schema.names, *map(str, schema.structure.absorbed)]
        formula = schema.formula or f"{schema.outcome} ~ {' + '.join(terms)}"
        rows = count(len(self._design.y), "row") if self._stored else "no data"
        return f"<{type(self).__name__}: {formula}, with {rows}; see fit()>"

    def _why_not(self, name: str) -> str:
        """Why this kind of model lacks a member that some other has."""
        return usual_reason(name)

    if not TYPE_CHECKING:  # or a type checker would accept any misspelling

        def __getattr__(self, name: str) -> Any:
            return missing_member(self, name, self._why_not)
