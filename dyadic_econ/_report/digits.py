"""Numbers go in, and text comes out with enough digits to read them at any scale."""

from collections.abc import Iterable
from typing import Any

DECIMALS = 4  # statsmodels' default for a coefficient
HUGE = 1e4  # from here statsmodels' summary keeps three digits, too few to tell an interval's ends
MOST_DIGITS = 17  # these tell any two floats apart


def legible(value: float, decimals: int = DECIMALS) -> str:
    """Fixed decimals, unless they would show fewer than two digits, or a long row of them."""
    if 0 < abs(value) < 10.0 ** (1 - decimals):
        return f"{value:#.3g}"
    return f"{value:.7g}" if abs(value) >= HUGE else f"{value:.{decimals}f}"


class LegibleFormat(str):
    """A ``float_format`` for statsmodels, which writes a number as ``float_format % value``."""

    def __mod__(self, value: Any) -> str:
        return legible(value)


def distinct(values: Iterable[float], digits: int = 5) -> list[str]:
    """Write the values with as many more digits as it takes to tell them apart."""
    values = list(values)
    while digits < MOST_DIGITS and len({f"{v:.{digits}g}" for v in values}) < len(set(values)):
        digits += 1
    return [f"{value:.{digits}g}" for value in values]
