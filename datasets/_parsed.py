"""Keep what was read from a file, so that the next call need not parse it.

In go a Source and its reader. Out come new frames, by name. The copy on disk is a seal followed by
NumPy's archive of the columns, with no pickles, so it does not depend on the version of pandas.
The seal is a hash of the archive, the keeper's file and the code that read it. A copy that is
damaged or out of date therefore fails the same check, and is made again.
"""

import hashlib
import inspect
import io
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from dyadic_econ.datasets._download import cached_file
from dyadic_econ.datasets._sources import Source

Tables = dict[str, pd.DataFrame]
Reader = Callable[[Path], Tables]
SEAL_BYTES = hashlib.sha256().digest_size


def tables(source: Source, read: Reader) -> Tables:
    """The reader's frames. Their indexes are not kept, and their text may not be missing."""
    path = cached_file(source)
    copy, key = path.with_name(f"{path.name}.parsed"), _key(source, read)
    archive = _load(copy, key)
    if archive is None:
        archive = _pack(read(path))
        with suppress(OSError):  # a full or read-only cache costs only time
            _save(copy, key, archive)
    return _unpack(archive)  # on the first call too, so that every call gives the same types


def _key(source: Source, read: Reader) -> bytes:
    """Everything that decides the copy. Editing a reader changes it, with no version to raise."""
    code = Path(inspect.getfile(read)).read_bytes() + Path(__file__).read_bytes()
    return f"{source.sha256} {read.__name__} ".encode() + code


def _seal(key: bytes, archive: bytes) -> bytes:
    return hashlib.sha256(key + archive).digest()


def _load(copy: Path, key: bytes) -> bytes | None:
    try:
        content = copy.read_bytes()
    except OSError:
        return None
    seal, archive = content[:SEAL_BYTES], content[SEAL_BYTES:]
    return archive if seal == _seal(key, archive) else None


def _save(copy: Path, key: bytes, archive: bytes) -> None:
    """Write under another name and rename, so that no other process sees half a file."""
    scratch = copy.with_name(f"{copy.name}.{uuid.uuid4().hex}")
    try:
        scratch.write_bytes(_seal(key, archive) + archive)
        scratch.replace(copy)
    finally:
        scratch.unlink(missing_ok=True)


def _pack(frames: Tables) -> bytes:
    columns = {}
    for table, frame in frames.items():
        for name, column in frame.items():
            values = column.to_numpy()
            columns[f"{table}.{name}"] = values.astype(str) if values.dtype == object else values
    archive = io.BytesIO()
    np.savez_compressed(archive, **columns)
    return archive.getvalue()


def _unpack(archive: bytes) -> Tables:
    columns: dict[str, dict[str, np.ndarray]] = {}
    with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
        for label, values in stored.items():
            table, _, name = label.partition(".")
            columns.setdefault(table, {})[name] = values
    return {table: pd.DataFrame(each) for table, each in columns.items()}
