"""The estimated effects as labelled tables."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from dyadic_econ._effects.basis import LeastSquares
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.redundancy import is_graph, normalise
from dyadic_econ._formula.ids import Effect
from dyadic_econ._typing import Floats, Mask


def variances(layout: Layout, variance_of: Callable[[Floats], Floats]) -> Floats:
    """The variance of each normalised effect, given that of any contrasts of the effects."""
    out = np.full(layout.size, np.nan)
    levels = np.flatnonzero((layout.counts > 0) & ~arbitrary(layout))
    width = max(1, 4_000_000 // layout.rows)  # levels at a time, to bound the memory
    for start in range(0, len(levels), width):
        chosen = levels[start : start + width]
        contrasts = np.zeros((layout.size, len(chosen)))
        contrasts[chosen, np.arange(len(chosen))] = 1.0
        out[chosen] = variance_of(normalise(layout, contrasts))
    return out


def arbitrary(layout: Layout) -> Mask:
    """Mark effects that a redundancy among three or more sets leaves undetermined."""
    if is_graph(layout):
        return np.zeros(layout.size, dtype=bool)
    probe = np.random.default_rng(0).standard_normal(layout.size) * (layout.counts > 0)
    probe -= LeastSquares(layout, np.zeros((layout.rows, 0))).fit(layout.spread(probe))[1]
    return np.abs(normalise(layout, probe)) > 1e-6


def tables(
    effects: Sequence[Effect], layout: Layout, columns: dict[str, Floats]
) -> dict[str, pd.DataFrame]:
    """Split values by level into a frame for each term, leaving out levels without rows."""
    out = {}
    if len(layout.signs) > 1 and layout.n_components > 1:
        columns = {**columns, "component": layout.component}
    roles = [effect.term.role for effect in effects]
    for effect, each in zip(effects, layout.sets, strict=True):
        term = effect.term
        frame = pd.DataFrame({k: v[each.levels] for k, v in columns.items()}, effect.labels)
        frame = frame[layout.counts[each.levels] > 0]
        if term.role == "versus":  # a ranking
            order = [name for name in ("component", "effect") if name in frame]
            frame = frame.sort_values(order, ascending=[name != "effect" for name in order])
        by_text = term.role == "absorb" or (term.by and roles.count(term.role) > 1)
        out[str(term) if by_text else term.role] = frame
    return out
