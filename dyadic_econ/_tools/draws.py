"""Outcomes drawn from a fit.

In goes an Estimate. Out come draws for each row, independent given the regressors and the effects.
Each row gets its random number by its values and not by its place, so the order of the rows does
not matter.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.joint import generator
from dyadic_econ._tools import prediction
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_count, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataWarning, EstimationError, UnsupportedError


class Sampler:
    """Draws an outcome for every row of the design. A perfectly predicted row keeps its own."""

    def __init__(self, estimate: IndexEstimate, tool: str) -> None:
        estimate.require(Feature.LIKELIHOOD, tool, "a model without instruments")
        design, kept = estimate.design, estimate.data.kept
        if design.weighting.nobs(len(design.y)) > len(design.y):
            raise UnsupportedError(
                f"With freq_weights a row stands for several, so {tool} cannot draw it. Repeat the "
                "rows."
            )
        if not estimate.converged:
            raise EstimationError("The fit has not converged, so nothing can be drawn from it.")
        self._y, self._kept, self._quantile = design.y, kept, _quantile_function(estimate)
        ends = [design.ends.second, design.ends.first] if design.ends else []
        keys = [design.weights, design.offset, *design.x.T, *design.layout.codes, *ends]
        self._place = np.argsort(np.lexsort([design.y, *keys]))[kept]

    def draw(self, rng: np.random.Generator) -> Floats:
        y = self._y.copy()
        y[self._kept] = self._quantile(rng.random(len(y))[self._place])
        return y


def _quantile_function(estimate: IndexEstimate) -> Callable[[Floats], Floats]:
    """From a uniform number for each row kept to its outcome."""
    design, kept, family = estimate.design, estimate.data.kept, estimate.family
    y, mean = design.y[kept], family.mean(estimate.eta)
    if design.limit is not None:  # the Tobit
        limit, sigma = design.limit[kept], estimate.params[-1]
        return lambda u: np.maximum(mean + sigma * stats.norm.ppf(u), limit)
    if family.binary:
        trials = design.weights[kept] / estimate.fit.problem.population
        are_shares = ((y > 0) & (y < 1)).any()
        if are_shares and design.schema.weighted and np.allclose(trials, trials.round()):
            return lambda u: stats.binom.ppf(u, trials.round(), mean) / trials.round()
        if are_shares:
            text = "The draws are zeros and ones, though the data have ties or shares."
            warn(DataWarning, f"{text} For shares, give their whole numbers of trials as weights.")
        return lambda u: 1.0 * (u > 1 - mean)
    if family.name == "ppml" and (y % 1).any():
        text = "The draws are Poisson counts, which the data are not"
        warn(
            DataWarning,
            f"{text}. Their means are right, but their noise is no guide to the data's.",
        )
    return prediction.distribution(estimate, None, None).ppf


def simulate(estimate: IndexEstimate, reps: int, seed: Any) -> pd.DataFrame:
    """The arguments are those of the results' simulate."""
    estimate.warn_of_boundary()
    reps, rng, design = check_count("reps", reps, 1), generator(seed), estimate.design
    sampler, index = Sampler(estimate, "simulate"), design.source.frame.index
    require_memory(f"A frame of {reps:,} draws", len(index) * reps, "Draw fewer at a time.")
    draws = np.full((reps, len(index)), np.nan)
    for each in draws:
        each[design.rows] = sampler.draw(rng)
    return pd.DataFrame(draws.T, index, pd.RangeIndex(reps, name="draw"))
