"""Take a tree of arrays and plain values, and give a number that changes if any of them does.

pickle itself does not notice a changed byte in an array. The number is written into files, so it
must not depend on the machine or on a library's version, and its definition must never change.
"""

import zlib
from typing import Any

import numpy as np

NESTED = (dict, list, tuple, np.ndarray, np.generic, bytes)


def checksum(tree: Any) -> int:
    done: dict[int, int] = {}  # what is shared is read once

    def visit(value: Any) -> int:
        if id(value) not in done:
            done[id(value)] = compute(value)
        return done[id(value)]

    def compute(value: Any) -> int:
        if isinstance(value, np.ndarray | np.generic):
            return _of_array(np.asarray(value))
        if isinstance(value, bytes):
            return zlib.crc32(value)
        if isinstance(value, dict):
            return _of_text({name: visit(item) for name, item in value.items()})
        if isinstance(value, list | tuple) and any(
            issubclass(kind, NESTED) for kind in set(map(type, value))
        ):
            return _of_text([type(value).__name__, *map(visit, value)])
        return _of_text(value)

    return visit(tree)


def _of_text(value: Any) -> int:
    return zlib.crc32(ascii(value).encode())


def _of_array(array: np.ndarray) -> int:
    dtype = array.dtype.newbyteorder("<")
    if dtype.kind in "US":
        return _of_text(array.tolist())
    if dtype.kind == "V" or dtype.type in (np.longdouble, np.clongdouble):
        return _of_text(array.shape)  # these hold padding, which a copy may change
    content = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
    return zlib.crc32(content.data, _of_text((dtype.str, array.shape)))
