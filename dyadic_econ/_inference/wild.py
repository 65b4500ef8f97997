"""The restricted wild cluster bootstrap, with jackknife residuals and a jackknife t statistic.

This is MacKinnon, Nielsen and Webb's (2023) method, for the weighted least squares that a fit ends
on. Every row is scaled by the root of its information. P is the hat matrix, r the residuals, and a
the weights that give the tested estimate, whose distance from the hypothesis is delta. For each
cluster g, with r* = (I - P[g, g])^+ r[g] and d = (I - P[g, g])^+ a[g], the residual under the
hypothesis is

    u[g] = r* + d (delta - a[g]' r*) / (a'a + a[g]' d).

A draw y multiplies each u[g] by a random number, and its statistic is

    t = a'y / sqrt(sum over g of (d' ((I - P) y)[g])^2).

Since u is linear in delta, five numbers give a draw's t under every hypothesis. Those are Draws,
from which come the p-value and the interval.
"""

import itertools
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dyadic_econ._inference.dependence import Groups
from dyadic_econ._inference.leverage import Hat
from dyadic_econ._kernels import runtime
from dyadic_econ._util.progress import track
from dyadic_econ._util.typing import Floats, Mask

LAWS = {
    "rademacher": np.array([-1.0, 1.0]),
    "webb": np.sqrt([1.5, 1.0, 0.5, 0.5, 1.0, 1.5]) * [-1, -1, -1, 1, 1, 1],
}
SIGNS_OF_BYTE = np.array(list(itertools.product([-1.0, 1.0], repeat=8)))
BATCH = 200_000  # multipliers in one working array, so that it stays in cache
LEAST_BATCH = 16  # draws; with fewer, sparse products spend their time on the indexes
DENSE = 500  # with no more clusters than this, their matrix is written out once
FAR = 1e5  # standard errors; an interval that reaches this far has no end
TIED = 1e-8  # a draw whose five numbers are this near to the data's own has the data's t
FARTHEST = 1e50  # standard errors; beyond this, a fourth power might overflow
FLAT = 1e-14  # a floor on a quartic's leading coefficient, which puts its extra roots beyond FAR


class Draws(NamedTuple):
    """Each draw's t, as a function of tau, which is delta in standard errors.

    The numerator is numerator[0] + tau numerator[1], and the denominator is the root of
    squares[0] + 2 tau squares[1] + tau^2 squares[2].
    """

    numerator: Floats  # (2, draws)
    squares: Floats  # (3, draws)

    def pvalue(self, tau: float) -> float:
        """The share of draws whose |t| is at least |tau|."""
        tau = float(np.clip(tau, -FARTHEST, FARTHEST))
        top = (self.numerator[0] + tau * self.numerator[1]) ** 2
        bottom = self.squares[0] + 2 * tau * self.squares[1] + tau**2 * self.squares[2]
        return float(np.mean((top >= tau**2 * bottom) | self._tied()))

    def _tied(self) -> Mask:
        """The draws whose |t| is |tau| under every hypothesis, which rounding must not decide.

        Signs that are all alike give the data back if the rest of the model lies within clusters.
        """
        gaps = np.abs(np.vstack(self)) - np.array([0, 1, 1, 0, 0])[:, None]
        return np.asarray((np.abs(gaps) < TIED).all(axis=0))

    def accepted(self, alpha: float) -> tuple[float, float]:
        """The least and the greatest tau whose p-value is at least alpha."""
        roots = self._crossings()
        roots[self._tied()] = -np.inf, np.inf, np.nan, np.nan
        # Far out, every draw's |t| is below |tau|. So a draw counts from its first root to its
        # second, and from its third to its fourth.
        steps = np.broadcast_to([1, -1, 1, -1], roots.shape)[~np.isnan(roots)]
        places = roots[~np.isnan(roots)]
        order = np.argsort(places, kind="stable")
        inside = np.flatnonzero(np.cumsum(steps[order]) / len(roots) >= alpha)
        if not len(inside):
            return 0.0, 0.0
        edges = places[order[[inside[0], inside[-1] + 1]]]
        lower, upper = np.where(np.abs(edges) > FAR, np.copysign(np.inf, edges), edges)
        return float(lower), float(upper)

    def _crossings(self) -> Floats:
        """(draws, 4): the real roots of t^2 = tau^2 in order, and then NaN for the complex ones."""
        (n0, n1), (q00, q01, q11) = self
        # The roots of a polynomial are the eigenvalues of its companion matrix.
        companion = np.zeros((len(n0), 4, 4))
        companion[:, 1:, :3] = np.eye(3)
        lower_terms = np.transpose([-2 * q01, n1**2 - q00, 2 * n0 * n1, n0**2])
        companion[:, 0] = lower_terms / np.maximum(q11, FLAT)[:, None]
        roots = np.linalg.eigvals(companion)
        return np.sort(np.where(roots.imag == 0, roots.real, np.nan), axis=1)


class _Sums(NamedTuple):
    """A column's products with the dummies and with the net regressors, within each cluster."""

    effects: sparse.csr_array  # (clusters, levels)
    slopes: Floats  # (clusters, slopes)


class Bootstrap:
    """For one tested estimate. Its two parts are u at tau = 0, and u's change with tau."""

    def __init__(
        self, hat: Hat, clusters: Groups, a: Floats, d: Floats, r_star: Floats, own: Any = 0.0
    ) -> None:
        """own holds each cluster's influence through any extra parameters, which is not shrunk."""
        self._hat, self._codes, self._size = hat, clusters.codes[0], clusters.size
        deleted = self._total(a * r_star)  # the change in the estimate without each cluster
        self.std_err = float(np.linalg.norm(deleted + own))
        scale = self.std_err or 1.0
        self._variances = self._total(a * a)  # each cluster's part, if the model is true
        per_delta = d / (a @ a + self._total(a * d))[self._codes]
        parts = (r_star - per_delta * deleted[self._codes]) / scale, per_delta
        extra = np.array([own + np.zeros(self._size), np.zeros(self._size)]) / scale
        self._numerators = np.array([self._total(a * part) for part in parts]) + extra
        self._diagonals = np.array([self._total(d * part) for part in parts]) + extra
        self._left, self._right = self._sums(d), [self._sums(part) for part in parts]
        self._matrices = self._deletions(np.eye(self._size)) if self._size <= DENSE else None

    def clusters_behind(self, share: float) -> int:
        """The fewest clusters that give this share of the variance. Other signs hardly matter."""
        totals = np.cumsum(np.sort(self._variances)[::-1])
        return int(np.searchsorted(totals, share * totals[-1])) + 1

    def _total(self, values: Floats) -> Floats:
        return np.bincount(self._codes, values, self._size)

    def _sums(self, values: Floats) -> _Sums:
        hat, rows = self._hat, np.arange(len(values))
        by_cluster = sparse.csr_array((values, (self._codes, rows)), (self._size, len(rows)))
        return _Sums(
            (by_cluster * hat.root_w).tocsr() @ hat.layout.to_sparse(), by_cluster @ hat.axes
        )

    def _deletions(self, multipliers: Floats) -> list[Floats]:
        """For each part, (clusters, draws): d' ((I - P) y)[g], whose squares are the variance."""
        out = []
        for diagonal, right in zip(self._diagonals, self._right, strict=True):
            change = diagonal[:, None] * multipliers
            change -= self._left.slopes @ (right.slopes.T @ multipliers)
            change -= self._left.effects @ self._hat.inverse.solve(right.effects.T @ multipliers)
            out.append(change)
        return out

    def statistics(self, multipliers: Floats) -> Floats:
        """From (clusters, draws) to the five numbers of each draw."""
        if self._matrices is None:
            first, second = self._deletions(multipliers)
        else:
            first, second = (matrix @ multipliers for matrix in self._matrices)
        pairs = (first, first), (first, second), (second, second)
        squares = [np.einsum("gb,gb->b", left, right) for left, right in pairs]
        return np.vstack([self._numerators @ multipliers, *squares])

    def draw(self, law: str, reps: int, entropy: int) -> Draws:
        """Every vector of multipliers, if there are at most reps, and otherwise reps at random."""
        values, total = LAWS[law], count_draws(law, self._size, reps)
        width = max(BATCH // self._size, LEAST_BATCH)

        def batch(start: int) -> Floats:
            draws = np.arange(start, min(start + width, total))
            if is_exhaustive(law, self._size, reps):
                picks = draws // len(values) ** np.arange(self._size)[:, None] % len(values)
                return self.statistics(values[picks])
            # A stream for each batch, so that it does not matter which thread takes it.
            rng = np.random.default_rng([entropy, start])
            return self.statistics(_random(values, (self._size, len(draws)), rng))

        starts = range(0, total, width)
        found = runtime.stream(batch, starts, float(self._size) * total)
        with closing(found):
            table = np.hstack(list(track(found, "Wild bootstrap", len(starts))))
        return Draws(table[:2], table[2:])


def is_exhaustive(law: str, clusters: int, reps: int) -> bool:
    return clusters < reps.bit_length() and len(LAWS[law]) ** clusters <= reps


def count_draws(law: str, clusters: int, reps: int) -> int:
    return len(LAWS[law]) ** clusters if is_exhaustive(law, clusters, reps) else reps


def _random(values: Floats, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    if len(values) > 2:
        return values.take(rng.integers(len(values), size=shape, dtype=np.uint8))
    # A random byte gives eight signs, which is several times faster.
    size = shape[0] * shape[1]
    octets = np.frombuffer(rng.bytes(-(-size // 8)), dtype=np.uint8)
    return SIGNS_OF_BYTE.take(octets, axis=0).ravel()[:size].reshape(shape)
