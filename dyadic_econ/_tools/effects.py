"""The estimated effects as labelled tables and as a plot."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design.effects import Effect
from dyadic_econ._effects.basis import LeastSquares
from dyadic_econ._effects.components import components
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.redundancy import is_graph, normalise
from dyadic_econ._inference.applied import Uncertainty
from dyadic_econ._inference.joint import pointwise_critical_value
from dyadic_econ._util.messages import check_choice, check_count
from dyadic_econ._util.plotting import axis, literal
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import UnsupportedError

BATCH = 4_000_000  # rows times levels at a time, to bound the memory


def in_batches(layout: Layout, known: Mask, of_levels: Callable[[Ints], Uncertainty]) -> Floats:
    """Two rows: the variance and the degrees of freedom of each level that is known."""
    out, levels = np.full((2, layout.size), np.nan), np.flatnonzero(known)
    width = max(1, BATCH // layout.rows)
    for start in range(0, len(levels), width):
        chosen = levels[start : start + width]
        out[:, chosen] = of_levels(chosen)
    return out


def variances(layout: Layout, of_contrasts: Callable[[Floats], Uncertainty]) -> Floats:
    """The same for the normalised effects, given the uncertainty of any contrasts of them."""

    def of_levels(levels: Ints) -> Uncertainty:
        contrasts = np.zeros((layout.size, len(levels)))
        contrasts[levels, np.arange(len(levels))] = 1.0
        return of_contrasts(normalise(layout, contrasts))

    return in_batches(layout, (layout.counts > 0) & ~arbitrary(layout), of_levels)


def null_probe(layout: Layout) -> Floats:
    """A random change in the effects that leaves every row's index as it is."""
    probe = np.random.default_rng(0).standard_normal(layout.size) * (layout.counts > 0)
    return probe - LeastSquares(layout, np.zeros((layout.rows, 0))).fit(layout.spread(probe))[1]


def arbitrary(layout: Layout) -> Mask:
    """Mark effects that a redundancy among three or more sets leaves undetermined."""
    if is_graph(layout):
        return np.zeros(layout.size, dtype=bool)
    return np.abs(normalise(layout, null_probe(layout))) > 1e-6


def tables(
    effects: Sequence[Effect], layout: Layout, columns: dict[str, Floats]
) -> dict[str, pd.DataFrame]:
    """Split values by level into a frame for each term, leaving out levels without rows."""
    out = {}
    if (component := components(layout)).max(initial=0) > 0:
        columns = {**columns, "component": component}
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


def plot(
    frames: dict[str, pd.DataFrame], term: str | None, ax: Any, alpha: float, top: int | None
) -> Any:
    """Draw one term's effects from the largest down, a colour to each component."""
    if not frames:
        raise UnsupportedError("The model has no effects to plot.")
    term = next(iter(frames)) if term is None else term
    check_choice("term", term, frames)
    frame = frames[term].sort_values("effect", ascending=False)
    limit = len(frame) if top is None else check_count("top", top, 1)
    component = frame["component"].to_numpy() if "component" in frame else np.zeros(len(frame))
    groups = [group for _, group in frame.groupby(component)][:limit]
    groups = [group.head(limit // len(groups)) if len(frame) > limit else group for group in groups]
    shown = sum(map(len, groups))

    ax = axis(ax, (6.0, min(1.2 + 0.19 * (shown + len(groups)), 150)))
    ticks: list[int] = []
    for number, group in enumerate(groups):
        y = np.arange(len(group)) + len(ticks) + number
        reach = pointwise_critical_value(alpha, group.get("df", np.inf))
        ax.errorbar(group["effect"], y, xerr=reach * group["bse"], fmt="o", ms=3.5, lw=1)
        ticks += y.tolist()
    ax.set_yticks(ticks, [literal(level) for group in groups for level in group.index], fontsize=8)
    ax.set_ylim(ticks[-1] + 1, -1)
    ax.axvline(0, color="0.7", lw=0.8, zorder=0)
    ax.set_xlabel(literal(f"{term} effect, with {100 * (1 - alpha):g}% interval"))
    remarks = [f"The top {shown} of {len(frame):,}."] if shown < len(frame) else []
    remarks += ["Compare only within a group."] if len(groups) > 1 else []
    ax.set_title(" ".join(remarks), fontsize=9)
    return ax.figure
