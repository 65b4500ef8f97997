"""Wording and checks shared by errors and warnings.

Into each check_ function go an option's name and the user's value. A bad value raises an
OptionError that names the option, and most checks return a good one in a plain type.
"""

import inspect
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np

from dyadic_econ._util import progress
from dyadic_econ.errors import DyadicWarning, OptionError

INTERNAL = ("dyadic_econ.", "contextlib", "functools")
Given = tuple[type[DyadicWarning], str]
_collector: ContextVar[list[Given] | None] = ContextVar("collector", default=None)


@contextmanager
def collected() -> Iterator[list[Given]]:
    """Hold this thread's warnings in a list. Python's own filters are shared by all threads."""
    held: list[Given] = []
    token = _collector.set(held)
    try:
        yield held
    finally:
        _collector.reset(token)


silence = collected  # for a caller that has no use for the list


def warn(category: type[DyadicWarning], message: str) -> None:
    """Warn from the first caller outside the package."""
    if (held := _collector.get()) is not None:
        held.append((category, message))
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(INTERNAL):
        level, frame = level + 1, frame.f_back
    with progress.cleared():
        warnings.warn(message, category, stacklevel=level)


def plain(value: Any) -> Any:
    """Unwrap NumPy scalars, whose repr is noisy."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def listing(values: Iterable[Any], limit: int = 5) -> str:
    """Show the first few values."""
    first = [repr(plain(value)) for value in islice(values, limit + 1)]
    return ", ".join(first[:limit] + ["..."] * (len(first) > limit))


def count(number: int | np.integer, noun: str) -> str:
    """Give a count with its noun, as in '1 row' or '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: Any, candidates: Iterable[Any]) -> str:
    """Offer the nearest spelling, if there is one."""
    known = {str(candidate).lower(): candidate for candidate in candidates}
    close = get_close_matches(str(word).lower(), known, n=1)
    return f" Did you mean {known[close[0]]!r}?" if close else ""


def check_choice(name: str, value: Any, valid: Collection[Any]) -> None:
    """Refuse a value that is not one of the valid ones."""
    if not any(isinstance(value, type(option)) and value == option for option in valid):
        options = ", ".join(map(repr, valid))
        raise OptionError(f"{name}={value!r} is not valid. Choose from {options}.")


def check_choices(name: str, values: Any, valid: Collection[Any]) -> list[Any]:
    """Read one or more of the valid values, each once."""
    chosen = list(dict.fromkeys(np.atleast_1d(values).tolist()))
    for value in chosen or [None]:
        check_choice(name, value, valid)
    return chosen


def check_keywords(where: str, given: Iterable[str], valid: Collection[str]) -> None:
    """Refuse unknown keywords."""
    for keyword in given:
        if keyword not in valid:
            raise OptionError(
                f"{where} has no option {keyword!r}.{suggestion(keyword, valid)} "
                f"Valid options: {', '.join(valid) or 'none'}."
            )


def check_flag(name: str, value: Any) -> bool:
    """Refuse anything but true or false: the text 'False' would count as true."""
    if not isinstance(value, bool | np.bool_ | numbers.Integral) or value not in (0, 1):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_count(name: str, value: Any, least: int = 0) -> int:
    """Refuse anything but a whole number."""
    if not isinstance(value, int | np.integer) or value < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_between(name: str, value: Any, low: float, high: float) -> float:
    """Refuse anything but a number strictly between two bounds."""
    if not isinstance(value, int | float | np.integer | np.floating) or not low < value < high:
        raise OptionError(f"{name} must be a number in ({low:g}, {high:g}), not {value!r}.")
    return float(value)


def check_numbers(name: str, values: Any) -> np.ndarray:
    """Read one or more finite numbers."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise OptionError(f"{name} must be one or more finite numbers, not {values!r}.")
    return array


def check_quantiles(name: str, values: Any) -> np.ndarray:
    """Read one or more quantile levels."""
    array = check_numbers(name, values)
    if (outside := array[(array <= 0) | (array >= 1)]).size:
        raise OptionError(
            f"{name} must be quantiles strictly between 0 and 1, not {listing(outside)}."
        )
    return array
