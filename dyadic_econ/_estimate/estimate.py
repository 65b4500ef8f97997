"""An Estimator takes a Design and gives an Estimate: the coefficients, with no covariance yet.

Both are frozen. The estimator holds every option of the fit, so ``estimate.refit(design)`` is the
one way to fit again, and it cannot forget one. Each family of models derives its own two classes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from dyadic_econ._design.checks import check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._design.schema import Schema
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import Note
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.saved import require_data
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DyadicError, UnsupportedError

E = TypeVar("E", bound="Estimate")
T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(ABC):
    """Everything that is needed to fit again."""

    takes_exposure: ClassVar[bool] = False

    title: str  # at the head of a summary
    tol: float = TOL
    maxiter: int = MAXITER

    @property
    @abstractmethod
    def supports(self) -> frozenset[Feature]:
        """What its estimates can do."""

    @abstractmethod
    def fit(self, design: Design, start: Floats | None = None) -> "Estimate":
        """Estimate. start has a value for each of parameter_names. This gives no warnings."""

    def refit(self, design: Design, start: Floats | None = None) -> "Estimate":
        """Fit an edited design. No one watches such a fit, so it is never sloppier than usual."""
        check_varies(design.observed())
        return self.patient().fit(design, start)

    def patient(self) -> Self:
        """The same, with at least the default tolerance and number of steps."""
        return replace(self, tol=min(self.tol, TOL), maxiter=max(self.maxiter, MAXITER))

    def parameter_names(self, schema: Schema) -> list[str]:
        """The name of every parameter, before any is omitted."""
        return schema.names

    def refusal(self, feature: Feature, tool: str, instead: str) -> DyadicError:
        """The error for a tool that needs a feature which this estimator lacks."""
        if feature is Feature.LOGIT_LINK:
            return UnsupportedError(
                f"{tool} needs a logit, under which a slope is the same ratio of odds in every "
                "row. Use tidy for the coefficients."
            )
        if feature is Feature.LOG_LINK:
            return UnsupportedError(
                f"{tool} needs a log link, under which a slope is the same percentage in every "
                "row. ppml and negativebinomial have one."
            )
        return UnsupportedError(f"{tool} needs a model {feature.value}. Use {instead}.")

    def require(self, feature: Feature, tool: str, instead: str = "wald_test") -> None:
        """Refuse a tool by name, unless the estimates have the feature that it needs."""
        if feature not in self.supports:
            raise self.refusal(feature, tool, instead)

    @property
    def default_cov_type(self) -> str:
        return "HC0"

    @property
    def follows_ols(self) -> bool:
        """Whether to do as statsmodels' OLS does where its GLM differs, as in using Student's t."""
        return Feature.LEAST_SQUARES in self.supports

    def check_information(self, kind: str) -> None:
        """Refuse a choice of "expected" or "observed" information that the model does not have."""
        return

    def node_distances(self) -> pd.DataFrame | None:
        """The distances for a kernel covariance, if the model itself implies some."""
        return None

    def without_data(self) -> Self:
        """The same, less any option that has a value for each row."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """All that an estimate holds with a value for each row. remove_data drops it whole."""

    design: Design
    kept: Ints  # the design's rows that the fit kept
    influence: Floats  # (rows kept, free parameters): each row's part in the estimates' error


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """What a fit found. Its arrays have no labels, and follow the order of names."""

    estimator: Estimator
    schema: Schema
    names: list[str]  # of the parameters that were estimated
    params: Floats
    converged: bool
    nobs: int
    df_resid: int
    dropped: pd.Series  # the reason for each dropped row
    omitted: dict[str, str]  # the reason for each regressor that has no estimate
    notes: list[Note]
    nodes: dict[str, str]  # their counts, as a summary shows them
    rows: Rows | None  # None after remove_data
    iterations: int = 0
    df_model: int = 0
    k_constant: int = 0  # one if the regressors and the effects span a constant
    inverse_information: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    dispersion: float = 1.0  # times the inverse information, the covariance if the model is true
    scale: float = 1.0  # the error variance or dispersion that is reported
    # What @remembered tools have computed. Only this grows, and it outlives the data.
    statistics: dict[str, Any] = field(default_factory=dict)

    @property
    def supports(self) -> frozenset[Feature]:
        return self.estimator.supports

    def require(self, feature: Feature, tool: str, instead: str = "wald_test") -> None:
        self.estimator.require(feature, tool, instead)

    @property
    def data(self) -> Rows:
        """The rows, or an error if remove_data has dropped them."""
        return require_data(self.rows)

    @property
    def design(self) -> Design:
        """The rows that have an outcome, with those that the fit then dropped."""
        return self.data.design

    @property
    def given(self) -> Design:
        """The design that the estimator was given, which is the one to edit for a refit."""
        return self.design

    @property
    def row_labels(self) -> pd.Index:
        """The caller's labels of the rows kept."""
        return self.design.source.labels(self.design.rows[self.data.kept])

    def refit(self, design: Design, start: Floats | None = None) -> "Estimate":
        """Fit an edited design, with all the options of this fit."""
        return self.estimator.refit(design, start)

    def design_without(self, node: int) -> Design:
        """The design for a fit that leaves out this node's outcomes."""
        return self.given.without_node(node)

    def as_start(self) -> Floats | None:
        """These estimates as the start of a refit, with zeros for the omitted regressors."""
        every = self.estimator.parameter_names(self.schema)
        return pd.Series(self.params, self.names).reindex(every, fill_value=0.0).to_numpy()

    def without_jackknife(self) -> "Estimate":
        """The estimate for a tool that leaves out nodes itself."""
        return self

    def labelled(self) -> pd.Series | pd.DataFrame:
        return pd.Series(self.params, self.names)

    def samples(self) -> list[tuple[Ints, set[str]]]:
        """For each set of coefficients, its rows of the design and the regressors it omits."""
        return [(self.data.kept, set(self.omitted))]

    @property
    def combinations(self) -> dict[str, Floats]:
        """Any sums of the parameters that have names of their own, with their weights."""
        return {}

    # What a table shows.

    @property
    def correction(self) -> str | None:
        """The bias correction that params carries."""
        return None

    @property
    def cautions(self) -> list[str]:
        """What a table must say beneath these numbers."""
        return [] if self.converged else ["not converged."]

    # What a covariance needs.

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The parameters beside the slopes and the effects, which come last in params."""
        return ()

    @property
    def k_constr(self) -> int:
        """The number of constraints."""
        return 0

    @property
    def free_slopes(self) -> tuple[Ints, Floats] | None:
        """Under constraints: the free slopes, and the matrix that turns them into all slopes."""
        return None

    def scores(self, observed: bool) -> Scores:
        """Each row's score and information, under the observed information or the usual one."""
        raise NotImplementedError

    def influence(self, observed: bool) -> Floats:
        """Each row's influence on the free parameters, under either information."""
        return self.data.influence

    def doubts_about_information(self, robust: bool) -> list[Note]:
        """Any warning for errors that rest on the usual information."""
        return []


def remembered(name: str) -> Callable[[Callable[[E], T]], Callable[[E], T]]:
    """Keep what a function of an estimate gives. The name is part of the saved format."""

    def decorate(tool: Callable[[E], T]) -> Callable[[E], T]:
        @wraps(tool)
        def once(estimate: E) -> T:
            if name not in estimate.statistics:
                estimate.statistics[name] = tool(estimate)
            return estimate.statistics[name]

        return once

    return decorate
