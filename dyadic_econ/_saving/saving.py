"""The saved form of results: a format number, and a tree of arrays and plain values."""

from collections.abc import Callable
from typing import Any, Self

import joblib
from statsmodels.iolib.openfile import get_file_obj

from dyadic_econ._saving.checksum import checksum
from dyadic_econ._saving.pickling import Unpickler
from dyadic_econ._saving.records import Reader, Writer
from dyadic_econ._util.saved import State
from dyadic_econ.errors import SavedResultsError

FORMAT = 2
# For each earlier format, a function from its payload to today's objects.
EARLIER: dict[int, Callable[[Any], Any]] = {}


class Saveable:
    """A public object, which pickle and joblib write in the saved format."""

    def __getstate__(self) -> State:
        payload = Writer()(self)
        return {"format": FORMAT, "payload": payload, "checksum": checksum(payload)}

    def __setstate__(self, state: State) -> None:
        if "format" in state:
            vars(self).update(vars(_restore(state)))
        else:  # the caller's subclass, as format 1 pickled it
            EARLIER[1]((self, state))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _restore, (self.__getstate__(),)

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def _restore(state: State) -> Any:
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
    value = (Reader() if format == FORMAT else EARLIER[format])(payload)
    if not isinstance(value, Saveable):
        raise _damaged(f"it holds a {type(value).__name__}")
    return value


def _damaged(reason: str) -> SavedResultsError:
    return SavedResultsError(f"This is not a complete saved result: {reason}.")


_restore.__module__ = "dyadic_econ"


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
