"""Recognise numbers that were once stored in 32 bits, as Stata stores them.

Floats go in. Out comes whether they carry that rounding, or the decimals that they stood for.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dyadic_econ._util.typing import Floats

SINGLE = 2.0**-23  # the rounding of a 32-bit float, with room for a step of arithmetic behind it


def is_single_precision(values: Floats) -> bool:
    """Whether numbers were rounded to 32 bits, as Stata does, even if they are now held in 64."""
    sample = values[:: len(values) // 1000 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    with np.errstate(over="ignore"):
        single = sample.astype(np.float32)
    # Whole numbers and simple fractions fit too, but they leave the last bits empty.
    return bool(
        len(sample) and (single == sample).all() and (single.view("u4") & 7 > 0).mean() > 0.5
    )


def as_single(number: Any) -> float | None:
    """What a short decimal such as 0.1 turns into in 32 bits; None for any other value."""
    if not isinstance(number, float):
        return None
    with np.errstate(over="ignore"):
        single = np.float32(number)
    prints_alike = float(str(single)) == number
    return float(single) if prints_alike and float(single) != number else None


def restore_decimals(values: Floats, decimals: Iterable[float]) -> Floats:
    """Where a value is one of these decimals rounded to 32 bits, give the decimal itself."""
    for decimal in decimals:
        if (single := as_single(decimal)) is not None:
            values = np.where(values == single, decimal, values)
    return values
