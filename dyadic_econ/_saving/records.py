"""Turn objects into arrays and plain values, and back.

Anything else becomes a record: a dict whose entry "@" says what it stands for, and whose fields
are those in schema.py. The user's own objects, such as a formula's functions, are the one thing
that is pickled, each on its own.
"""

import datetime
import importlib
import platform
import sys
from collections.abc import Callable
from decimal import Decimal
from types import ModuleType
from typing import Any

import numpy as np

from dyadic_econ import errors
from dyadic_econ._legacy import format2
from dyadic_econ._saving import frames, pickling
from dyadic_econ._saving.schema import FORMAT, SCHEMA
from dyadic_econ._util.saved import (
    CLASSES,
    NAMES,
    Lost,
    State,
    from_state,
    refuse_lost,
    saved_base,
    state_of,
)
from dyadic_econ.errors import SavedResultsError

PLAIN = {type(None), bool, int, float, complex, str, bytes, Decimal}
PLAIN |= {datetime.date, datetime.timedelta}
CIRCULAR = {"@": "lost", "text": "...", "reason": "it contains itself"}
PYTHON = f"{platform.python_implementation()} {sys.version_info.major}.{sys.version_info.minor}"
Description = tuple[str, State]  # a record's name, and its fields as objects


class _Walk:
    """Convert each object once, so that what was shared stays shared."""

    def __init__(self) -> None:
        self._done: dict[int, tuple[Any, Any]] = {}  # by id: the original and its conversion

    def __call__(self, value: Any) -> Any:
        if type(value) in PLAIN or isinstance(value, np.generic):
            return value
        if id(value) not in self._done:  # the value is kept, so that its id is not used again
            self._done[id(value)] = value, CIRCULAR
            self._done[id(value)] = value, self._convert(value)
        return self._done[id(value)][1]

    def _convert(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return value if set(map(type, value)) <= PLAIN else type(value)(map(self, value))
        if type(value) is np.memmap:  # copied, since its file may be written over
            return np.array(value)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return value
        return self._convert_object(value)

    def _convert_object(self, value: Any) -> Any:
        raise NotImplementedError

    def _convert_fields(self, state: State) -> State:
        return {name: self(value) for name, value in state.items()}


def _describe_ours(value: Any) -> Description | None:
    """The record of an object of one of our classes, or of the user's subclass of one."""
    kind = type(value)
    base = saved_base(kind)
    if base is None:
        return None
    name, state = NAMES[base], state_of(value)
    if name not in SCHEMA:
        problem = "is not declared"
    else:
        problem = SCHEMA[name].mismatch(state, is_subclass=kind is not base)
    if problem:
        raise SavedResultsError(
            f"Cannot save this {kind.__name__}: its record {name!r} {problem}. This is a fault in "
            "dyadic_econ, whose class differs from SCHEMA in _saving/schema.py."
        )
    if kind is base:
        return name, state
    return "subclass", {"cls": kind, "base": name, "state": state}


class Writer(_Walk):
    """Takes an object, and gives its records. Format 1 has its own way to describe our objects."""

    def __init__(self, describe_ours: Callable[[Any], Description | None] = _describe_ours) -> None:
        super().__init__()
        self._describe_ours = describe_ours

    def _convert_object(self, value: Any) -> Any:
        if type(value) is dict and "@" not in value and all(type(key) is str for key in value):
            return self._convert_fields(value)
        if isinstance(value, Lost):
            return value.record or {"@": "lost", "text": value.text, "reason": value.reason}
        description = self._describe_ours(value) or _describe_standard(value)
        name, state = description or self._describe_foreign(value)
        return {"@": name, **self._convert_fields(state)}

    def _describe_foreign(self, value: Any) -> Description:
        text = getattr(value, "__qualname__", None) or repr(value)[:200]
        # Any of our objects inside the user's are today's, even when the rest is of format 1.
        writer = self if self._describe_ours is _describe_ours else Writer()
        try:
            pickled = pickling.dumps(value, writer)
        except Exception as error:  # the result must still save
            return "lost", {"text": text, "reason": f"{text} could not be saved: {error}"}
        return "foreign", {"text": text, "python": PYTHON, "format": FORMAT, "bytes": pickled}


class Reader(_Walk):
    """Takes records of today's format, and gives the object."""

    def _convert_object(self, value: Any) -> Any:
        state = self._convert_fields(value)
        name = state.pop("@", None)
        if name is None:
            return state
        _check_record(name, state)
        if name == "foreign":
            return _read_foreign(value)
        if name in CLASSES:
            return from_state(CLASSES[name], state)
        return READERS[name](**state)


def _check_record(name: str, state: State, is_subclass: bool = False) -> None:
    if name not in SCHEMA:
        raise SavedResultsError(f"This result holds an unknown {name!r}. Upgrade dyadic_econ.")
    if problem := SCHEMA[name].mismatch(state, is_subclass):
        raise SavedResultsError(f"This is not a complete saved result: its {name!r} {problem}.")


def _describe_standard(value: Any) -> Description | None:
    """The record of one of Python's, NumPy's or pandas' objects, or of one of our classes."""
    kind = type(value)
    if kind is dict:
        return "dict", {"keys": list(value), "values": list(value.values())}
    if kind in (set, frozenset):
        return kind.__name__, {"items": list(value)}
    if kind is slice:
        return "slice", {"bounds": (value.start, value.stop, value.step)}
    if kind is np.ndarray and value.dtype == object:
        return "objects", {"items": value.ravel().tolist(), "shape": value.shape}
    if isinstance(value, type) and value.__module__ == errors.__name__:
        return "warning", {"name": value.__name__}
    if isinstance(value, type) and value in NAMES:
        return "class", {"name": NAMES[value]}
    if isinstance(value, ModuleType):
        return "module", {"name": value.__name__}
    return frames.describe(value)


def _read_foreign(record: State) -> Any:
    text = record["text"]
    # Another version of Python would run compiled code without a check, and crash.
    if record["python"] != PYTHON and b"CodeType" in record["bytes"]:
        return Lost(text, f"{text} was saved under {record['python']}, not {PYTHON}", record)
    reader, upgrade = Reader(), format2.upgrader()

    def read(ours: State) -> Any:
        return reader(upgrade(ours) if record["format"] == 2 else ours)

    try:
        return pickling.loads(record["bytes"], read)
    except Exception as error:  # the summary must still work
        return Lost(text, f"{text}: {error}", record)


def _read_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        return Lost(name, str(error), {"@": "module", "name": name})


def _read_objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _read_subclass(cls: Any, base: str, state: State) -> Any:
    """Without its own class a model still serves its results, but cannot be fitted again."""
    _check_record(base, state, is_subclass=True)
    if isinstance(cls, Lost):
        lost = cls

        def fit(*args: Any, **kwargs: Any) -> None:
            refuse_lost(lost, "your model's class")

        cls = type(lost.text, (CLASSES[base],), {"fit": fit})
    return from_state(cls, state)


READERS: dict[str, Any] = {
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "set": lambda items: set(items),
    "frozenset": lambda items: frozenset(items),
    "slice": lambda bounds: slice(*bounds),
    "objects": _read_objects,
    "warning": lambda name: getattr(errors, name),
    "class": lambda name: CLASSES[name],
    "module": _read_module,
    "lost": Lost,
    "subclass": _read_subclass,
    **frames.READERS,
}
