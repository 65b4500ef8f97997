"""Predictions of the index and of the mean, for the fit's own rows or for new ones.

In go an Estimate and perhaps new rows, which are coded as the fit's were. Out comes
mean(x @ beta + effects + offset) for each, or the outcome's distribution around that mean.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._design import offsets
from dyadic_econ._design.schema import NewRows
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.peers import statsmodels_family
from dyadic_econ._tools.row_weights import precision_of
from dyadic_econ._util.messages import check_choice, check_flag, count, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataWarning, NotIdentifiedWarning, OptionError, UnsupportedError


def predict(
    estimate: IndexEstimate,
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
    """The arguments are those of the results' predict."""
    which = read_which(which, linear)
    rows, eta = index_of_rows(estimate, exog, transform, offset, exposure, sender, receiver)
    return pd.Series(eta if which == "linear" else estimate.family.mean(eta), rows.index)


def read_which(which: str, linear: bool | None) -> str:
    """linear=True is statsmodels 0.14's spelling of which="linear"."""
    check_choice("which", which, ("mean", "linear"))
    return "linear" if linear is not None and check_flag("linear", linear) else which


def index_of_rows(
    estimate: IndexEstimate,
    exog: Any,
    transform: bool,
    offset: Any,
    exposure: Any,
    sender: Any,
    receiver: Any,
) -> tuple[NewRows, Floats]:
    """The rows to predict, which by default are those kept, and the index of each."""
    estimate.require(Feature.PREDICTION, "predict")
    given = {"offset": offset, "exposure": exposure}
    given = {name: value for name, value in given.items() if value is not None}
    if exposure is not None and not estimate.estimator.takes_exposure:
        raise OptionError("Only a model with a log link takes an exposure. Use offset=.")
    if exog is not None:
        schema = estimate.schema
        coding = schema if check_flag("transform", transform) else schema.as_matrix()
        new = coding.encode(exog, given, schema.ids_by_column(sender, receiver))
        return new, _new_index(estimate, new)
    if sender is not None or receiver is not None:
        raise OptionError("sender= and receiver= are the ids of new rows: pass exog too.")
    own = _own_rows(estimate, given)
    return own, estimate.eta + (own.offset - estimate.design.offset[estimate.data.kept])


def _own_rows(estimate: IndexEstimate, other_offsets: dict[str, Any]) -> NewRows:
    design, kept, schema = estimate.design, estimate.data.kept, estimate.schema
    offset = design.offset[kept]
    if other_offsets:
        if schema.offset_terms or schema.offsets.keys() - other_offsets.keys():
            raise OptionError("To change one part of the model's offset, pass the rows as exog.")
        offset = np.zeros(len(kept))
        for name, values in other_offsets.items():
            offset = offset + offsets.read(name, values, design.source, design.rows[kept])
    problem, usable = estimate.fit.problem, np.ones(len(kept), dtype=bool)
    return NewRows(problem.x, problem.layout, offset, usable, estimate.row_labels)


def _new_index(estimate: IndexEstimate, new: NewRows) -> Floats:
    estimate.warn_of_boundary()
    eta = estimate.predictor().index(new) + new.offset
    if lost := int(np.isnan(eta[new.usable]).sum()):
        warn(
            NotIdentifiedWarning,
            f"The prediction is NaN for {count(lost, 'row')} that the data do not identify: "
            "the nodes are in different components, or an omitted regressor has changed.",
        )
    finite = new.usable & np.isfinite(eta)
    if beyond := int((finite & ~estimate.family.allows(eta)).sum()):
        warn(
            DataWarning,
            f"For {count(beyond, 'row')}, the index lies beyond the range in which this link "
            "gives a possible mean, so the prediction means nothing.",
        )
    return np.where(new.usable, eta, np.nan)


def distribution(estimate: IndexEstimate, exog: Any, weights: Any, **options: Any) -> Any:
    """SciPy's distribution of each row's outcome. The options are those of predict."""
    if read_which(options.get("which", "mean"), options.get("linear")) != "mean":
        raise OptionError("A distribution is the outcome's. Leave which= and linear= out.")
    mean, family = predict(estimate, exog, **options).to_numpy(), estimate.family
    if family.binary or family.name == "ppml":
        if weights is not None:
            raise OptionError("This distribution has no variance of its own for weights= to set.")
        return stats.bernoulli(mean) if family.binary else stats.poisson(mean)
    if estimate.is_linear:
        return stats.norm(mean, np.sqrt(estimate.scale / precision_of(estimate, exog, weights)))
    peer = statsmodels_family(family)
    if not hasattr(peer, "get_distribution"):
        raise UnsupportedError("statsmodels has no distribution for this family.")
    return peer.get_distribution(mean, estimate.scale, precision_of(estimate, exog, weights))
