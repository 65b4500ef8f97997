"""How the noise in two sets of effects enters their variances and their covariance.

In go each row's worker and firm. Out come, for each match of a worker with a firm, its rows'
leverage h and their weights B in the bias of three quadratic forms (docs/methods/networks.md).

The workers are eliminated. With m a worker's shares of rows by firm, and T their number, a row has
v = (its firm's dummy) - m, and L = sum(v v') is a Laplacian on the firms. If psi = L^- v is centred
over the n rows, and N holds the firms' sizes, then

    h = 1 / T + v'psi,        B[firms] = psi'N psi,        B[both] = m'psi - B[firms] + v'psi,
    B[workers] = 1 / T - 1 / n - m'psi - B[both].

So three numbers are needed for each match: v'psi, psi'N psi and m'psi. For a stayer they are zero.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dyadic_econ._effects.dense import invert
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.projection import factor, solve_scaled
from dyadic_econ._kernels import runtime
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.progress import track
from dyadic_econ._util.typing import Floats, Ints

WORKING = 4_000_000  # numbers in one working array
DRAWS_AT_ONCE = 5
ACCURACY = 1e-6  # of a solve; the random projection's own error is far larger
EXACT_FIT = 1e-8  # a leverage this near to one is one


class Noise(NamedTuple):
    """By match."""

    weights: Floats  # (3, matches): B for the workers, for the firms and for both
    per_row: Floats  # 1 / (1 - h); infinite where h is one
    per_match: Floats  # the same for the leverage of all the match's rows together


class Matches:
    """The distinct pairs of a worker and a firm. Those of movers have a row in v and in m."""

    def __init__(self, worker: Ints, firm: Ints) -> None:
        self.firm_sizes = np.bincount(firm).astype(float)
        self.of_row, keys = compress(worker * len(self.firm_sizes) + firm)
        self.size = np.bincount(self.of_row).astype(float)
        of_worker, of_firm = np.divmod(keys, len(self.firm_sizes))
        self.career = np.bincount(of_worker, self.size)[of_worker]  # T
        self.moves = self.size < self.career
        self.worker, self.firm = compress(of_worker[self.moves])[0], of_firm[self.moves]
        shape = self.worker.max() + 1, len(self.firm_sizes)
        self.share = (self.size / self.career)[self.moves]
        self.m = sparse.csr_array((self.share, (self.worker, self.firm)), shape)[self.worker]
        places = np.arange(len(self.firm)), self.firm
        self.v = sparse.csr_array((np.ones(len(self.firm)), places), self.m.shape) - self.m

    def centred(self, effects: Floats) -> Floats:
        """Firm effects, a set to a column, less their mean over the rows."""
        return effects - self.firm_sizes @ effects / self.firm_sizes.sum()

    def noise(self, own: Floats, of_firms: Floats, shared: Floats) -> Noise:
        """From the movers' v'psi, psi'N psi and m'psi."""
        parts = np.zeros((3, len(self.size)))
        parts[:, self.moves] = own, of_firms, shared
        own, of_firms, shared = parts
        of_both, leverage = shared - of_firms + own, 1 / self.career + own
        of_workers = 1 / self.career - 1 / self.size.sum() - shared - of_both
        left = 1 - np.array([leverage, self.size * leverage])
        inverse = np.divide(1, left, out=np.full(left.shape, np.inf), where=left > EXACT_FIT)
        return Noise(np.array([of_workers, of_firms, of_both]), *inverse)


def exactly(matches: Matches) -> Noise:
    """From the dense inverse of L."""
    v, m, sizes = matches.v, matches.m, matches.firm_sizes
    laplacian = (v.T @ sparse.diags_array(matches.size[matches.moves]) @ v).toarray()
    with runtime.threaded_blas(float(len(sizes)) ** 3):
        inverse = invert(laplacian, laplacian.diagonal().copy())
    inverse = np.ascontiguousarray(matches.centred(inverse).T)
    step = max(WORKING // len(sizes), 1)
    starts, parts = range(0, v.shape[0], step), []
    for start in track(starts, "Leverage", len(starts)):
        some = slice(start, start + step)
        psi = v[some] @ inverse
        own, shared = (each[some].multiply(psi).sum(axis=1) for each in (v, m))
        parts.append([own, psi**2 @ sizes, shared])
    return matches.noise(*np.hstack(parts))


def by_projection(matches: Matches, draws: int, rng: np.random.Generator) -> Noise:
    """Each of the three is the mean of a product, over solves with random signs.

    1 / (1 - h) is not linear in those means. Its bias is in proportion to one over the draws, so
    the two halves of the draws measure it, and it is taken out.
    """
    v, m, sizes, rows = matches.v, matches.m, matches.firm_sizes, matches.size[matches.moves]
    workers, root = matches.worker.max() + 1, np.sqrt(rows)[:, None]
    layout = Layout.stack(
        len(rows), [("single", [matches.worker], workers), ("single", [matches.firm], len(sizes))]
    )
    solver, weight = factor(layout, rows), layout.total(rows, signed=False)

    def psi(totals: Floats) -> Floats:
        padded = np.pad(totals, [(workers, 0), (0, 0)])
        return matches.centred(solve_scaled(solver, padded, weight, ACCURACY)[workers:])

    sums = np.zeros((2, 4, len(rows)))  # by half of the draws
    counts = np.array([draws // 2, draws - draws // 2])
    batches = [
        (half, min(DRAWS_AT_ONCE, size - start))
        for half, size in enumerate(counts)
        for start in range(0, size, DRAWS_AT_ONCE)
    ]
    for half, width in track(batches, "Random projection", len(batches)):
        signs = rng.choice([-1.0, 1.0], (len(rows), width)) / root
        effects = psi(v.T @ (signs * rows[:, None]))
        fitted = v @ effects
        means = layout.total(signs * matches.share[:, None])[matches.worker]
        by_firm = matches.centred(
            rng.choice([-1.0, 1.0], (len(sizes), width)) / np.sqrt(sizes)[:, None]
        )
        products = (
            fitted**2,
            (signs - means - fitted) ** 2,
            (v @ psi(by_firm * sizes[:, None])) ** 2,
        )
        sums[half] += [each.sum(axis=1) for each in (*products, fitted * (m @ effects))]

    def estimate(means: Floats) -> Noise:
        explained, left, of_firms, shared = means
        # The two parts add up to what the worker's effect leaves, which is known.
        own = (1 - matches.share) / rows * explained / (explained + left + np.finfo(float).tiny)
        return matches.noise(own, of_firms, shared)

    whole = estimate(sums.sum(axis=0) / draws)
    first, second = (estimate(total / size) for total, size in zip(sums, counts, strict=True))
    with np.errstate(invalid="ignore"):
        inverses = [
            np.where(np.isfinite(a + b + c), 2 * a - (b + c) / 2, a)
            for a, b, c in zip(whole[1:], first[1:], second[1:], strict=True)
        ]
    return Noise(whole.weights, *inverses)
