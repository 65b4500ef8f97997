"""Independent jobs through joblib, so that any of its backends can run them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed

from dyadic_econ._progress import track
from dyadic_econ.errors import OptionError

T = TypeVar("T")


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")


def in_batches(
    function: Callable[..., list[T]],
    shared: tuple[Any, ...],
    items: Sequence[Any],
    size: int,
    n_jobs: int | None,
    description: str,
) -> Iterator[T]:
    """Call function(*shared, batch) on batches of items, and yield the results in order.

    The batches do not depend on n_jobs, so neither does anything that a batch carries along.
    """
    check_jobs(n_jobs)
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    jobs = (delayed(function)(*shared, batch) for batch in batches)
    done = Parallel(n_jobs, return_as="generator")(jobs)
    return track((result for batch in done for result in batch), description, len(items))
