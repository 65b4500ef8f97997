"""Independent jobs through joblib, so that any of its backends can run them.

In go a function and a list of items. Out come the results in order, with a progress bar.
"""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, wrap_non_picklable_objects
from joblib.parallel import MultiprocessingBackend, get_active_backend

from dyadic_econ._kernels import runtime
from dyadic_econ._util.progress import track
from dyadic_econ.errors import OptionError

T = TypeVar("T")
_turn = threading.RLock()


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Make threads take turns at a step that is not safe to overlap.

    Changing a model is one such step. So is reading a frame: pandas swaps the process's warning
    filters as it converts types, and two swaps that overlap leave the wrong ones behind.
    """
    with _turn:
        yield


def check_jobs(n_jobs: Any) -> None:
    """Refuse an n_jobs that joblib would not understand."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")


def in_batches(
    function: Callable[..., list[T]],
    shared: tuple[Any, ...],
    items: Sequence[Any],
    size: int,
    n_jobs: int | None,
    description: str,
    rows: float = 0,
) -> Generator[T, None, None]:
    """Call function(*shared, batch) on batches of items, and yield the results in order.

    The batches do not depend on n_jobs, so neither does anything that a batch carries along.
    Given the rows that a batch works through, one job still shares the batches among threads.
    """
    check_jobs(n_jobs)
    count = -(-len(items) // size)  # batches of about one size, so that the workers end together
    cuts = [len(items) * number // (count or 1) for number in range(count + 1)]
    batches = [items[start:stop] for start, stop in pairwise(cuts)]
    job: Any = partial(function, *shared)
    if n_jobs == 1 and runtime.threads(rows * count) > 1:
        shared_out = runtime.stream(job, batches, rows * count)
        return track((result for batch in shared_out for result in batch), description, len(items))
    backend = get_active_backend()[0]
    if isinstance(backend, MultiprocessingBackend):  # its plain pickle cannot send a lambda
        job = wrap_non_picklable_objects(job, keep_wrapper=False)
    streams = getattr(backend, "supports_return_generator", False)
    done = Parallel(n_jobs, return_as="generator" if streams else "list")(
        map(delayed(job), batches)
    )
    return track((result for batch in done for result in batch), description, len(items))
