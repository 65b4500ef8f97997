"""How many threads the kernels use, and which instruction set.

In goes the size of a job, counted in rows. Out comes a number of threads, or a context in which
BLAS is kept from competing with the kernels for the cores.
"""

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from dyadic_econ._kernels import cpu

T = TypeVar("T")
R = TypeVar("R")

ROWS_PER_THREAD = 50_000  # below this, waking a thread costs more than it saves
FLOPS_PER_ROW = 50_000  # BLAS's threads spin afterwards, so they need a far larger job

avx2 = cpu.has_avx2() and os.environ.get("DYADIC_ECON_AVX2") != "0"
_forked = False  # whether this process is a forked child
_thread = threading.local()  # has is_worker while a thread does one of several shared jobs
_lock = threading.Lock()  # guards the next two
_depth = 0  # how many serial_blas contexts are open, in all threads
_blas_limit: Any = None  # what restores BLAS's threads when the last of them closes


# glibc hands freed memory back to the system, to be faulted in again by the next fit, until it
# has once seen a larger block freed. This block is never touched, so it costs nothing.
np.empty(30 * 2**20, dtype=np.uint8)


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    # GNU OpenMP hangs if a forked child uses its parent's pool.
    os.register_at_fork(after_in_child=_note_fork)


@cache
def _cores() -> int:
    # OpenMP cannot see a container's quota, but an explicit request overrides it.
    return cpu.max_threads() if "OMP_NUM_THREADS" in os.environ else cpu_count()


def threads(rows: float) -> int:
    """Return the number of threads for a loop of about this many rows."""
    if _forked or rows < 2 * ROWS_PER_THREAD or hasattr(_thread, "is_worker"):
        return 1
    return int(min(cpu.max_threads(), _cores(), rows // ROWS_PER_THREAD))


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread, so that its idle workers do not spin against the kernels'."""
    global _depth, _blas_limit
    with _lock:
        if _depth == 0:
            _blas_limit = _controller().limit(limits=1, user_api="blas")
        _depth += 1
    try:
        yield
    finally:
        with _lock:
            _depth -= 1
            if _depth == 0:
                _blas_limit.restore_original_limits()


@contextmanager
def threaded_blas(flops: float) -> Iterator[None]:
    """Within serial_blas, let BLAS use the kernels' threads for a job of this many operations.

    With flops of zero, BLAS is held to one thread again.
    """
    wanted = threads(flops / FLOPS_PER_ROW)
    if wanted == 1 and flops:
        yield
        return
    with serial_blas(), _controller().limit(limits=wanted, user_api="blas"):
        yield


@contextmanager
def blas_callers(rows: float, tasks: int = sys.maxsize) -> Iterator[int]:
    """The number of threads for a kernel that calls BLAS, which then gets none of its own."""
    count = min(threads(rows), max(tasks, 1))
    with serial_blas() if count > 1 else nullcontext():
        yield count


def _as_worker(job: Callable[[T], R]) -> Callable[[T], R]:
    """Make a job start no threads, and treat floating-point errors as its caller does."""
    errors = np.geterr()

    def work(item: T) -> R:
        _thread.is_worker = True
        try:
            with np.errstate(**errors):
                return job(item)
        finally:
            del _thread.is_worker

    return work


def share(job: Callable[[T], R], items: Sequence[T], rows: float) -> list[R]:
    """Do a short job for each item, with this many rows in all, on the kernels' threads."""
    with blas_callers(rows, len(items)) as count:
        if count == 1:
            return [job(item) for item in items]
        work = _as_worker(job)
        failures: list[BaseException] = []
        results: list[Any] = [None] * len(items)

        def attempt(number: int) -> None:
            try:
                results[number] = None if failures else work(items[number])
            except BaseException as failure:  # Ctrl-C too: the other jobs are then skipped
                failures.append(failure)

        cpu.for_each(attempt, len(items), count)
        if failures:
            raise failures.pop(0)
        return results


def stream(job: Callable[[T], R], items: Sequence[T], rows: float) -> Generator[R, None, None]:
    """Do long jobs in the background, and yield their results in order as they come."""
    with blas_callers(rows, len(items)) as count, ThreadPoolExecutor(count) as pool:
        yield from pool.map(_as_worker(job), items)
