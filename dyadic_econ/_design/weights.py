"""Combine the kinds of weight that the caller gave.

An array for each keyword goes in. Out comes each row's weight, which is their product, with the
sampling weights scaled to a mean of one. The other functions name the weights for the schema.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dyadic_econ._data.source import Source
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.typing import Floats, Ints

PRECISIONS = ("weights", "var_weights")  # two names for one kind
MEANING = {
    **dict.fromkeys(PRECISIONS, "precisions, or the trials behind a share"),
    "freq_weights": "counts of identical rows",
    "sampling_weights": "shares of the population",
}


def combine(arrays: Mapping[str, Floats], source: Source, rows: Ints) -> tuple[Floats, Weighting]:
    """Return each row's whole weight, and its factors."""
    given = {name: np.array(arrays[name]) for name in MEANING if name in arrays}
    for name, values in given.items():
        valid = np.isfinite(values) & (values > 0)
        source.refuse(~valid, rows, f"The {name} are negative or infinite")
    frequency, sampling = given.get("freq_weights"), given.get("sampling_weights")
    if frequency is not None:
        advice = "They count identical rows. For shares of a population, use sampling_weights."
        source.refuse(frequency % 1 != 0, rows, "The freq_weights are not whole numbers", advice)
    if sampling is not None:
        sampling /= sampling.max()  # so that the sum below cannot overflow
        sampling /= np.average(sampling, weights=frequency)
    total = np.ones(len(rows))
    for values in given.values():
        total *= values
    return total, Weighting(frequency, sampling)


def _name(value: Any) -> Any:
    """The name of a column or a series; None for a bare array."""
    return value if isinstance(value, str) else getattr(value, "name", None) or None


def precision_column(given: Mapping[str, Any]) -> str | None:
    """The name of weights= or var_weights=, if it has one."""
    return next((_name(given[key]) for key in PRECISIONS if key in given), None)


def population_columns(given: Mapping[str, Any]) -> tuple[str | None, ...]:
    """The name of each weight that enters averages, or None if it was a bare array."""
    return tuple(_name(given[key]) for key in ("freq_weights", "sampling_weights") if key in given)


def describe(given: Mapping[str, Any]) -> tuple[str, ...]:
    """A line of the summary for each kind of weight, and for an offset or exposure."""
    names = {key: _name(value) or "an array" for key, value in given.items()}
    return tuple(
        f"Weights: {name} ({key}: {MEANING[key]})." if key in MEANING else f"{key.title()}: {name}."
        for key, name in names.items()
    )
