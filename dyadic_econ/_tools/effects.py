"""The estimated effects as labelled tables and as a plot.

In goes an Inference. Out comes a frame for each effect term, with each level's effect and, if asked
for, its standard error (docs/methods/effects.md).
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design.effects import Effect
from dyadic_econ._design.schema import Schema
from dyadic_econ._effects.components import components
from dyadic_econ._effects.reported import arbitrary
from dyadic_econ._estimate.estimate import remembered
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimate import FIRTH_SANDWICH, IndexEstimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._inference.joint import pointwise_critical_value
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._util.messages import check_choice, check_count, check_flag, count, warn
from dyadic_econ._util.plotting import axis, literal
from dyadic_econ._util.progress import track
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import CovarianceWarning, NotIdentifiedWarning, UnsupportedError

BATCH = 4_000_000  # rows times levels at a time, to bound the memory


def get_effects(inference: Inference[IndexEstimate], se: bool) -> dict[str, pd.DataFrame]:
    estimate = inference.estimate
    estimate.require(Feature.PREDICTION, "get_effects")
    estimate.warn_of_boundary()
    if not check_flag("se", se):
        return {name: frame.copy() for name, frame in plain_tables(estimate).items()}
    variance, df = _variances(inference)
    variance[inference.applied().lone_levels()] = np.nan
    warn_of_lower_bounds(inference)
    errors = {"bse": np.sqrt(np.where(variance > 0, variance, np.nan))}
    frames = _tables(estimate, {**errors, "df": df} if inference.small_sample else errors)
    for frame in frames.values():
        frame.attrs["note"] = inference.covariance.averages_note()
    if lost := sum(int(frame["bse"].isna().sum()) for frame in frames.values()):
        text = f"The standard error is NaN for {count(lost, 'effect')}"
        why = "not identified, or only by one block of rows, or without a positive variance"
        warn(NotIdentifiedWarning, f"{text}: {why}.")
    return frames


@remembered("effects")
def plain_tables(estimate: IndexEstimate) -> dict[str, pd.DataFrame]:
    """The effects without their errors."""
    return _tables(estimate, {})


def warn_of_lower_bounds(inference: Inference[Any]) -> None:
    if inference.type.shares_node_shocks and inference.estimate.schema.absorbed:
        text = "A shock that a node's rows share cannot be told from its effect, so under"
        name = inference.cov_type
        warn(CovarianceWarning, f"{text} {name} the effects' errors are lower bounds.")
    estimate = inference.estimate
    if (
        isinstance(estimate, IndexEstimate)
        and inference.type.robust
        and estimate.keeps_perfect_rows()
    ):
        warn(CovarianceWarning, FIRTH_SANDWICH)


@serial_blas()
def _variances(inference: Inference[IndexEstimate]) -> Floats:
    """Two rows: each level's variance and its degrees of freedom; NaN if it is not identified."""
    layout = inference.estimate.fit.problem.layout
    identified, sensitivity_of = inference.estimate.effect_sensitivity(inference.observed)
    out, levels = np.full((2, layout.size), np.nan), np.flatnonzero(identified)
    width = max(1, BATCH // layout.rows)
    starts = range(0, len(levels), width)
    for start in track(starts, "Errors of the effects", len(starts)):
        batch = levels[start : start + width]
        found = sensitivity_of(batch)
        out[:, batch] = inference.with_effects(found.projection, found.jacobian, diagonal=True)
    return out


def table_names(schema: Schema) -> list[str]:
    """A term goes by its role, unless that would not tell it from others."""
    terms = [effect.term for effect in schema.effects]
    roles = [term.role for term in terms]
    return [
        str(term)
        if term.role == "absorb" or (term.by and roles.count(term.role) > 1)
        else term.role
        for term in terms
    ]


def _tables(estimate: IndexEstimate, errors: dict[str, Floats]) -> dict[str, pd.DataFrame]:
    """Split values by level into a frame for each term, leaving out levels without rows."""
    schema, layout = estimate.schema, estimate.fit.problem.layout
    out, columns = {}, {"effect": estimate.effect_values(), **errors}
    if layout.slopes:
        identified = (layout.counts > 0) & ~arbitrary(layout)
        slopes = np.where(identified, columns["effect"], np.nan)
    component = components(layout)
    by_component = {"component": component} if component.max(initial=0) > 0 else {}
    names = table_names(schema)
    for name, effect, each in zip(names, schema.effects, layout.sets, strict=True):
        term = effect.term
        frame = _frame(columns | by_component, effect, each.levels, layout.counts[each.levels] > 0)
        if term.role == "versus":  # a ranking
            order = [name for name in ("component", "effect") if name in frame]
            frame = frame.sort_values(order, ascending=[name != "effect" for name in order])
        out[name] = frame
    has_rows = np.bincount(layout.entries()[0].ravel(), minlength=layout.size) > 0
    for effect, each in zip(schema.absorbed[len(names) :], layout.slopes, strict=True):
        own = columns | {"effect": slopes}
        out[str(effect.term)] = _frame(own, effect, each.levels, has_rows[each.levels])
    return out


def _frame(columns: dict[str, Floats], effect: Effect, levels: slice, shown: Mask) -> pd.DataFrame:
    return pd.DataFrame({name: each[levels] for name, each in columns.items()}, effect.labels)[
        shown
    ]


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
