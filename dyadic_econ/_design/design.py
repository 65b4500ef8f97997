"""The checked arrays that every model starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.source import Source
from dyadic_econ._design import offsets
from dyadic_econ._design.ids import Coded, Effect, code, recode_effects
from dyadic_econ._effects.basis import Traits
from dyadic_econ._effects.layout import Layout
from dyadic_econ._formula.recipe import Recipe
from dyadic_econ._formula.terms import Structure
from dyadic_econ._solver.weighting import UNWEIGHTED, Weighting
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import warn
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DyadicWarning


@dataclass(frozen=True)
class NewRows:
    """Rows to predict. Those that are not usable hold placeholders."""

    x: Floats
    layout: Layout
    offset: Floats
    usable: Mask
    index: pd.Index

    def take(self, rows: Ints) -> "NewRows":
        layout = self.layout.take(rows)
        return NewRows(self.x[rows], layout, self.offset[rows], self.usable[rows], self.index[rows])


@saved("schema")
@dataclass(frozen=True)
class Schema:
    """The names and levels of a design, which outlive its data."""

    formula: str | None
    outcome: str
    names: list[str]
    structure: Structure
    effects: tuple[Effect, ...]
    recipe: Recipe | None  # None for a model made from arrays
    offset: str | bool  # a column's name, or whether an array was given
    weighted: bool  # whether there are precisions or trials
    row_notes: tuple[str, ...] = ()  # name the weights and the offset
    population_columns: tuple[str | None, ...] = ()  # of the weights that enter averages
    exposure: str | bool = False  # as for offset
    offset_terms: Recipe | None = None  # the formula's offset(x)
    endogenous: tuple[str, ...] = ()  # some of the names
    instruments: tuple[str, ...] = ()
    precision_column: str | None = None  # that of weights=, if it had a name
    first_stage: Recipe | None = None  # makes the exogenous regressors and the instruments

    @property
    def terms(self) -> dict[str, list[str]]:
        return self.recipe.terms if self.recipe else {name: [name] for name in self.names}

    @property
    def offsets(self) -> dict[str, str | bool]:
        """For each of offset= and exposure= that was given: its column, or True for an array."""
        return {name: given for name in offsets.KEYWORDS if (given := getattr(self, name))}

    def ids_by_column(self, sender: Any, receiver: Any) -> dict[str, Any]:
        """File the ids of new rows under the columns that name the two ends."""
        given = {"sender": sender, "receiver": receiver}
        out = {t.ends[0]: given[t.role] for t in self.structure.effects if t.role in given}
        return out | dict(zip(self.structure.ends or (), given.values(), strict=False))

    def as_matrix(self) -> "Schema":
        """The schema for new rows that come as the regressors' own columns."""
        return replace(self, recipe=None)

    @one_at_a_time()
    def encode(
        self, data: Any, fixed: Mapping[str, Any], ids: Mapping[str, Any] | None = None
    ) -> NewRows:
        """Code new rows as the data were coded. fixed may hold their offset and their exposure."""
        if self.recipe is None:
            data, x = self._from_matrix(data)
        source = Source.of(data)
        rows = source.chosen
        if self.recipe is not None:
            x = self.recipe.apply(source)
        coded: dict[str, Coded] = {}
        for name in {name for effect in self.effects for name in effect.term.columns}:
            given = (ids or {}).get(name)
            if given is None and self.recipe is None and name not in source.frame:
                raise DataError(
                    f"New rows need their ids. Pass sender= and receiver=, or a column {name!r}."
                )
            coded[name] = code(source.values(name if given is None else given, rows, name))
        layout, known = recode_effects(self.effects, coded, len(rows))

        shift = (
            self.offset_terms.apply(source).sum(axis=1)
            if self.offset_terms
            else np.zeros(len(rows))
        )
        for name, given in {**self.offsets, **fixed}.items():
            if given is True:
                raise DataError(
                    f"The model's {name} was an array, so pass {name}= for the new rows."
                )
            shift = shift + offsets.read(name, given, source, rows)
        usable = known & np.isfinite(x).all(axis=1) & np.isfinite(shift)
        x = np.where(usable[:, None], x, 0.0)
        return NewRows(x, layout, np.where(usable, shift, 0.0), usable, source.frame.index)

    def population(self, data: Any) -> Floats:
        """The weight of each new row in an average."""
        source = Source.of(data if self.recipe else self._from_matrix(data)[0])
        out = np.ones(len(source.chosen))
        for name in self.population_columns:
            if name not in source.frame.columns:
                raise DataError(
                    "Averages are weighted, so the new rows need their weights. Give the model "
                    "its weights as the name of a column, and give the new rows that column."
                )
            out *= as_floats(source.column(name, source.chosen), f"Column {name!r}")
        return out

    def _from_matrix(self, data: Any) -> tuple[pd.DataFrame, Floats]:
        if hasattr(data, "columns"):
            frame = Source.of(data).frame.rename(columns=str)
        else:
            matrix = np.asarray(data)
            frame = pd.DataFrame(
                matrix[:, None] if len(self.names) == matrix.ndim == 1 else np.atleast_2d(matrix)
            )
            if frame.shape[1] != len(self.names):
                raise DataError(f"The new rows need {len(self.names)} columns: {self.names}.")
            frame.columns = self.names
        source = Source.of(frame)
        columns = [as_floats(source.column(name, source.chosen), name) for name in self.names]
        return frame, np.array(columns).reshape(len(columns), len(frame)).T


@saved("design")
@dataclass(frozen=True)
class Design:
    """The complete rows of a model, under one row mask."""

    schema: Schema
    source: Source
    rows: Ints  # positions in the source's frame
    y: Floats
    x: Floats
    weights: Floats
    offset: Floats
    layout: Layout
    ends: Ends | None
    dropped: dict[str, Ints]
    notes: list[str] = field(default_factory=list)
    traits: Traits | None = None
    weighting: Weighting = UNWEIGHTED
    limit: Floats | None = None  # at which the outcome is censored
    instruments: Floats | None = None  # those that are not among the regressors

    def without(self, rows: Mask, reason: str) -> "Design":
        """Drop some rows, with a record."""
        keep = np.flatnonzero(~rows)
        gone = np.r_[self.dropped.get(reason, np.arange(0)), self.rows[rows]]
        names = "rows", "y", "x", "weights", "offset", "limit", "instruments"
        arrays = {n: values[keep] for n in names if (values := getattr(self, n)) is not None}
        return replace(
            self,
            layout=self.layout.take(keep),
            ends=self.ends.take(keep) if self.ends else None,
            dropped={**self.dropped, reason: gone},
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

    def notice(self, category: type[DyadicWarning], message: str) -> None:
        """Warn now, and say it again in the summary."""
        warn(category, message)
        self.notes.append(message)

    @one_at_a_time()
    def dropped_series(self, more: Mapping[str, Ints]) -> pd.Series:
        """The reason for each dropped row, in the input's order; more refers to these rows."""
        parts = {**self.dropped, **{reason: self.rows[rows] for reason, rows in more.items()}}
        positions = np.concatenate([np.arange(0), *parts.values()])
        reasons = np.repeat(np.array(list(parts), dtype=object), [len(p) for p in parts.values()])
        order = np.argsort(positions, kind="stable")
        labels = self.source.labels(positions[order])
        return pd.Series(reasons[order], labels, dtype=object, name="dropped")

    def scenario(self, data: Any, what: str) -> NewRows:
        """Code a changed copy of the data, row for row."""
        frame = (
            data
            if hasattr(data, "columns") or self.schema.recipe
            else self.schema._from_matrix(data)[0]
        )
        frame, source = Source.of(frame).frame, self.source
        # A lag needs the rows that the fit dropped too, if the scenario has them.
        rows = source.chosen if len(frame) in (len(source.frame), len(source.chosen)) else self.rows
        try:
            if len(frame) not in (len(source.frame), len(rows)):
                raise DataError(
                    f"It has {len(frame):,} rows, not {len(source.frame):,}. Pass them all."
                )
            position = pd.Series(np.arange(len(frame)), frame.index)
            frame = frame.take(source.values(position, rows, what).to_numpy())
        except DataError as error:
            raise DataError(f"The rows of {what} do not match the data's. {error}") from None
        place = np.zeros(len(source.frame), dtype=np.intp)
        place[rows] = np.arange(len(rows))
        absent = [name for name in self.schema.structure.columns if name not in frame]
        ids = {name: source.column(name, rows).array for name in absent}
        schema, kept = self.schema, place[self.rows]
        # An offset or exposure that came as an array is no part of a scenario, and stays as it was.
        arrays = {
            name: float(name == "exposure") for name, v in schema.offsets.items() if v is True
        }
        new = schema.encode(frame, arrays, ids).take(kept)
        if arrays:
            others = len(schema.offsets) > len(arrays) or schema.offset_terms
            was = schema.encode(source.frame.take(rows), arrays).offset[kept] if others else 0.0
            new = replace(new, offset=new.offset + self.offset - was)
        problem = (
            f"The rows of {what} do not match the data's: the ids differ, a value is missing, or "
            "a category is new,"
        )
        same = new.usable & (new.layout.codes == self.layout.codes).all(axis=0)
        self.source.refuse(~same, self.rows, problem, "Change only the regressors.")
        return new

    def shift(self, data: Any, what: str) -> Floats:
        """A scenario's regressors less the data's; exactly zero where they agree to rounding."""
        return change(self.x, self.x if data is None else self.scenario(data, what).x)

    def level_names(self, levels: Sequence[int] | Ints) -> list[Any]:
        """The labels of some of the layout's levels."""
        return [
            effect.labels[level - each.levels.start]
            for level in levels
            for effect, each in zip(self.schema.effects, self.layout.sets, strict=True)
            if each.levels.start <= level < each.levels.stop
        ]


def change(old: Floats, new: Floats) -> Floats:
    return np.where(
        np.abs(new - old) > 1e-13 * np.abs(old).max(axis=0, initial=0.0), new - old, 0.0
    )
