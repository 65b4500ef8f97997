"""The informative quadruples of a binary outcome, and passes over them.

In go the cells and the outcome, and then regressors and slopes. Out come the conditional
log-likelihood of logit.py and its derivatives. The quadruples are too many to store, so each pass
finds them again, in a compiled loop. There are three kinds of pass:

- GRADIENT gives the log-likelihood and its gradient.
- EXACT also gives the information and each cell's scores.
- RANGE counts the quadruples, and finds the extremes of some columns' differences.

An array is "placed" when it has a row for each cell. A tier is an index that separates some
quadruples, which all later passes skip.
"""

import time
from typing import NamedTuple

import numpy as np

from dyadic_econ._effects.basis import times
from dyadic_econ._kernels import runtime
from dyadic_econ._kernels.quadruples import walk
from dyadic_econ._pairwise.cells import Cells
from dyadic_econ._util.progress import DELAY, supervise
from dyadic_econ._util.typing import Floats, Ints

GRADIENT, EXACT, RANGE = range(3)
EXTREME = 150.0  # within this, no ratio of four exponentials leaves the range of floats
LONG = 3e7  # quadruples; a longer pass is supervised
LANES = 4  # the kernel adds this many columns at a time
NOTHING = np.zeros(0)
TIE = 1e-9  # a smaller difference in an index of size one is rounding


class Pass(NamedTuple):
    """The conditional likelihood at some slopes. An exact pass fills the last two fields."""

    loglike: float
    gradient: Floats  # (slopes,)
    information: Floats = NOTHING  # (slopes, slopes)
    scores: Floats = NOTHING  # (cells, padded slopes): summed over each cell's quadruples


class Ranges(NamedTuple):
    """The extremes of some columns' signed differences, for each sender and column."""

    low: Floats  # (senders, columns)
    high: Floats  # (senders, columns)
    where: Ints  # (senders, columns, 3): the other sender and the two receivers of the lowest


class Quadruples:
    """The quadruples whose outcome's difference is 2 or -2, less any that a tier predicts."""

    def __init__(self, cells: Cells, y: Floats) -> None:
        self.cells = cells
        # The cost follows the links, so count the rarer outcome as the link.
        self.sign = 1.0 if y.mean() <= 0.5 else -1.0
        linked = (y == 1) if self.sign > 0 else (y == 0)
        self._state = cells.place(linked.astype(np.int8), -1).reshape(cells.shape)
        senders, links = np.nonzero(self._state == 1)
        self._links = np.append(links, 0)
        self._starts = np.searchsorted(senders, np.arange(cells.shape[0] + 1))
        self.tiers, self.tie = np.zeros((0, cells.size)), TIE
        self._work = len(links) * (len(links) / 8 + cells.shape[0])
        self._started_at, self._passes = time.monotonic(), 0
        self.count = self.informative = self._recount()

    def _walk(
        self,
        mode: int,
        x: Floats,
        out: Floats,
        index: Floats = NOTHING,
        where: Ints = np.arange(0),  # noqa: B008
        stride: int = 1,
    ) -> Floats:
        """Run one pass, which fills out. Return the count, log-likelihood and flat Hessian."""
        odds = np.where(np.abs(index) < EXTREME, index, np.nan)
        np.exp(odds, out=odds)
        graph = self.cells.undirected, self._state, self._starts, self._links, self.tiers, self.tie
        options = runtime.avx2, runtime.threads(self._work / stride / 10)

        def run(control: Ints) -> Floats:
            return walk(
                mode, *graph, index, odds, x, out.reshape(-1), where, stride, control, *options
            )

        if self._work * (1 + x.shape[1] / 8) < LONG:
            return run(np.zeros(2, dtype=np.int64))
        self._passes += 1
        delay = max(0.0, DELAY - (time.monotonic() - self._started_at))
        return supervise(run, f"Quadruples, pass {self._passes}", delay)

    def _recount(self) -> int:
        """Count the quadruples that no tier separates."""
        count = int(self._walk(RANGE, np.zeros((0, 0)), NOTHING)[0])
        self._work = count + len(self._links) * self.cells.shape[0]
        return count

    def place(self, z: Floats) -> Floats:
        """Lay rows out over the cells, negated if the non-links are counted as the links."""
        return self.cells.place(z if self.sign > 0 else -z)

    def padded(self, z: Floats) -> Floats:
        """Place the regressors, with columns of zeros up to the multiple that exact passes need."""
        return self.place(times(z, np.eye(z.shape[1], z.shape[1] + -z.shape[1] % LANES)))

    def drop_predicted(self, index: Floats) -> None:
        """Drop the quadruples that this index, of shape (rows,), predicts correctly.

        It must predict none wrongly. Those on which its difference is zero stay.
        """
        self.tiers = np.vstack([self.tiers, self.place(index)])
        self.count = self._recount()

    def gradient(self, placed: Floats, slopes: Floats) -> Pass:
        """The log-likelihood and its gradient."""
        weights = np.zeros(self.cells.size)
        sums = self._walk(GRADIENT, np.zeros((0, 0)), weights, _index(placed, slopes))
        return Pass(sums[1], (weights @ placed)[: len(slopes)])

    def exact(self, padded: Floats, slopes: Floats, stride: int = 1) -> Pass:
        """The log-likelihood, its gradient, its information and the cells' scores.

        With a stride, the sums come from a share of the pairs of senders, and are scaled up.
        """
        k = len(slopes)
        scores: Floats = np.zeros(padded.shape)
        sums = self._walk(EXACT, padded, scores, _index(padded, slopes), stride=stride)
        scale = self.count / max(sums[0], 1)
        half = sums[2:].reshape((scores.shape[1],) * 2)[:k, :k] * scale / 2
        gradient = (np.ones(len(scores)) @ scores)[:k] * scale / 4  # each is in four cells
        return Pass(sums[1] * scale, gradient, half + half.T, scores)

    def by_row(self, found: Pass) -> Floats:
        """For each row, the scores of the quadruples that contain it."""
        return self.cells.collect(found.scores[:, : len(found.gradient)])

    def ranges(self, placed: Floats) -> Ranges:
        """The least and the greatest signed difference of each column, by sender."""
        shape = self.cells.shape[0], placed.shape[1]
        out, where = np.tile([np.inf, -np.inf], (*shape, 1)), np.zeros((*shape, 3), dtype=np.intp)
        self._walk(RANGE, np.ascontiguousarray(placed), out, where=where.reshape(-1))
        return Ranges(out[..., 0], out[..., 1], where)


def _index(placed: Floats, slopes: Floats) -> Floats:
    """Each cell's index, ignoring any columns of padding."""
    return placed @ np.pad(slopes, (0, placed.shape[1] - len(slopes)))
