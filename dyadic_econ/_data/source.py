"""The caller's table, and values that come with it by name or as arrays.

A pandas or polars frame and a subset go in. A `Source` comes out, which hands out the columns on
any of the rows, and names rows by the caller's labels in messages.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.foreign import as_array, computed, is_expression
from dyadic_econ._data.misread_file import misreading_hint
from dyadic_econ._data.subset import chosen_rows
from dyadic_econ._util.messages import count, listing, suggestion
from dyadic_econ._util.saved import Lost, State, first_lost, refuse_lost, saved
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import DataError, FormulaError

COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Return a pandas frame that later changes to the caller's columns leave alone."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not COPIES_ON_WRITE)
    if type(data).__module__.startswith("polars") and hasattr(data, "lazy"):
        data = data.lazy().collect()
        try:
            return data.to_pandas()
        except ImportError:  # no pyarrow
            return pd.DataFrame(data.to_dict(as_series=False))
    try:
        if isinstance(data, pd.Series):
            return data.to_frame().T.infer_objects()
        if isinstance(data, Mapping):
            one_row = all(np.isscalar(value) for value in data.values())
            return pd.DataFrame([data] if one_row else dict(data))
    except ValueError as error:
        raise DataError(f"{name} is not a table: {error}") from error
    raise DataError(f"{name} must be a pandas or polars frame, not {type(data).__name__}.")


@saved("source")
@dataclass(frozen=True)
class Source:
    """A frame and the positions of the rows asked for. Other positions refer to the frame too."""

    frame: pd.DataFrame
    chosen: Ints  # (chosen rows,): the positions that subset= selects
    everything: Ints  # the same object as chosen, if there is no subset
    lost: tuple[tuple[Any, Lost], ...] = ()  # columns that did not survive saving

    @classmethod
    def of(cls, data: Any, subset: Any = None) -> "Source":
        """Wrap the caller's data, and find the rows that the subset selects."""
        frame = as_frame(data)
        everything = np.arange(len(frame))
        if callable(subset) and not is_expression(subset):
            subset = _call_subset(subset, frame)
        subset = computed(subset, data, "subset")
        chosen = everything if subset is None else chosen_rows(frame.index, subset)
        return cls(frame, chosen, everything)

    def _saved_state(self) -> State:
        return {"frame": self.frame, "chosen": self.chosen, "everything": self.everything}

    def _restore_state(self, state: State) -> None:
        losses = [(name, first_lost(column)) for name, column in state["frame"].items()]
        lost = tuple((name, loss) for name, loss in dict(losses).items() if loss)
        Source.__init__(self, **state, lost=lost)

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the chosen rows."""
        return self.frame.index if self.chosen is self.everything else self.labels(self.chosen)

    def labels(self, rows: Ints) -> pd.Index:
        return self.frame.index.take(rows)

    def show(self, rows: Ints) -> str:
        """Count some rows, and give the first few labels."""
        return f"{count(len(rows), 'row')} ({listing(self.labels(rows[:6]))})"

    def column(self, name: Any, rows: Ints) -> pd.Series:
        """Take these rows of a column, or refuse with a hint if there is none of that name."""
        if name not in self.frame.columns:
            hint = misreading_hint(self.frame, str(name)) or suggestion(name, self.frame)
            raise FormulaError(f"There is no column {name!r}.{hint}")
        values = self.frame[name]
        if values.ndim > 1:
            raise DataError(f"Several columns are named {name!r}. Rename or remove all but one.")
        if self.lost:
            refuse_lost(dict(self.lost).get(name), f"the column {name!r}")
        return values if rows is self.everything else take(values, rows)

    def values(self, given: Any, rows: Ints, what: str) -> pd.Series:
        """Take these rows of a named column, a labelled series or an array."""
        if isinstance(given, str):
            return self.column(given, rows)
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        if isinstance(given, pd.Series) and not given.index.equals(self.frame.index):
            wanted = self.labels(rows)
            if given.index.equals(wanted):
                return given
            if given.index.is_unique and self.frame.index.is_unique:
                places = given.index.get_indexer(wanted)
                if (places >= 0).all():
                    return given.take(places)
            if not given.index.equals(pd.RangeIndex(len(given))):
                raise DataError(
                    f"The index of {what} does not match the data's. "
                    "Pass a column name, or a plain array in the order of the rows."
                )
        series = _as_series(given, what)
        if len(series) == len(self.frame):
            return take(series, rows)
        if len(series) == len(rows):
            return series
        if len(series) == len(self.chosen):
            position = np.zeros(len(self.frame), dtype=np.intp)
            position[self.chosen] = np.arange(len(self.chosen))
            return series.take(position[rows])
        raise DataError(f"{what} has {len(series):,} values for {count(len(self.frame), 'row')}.")

    def refuse(self, bad: Mask, rows: Ints, problem: str, advice: str = "") -> None:
        """Raise if any of these rows is bad."""
        if bad.any():
            raise DataError(f"{problem} in {self.show(rows[bad])}. {advice}".strip())


def _call_subset(function: Any, frame: pd.DataFrame) -> Any:
    try:
        return function(frame)
    except Exception as error:  # the caller's code may raise anything
        raise DataError(f"The function for subset failed on a pandas frame: {error!r}") from error


def take(values: pd.Series, rows: Ints) -> pd.Series:
    """The values at these positions, without a copy if those are all of them in order."""
    everything = len(rows) == len(values) and (rows[1:] > rows[:-1]).all()
    return values if everything else values.take(rows)


def _as_series(given: Any, what: str) -> pd.Series:
    given = as_array(given, what)
    if not isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray | list):
        given = np.asarray(given)
        given = given[:, 0] if given.ndim == 2 and given.shape[1] == 1 else given
        if given.ndim != 1:
            raise DataError(f"{what} must be a column name, or one value for each row.")
    return pd.Series(given)
