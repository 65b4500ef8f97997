"""Progress bars, and Ctrl-C for compiled loops.

In goes a loop or a long call, and out come its results unchanged. A bar shows only in a terminal or
a notebook, and only once the work has taken a while.
"""

import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np

from dyadic_econ._util.typing import Ints

T = TypeVar("T")
DELAY = 1.0  # seconds before a bar shows
LONG_FIT = 2.0  # seconds before the clock does
_steps, _ticking = 0, threading.Lock()


def _is_watched() -> bool:
    """Whether this is a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _bar(description: str, total: int | None, **options: Any) -> Any:
    """A bar that shows only on long jobs that someone is watching."""
    if "ipykernel" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    options.update(leave=False, disable=not _is_watched())
    return tqdm(desc=description, total=total, **{"delay": DELAY, **options})


def cleared() -> AbstractContextManager[Any]:
    """Take any bar off the screen while something else is printed."""
    if not (_ticking.locked() and "tqdm" in sys.modules):
        return nullcontext()
    from tqdm import tqdm

    return tqdm.external_write_mode(file=sys.stderr)


def count_step() -> None:
    """Note a step of Newton's method, for the clock."""
    global _steps
    _steps += 1


@contextmanager
def clock() -> Iterator[None]:
    """Show the time and the steps so far, for work whose length cannot be known beforehand."""
    outermost = threading.current_thread() is threading.main_thread() and not _ticking.locked()
    if not (outermost and _is_watched()):
        yield
        return
    done, before, start = threading.Event(), _steps, time.monotonic()

    def show() -> None:
        if done.wait(LONG_FIT):
            return
        with _bar("Fitting", None, delay=0, bar_format="{desc}") as bar:
            while True:
                seconds, steps = time.monotonic() - start, _steps - before
                bar.set_description_str(f"Fitting: {seconds:.0f} s, {steps} Newton steps")
                if done.wait(0.25):
                    return

    thread = threading.Thread(target=show, daemon=True)
    with _ticking:
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def track(items: Iterable[T], description: str, total: int) -> Generator[T, None, None]:
    """Show the progress of a loop."""
    with _bar(description, total) as bar:
        for item in items:
            yield item
            bar.update()


def supervise(kernel: Callable[[Ints], T], description: str, delay: float) -> T:
    """Run a kernel in another thread, so that this one can draw a bar and take Ctrl-C.

    The kernel writes its progress, in thousandths, to control[0], and stops if control[1] is set.
    """
    control = np.zeros(2, dtype=np.int64)
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with (
        ThreadPoolExecutor(1) as pool,
        _bar(description, 1000, delay=delay, bar_format=layout) as bar,
    ):
        try:
            future = pool.submit(kernel, control)
            while not wait([future], timeout=0.1).done:
                bar.update(int(control[0]) - bar.n)
        finally:
            control[1] = 1
        return future.result()


def interruptibly(job: Callable[[], T]) -> T:
    """Wait for a library's routine that cannot be stopped, and abandon it on Ctrl-C."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()
