"""Read offset= and exposure=, the parts of the index that have no coefficient.

A number, a column's name or an array goes in, and what it adds to each row's index comes out.
"""

from numbers import Real
from typing import Any

import numpy as np

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.source import Source
from dyadic_econ._util.typing import Floats, Ints

KEYWORDS = ("offset", "exposure")
NEUTRAL = {"offset": 0.0, "exposure": 1.0}  # the values that add nothing to the index


def in_index(keyword: str, values: Floats, source: Source, rows: Ints) -> Floats:
    """An offset enters the index as it is, and an exposure by its logarithm."""
    if keyword == "offset":
        return values
    source.refuse(values <= 0, rows, "The exposure is not positive", "Leave those rows out.")
    return np.log(values)


def read(keyword: str, given: Any, source: Source, rows: Ints) -> Floats:
    """Read one number, a column's name, or a value for each row."""
    if isinstance(given, Real):
        return in_index(keyword, np.full(len(rows), float(given)), source, rows)
    return in_index(keyword, as_floats(source.values(given, rows, keyword), keyword), source, rows)
