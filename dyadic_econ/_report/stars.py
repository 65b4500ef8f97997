"""A table's ``stars`` option goes in, and the symbol for a p-value and the legend come out."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dyadic_econ._util.messages import check_between
from dyadic_econ.errors import OptionError


class Stars(NamedTuple):
    levels: dict[str, float]  # by symbol, from the largest level to the smallest
    legend: str

    def symbol(self, pvalue: float) -> str:
        """That of the smallest level which the p-value is below. A missing one is below none."""
        return next((s for s, level in reversed(self.levels.items()) if pvalue < level), "")


USUAL = Stars({"*": 0.1, "**": 0.05, "***": 0.01}, "* p<.1, ** p<.05, ***p<.01")  # statsmodels'


def read_stars(stars: Any) -> Stars:
    if stars is None or isinstance(stars, int | np.integer | np.bool_):
        return USUAL if stars else Stars({}, "")
    if isinstance(stars, float):
        stars = [stars]
    if isinstance(stars, str) or not isinstance(stars, Iterable):
        raise OptionError(
            "stars must be True, False, a list of levels such as [0.05, 0.01], or a dict such as "
            f"{{'+': 0.1, '*': 0.05}}, not {stars!r}."
        )
    given = stars.values() if isinstance(stars, Mapping) else stars
    levels = [check_between("Each level of stars", level, 0, 1) for level in given]
    if len(set(levels)) < len(levels):
        raise OptionError(f"The levels of stars must differ, and they are {levels}.")
    by_rank = ["*" * sum(other >= level for other in levels) for level in levels]
    symbols = list(stars) if isinstance(stars, Mapping) else by_rank
    for symbol in symbols:  # a digit would read as part of the estimate
        if not isinstance(symbol, str) or not re.fullmatch(r"[^\d\s]+", symbol):
            raise OptionError(
                f"A symbol of stars is text without digits or spaces, not {symbol!r}."
            )
    ordered = dict(sorted(zip(symbols, levels, strict=True), key=lambda pair: -pair[1]))
    texts = (f"{s} p<{np.format_float_positional(level)}" for s, level in ordered.items())
    return Stars(ordered, ", ".join(texts))
