"""Read the parts of a format 1 file that belong to pyarrow, to pandas or to the user.

Pickled bytes go in. Objects come out even if pyarrow is absent or pandas has another version, and
what cannot be read becomes a Lost.
"""

import dis
import importlib.util
import io
import pickle
import types
import zoneinfo
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._legacy.stand_ins import Draft
from dyadic_econ._util.saved import Lost

ARROW_TEXT = {"string": np.int32, "large_string": np.int64}  # the type of their offsets
ARROW_NUMBERS = {"float": "float32", "double": "float64"}
ARROW_NUMBERS |= {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class Tolerant(pickle.Unpickler):
    """What cannot be imported is read without its library, or else becomes a Lost."""

    def find_class(self, module: str, name: str) -> Any:
        library = module.split(".")[0]
        if library in ("pandas", "pyarrow") and name in WITHOUT_ARROW and not _has_arrow():
            return WITHOUT_ARROW[name]
        if library == "pandas" and name in PANDAS:
            return PANDAS[name]
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError) as error:
            if module == "pytz" and name in ("_p", "_UTC"):
                return lambda zone="UTC", *_: zoneinfo.ZoneInfo(zone)
            return _lost_class(f"{module}.{name}", str(error))


def _has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def _lost_class(text: str, reason: str) -> type:
    class Absent(Lost):
        """Takes whatever pickle would have given to the class that is missing."""

        def __new__(cls, *args: Any, **kwargs: Any) -> "Absent":
            self = super().__new__(cls)
            Lost.__init__(self, f"<{text}>", reason)
            return self

        def __init__(self, *args: Any, **kwargs: Any) -> None: ...

        def __setstate__(self, state: Any) -> None: ...

    return Absent


class _Objects(pd.arrays.NumpyExtensionArray):
    """Stands for a column that pyarrow held."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state.get("_pa_array", state.get("_data")))


def _arrow_values(data: tuple[Any, ...]) -> np.ndarray:
    """Decode text, numbers and truth values from Arrow's buffers."""
    kind, length, _, start, buffers, *_ = data
    rows = slice(start, start + length)

    def bits(buffer: bytes) -> np.ndarray:
        return np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")[rows] == 1

    if kind in ARROW_TEXT:
        offsets = np.frombuffer(buffers[1], ARROW_TEXT[kind], start + length + 1)[start:]
        values: Any = [buffers[2][a:b].decode() for a, b in pairwise(offsets.tolist())]
    elif kind in ARROW_NUMBERS:
        values = np.frombuffer(buffers[1], ARROW_NUMBERS[kind], start + length)[rows]
    elif kind == "bool":
        values = bits(buffers[1])
    else:
        return np.full(length, Lost(f"<{kind}>", "its type needs pyarrow"))
    out = np.array(values, dtype=object)
    if buffers[0] is not None:
        out[~bits(buffers[0])] = np.nan
    return out


def _string_dtype(storage: str | None = None, na_value: Any = pd.NA) -> Any:
    """Pandas 2.2 has no na_value, and no version has pyarrow's storage without pyarrow."""
    storage = storage if _has_arrow() else "python"
    try:
        return pd.StringDtype(storage, na_value)
    except TypeError:
        return pd.StringDtype(storage)


class _ArrowDtype(pd.ArrowDtype):
    storage = "pyarrow"  # which pandas 3 does not save, and pandas 2 needs


def _new_array(cls: Any, checksum: int, state: None) -> Any:
    """Pandas 3 leaves an empty part out of an array's state, which pandas 2 insists on."""

    class Patient(cls):
        def __setstate__(self, state: Any) -> None:
            self.__class__ = cls
            self.__setstate__(
                (*state, {}) if isinstance(state, tuple) and len(state) == 2 else state
            )

    return Patient.__new__(Patient)


WITHOUT_ARROW: dict[str, Any] = {
    "ArrowStringArray": _Objects,
    "ArrowStringArrayNumpySemantics": _Objects,
    "ArrowExtensionArray": _Objects,
    "ArrowDtype": _lost_class("ArrowDtype", "it needs pyarrow"),
    "_restore_array": _arrow_values,
    "chunked_array": lambda chunks, kind: np.concatenate([np.zeros(0, dtype=object), *chunks]),
    "py_buffer": bytes,
    "type_for_alias": str,
}
PANDAS: dict[str, Any] = {
    "StringDtype": _string_dtype,
    "ArrowDtype": _ArrowDtype,
    "__pyx_unpickle_NDArrayBacked": _new_array,
}


class _Functions(Tolerant):
    """Format 1 did not record its version of Python, so compiled code is checked instead."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if isinstance(found, type) and issubclass(found, Lost) and name != "ArrowDtype":
            raise ImportError(found().reason)  # type: ignore[call-arg]
        if module.startswith("cloudpickle") and name == "_builtin_type":
            return lambda kind: _checked_code if kind == "CodeType" else found(kind)
        return found


def _checked_code(*parts: Any) -> types.CodeType:
    if not is_this_pythons(next(part for part in parts if isinstance(part, bytes))):
        raise ValueError("it was saved under another version of Python")
    return types.CodeType(*parts)


def is_this_pythons(bytecode: bytes) -> bool:
    """Each version has its own instructions, and its own number of blank words after each."""
    words, place = bytecode[::2], 0
    blanks: Any = dis._inline_cache_entries  # type: ignore[attr-defined]
    while place < len(words):
        name = dis.opname[words[place]]
        after = blanks.get(name, 0) if isinstance(blanks, dict) else blanks[words[place]]
        if name not in dis.opmap or name == "CACHE" or name.startswith("INSTRUMENTED"):
            return False
        if words[place + 1 : place + 1 + after] != bytes(after):
            return False
        place += 1 + after
    return dis.opmap["RESUME"] in words


def unpack_scope(packed: Mapping[str, bytes]) -> Draft:
    """Read the user's objects that a formula used, each of which was pickled on its own."""
    scope = {}
    for name, value in packed.items():
        try:
            scope[name] = _Functions(io.BytesIO(value)).load()
        except Exception as error:  # the summary must still work
            scope[name] = Lost(name, f"{name}: {error}")
    return Draft("scope", {"objects": scope})
