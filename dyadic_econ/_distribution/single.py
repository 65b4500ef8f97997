"""The ordinary binary model at one threshold, and the sum of such models' likelihoods."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design.design import Design
from dyadic_econ._distribution.estimator import PathEstimator
from dyadic_econ._distribution.inference import PathInference
from dyadic_econ._estimate.labels import in_order, is_labelled
from dyadic_econ._glm.binary import DyadicLogit, DyadicProbit
from dyadic_econ._pairwise.model import PairwiseLogit
from dyadic_econ._util.messages import check_between, listing
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import OptionError

MODELS = {"logit": DyadicLogit, "probit": DyadicProbit}


def binary_model(estimator: PathEstimator, design: Design, threshold: float) -> Any:
    name = f"{design.schema.outcome} <= {threshold:.8g}"
    model = PairwiseLogit if estimator.method == "pairwise" else MODELS[estimator.link]
    return model._from_design(design.with_outcome(1.0 * (design.y <= threshold), name), {})


def results_at(inference: PathInference, threshold: float) -> Any:
    """Fit the model at the grid's threshold that is this one, or that splits the data alike."""
    estimate = inference.estimate
    grid, y = estimate.thresholds, estimate.design.y
    below = np.sum(y <= check_between("threshold", threshold, -np.inf, np.inf))
    same = np.isclose(grid, threshold, rtol=1e-6, atol=0)
    same = same if same.any() else np.searchsorted(np.sort(y), grid, side="right") == below
    if not same.any():
        raise OptionError(
            f"{threshold!r} is not among the thresholds, res.grid.index: {listing(grid)}."
        )
    nearest = grid[same][np.abs(grid[same] - threshold).argmin()]
    options: dict[str, Any] = {"bias_correction": "analytic"} if estimate.is_corrected else {}
    if inference.small_sample:
        options |= {"small_sample": True, "use_t": inference.use_t}
    model = binary_model(estimate.estimator, estimate.design, nearest)
    return model.fit(inference.cov_type, inference.cov_kwds, **options)


def each_model(
    estimator: PathEstimator, design: Design, params: Any
) -> Iterator[tuple[Any, Floats, Ints]]:
    """For each threshold with a coefficient: its model, its parameters and their flat places."""
    thresholds, names = estimator.thresholds, design.schema.names
    if np.size(params) != len(thresholds) * len(names):
        raise OptionError(f"params must be {len(thresholds)} thresholds x {len(names)} regressors.")
    if isinstance(params, pd.DataFrame) and is_labelled(params.columns):
        rows = params.index.get_indexer(thresholds) if params.index.is_unique else [-1]
        params = params.iloc[rows] if min(rows) >= 0 else params
        params = [in_order(row, names, "params") for _, row in params.iterrows()]
    table = np.asarray(params, dtype=float).reshape(len(thresholds), len(names))
    for place, (threshold, row) in enumerate(zip(thresholds, table, strict=True)):
        if np.mean(design.y <= threshold) % 1 and not np.isnan(row).all():
            model = binary_model(estimator, design, threshold)
            columns = model._plain_fit().columns
            yield model, row[columns], place * len(names) + columns


def loglike(estimator: PathEstimator, design: Design, params: Any) -> float:
    return float(sum(model.loglike(row) for model, row, _ in each_model(estimator, design, params)))
