"""Solve the separate components of a large layout, such as sectors, each on its own.

A piece's rows then stay in cache, it stops iterating when it has converged, and threads can share
the pieces.

In goes a Layout, and out comes a Solver (see projection.py) that joins the pieces' solutions.
"""

from typing import NamedTuple

import numpy as np

from dyadic_econ._effects.iterative import IterativePlan, IterativeSolver
from dyadic_econ._effects.layout import EffectSet, Layout
from dyadic_econ._kernels import runtime, sums
from dyadic_econ._util.typing import Floats, Ints

PIECE = 40_000  # small components share a piece of about this many rows, to spare Python's overhead


class Piece(NamedTuple):
    """Some of the whole layout's rows and levels, and how to solve for them."""

    rows: Ints | slice
    levels: Ints
    plan: IterativePlan


def split(layout: Layout) -> list[Piece]:
    """Cut a layout into pieces that share no level."""
    used = np.flatnonzero(layout.counts)
    component, slots = layout.component[used], len(layout.signs)
    sizes = np.bincount(component, layout.counts[used]).astype(np.intp) // slots
    _, piece_of_component = np.unique((np.cumsum(sizes) - sizes // 2) // PIECE, return_inverse=True)
    if not piece_of_component.any():
        return [Piece(slice(None), np.arange(layout.size), IterativePlan(layout))]

    piece_of_level, place = np.zeros((2, layout.size), dtype=np.intp)
    piece_of_level[used] = piece_of_component[component]
    bounds = np.r_[0, np.bincount(piece_of_component, sizes).cumsum()].astype(np.intp)
    rows = np.split(sums.sort(piece_of_level.take(layout.codes[0]), bounds), bounds[1:-1])
    ordered = used[np.argsort(piece_of_level[used], kind="stable")]
    levels = np.split(ordered, np.bincount(piece_of_level[used]).cumsum()[:-1])

    def piece(rows: Ints, levels: Ints) -> Piece:
        place[levels] = np.arange(len(levels))
        cuts = [np.searchsorted(levels, [s.levels.start, s.levels.stop]) for s in layout.sets]
        sets = [
            EffectSet(each.kind, each.slots, slice(*cut.tolist()))
            for each, cut in zip(layout.sets, cuts, strict=True)
        ]
        run = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        return Piece(run, levels, IterativePlan(Layout(place.take(layout.codes[:, run]), sets)))

    return runtime.share(lambda part: piece(*part), [*zip(rows, levels, strict=True)], layout.rows)


class PiecewiseSolver:
    """An iterative solver for each piece."""

    exact = False

    def __init__(self, pieces: list[Piece], w: Floats, like: "PiecewiseSolver | None") -> None:
        def prepare(number: int) -> tuple[Ints, IterativeSolver]:
            rows, levels, plan = pieces[number]
            return levels, IterativeSolver(plan, w[rows], like.parts[number][1] if like else None)

        self._rows = len(w)
        self.parts: list[tuple[Ints, IterativeSolver]] = runtime.share(
            prepare, range(len(pieces)), len(w)
        )

    @property
    def failed(self) -> bool:
        return any(solver.failed for _, solver in self.parts)

    def solve(self, totals: Floats, rtol: float = 0.0) -> Floats:
        out = np.zeros(totals.shape)

        def solve_one(part: tuple[Ints, IterativeSolver]) -> None:
            levels, solver = part
            out[levels] = solver.solve(totals.take(levels, axis=0), rtol)

        runtime.share(solve_one, self.parts, self._rows)
        return out
