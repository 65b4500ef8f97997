"""Solve D' diag(w) D a = g for a layout with absorbed slopes.

In go a SlopedLayout and row weights w. The term with the most levels is eliminated, each level's
effect and slopes together as one small block. With Q an orthonormal basis of those blocks, and R
the rest of D, what remains is the Schur complement

    S = R'WR - L'L,    L = Q'WR.

A small S is factored, and a large one is solved by conjugate gradients.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from dyadic_econ._effects.direct import (
    LEAST_PIVOT,
    DiagonalSolver,
    cholesky,
    direct_solver,
    reciprocal,
)
from dyadic_econ._effects.groupwise import Groupwise
from dyadic_econ._effects.iterative import LEAST_SHARE, MAX_ITERATIONS, conjugate_gradients
from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._kernels import slopes
from dyadic_econ._util.typing import Floats, Ints

SMALL = 400  # levels; up to here a factor of S costs less than iterating
PATIENCE = 400  # iterations before a factor of S is made after all
LARGEST_FACTOR = 6_000  # levels: 300 MB


class SlopedPlan:
    """Which term is eliminated, and what can be worked out before any weights are seen."""

    def __init__(self, layout: SlopedLayout) -> None:
        owner, places = max(_terms(layout), key=lambda term: _size(layout, *term))
        first = layout.sets[owner].levels if owner is not None else layout.slopes[places[0]].levels
        codes = (
            layout.slope_codes[places[0]]
            if places
            else layout.codes[layout.sets[owner or 0].slots.start]
        )
        ranges = [layout.slopes[place].levels for place in places]
        columns = layout.values[places]
        start = ranges[0].start if places else first.start
        if owner is not None:
            ranges, columns = [first, *ranges], np.r_[np.ones((1, layout.rows)), columns]
        self.blocks = Groupwise(codes - start, first.stop - first.start, columns)
        self.eliminated = np.transpose([np.r_[each] for each in ranges])  # (groups, m)
        other_sets = [each for place, each in enumerate(layout.sets) if place != owner]
        other_slopes = [place for place in range(len(layout.slopes)) if place not in places]
        rest, self.kept = layout.part(other_sets, other_slopes)
        self.rest = rest.take(self.blocks.order)
        self.codes, values = (np.ascontiguousarray(each) for each in self.rest.entries())
        self.values = values[:0] if (values == 1).all() else values
        self.is_slow = False  # whether iteration has proved so

    def complement(self, q: Floats, w: Floats) -> tuple[Floats, sparse.csr_array]:
        """S and L, for weights in the sorted order."""
        rest = self.rest.to_sparse()
        weighted = sparse.diags_array(w) @ rest
        links = (self.blocks.sparse_basis(q).T @ weighted).tocsr()
        return (rest.T @ weighted).toarray() - (links.T @ links).toarray(), links

    @cached_property
    def redundant(self) -> Ints:
        """The places among the kept levels of those that the others span, or that have no rows."""
        ones = np.ones(self.rest.rows)
        scale = np.sqrt(reciprocal(self.rest.total(ones, signed=False)))
        scaled = self.complement(self.blocks.basis(ones)[0], ones)[0] * np.outer(scale, scale)
        if not scaled.max(initial=0.0) > LEAST_PIVOT:  # LAPACK takes the first pivot, however small
            return np.arange(len(scale))
        _, pivots, rank, _ = lapack.dpstrf(scaled, tol=LEAST_PIVOT)
        return pivots[rank:] - 1


def _terms(layout: SlopedLayout) -> list[tuple[int | None, list[int]]]:
    """For each term that could be eliminated, the places of its dummies and of its slopes."""
    terms: dict[Any, tuple[int | None, list[int]]] = {
        ("set", place): (place, [])
        for place, each in enumerate(layout.sets)
        if each.kind == "single"
    }
    for place, each in enumerate(layout.slopes):
        key = ("term", each.term) if each.owner is None else ("set", each.owner)
        terms.setdefault(key, (None, []))[1].append(place)
    return list(terms.values())


def _size(layout: SlopedLayout, owner: int | None, places: list[int]) -> int:
    dummies = 0 if owner is None else layout.sets[owner].size
    return dummies + sum(layout.slopes[place].size for place in places)


def sloped_plan(layout: SlopedLayout) -> SlopedPlan:
    """Return the layout's plan, made once."""
    if "sloped" not in layout.memo:
        layout.memo["sloped"] = SlopedPlan(layout)
    return layout.memo["sloped"]


class SlopedSolver:
    """A Solver, as in projection.py."""

    def __init__(self, plan: SlopedPlan, w: Floats, like: "SlopedSolver | None" = None) -> None:
        self.plan, self.w = plan, w.take(plan.blocks.order)
        self.q, self.transform = plan.blocks.basis(self.w)
        self.exact, self.failed = len(plan.kept) <= SMALL or plan.is_slow, False
        self._like = like and like.precondition

    def coordinates(self, totals: Floats) -> Floats:
        """From the totals of the eliminated columns to those of Q: (groups, m, columns)."""
        return self.transform.transpose(0, 2, 1) @ totals[self.plan.eliminated]

    def solve(self, totals: Floats, rtol: float = 0.0) -> Floats:
        """Reduce to the kept levels, solve for them, and substitute back."""
        plan, out = self.plan, np.zeros(totals.shape)
        minus = np.ascontiguousarray(-self.coordinates(totals).transpose(2, 0, 1))
        if len(plan.kept) and totals.shape[1]:
            zero = np.zeros((len(plan.kept), 1))
            explained = np.hstack([self._times_complement(zero, each.copy()) for each in minus])
            out[plan.kept] = kept = self._solve_kept(totals[plan.kept] - explained, rtol)
            for column, each in zip(kept.T, minus, strict=True):
                self._times_complement(column, each)
        out[plan.eliminated] = -self.transform @ minus.transpose(1, 2, 0)
        return out

    def _solve_kept(self, totals: Floats, rtol: float) -> Floats:
        plan, out = self.plan, np.zeros(totals.shape)
        can_factor = len(plan.kept) <= LARGEST_FACTOR
        for column in range(0 if self.exact or plan.is_slow else totals.shape[1]):
            limit = PATIENCE if can_factor else MAX_ITERATIONS
            out[:, [column]], solved = conjugate_gradients(
                self._times_complement, self.precondition, totals[:, [column]], rtol, limit
            )
            self.failed |= not (solved or can_factor)
            if can_factor and not solved:
                plan.is_slow = True
                break
        if self.exact or plan.is_slow:
            return lapack.dpotrs(self._factor, totals, lower=True)[0]
        return out

    def _times_complement(self, effects: Floats, coordinates: Floats | None = None) -> Floats:
        """Return S @ effects. Each block's coordinates start from any given, and end there."""
        plan = self.plan
        if coordinates is None:
            coordinates = np.zeros(plan.eliminated.shape)
        arrays = plan.blocks.bounds, self.q, self.w, plan.codes, plan.values
        return slopes.within(*arrays, np.ascontiguousarray(effects).ravel(), coordinates)[:, None]

    @cached_property
    def _factor(self) -> Floats:
        """Of S, with one level anchored at zero for each redundancy."""
        matrix, anchors = self.plan.complement(self.q, self.w)[0], self.plan.redundant
        weight = self.plan.rest.total(self.w, signed=False)
        matrix[anchors, anchors] += np.where(weight[anchors] > 0, weight[anchors], 1.0)
        return cholesky(matrix, weight)

    @cached_property
    def precondition(self) -> Callable[[Floats], Floats]:
        """An exact solve for the kept dummies alone, and a diagonal one for any kept slopes."""
        if self._like or self.exact:
            return self._like or np.copy
        rest, leverage = self.plan.rest, self.w * (self.q**2).sum(axis=0)
        w = self.w * np.maximum(1.0 - leverage, LEAST_SHARE)
        dummies = direct_solver(rest.dummies, w) or DiagonalSolver(rest.dummies, w)
        if not rest.slopes:
            return dummies.solve
        size, inverse = rest.dummies.size, reciprocal(rest.total(w, signed=False))[:, None]
        return lambda totals: np.r_[dummies.solve(totals[:size]), (inverse * totals)[size:]]
