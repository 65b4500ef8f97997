"""The names and levels of a design, and the coding of new rows by them.

A frame or a matrix of new rows goes in. `NewRows` comes out: their regressors, effects and offset,
coded as those of the fit were.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import Coded, code
from dyadic_econ._data.source import Source
from dyadic_econ._design import offsets
from dyadic_econ._design.effects import Effect, recode_effects
from dyadic_econ._design.recipe import RecipeLike
from dyadic_econ._design.slopes import AbsorbedSlopes
from dyadic_econ._design.structure import Structure
from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError


@dataclass(frozen=True)
class NewRows:
    """Rows to predict. Those that are not usable hold placeholders."""

    x: Floats  # (rows, regressors)
    layout: Layout
    offset: Floats  # (rows,)
    usable: Mask  # (rows,): whether every value is finite, and every level is one of the fit's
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
    recipe: RecipeLike | None  # None for a model made from arrays
    offset: str | bool  # a column's name, or whether an array was given
    weighted: bool  # whether there are precisions or trials
    row_notes: tuple[str, ...] = ()  # the summary's lines on the weights and the offset
    population_columns: tuple[str | None, ...] = ()  # of the weights that enter averages
    exposure: str | bool = False  # as for offset
    offset_terms: RecipeLike | None = None  # the formula's offset(x)
    endogenous: tuple[str, ...] = ()  # the names of the endogenous regressors
    instruments: tuple[str, ...] = ()
    precision_column: str | None = None  # that of weights=, if it had a name
    first_stage: RecipeLike | None = None  # makes the exogenous regressors and the instruments
    slopes: AbsorbedSlopes | None = None
    slope_variables: RecipeLike | None = None

    @property
    def absorbed(self) -> tuple[Effect, ...]:
        """The terms of the effects, and then those of any absorbed slopes."""
        return self.effects + (self.slopes.effects if self.slopes else ())

    @property
    def terms(self) -> dict[str, list[str]]:
        """For each term's name, the names of its columns."""
        return self.recipe.terms if self.recipe else {name: [name] for name in self.names}

    @property
    def offsets(self) -> dict[str, str | bool]:
        """For each of offset= and exposure= that was given: its column, or True for an array."""
        return {name: given for name in offsets.KEYWORDS if (given := getattr(self, name))}

    def ids_by_column(self, sender: Any, receiver: Any) -> dict[str, Any]:
        """File the ids of new rows under the columns that name the two ends."""
        by_role = {"sender": sender, "receiver": receiver}
        one_ended = [term for term in self.structure.absorbed if term.role in by_role]
        ids = {term.ends[0]: by_role[term.role] for term in one_ended}
        return ids | dict(zip(self.structure.ends or (), (sender, receiver), strict=False))

    def as_matrix(self) -> "Schema":
        """The schema for new rows that come as the regressors' own columns."""
        return replace(self, recipe=None)

    @one_at_a_time()
    def encode(
        self, data: Any, fixed: Mapping[str, Any], ids: Mapping[str, Any] | None = None
    ) -> NewRows:
        """Code new rows as the data were coded.

        `fixed` may hold their offset and their exposure, and `ids` any id column that they lack.
        """
        if self.recipe is None:
            frame, x = self.read_matrix(data)
            source = Source.of(frame)
        else:
            source = Source.of(data)
            x = self.recipe.apply(source)
        coded = self._read_ids(source, ids or {})
        layout, known = recode_effects(self.effects, coded, len(source.chosen))
        if self.slopes and self.slope_variables:
            levels, seen = recode_effects(self.slopes.effects, coded, len(source.chosen))
            variables = self.slope_variables.apply(source)
            known &= seen & np.isfinite(variables).all(axis=1)
            layout = self.slopes.lay_out(layout, levels, np.where(known[:, None], variables, 0.0))
        offset = self._read_offset(source, fixed)
        usable = known & np.isfinite(x).all(axis=1) & np.isfinite(offset)
        x = np.where(usable[:, None], x, 0.0)
        return NewRows(x, layout, np.where(usable, offset, 0.0), usable, source.frame.index)

    def _read_ids(self, source: Source, ids: Mapping[str, Any]) -> dict[str, Coded]:
        coded = {}
        for name in {name for effect in self.absorbed for name in effect.term.columns}:
            given = ids.get(name)
            if given is None and self.recipe is None and name not in source.frame:
                raise DataError(
                    f"New rows need their ids. Pass sender= and receiver=, or a column {name!r}."
                )
            coded[name] = code(source.values(name if given is None else given, source.chosen, name))
        return coded

    def _read_offset(self, source: Source, fixed: Mapping[str, Any]) -> Floats:
        """The sum of the formula's offset(x), of offset= and of the logarithm of exposure=."""
        total = np.zeros(len(source.chosen))
        if self.offset_terms:
            total = self.offset_terms.apply(source).sum(axis=1)
        for name, given in {**self.offsets, **fixed}.items():
            if given is True:
                raise DataError(
                    f"The model's {name} was an array, so pass {name}= for the new rows."
                )
            total = total + offsets.read(name, given, source, source.chosen)
        return total

    def population(self, data: Any) -> Floats:
        """The weight of each new row in an average."""
        source = Source.of(data if self.recipe else self.read_matrix(data)[0])
        weights = np.ones(len(source.chosen))
        for name in self.population_columns:
            if name not in source.frame.columns:
                raise DataError(
                    "Averages are weighted, so the new rows need their weights. Give the model "
                    "its weights as the name of a column, and give the new rows that column."
                )
            weights *= as_floats(source.column(name, source.chosen), f"Column {name!r}")
        return weights

    def read_matrix(self, data: Any) -> tuple[pd.DataFrame, Floats]:
        """Read new rows that hold the regressors themselves: as a frame, and as (rows, names)."""
        if hasattr(data, "columns"):
            frame = Source.of(data).frame.rename(columns=str)
        else:
            matrix = np.asarray(data)
            is_one_column = len(self.names) == matrix.ndim == 1  # any other vector is one row
            frame = pd.DataFrame(matrix[:, None] if is_one_column else np.atleast_2d(matrix))
            if frame.shape[1] != len(self.names):
                raise DataError(f"The new rows need {len(self.names)} columns: {self.names}.")
            frame.columns = self.names
        source = Source.of(frame)
        columns = [as_floats(source.column(name, source.chosen), name) for name in self.names]
        return frame, np.array(columns).reshape(len(columns), len(frame)).T
