"""Numbers go in, and text comes out with enough digits to read them at any scale."""

import math
from collections.abc import Callable, Iterable

DECIMALS = 4  # statsmodels' default for a coefficient
HUGE = 1e4  # from here statsmodels' summary keeps three digits, too few to tell an interval's ends
MOST_DECIMALS = 8  # beyond these, a power of ten is easier to read
LONGEST = 1e12  # and so it is from here
MOST_DIGITS = 17  # these tell any two floats apart


def legible(value: float, decimals: int = DECIMALS) -> str:
    """Fixed decimals, unless they would show fewer than two digits, or a long row of them."""
    if 0 < abs(value) < 10.0 ** (1 - decimals):
        return f"{value:#.3g}"
    return f"{value:.7g}" if abs(value) >= HUGE else f"{value:.{decimals}f}"


def row_format(estimates: Iterable[float], errors: Iterable[float]) -> Callable[[float], str]:
    """One number of decimals for a row of a table, but for a number that they would hide."""
    spreads = [value for value in errors if 0 < value < math.inf]
    sizes = [abs(value) for value in estimates if 0 < abs(value) < math.inf] + spreads
    if not sizes:
        return legible
    decimals = max(DECIMALS, _decimals_for(max(sizes), 3))
    if spreads and _decimals_for(max(spreads), 2) > decimals:
        decimals = _decimals_for(max(spreads), 3)
    if max(sizes) >= HUGE:
        decimals = min(decimals, max(0, _decimals_for(max(sizes), 7), _decimals_for(min(sizes), 5)))
    if decimals > MOST_DECIMALS or max(sizes) >= LONGEST:
        return legible

    def write(value: float) -> str:
        if not 0 < abs(value) < 10.0 ** (1 - decimals):
            return f"{value:.{decimals}f}"
        own = _decimals_for(abs(value), 3)
        return f"{value:.{own}f}" if own <= MOST_DECIMALS else legible(value)

    return write


def _decimals_for(size: float, digits: int) -> int:
    """How many decimals show so many significant digits."""
    return digits - 1 - math.floor(math.log10(size))


def distinct(values: Iterable[float], digits: int = 5) -> list[str]:
    """Write the values with as many more digits as it takes to tell them apart."""
    values = list(values)
    while digits < MOST_DIGITS and len({f"{v:.{digits}g}" for v in values}) < len(set(values)):
        digits += 1
    return [f"{value:.{digits}g}" for value in values]
