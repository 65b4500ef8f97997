"""What all results can do: change their covariance, leave nodes out, and shed their data."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._base.unavailable import ExplainsAbsence
from dyadic_econ._base.wrapper import DyadicResults
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.notes import Note, announce
from dyadic_econ._formula.recipe import Recipe
from dyadic_econ._inference.request import Request
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._saving.leftovers import holds_rows, warn_of_rows
from dyadic_econ._tools import node_influence as influence
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import NAMES, from_state, require_data, state_of
from dyadic_econ._util.typing import Floats, Ints

M = TypeVar("M", bound=DyadicModel[Any])
R = TypeVar("R")
EDITABLE = (np.ndarray, pd.Series, pd.DataFrame, dict)


class Refittable(ExplainsAbsence, Generic[M, R]):
    """M is the model's type, and R that of the one object that holds all values by row."""

    model: M
    dropped: pd.Series
    omitted: dict[str, str]
    cov_kwds: dict[str, Any]
    small_sample: bool
    _stored: R | None
    _notes: list[Note]
    _counts: Floats | None  # the effective clusters; None under nonrobust, and in format 1
    _asked_t: bool | None = None  # use_t, if the caller chose it

    @property
    def _data(self) -> R:
        return require_data(self._stored)

    @property
    def _design(self) -> Design:
        return self.model._design

    def _request(self, cov_type: Any, cov_kwds: Any, small_sample: Any) -> Request:
        return self.model._request(cov_type, cov_kwds, small_sample)

    def _finish(self, request: Request, use_t: bool | None) -> DyadicResults:
        """Set the covariance, give its warnings, and add labels."""
        raise NotImplementedError

    def _report(self, request: Request, use_t: bool | None) -> DyadicResults:
        """End a fit: give its own warnings, which a change of covariance does not repeat."""
        announce(self._notes)
        return self._finish(request, use_t)

    @clock()
    @serial_blas()
    def get_robustcov_results(
        self,
        cov_type: str = "HC1",
        use_t: bool | None = None,
        *,
        small_sample: bool = False,
        **cov_kwds: Any,
    ) -> DyadicResults:
        """Return the same estimates under another covariance, without refitting.

        Parameters
        ----------
        cov_type : str
            Any that ``fit`` takes.
        use_t : bool, optional
            Whether to use the t and F distributions. By default, as was asked for in ``fit``.
        small_sample : bool
            As in ``fit``. It does not carry over from there.
        **cov_kwds
            The covariance's options.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> res.get_robustcov_results("cluster", groups="origin").cov_type
        'cluster'
        """
        cov_kwds = {**(cov_kwds.pop("cov_kwds", None) or {}), **cov_kwds}
        use_t = self._asked_t if use_t is None else use_t
        # A copy through the saved state leaves behind what the old covariance had cached.
        state = state_of(self)
        # Neither result may see what the caller does to the other's tables.
        own = {k: copy.copy(v) for k, v in state.items() if k[0] != "_" and isinstance(v, EDITABLE)}
        fresh = from_state(type(self), state | own)
        return fresh._finish(self._request(cov_type, cov_kwds, small_sample), use_t)

    def _wrapped(self) -> DyadicResults:
        return DyadicResults(self)

    def _labelled_params(self) -> pd.Series | pd.DataFrame:
        raise NotImplementedError

    def _refit_options(self) -> dict[str, Any]:
        """What fit needs to give these estimates again."""
        raise NotImplementedError

    def _samples(self) -> list[tuple[Ints, set[str]]]:
        """For each set of coefficients, its rows of the design and the regressors it omits."""
        raise NotImplementedError

    def node_influence(self, n_jobs: int | None = 1) -> pd.DataFrame:
        """The change in each slope if one node's rows were left out.

        The model is fitted again for each node, with the same bias correction. Under the
        jackknife, the changes are those of the plain estimate.

        Parameters
        ----------
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        pandas.DataFrame
            Nodes by coefficients: the estimate without the node, less the estimate with it. It is
            NaN, with a warning, where the other nodes do not identify the slope. A bipartite
            model's index has the side too, and a distribution regression's columns the threshold.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.ols("weight ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> res.node_influence().shape
        (34, 1)
        """
        return influence.node_influence(self, n_jobs)

    def _keep(self) -> None:
        """Compute the cached statistics that must outlive the data."""

    def remove_data(self) -> None:
        """Drop everything with a value per row. Summaries, tests and predictions still work."""
        lengths = set()
        if self._stored is not None:
            self._keep()
            source = self._design.source
            lengths = {len(source.frame), len(source.chosen), len(self._design.y)}
        model = self.model._without_data()
        recipes: dict[str, Any] = {
            name: recipe.without_rows(partial(holds_rows, fewest=min(lengths, default=np.inf)))
            for name, recipe in state_of(model._schema).items()
            if isinstance(recipe, Recipe)
        }
        model._schema = replace(model._schema, **recipes)
        objects = {k: v for each in recipes.values() for k, v in each.callers_objects().items()}
        objects["family"] = getattr(model, "_family", None)
        if type(model) not in NAMES:  # the caller's subclass may hold anything
            own = {k: v for k, v in state_of(model).items() if type(v) not in NAMES}
            objects |= {f"model.{name}": value for name, value in own.items()}
        warn_of_rows(objects, lengths)

        self._stored, self.model = None, model
        self.dropped = self.dropped.set_axis(_own_labels(self.dropped.index))
        for name in ("cov_kwds", "correction_kwds"):
            if options := getattr(self, name, None):
                setattr(self, name, {k: v for k, v in options.items() if np.isscalar(v)})


def _own_labels(index: pd.Index) -> pd.Index:
    """A part of a nested or categorical index still lists the labels of the whole."""
    if isinstance(index, pd.MultiIndex):
        parts = [_own_labels(index.get_level_values(k)) for k in range(index.nlevels)]
        return pd.MultiIndex.from_arrays(parts)
    if isinstance(index, pd.CategoricalIndex):
        return index.remove_unused_categories()
    return index.copy(deep=True)
