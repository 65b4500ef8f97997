"""Take an Inference, and give the same without anything that has a value for each row.

What a summary or a prediction needs of the rows is computed first, and stays in the estimate's
statistics.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._estimate.estimate import Estimate
from dyadic_econ._estimate.features import Unavailable
from dyadic_econ._formula.recipe import Recipe
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._saving.leftovers import holds_rows, warn_of_rows
from dyadic_econ._tools import effects, measures, squares
from dyadic_econ._util.saved import state_of

MEASURES = (measures.llf, measures.deviance, measures.pearson_chi2)
NULL_MODEL = (measures.null_deviance, measures.llnull)
SQUARES = (squares.ssr, squares.least_ssr, squares.centered_tss, squares.uncentered_tss)
SHARES = (squares.rsquared, squares.rsquared_within)


def without_data(inference: Inference[Any], callers_objects: Mapping[str, Any]) -> Inference[Any]:
    """It warns of rows in the caller's own objects: these, and any in the formula."""
    estimate, lengths = inference.estimate, set()
    if estimate.rows is not None:
        _remember_statistics(estimate)
        design = estimate.design
        lengths = {len(design.source.frame), len(design.source.chosen), len(design.y)}
    is_by_row = partial(holds_rows, fewest=min(lengths, default=np.inf))
    recipes: dict[str, Any] = {
        name: recipe.without_rows(is_by_row)
        for name, recipe in state_of(estimate.schema).items()
        if isinstance(recipe, Recipe)
    }
    objects = {k: v for recipe in recipes.values() for k, v in recipe.callers_objects().items()}
    objects["family"] = getattr(estimate.estimator, "family", None)
    warn_of_rows({**objects, **callers_objects}, lengths)
    bare = replace(
        estimate,
        estimator=estimate.estimator.without_data(),
        schema=replace(estimate.schema, **recipes),
        dropped=estimate.dropped.set_axis(_own_labels(estimate.dropped.index)),
        statistics=dict(estimate.statistics),
        rows=None,
    )
    return inference.without_data(bare)


def _remember_statistics(estimate: Estimate) -> None:
    if not isinstance(estimate, IndexEstimate):
        return
    for statistic in (*MEASURES, *NULL_MODEL, *(SQUARES + SHARES if estimate.is_linear else ())):
        with suppress(Unavailable):
            statistic(estimate)
    estimate.predictor()
    effects.plain_tables(estimate)


def _own_labels(index: pd.Index) -> pd.Index:
    """A part of a nested or categorical index still lists the labels of the whole."""
    if isinstance(index, pd.MultiIndex):
        parts = [_own_labels(index.get_level_values(k)) for k in range(index.nlevels)]
        return pd.MultiIndex.from_arrays(parts)
    if isinstance(index, pd.CategoricalIndex):
        return index.remove_unused_categories()
    return index.copy(deep=True)
