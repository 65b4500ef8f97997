"""How the regressors move when one variable does, through every term that it enters.

The formula is evaluated again on changed data, so any transform works, the caller's own included.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.kinds import NUMBERS
from dyadic_econ._design.design import Design, change
from dyadic_econ._estimate.notes import Note
from dyadic_econ._formula.recipe import expressions_in
from dyadic_econ._index.scenarios import refuse_unidentified
from dyadic_econ._solver.fit import Fit
from dyadic_econ._tools.derivatives import differentiate
from dyadic_econ._tools.margin_terms import Change, Move
from dyadic_econ._util.messages import check_choice, check_choices, listing, plain
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataError, OptionError, PerColumnWarning, UnsupportedError


class Plan(NamedTuple):
    """The effects to report, by name, and where they are evaluated."""

    changes: dict[str, Change]
    shift: Floats
    offset: Any
    notes: list[Note]


def by_variable(
    design: Design, fit: Fit, names: Any, held: Any, kind_of: Callable[[Floats], str], elastic: bool
) -> Plan:
    variables = _Variables(design, fit, held)
    changes: dict[str, Change] = {}
    for name in check_choices("variables", names, variables.names):
        variables.check(name)
        if (levels := variables.levels(name)) is not None:
            if elastic:
                raise OptionError(f"{name} is a category, so it needs method='dydx' or 'eydx'.")
            base = variables.move(name, levels[0])
            for level in levels[1:]:
                label = name if isinstance(level, bool) else f"{name}[T.{level}]"
                changes[label] = Change(variables.move(name, level), base)
            continue
        values = variables.values(name)
        kind = kind_of(as_floats(design.source.column(name, design.rows[fit.rows]), name))
        if kind == "dummy":
            changes[name] = Change(variables.move(name, 1.0), variables.move(name, 0.0))
        elif kind == "count":
            up, down = (variables.move(name, values + step) for step in (1, -1))
            changes[name] = Change(up, down, factor=0.5)
        else:
            factor = np.nan_to_num(values[design.rows[fit.rows]]) if elastic else 1.0
            changes[name] = Change(variables.derivative(name), factor=factor)
    start = variables.start
    return Plan(changes, start.x, start.offset, variables.notes)


class _Variables:
    """The data with some variables held fixed, and the moves from there."""

    def __init__(self, design: Design, fit: Fit, held: Any) -> None:
        schema, source = design.schema, design.source
        if schema.recipe is None:
            raise UnsupportedError("variables= needs a formula. Here each column is a variable.")
        self._design, self._fit, self._frame = design, fit, source.frame
        self._recipes = [each for each in (schema.recipe, schema.offset_terms) if each]
        if outside := [name for recipe in self._recipes for name in recipe.outside]:
            raise UnsupportedError(
                f"variables= evaluates the formula again, but {listing(outside)} came from outside "
                "the data. Make that a column, and refit."
            )
        self._variables = {k: v for each in self._recipes for k, v in each.variables.items()}
        offsets = [name for name in schema.offsets.values() if isinstance(name, str)]
        self.names = list(dict.fromkeys([*self._variables, *offsets]))
        self.notes: list[Note] = []
        if not isinstance(held, Mapping | None):
            raise OptionError(
                "With variables=, atexog must be a dict from a variable to its value."
            )
        self._held = set(held or ())
        for name, value in (held or {}).items():
            if np.ndim(value):
                raise OptionError(f"atexog needs one value for {name!r}.")
            check_choice("atexog", name, self.names)
            self.check(name)
        self._frame = self._frame.assign(**held or {})
        self._x, self._offset = (
            self._coded(self._frame, held) if held else (design.x, design.offset)
        )
        self.start = self._kept(change(design.x, self._x), self._offset - design.offset)

    def _coded(self, frame: pd.DataFrame, changed: Any) -> tuple[Floats, Floats]:
        try:
            new = self._design.scenario(frame, "the changed data")
        except DataError as error:
            if "the changed data" not in str(error):
                raise
            raise DataError(
                f"With {listing(changed)} changed, a term is not defined in some rows, as log(0) "
                "is not, or meets a level that the fit did not have."
            ) from None
        return new.x, new.offset

    def _with(self, name: str, values: Any) -> tuple[Floats, Floats]:
        return self._coded(self._frame.assign(**{name: values}), [name])

    def _kept(self, shift: Floats, offset: Floats, unit: Any = 1.0) -> Move:
        """A move on the rows and columns kept, if the fit says what follows from it."""
        fit = self._fit
        refuse_unidentified(self._design, fit, shift * unit, "The effect")
        columns = list(range(len(fit.columns)))
        return Move(columns, shift[np.ix_(fit.rows, fit.columns)], offset[fit.rows])

    def _factors(self, name: str) -> list[tuple[Any, Any]]:
        return [
            (each, recipe.memories[text])
            for recipe in self._recipes
            for text, each in expressions_in(recipe.formula).items()
            if name in each.variables
        ]

    def check(self, name: str) -> None:
        if name in self._design.schema.structure.columns:
            raise UnsupportedError(f"{name} also sets the effects, so it has no marginal effect.")
        if linked := [each.text for each, memory in self._factors(name) if memory.rows]:
            raise UnsupportedError(
                f"{name} enters {listing(linked)}, which reads other rows. Make that a column of "
                "the data, so that each has an effect of its own."
            )

    def values(self, name: str) -> Floats:
        return as_floats(self._frame[name], name)

    def levels(self, name: str) -> list[Any] | None:
        """A category's levels among the rows kept, with the reference first; None for a number."""
        recipe = self._recipes[0]
        variable = self._variables.get(name)
        coded = [
            (each, memory)
            for each, memory in self._factors(name)
            if memory.levels and name in (each.column(), *recipe.arguments_of_i(each)[:1])
        ]
        if not coded and (variable is None or variable.kind in ("integer", "float")):
            return None
        if variable is not None and variable.kind not in (*NUMBERS, "text", "category"):
            raise UnsupportedError(f"{name} is neither a number nor a category.")
        rows = self._design.rows[self._fit.rows]
        seen = [plain(each) for each in self._design.source.column(name, rows).dropna().unique()]
        order = coded[0][1].levels if coded else (variable and variable.categories) or sorted(seen)
        levels = [level for level in order if level in seen]
        if len(levels) < 2:
            raise UnsupportedError(f"{name} has one level in the rows kept, and so no effect.")
        base = next((recipe.bases[e.text] for e, _ in coded if e.text in recipe.bases), levels[0])
        return sorted(levels, key=lambda level: level != base)

    def move(self, name: str, values: Any) -> Move:
        x, offset = self._with(name, values)
        return self._kept(change(self._x, x), offset - self._offset)

    def derivative(self, name: str) -> Move:
        design, values = self._design, self.values(name)
        used = as_floats(design.source.column(name, design.rows), name)
        slope = differentiate(
            lambda moved: np.column_stack(self._with(name, moved)), values, design.rows, used
        )
        # A small move leaves a perfectly predicted row as it was.
        slope[np.delete(np.arange(len(slope)), self._fit.rows)] = 0.0
        if np.isnan(slope).any():
            raise UnsupportedError(
                f"A term jumps at some rows' values of {name}, so it has no derivative there. "
                "With method='dydx' or 'eydx', use dummy=True if it is zero or one, or count=True "
                "if it is another count. Otherwise make the term a column of the data, and refit."
            )
        own, recipe = {each.text for each, _ in self._factors(name)}, self._recipes[0]
        flat = [
            term.name
            for term in recipe.formula
            if own & {each.text for each in term.factors}
            and not slope[:, [recipe.names.index(c) for c in recipe.terms[term.name]]].any()
            and not any(self._held & {*f.variables} for f in term.factors if f.text not in own)
        ]
        if flat:
            text = (
                f"{listing(flat)} moves with {name} only in jumps, which its derivative leaves out."
            )
            self.notes.append(Note(text, PerColumnWarning))
        return self._kept(slope[:, :-1], slope[:, -1], np.nanstd(used) or 1.0)
