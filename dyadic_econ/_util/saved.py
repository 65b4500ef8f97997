"""Which classes can be saved, and the stable name that stands for each in a file.

An object is saved as a record: that name, and its state. So a class can move and be renamed freely,
but its state must have the fields that _saving/schema.py declares for the record.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from dyadic_econ.errors import SavedResultsError

T = TypeVar("T", bound=type)
R = TypeVar("R")
State = dict[str, Any]
CLASSES: dict[str, type] = {}
NAMES: dict[type, str] = {}
# Why remove_data drops one of the caller's objects.
HELD_ROWS = (
    "remove_data() dropped because it serves only the rows of the fit. Make the term a column of "
    "the data, and refit"
)
HAD_CHANGED = "no longer gave what it gave in the fit when remove_data() was called. Refit"


def saved(name: str) -> Callable[[T], T]:
    """Let a class be saved under this name, which must never change.

    Its state is its fields or attributes. To choose another, give the class the methods
    _saved_state and _restore_state.
    """

    def register(cls: T) -> T:
        CLASSES[name], NAMES[cls] = cls, name
        return cls

    return register


def saved_base(cls: type) -> type | None:
    """The nearest class, this one or an ancestor, that can be saved."""
    return next((ancestor for ancestor in cls.__mro__ if ancestor in NAMES), None)


def state_of(value: Any) -> State:
    """The fields of an object's record."""
    if give_state := getattr(value, "_saved_state", None):
        return give_state()
    if isinstance(value, tuple):  # a named one
        return dict(zip(type(value).__match_args__, value, strict=True))  # type: ignore[attr-defined]
    if is_dataclass(value):  # without its cached properties
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return dict(vars(value))


def from_state(cls: Any, state: State) -> Any:
    """The object of this class with this state. Users' pickles may name this function."""
    take_state = getattr(cls, "_restore_state", None)
    if issubclass(cls, tuple) or (is_dataclass(cls) and not take_state):
        return cls(**state)
    value = cls.__new__(cls)
    if take_state:
        take_state(value, state)
    else:
        vars(value).update(state)
    return value


@dataclass(frozen=True, eq=False)
class Lost:
    """Stands for one of the caller's objects that could not be saved or restored."""

    text: str  # how it used to print
    reason: str
    record: State | None = None  # what was read, so that saving again loses nothing more

    def __repr__(self) -> str:
        return self.text


def first_lost(value: Any) -> Lost | None:
    """Look for a lost object in a value, and in any container that it is."""
    if isinstance(value, Lost):
        return value
    if isinstance(value, dict):
        items: Any = [*value, *value.values()]
    elif isinstance(value, list | tuple | set | frozenset):
        items = value
    else:
        dtypes = np.ravel(getattr(value, "dtypes", getattr(value, "dtype", [])))
        holds_objects = any(str(dtype) in ("object", "category") for dtype in dtypes)
        items = np.asarray(value, dtype=object).ravel() if holds_objects else ()
    for item in items:
        if not isinstance(item, str | int | float) and (lost := first_lost(item)):
            return lost
    return None


def refuse_lost(value: Any, what: str) -> None:
    """Raise if a value is or holds a lost object. what names the value in the message."""
    if lost := first_lost(value):
        if lost.reason in (HELD_ROWS, HAD_CHANGED):
            raise SavedResultsError(f"This needs {what}, which {lost.reason}.")
        raise SavedResultsError(
            f"This needs {what}, which was not restored with the saved result ({lost.reason}). "
            "Load the result where that is available, or refit."
        )


class DataRemoved(SavedResultsError, AttributeError):
    """Also an AttributeError, so that hasattr answers for a property that needs the data."""


def require_data(rows: R | None) -> R:
    """Return what a model or results hold by row, if remove_data has not dropped it."""
    if rows is None:
        raise DataRemoved("This needs the data, which remove_data() has removed.")
    return rows
