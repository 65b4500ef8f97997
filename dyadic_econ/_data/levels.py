"""Find a category's levels by their value, and write them as a person would.

The known levels and the wanted ones go in, and the positions of the wanted ones come out.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.precision import as_single


def positions(known: Any, wanted: Any) -> np.ndarray:
    """Find labels by value, so that 1, 1.0 and True agree; -1 if absent.

    A last -1 is added, so that indexing the result with a missing code keeps it missing.
    """
    position_of = {label: number for number, label in enumerate(known)}
    places = [position_of.get(label, -1) for label in wanted]
    if -1 in places:  # either list may hold 0.1 in single precision
        rounded = {as_single(label): number for label, number in position_of.items()}
        position_of = {label: number for label, number in rounded.items() if label} | position_of
        places = [position_of.get(label, position_of.get(as_single(label), -1)) for label in wanted]
    return np.array([*places, -1], dtype=np.intp)


def level_text(level: Any) -> str:
    """A level as a person writes it: 2003.0 is 2003, and a day has no time."""
    if isinstance(level, pd.Timestamp) and level == level.normalize():
        return str(level.date())
    if isinstance(level, float):
        if level.is_integer():
            return str(int(level))
        if abs(level) < 1e30 and float(np.float32(level)) == level:
            return str(np.float32(level))
    return str(level)


def find_levels(levels: Any, wanted: Any) -> np.ndarray:
    """The positions of levels that a caller names, or -1. A date may be given as text."""
    if not any(isinstance(level, datetime.date | pd.Period) for level in levels):
        return positions(levels, wanted)[:-1]
    texts = [
        level_text(pd.Timestamp(v) if isinstance(v, datetime.date | np.datetime64) else v)
        for v in wanted
    ]
    return positions(list(map(level_text, levels)), texts)[:-1]
