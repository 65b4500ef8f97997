"""The one interface to weighted projection on the effects.

In go a Layout and row weights w. Out comes a Solver for the normal equations

    D' diag(w) D a = totals,

where a and totals have shape (levels, columns). With totals = D'(w * v), D a is the weighted fit of
v on the effects. D seldom has full rank, so a is one solution of many, but D a is unique. The
solver is exact where that is cheap, and iterative otherwise.
"""

from typing import Protocol

import numpy as np

from dyadic_econ._effects.direct import direct_plan, direct_solver, is_cheap
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.pieces import PiecewiseSolver, split
from dyadic_econ._effects.redundancy import is_graph, revealed_redundancies
from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._effects.sloped_rank import sloped_rank
from dyadic_econ._effects.sloped_solver import SlopedSolver, sloped_plan
from dyadic_econ._util.typing import Floats


class Solver(Protocol):
    """The normal equations of the effects, for one set of row weights."""

    exact: bool  # whether solve ignores rtol

    @property
    def failed(self) -> bool:
        """Whether any solve has fallen short of its tolerance."""

    def solve(self, totals: Floats, rtol: float = 0.0) -> Floats:
        """Return effects a with D' diag(w) D a = totals, a column for each column."""


def factor(layout: Layout, w: Floats, like: Solver | None = None) -> Solver:
    """Prepare to project on the effects with these row weights.

    An iterative solver takes its preconditioner from like, a solver for similar weights.
    """
    if isinstance(layout, SlopedLayout):
        return SlopedSolver(
            sloped_plan(layout), w, like if isinstance(like, SlopedSolver) else None
        )
    solver = direct_solver(layout, w)
    if solver is not None:
        return solver
    if "split" not in layout.memo:
        layout.memo["split"] = split(layout)
    return PiecewiseSolver(
        layout.memo["split"], w, like if isinstance(like, PiecewiseSolver) else None
    )


def solve_scaled(solver: Solver, totals: Floats, weight: Floats, rtol: float = 0.0) -> Floats:
    """Solve for totals in any units, given each level's weight.

    An iterative solver has an absolute tolerance, so each column is first scaled to give effects of
    about one.
    """
    if solver.exact:
        return solver.solve(totals)
    size = np.abs(totals).sum(axis=0) / weight.sum()
    size[size == 0] = 1.0
    return solver.solve(totals / size, rtol) * size


def rank(layout: Layout) -> int:
    """The rank of D; an upper bound for large layouts with more than two levels in a row."""
    if isinstance(layout, SlopedLayout):
        return sloped_rank(layout)
    used = np.count_nonzero(layout.counts)
    if not is_graph(layout) and is_cheap(layout):
        return int(used - len(direct_plan(layout).redundant))
    return int(used - revealed_redundancies(layout))
