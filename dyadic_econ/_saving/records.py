"""Turn objects into arrays and plain values, and back.

Anything else becomes a record: a dict whose entry "@" says what it stands for. The caller's own
objects, such as a formula's functions, are the one thing that is pickled, each on its own.
"""

import datetime
import importlib
import platform
import sys
from decimal import Decimal
from types import ModuleType
from typing import Any

import numpy as np

from dyadic_econ import errors
from dyadic_econ._saving import frames, pickling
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


class _Walk:
    """Convert each object once, so that what was shared stays shared."""

    def __init__(self) -> None:
        self._done: dict[int, tuple[Any, Any]] = {}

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
        return self._other(value)

    def _other(self, value: Any) -> Any:
        raise NotImplementedError

    def _each(self, state: State) -> State:
        return {name: self(value) for name, value in state.items()}


class Writer(_Walk):
    def _other(self, value: Any) -> Any:
        if type(value) is dict and "@" not in value and all(type(key) is str for key in value):
            return self._each(value)
        if isinstance(value, Lost):
            return value.record or {"@": "lost", "text": value.text, "reason": value.reason}
        if described := _describe(value):
            name, state = described
        else:
            name, state = _describe_foreign(value, self)
        return {"@": name, **self._each(state)}


class Reader(_Walk):
    def _other(self, value: Any) -> Any:
        state = self._each(value)
        name = state.pop("@", None)
        if name is None:
            return state
        if name == "foreign":
            return _read_foreign(value)
        if name in CLASSES:
            return from_state(CLASSES[name], state)
        if name not in READERS:
            raise SavedResultsError(f"This result holds an unknown {name!r}. Upgrade dyadic_econ.")
        return READERS[name](**state)


def _describe(value: Any) -> tuple[str, State] | None:
    kind = type(value)
    if kind in NAMES:
        return NAMES[kind], state_of(value)
    if base := saved_base(kind):  # the caller's subclass
        return "subclass", {"cls": kind, "base": NAMES[base], "state": state_of(value)}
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


def _describe_foreign(value: Any, writer: Writer) -> tuple[str, State]:
    text = getattr(value, "__qualname__", None) or repr(value)[:200]
    try:
        return "foreign", {"text": text, "python": PYTHON, "bytes": pickling.dumps(value, writer)}
    except Exception as error:  # the result must still save
        return "lost", {"text": text, "reason": f"{text} could not be saved: {error}"}


def _read_foreign(record: State) -> Any:
    text = record["text"]
    # Another version of Python would run compiled code without a check, and crash.
    if record["python"] != PYTHON and b"CodeType" in record["bytes"]:
        return Lost(text, f"{text} was saved under {record['python']}, not {PYTHON}", record)
    try:
        return pickling.loads(record["bytes"], Reader())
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
    if isinstance(lost := cls, Lost):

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
