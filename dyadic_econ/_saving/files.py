"""Take a path or a file, and give a stream whose bytes replace the old ones whole or not at all."""

import io
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from statsmodels.iolib.openfile import get_file_obj


@contextmanager
def replacing(fname: Any) -> Iterator[Any]:
    """Write beside a file, and take its place at the end. A stream or device is written as is."""
    if not _is_ordinary_path(fname):
        with get_file_obj(fname, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(fname))  # a link stays, and the file behind it is replaced
    old = target.stat() if target.exists() else None
    if old:
        open(fname, "ab").close()  # a rename would pass over a file's write protection
    if old and not os.access(target.parent, os.W_OK):  # nothing can be put beside the file
        yield (buffer := io.BytesIO())
        target.write_bytes(buffer.getbuffer())
        return
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            if old:
                _copy_permissions(old, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())  # a full disk may show only here
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft):
            raise OSError(error.errno, error.strerror, os.fspath(fname)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _is_ordinary_path(fname: Any) -> bool:
    # Other libraries' paths, such as those of cloud storage, know how to open themselves.
    local = isinstance(fname, str | Path) or (
        isinstance(fname, os.PathLike) and not hasattr(fname, "open")
    )
    return local and (os.path.isfile(fname) or not os.path.exists(fname))


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    if hasattr(os, "chown"):
        for owner, group in [(-1, old.st_gid), (old.st_uid, -1)]:
            with suppress(OSError):  # few users may give a file away
                os.chown(path, owner, group)
    with suppress(OSError):  # some file systems have no modes
        path.chmod(stat.S_IMODE(old.st_mode))
