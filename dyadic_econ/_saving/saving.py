"""Take a public object, and give what a file holds: a format number, records and a checksum.

load goes the other way. Earlier formats pass through _legacy first, so the reader sees only
today's records.
"""

from typing import Any, Self

import joblib
from statsmodels.iolib.openfile import get_file_obj

from dyadic_econ._legacy import format1, format2, old_paths
from dyadic_econ._saving.checksum import checksum
from dyadic_econ._saving.pickling import Unpickler, find_moved
from dyadic_econ._saving.records import Reader, Writer
from dyadic_econ._saving.schema import FORMAT
from dyadic_econ._util.saved import State
from dyadic_econ.errors import SavedResultsError


class Saveable:
    """A public object, which pickle and joblib write in the saved format."""

    def __getstate__(self) -> State:
        payload = Writer()(self)
        return {"format": FORMAT, "payload": payload, "checksum": checksum(payload)}

    def __setstate__(self, state: State) -> None:
        if "format" in state:
            vars(self).update(vars(restore(state)))
        else:
            _fill_from_format1(self, state)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return restore, (self.__getstate__(),)

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def restore(state: State) -> Any:
    """The one name of ours in a saved file, as dyadic_econ._restore. It must never change."""
    try:
        return _read(**state)
    except (SavedResultsError, MemoryError):
        raise
    except Exception as error:  # a damaged record can fail in any way
        raise _damaged(repr(error)) from error


def _read(format: int, payload: Any, **checks: int) -> Any:
    if format > FORMAT:
        raise SavedResultsError(
            f"This result was saved in format {format}, and this version of "
            f"dyadic_econ reads formats up to {FORMAT}. Upgrade dyadic_econ."
        )
    if checks and checks != {"checksum": checksum(payload)}:  # files of 0.2.0 have none
        raise _damaged("its contents have changed since it was saved")
    value = _read_format1(payload) if format == 1 else _read_records(format, payload)
    if not isinstance(value, Saveable):
        raise _damaged(f"it holds a {type(value).__name__}")
    return value


def _read_records(format: int, payload: Any) -> Any:
    if format < 2:
        raise _damaged(f"there is no format {format}")
    if format == 2:
        payload = format2.upgrade(payload)
    return Reader()(payload)


def _read_format1(payload: bytes) -> Any:
    try:
        return _read_records(2, Writer(format1.describe)(format1.unpickle(payload)))
    except Exception as error:  # an old file holds other libraries' classes, which raise anything
        raise SavedResultsError(
            f"This result holds objects that the installed libraries cannot read ({error!r}). Load "
            "it with the version of pandas that saved it, and save it again."
        ) from error


def _fill_from_format1(target: Any, state: State) -> None:
    """Fill in an object that format 1 pickled as its attributes, such as a model on its own."""
    restored = _read_records(2, Writer(format1.describe)(format1.remember(target, state)))
    if not isinstance(target, Saveable):  # a stand-in for results without their labels
        target.__class__ = type(restored)
    vars(target).update(vars(restored))


def answer_to_old_paths() -> None:
    """Let plain pickle.load read what earlier versions pickled."""
    old_paths.install(find_moved, _fill_from_format1)


def _damaged(reason: str) -> SavedResultsError:
    return SavedResultsError(f"This is not a complete saved result: {reason}.")


restore.__module__ = "dyadic_econ"
restore.__name__ = restore.__qualname__ = "_restore"


def load(fname: Any) -> Any:
    """Load a result that was written with ``res.save``.

    A saved result is a pickle, which can run code: load only files that you trust.

    Parameters
    ----------
    fname : str, path or file
        Where the result was saved.

    Returns
    -------
    results

    Raises
    ------
    SavedResultsError
        If the file is cut short or damaged.

    Examples
    --------
    >>> import io
    >>> import dyadic_econ as de
    >>> res = de.logit("link ~ same_club + dyad(i, j)", de.datasets.load_karate()).fit()
    >>> file = io.BytesIO()
    >>> res.save(file)
    >>> de.load(io.BytesIO(file.getvalue())).params.equals(res.params)
    True
    """
    with get_file_obj(fname, "rb") as file:
        start = file.tell() if getattr(file, "seekable", bool)() else None
        try:
            return Unpickler(file).load()
        except SavedResultsError:
            raise
        except Exception as error:  # damaged bytes can fail in any way
            if start is None:
                raise _damaged(repr(error)) from error
            as_pickle = repr(error)
        file.seek(start)
        try:
            return joblib.load(file)  # which compresses, or puts arrays between a pickle's parts
        except SavedResultsError:
            raise
        except Exception as error:
            raise _damaged(f"pickle gives {as_pickle}, and joblib {error!r}") from error
