"""Kernel weights between rows whose senders and receivers are both near.

In go the distances d between nodes, of shape (nodes, nodes), and the influence psi. Out comes the V
of dependence.py, in which the rows (i, j) and (k, l) have the weight

    kernel(norm(d[i, k], d[j, l]) / bandwidth).

Undirected rows are matched whichever way round is nearer. psi is first summed by cell, which is all
the rows of one pair. Each method of summing then returns an array U, of shape (cells, params), with
V = psi'U + U'psi.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dyadic_econ._inference import expansion
from dyadic_econ._inference.dependence import Clustered, Groups, column_sums, evenness, product
from dyadic_econ._kernels import hac, runtime
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints

KERNELS = ("bartlett", "parzen", "tukey-hanning", "qs", "uniform")
NORMS: dict[str, Any] = {"l1": np.add, "l2": lambda a, b: np.sqrt(a * a + b * b), "max": np.maximum}
SAMPLE = 1_500  # rows from which the default bandwidth is found
EXPAND_ABOVE = 2e8  # pairs of rows; with fewer, the exact sum takes a tenth of a second
GOLDEN = 0.6180339887  # the fractional parts of its multiples spread evenly
AT_ONCE = 128  # columns in one call of the kernel, which bounds its memory


def default_bandwidth(distance: Floats, ends: Ends, norm: str, copies: Floats | None) -> float:
    """The 25th percentile of the distance between two different rows."""
    i, j = ends.first, ends.second
    counts = np.ones(len(i), dtype=np.intp) if copies is None else copies.astype(np.intp)
    chosen = np.arange(len(i)).repeat(counts if counts.sum() <= SAMPLE else 0)
    if not len(chosen):
        # Spread the sample from central to remote rows, whatever their order and labels.
        finite = np.isfinite(distance)
        remote = (np.where(finite, distance, 0).sum(axis=1) / finite.sum(axis=1)).astype(np.float32)
        a, b = remote[i], remote[j]
        order = np.lexsort((b, a) if ends.directed else (np.maximum(a, b), np.minimum(a, b)))
        # Irregular steps keep the sample from locking on to the same few receivers.
        jitter = np.arange(SAMPLE) * GOLDEN % 1
        places = ((np.arange(SAMPLE) + jitter) * counts.sum() / SAMPLE).astype(int)
        chosen = order[np.searchsorted(np.cumsum(counts[order]), places, side="right")]
    i, j = i[chosen], j[chosen]

    def among(rows: Ints, columns: Ints) -> Floats:
        return distance.take(rows, axis=0).take(columns, axis=1)[upper]

    upper = np.tri(len(i), k=-1, dtype=bool)
    between = NORMS[norm](among(i, i), among(j, j))
    if not ends.directed:
        between = np.minimum(between, NORMS[norm](among(i, j), among(j, i)))
    with np.errstate(invalid="ignore"):
        width = np.percentile(between, 25) if len(between) else 0.0
    # Most rows may be infinitely far apart; then all that are connected count as near.
    return float(width if np.isfinite(width) else between[np.isfinite(between)].max(initial=0.0))


@saved("nearby rows")
@dataclass(frozen=True)
class Nearby:
    """The dependence of HAC, given the distances between nodes."""

    distance: Floats
    ends: Ends
    kernel: str
    norm: str
    bandwidth: float

    def _in_bandwidths(self) -> Floats:
        """The distances over the bandwidth, with 2 for all that are beyond it."""
        if self.bandwidth == 0:
            return np.where(self.distance > 0, 2.0, 0.0)
        ratio = self.distance / self.bandwidth
        return np.where(ratio > 1 + 1e-12, 2.0, ratio)

    def _weight(self, a: Floats, b: Floats, power: int) -> Floats:
        """The weight of two rows whose senders are a bandwidths apart, and whose receivers b."""
        return hac.weights(KERNELS.index(self.kernel), NORMS[self.norm](a, b)) ** power

    def heaviest_neighbour(self) -> float:
        """The largest weight between two different nodes."""
        weights = hac.weights(KERNELS.index(self.kernel), self._in_bandwidths())
        return float(np.abs(weights[~np.eye(len(weights), dtype=bool)]).max(initial=0.0))

    def is_flat(self) -> bool:
        """Whether most pairs of nodes are as near as any."""
        between = self.distance[~np.eye(len(self.distance), dtype=bool)]
        return bool(len(between) and np.mean(between == between.min()) > 0.5)

    def blocks(self) -> Clustered:
        return Clustered([Groups.of(self.ends.cell_keys())])

    def effective(self, gamma: Floats) -> Floats:
        return evenness(column_sums(gamma), self.cross(gamma, True, power=2))

    def cross(self, psi: Floats, diagonal: bool = False, power: int = 1) -> Floats:
        """Return V, by the cheapest method that applies. Each weight is raised to power."""
        if psi.shape[1] == 0:
            return product(psi, psi, diagonal)
        ratio, size = self._in_bandwidths(), self.ends.size
        codes, keys = compress(self.ends.first * size + self.ends.second)
        senders, receivers = np.divmod(keys, size)
        cells = Groups(codes[None], len(keys)).total(psi)
        steps = np.unique(ratio[ratio < 2])
        smooth, pairs, columns = None, len(keys) ** 2, psi.shape[1]
        # The two costs are in the time that the exact sum takes for one pair of rows.
        exact_cost, expansion_cost = pairs * (1 + columns / 25), 4 * columns * size**3
        if self.ends.directed and len(steps) * size**3 < pairs:
            smooth = self._by_step(ratio, steps, senders, receivers, cells, power)
        elif self.ends.directed and exact_cost > expansion_cost + EXPAND_ABOVE:
            weight = partial(self._weight, power=power)
            smooth = expansion.smooth(weight, ratio, senders, receivers, cells / 2)
        if smooth is None:
            smooth = self._by_neighbour(ratio, senders, receivers, cells, power)
        half = product(cells, smooth, diagonal)
        return half + half.T

    def _by_step(
        self,
        ratio: Floats,
        steps: Floats,
        senders: Ints,
        receivers: Ints,
        cells: Floats,
        power: int,
    ) -> Floats:
        """U by two matrix products for each distinct distance, which suits steps in a graph."""
        size = len(ratio)
        require_memory("HAC", (2 * len(steps) + 4) * size**2)
        pieces = [((ratio == step) * 1.0, self._weight(step, ratio, power)) for step in steps]
        out, matrix = np.empty(cells.shape), np.zeros((size, size))
        for column in range(cells.shape[1]):
            matrix[senders, receivers] = cells[:, column] / 2
            smooth = sum(left @ matrix @ right for left, right in pieces)
            out[:, column] = np.asarray(smooth)[senders, receivers]
        return out

    def _by_neighbour(
        self, ratio: Floats, senders: Ints, receivers: Ints, cells: Floats, power: int
    ) -> Floats:
        """U by visiting every pair of cells within reach, which works for any distances."""
        bounds = np.searchsorted(senders, np.arange(len(ratio) + 1))
        how = KERNELS.index(self.kernel), list(NORMS).index(self.norm), not self.ends.directed
        threads = runtime.threads(len(cells) ** 2 / 100)
        out = np.empty(cells.shape)
        for start in range(0, cells.shape[1], AT_ONCE):
            part = cells[:, start : start + AT_ONCE]
            padded = np.pad(np.ascontiguousarray(part), [(0, 0), (0, -part.shape[1] % 8)])
            smooth = hac.half_smooth(
                *how, ratio, senders, receivers, bounds, padded, runtime.avx2, threads, power == 2
            )
            out[:, start : start + AT_ONCE] = smooth[:, : part.shape[1]]
        return out
