"""Turn the caller's own objects into bytes and back, without naming our private modules.

Such an object may refer to ours, as a subclass refers to its base. What is public is written under
its public name, and anything else that can be saved as a record.
"""

import importlib
import io
import pickle
import pkgutil
import sys
from collections.abc import Callable
from functools import cache, reduce
from types import FunctionType, MethodType
from typing import Any

import cloudpickle

from dyadic_econ._util.saved import NAMES

PUBLIC_MODULES = ("dyadic_econ", "dyadic_econ.simulate", "dyadic_econ.datasets")


def _is_private(module: Any) -> bool:
    return isinstance(module, str) and module.startswith("dyadic_econ.") and "._" in module


@cache
def _public() -> dict[str, Any]:
    """Each public class and function, under a name that pkgutil.resolve_name takes."""
    modules = map(importlib.import_module, PUBLIC_MODULES)
    return {f"{m.__name__}:{name}": getattr(m, name) for m in modules for name in m.__all__}


def _public_name(value: type | FunctionType) -> str | None:
    for name, member in _public().items():
        if member is value:
            return name
    for name, member in _public().items():
        if isinstance(member, type) and getattr(member, value.__name__, None) is value:  # a method
            return f"{name}.{value.__name__}"
    return None


class _Pickler(cloudpickle.Pickler):
    write: Callable[[Any], Any]

    def persistent_id(self, value: Any) -> Any:
        """Write our objects, and our classes that have no public name, as records."""
        private_class = isinstance(value, type) and value in NAMES and not _public_name(value)
        return self.write(value) if private_class or type(value) in NAMES else None

    def reducer_override(self, value: Any) -> Any:
        """Write our public classes, functions and methods under their public names."""
        if isinstance(value, MethodType):
            is_ours = _is_private(getattr(value, "__module__", None))
            if is_ours and getattr(value.__self__, value.__name__, None) == value:
                return getattr, (value.__self__, value.__name__)
        elif isinstance(value, type | FunctionType):
            is_ours = _is_private(getattr(value, "__module__", None))
            if is_ours and (name := _public_name(value)):
                return pkgutil.resolve_name, (name,)
        return super().reducer_override(value)


class Unpickler(pickle.Unpickler):
    """Files of 0.2.0 name private modules, whose contents may since have moved."""

    read: Callable[[Any], Any]

    def persistent_load(self, record: Any) -> Any:
        return self.read(record)

    def find_class(self, module: str, name: str) -> Any:
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError):
            outermost, *attributes = name.split(".")
            moved = find_moved(module, outermost) if _is_private(module) else None
            if moved is None:
                raise
            return reduce(getattr, attributes, moved)


def find_moved(old_module: str, name: str) -> Any:
    """The public object of this name, or else the private one that is meant, or else None."""
    for module in PUBLIC_MODULES:
        if f"{module}:{name}" in _public():
            return _public()[f"{module}:{name}"]
    candidates = {
        path: vars(module)[name]
        for path, module in list(sys.modules.items())
        if module and _is_private(path)
        if getattr(vars(module).get(name), "__module__", None) == path  # defined, not imported
    }
    if len(candidates) > 1:  # a file that moves to another folder tends to keep its name
        file = old_module.rpartition(".")[2]
        candidates = {path: v for path, v in candidates.items() if path.endswith(f".{file}")}
    return candidates.popitem()[1] if len(candidates) == 1 else None


def dumps(value: Any, write: Callable[[Any], Any]) -> bytes:
    """write makes the record of one of our objects."""
    pickler = _Pickler(file := io.BytesIO())
    pickler.write = write
    pickler.dump(value)
    return file.getvalue()


def loads(data: bytes, read: Callable[[Any], Any]) -> Any:
    """read makes one of our objects from its record."""
    unpickler = Unpickler(io.BytesIO(data))
    unpickler.read = read
    return unpickler.load()
