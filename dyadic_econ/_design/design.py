"""The checked arrays that every model starts from.

A row's index is x @ slopes + its fixed effects + offset. A `Design` holds those parts for the
complete rows, with the outcome and the weights. It is frozen: each edit returns a new one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.source import Source, as_frame
from dyadic_econ._design import offsets
from dyadic_econ._design.scenario import match_rows
from dyadic_econ._design.schema import NewRows, Schema
from dyadic_econ._effects.basis import Traits
from dyadic_econ._effects.layout import Layout
from dyadic_econ._solver.weighting import UNWEIGHTED, Weighting
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import warn
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DyadicWarning, UnsupportedError

UNMOVED = 1e-9  # a standardised variable that moves by less has only been rounded
ROUNDING = 1e-13  # a change below this share of a column's largest value is no change


@saved("design")
@dataclass(frozen=True)
class Design:
    """The complete rows of a model, under one row mask."""

    schema: Schema
    source: Source
    rows: Ints  # (rows,): positions in the source's frame
    y: Floats  # (rows,): the outcome
    x: Floats  # (rows, regressors)
    weights: Floats  # (rows,): the product of every kind of weight
    offset: Floats  # (rows,): the sum of the offsets and the log of the exposure
    layout: Layout  # each row's levels of the fixed effects
    ends: Ends | None  # each row's two nodes, if the model names them
    dropped: dict[str, Ints]  # for each reason, positions in the source's frame
    notes: list[str] = field(default_factory=list)  # lines for the summary
    traits: Traits | None = None  # each regressor's rounding, and its place if one must be omitted
    weighting: Weighting = UNWEIGHTED  # the frequency and sampling factors of the weights
    limit: Floats | None = None  # (rows,): at which the outcome is censored
    instruments: Floats | None = (
        None  # (rows, instruments): those that are not among the regressors
    )

    def without(self, rows: Mask, reason: str) -> "Design":
        """Drop the marked rows, and record them under this reason."""
        keep = np.flatnonzero(~rows)
        dropped = np.r_[self.dropped.get(reason, np.arange(0)), self.rows[rows]]
        names = "rows", "y", "x", "weights", "offset", "limit", "instruments"
        arrays = {
            name: values[keep] for name in names if (values := getattr(self, name)) is not None
        }
        return replace(
            self,
            layout=self.layout.take(keep),
            ends=self.ends.take(keep) if self.ends else None,
            dropped={**self.dropped, reason: dropped},
            weighting=self.weighting.take(keep),
            **arrays,
        )

    def without_node(self, node: int) -> "Design":
        """Drop the rows that have this node at either end."""
        assert self.ends is not None
        return self.without((self.ends.first == node) | (self.ends.second == node), "left out")

    def with_column(self, name: str, values: Floats) -> "Design":
        """Add a last regressor. No formula makes it, so new rows must bring their own columns."""
        size = self.x.shape[1]
        rounding, priority = self.traits or (np.zeros(size), np.arange(size))
        return replace(
            self,
            schema=replace(self.schema, names=[*self.schema.names, name], recipe=None),
            x=np.c_[self.x, values],
            traits=Traits(np.r_[rounding, 0.0], np.r_[priority, size]),
        )

    def with_outcome(self, y: Floats, name: str | None = None) -> "Design":
        """Replace the outcome, and perhaps its name."""
        return replace(self, y=y, schema=replace(self.schema, outcome=name or self.schema.outcome))

    def with_note(self, text: str, category: type[DyadicWarning] | None = None) -> "Design":
        """Add a line for the summary. With a category, warn of it now too."""
        if category:
            warn(category, text)
        return replace(self, notes=[*self.notes, text])

    def observed(self) -> "Design":
        """The rows that have an outcome."""
        absent = np.isnan(self.y)
        if absent.all():
            raise DataError("No rows are left: the outcome is missing in every one.")
        return self.without(absent, "missing") if absent.any() else self

    @one_at_a_time()
    def dropped_series(self, more: Mapping[str, Ints]) -> pd.Series:
        """The reason for each dropped row, in the input's order.

        `more` adds the rows that a fit dropped, by reason, as positions among the design's rows.
        """
        parts = {**self.dropped, **{reason: self.rows[rows] for reason, rows in more.items()}}
        positions = np.concatenate([np.arange(0), *parts.values()])
        reasons = np.repeat(np.array(list(parts), dtype=object), [len(p) for p in parts.values()])
        order = np.argsort(positions, kind="stable")
        labels = self.source.labels(positions[order])
        return pd.Series(reasons[order], labels, dtype=object, name="dropped")

    def _matched(self, data: Any, what: str) -> tuple[pd.DataFrame, Ints, Ints]:
        """A scenario's frame, its rows' places in the source, and the design's places in it."""
        frame, rows = match_rows(as_frame(data), self.source, self.rows, what)
        place = np.zeros(len(self.source.frame), dtype=np.intp)
        place[rows] = np.arange(len(rows))
        return frame, rows, place[self.rows]

    def scenario_column(self, data: Any, name: str, what: str) -> pd.Series:
        """One column of a changed copy of the data, on the design's rows."""
        frame, _, kept = self._matched(data, what)
        return Source.of(frame).column(name, kept)

    def scenario(self, data: Any, what: str) -> NewRows:
        """Code a changed copy of the data, row for row. `what` names it in an error."""
        schema, source = self.schema, self.source
        if not hasattr(data, "columns") and not schema.recipe:
            data = schema.read_matrix(data)[0]
        frame, rows, kept = self._matched(data, what)
        absent = [name for name in schema.structure.columns if name not in frame]
        ids = {name: source.column(name, rows).array for name in absent}

        # An offset or exposure that came as an array is no part of a scenario, and stays as it was.
        # So code the rows without it, and add the change in the other offsets to the fit's total.
        neutral = {
            name: offsets.NEUTRAL[name] for name, given in schema.offsets.items() if given is True
        }
        new = schema.encode(frame, neutral, ids).take(kept)
        if neutral:
            before: Floats | float = 0.0
            if len(schema.offsets) > len(neutral) or schema.offset_terms:
                before = schema.encode(source.frame.take(rows), neutral).offset[kept]
            new = replace(new, offset=new.offset + self.offset - before)

        problem = (
            f"The rows of {what} do not match the data's: the ids differ, a value is missing, or "
            "a category is new,"
        )
        (codes, values), (new_codes, new_values) = self.layout.entries(), new.layout.entries()
        matches = new.usable & (new_codes == codes).all(axis=0)
        source.refuse(~matches, self.rows, problem, "Change only the regressors.")
        if self.layout.slopes and not np.allclose(new_values, values, rtol=0, atol=UNMOVED):
            raise UnsupportedError(
                f"In {what}, a variable with absorbed slopes has changed. Use predict for that, or "
                "write its slopes as regressors, as in C(a):x."
            )
        return new

    def shift(self, data: Any, what: str) -> Floats:
        """A scenario's regressors less the data's; exactly zero where they agree to rounding."""
        return change(self.x, self.x if data is None else self.scenario(data, what).x)

    def level_names(self, levels: Sequence[int] | Ints) -> list[Any]:
        """The labels of some of the layout's levels."""
        return [
            effect.labels[level - effect_set.levels.start]
            for level in levels
            for effect, effect_set in zip(self.schema.effects, self.layout.sets, strict=True)
            if effect_set.levels.start <= level < effect_set.levels.stop
        ]


def change(old: Floats, new: Floats) -> Floats:
    """new - old, or exactly zero where that is only rounding."""
    rounding = ROUNDING * np.abs(old).max(axis=0, initial=0.0)
    return np.where(np.abs(new - old) > rounding, new - old, 0.0)
