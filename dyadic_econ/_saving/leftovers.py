"""Take the caller's own objects, and say which of them hold a value for each row."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from dyadic_econ._util.messages import listing, warn
from dyadic_econ.errors import DataWarning

FEWEST_ROWS = 30  # a shorter array, such as of knots, may well match the data's length by chance


class _Search(cloudpickle.Pickler):
    """Visits all that saving would write, such as the global variables that a function reads."""

    lengths: set[int]

    def persistent_id(self, value: Any) -> None:
        if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index):
            self.lengths.update(value.shape)
        elif isinstance(value, list | tuple):
            self.lengths.add(len(value))


def _lengths_in(value: Any) -> set[int]:
    with open(os.devnull, "wb") as nowhere:
        search = _Search(nowhere)
        search.lengths = set()
        with suppress(Exception):  # what cannot be pickled does not reach a file
            search.dump(value)
    return search.lengths


def holds_rows(value: Any, fewest: float) -> bool:
    """Whether an object holds an array that is at least this long."""
    return any(length >= fewest for length in _lengths_in(value))


def warn_of_rows(objects: Mapping[str, Any], lengths: set[int]) -> None:
    """lengths holds the numbers of rows that the data had, before and after any were dropped."""
    lengths = {n for n in lengths if n >= FEWEST_ROWS}
    if names := [name for name, value in objects.items() if lengths & _lengths_in(value)]:
        warn(
            DataWarning,
            "remove_data does not change your own objects, and an array as long as the data "
            f"stays in {listing(names)}. It is saved with the result. To leave it out, put what "
            "the model needs in columns of the data, and refit.",
        )
