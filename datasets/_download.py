"""Get a keeper's file into the cache.

In goes a Source. Out comes the path of a file with the right hash, or a FetchError that says what
to do. pooch downloads under a temporary name, so a failure leaves nothing behind.
"""

import math
import os
from pathlib import Path

from dyadic_econ._util import progress
from dyadic_econ.datasets._extra import library
from dyadic_econ.datasets._sources import Source
from dyadic_econ.errors import FetchError

CHUNK = 2**15  # bytes for each step of the progress bar
TIMEOUT = 30.0  # seconds of silence before the server is given up on


def cache_folder() -> Path:
    chosen = os.environ.get("DYADIC_ECON_CACHE")
    return Path(chosen or library("pooch").os_cache("dyadic_econ")).expanduser().absolute()


def cached_file(source: Source) -> Path:
    """The checked file, which is downloaded only if the cache has none of that name."""
    pooch, path = library("pooch"), cache_folder() / source.name
    try:
        if not path.exists():
            pooch.retrieve(
                source.address,
                f"sha256:{source.sha256}",
                fname=path.name,
                path=path.parent,
                downloader=lambda address, scratch, _: _download(source, Path(scratch)),
            )
        # pooch would overwrite a wrong file, but a test.csv there may be the user's own.
        elif fault := _mismatch(source, path):
            cause = f"the file of that name in the cache {fault}. Move or delete it, and try again."
            raise _failure(source, cause)
    except OSError as error:
        cause = (
            f"the cache cannot be written or read ({error}). "
            "Set DYADIC_ECON_CACHE to a folder that you can write to."
        )
        raise _failure(source, cause) from error
    return path


def _download(source: Source, scratch: Path) -> None:
    """In place of pooch's own downloader, to show our bar and to tell the failures apart."""
    requests = library("requests")
    try:
        with requests.get(source.address, stream=True, timeout=TIMEOUT) as response:
            if not response.ok:
                cause = f"the server answered {response.status_code} {response.reason}."
                raise _failure(source, cause)
            chunks, steps = response.iter_content(CHUNK), math.ceil(source.size / CHUNK)
            try:
                with scratch.open("wb") as file:
                    file.writelines(progress.track(chunks, f"Fetching {source.name}", steps))
            except requests.RequestException as error:
                raise _failure(source, "the download was cut short. Try again.") from error
    except requests.RequestException as error:
        cause = f"the server cannot be reached ({type(error).__name__}). Check the network."
        raise _failure(source, cause) from error
    if fault := _mismatch(source, scratch):
        raise _failure(source, f"the download {fault}. It was not kept.")


def _mismatch(source: Source, path: Path) -> str:
    """How a file differs from the pinned one, if it does."""
    found, size = library("pooch").file_hash(str(path)), path.stat().st_size
    if found == source.sha256:
        return ""
    fault = f"has the wrong hash (SHA-256 {found}, not {source.sha256})"
    if size < source.size:
        fault += f", and may have been cut short: it has {size:,} of {source.size:,} bytes"
    return fault


def _failure(source: Source, cause: str) -> FetchError:
    return FetchError(
        f"Cannot fetch {source.name}: {cause}\n"
        f"You can also put the file in the cache by hand. Download\n    {source.address}\n"
        f"and save it as\n    {cache_folder() / source.name}"
    )
