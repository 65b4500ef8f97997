"""Read a treatment that starts in different periods.

In go a design, and the names of the treatment, the time and the unit. Out come each unit's cohort,
which is its first treated period, and the design without the rows that cannot be used.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import code, locate
from dyadic_econ._data.source import Source
from dyadic_econ._design.design import Design
from dyadic_econ._design.effects import Effect, code_effects, recode_effects
from dyadic_econ._design.structure import EffectTerm
from dyadic_econ._design.times import read_times
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DataWarning, FormulaError, OptionError

ALWAYS_TREATED = "always treated"  # the reason in res.dropped


class Histories(NamedTuple):
    """Where some rows stand. A period is a place among the periods, in the order of time."""

    treated: Floats  # (rows,): zero, one or NaN
    period: Ints  # (rows,): -1 if it is not known
    cohort: Ints  # (rows,): the number of periods, for a unit that is never treated or not known

    def take(self, rows: Any) -> "Histories":
        return Histories(*(each[rows] for each in self))


@saved("cohorts")
@dataclass(frozen=True)
class Cohorts:
    """The periods, the units, and when each unit's treatment starts."""

    treatment: str
    time: str
    periods: pd.Index  # in the order of time
    clock: Floats  # (periods,): their places on the line along which event time is measured
    units: Effect
    start: Ints  # (units,): as Histories.cohort

    def histories(self, source: Source, rows: Ints) -> Histories:
        """For the rows of the fit, or for new ones."""
        ids = {name: code(source.column(name, rows)) for name in self.units.term.columns}
        layout, known = recode_effects([self.units], ids, len(rows))
        times = code(source.column(self.time, rows))
        period = np.r_[locate(self.periods, times.labels), -1][times.codes]
        cohort = np.where(known, self.start[layout.codes[0]], len(self.periods))
        return Histories(_treatment(source, self.treatment, rows), period, cohort)


def read_cohorts(design: Design, treatment: Any, time: Any, unit: Any) -> tuple[Cohorts, Design]:
    """A row without an outcome still shows when its unit's treatment starts."""
    source, term = design.source, _unit_term(design, unit)
    for option, name in {"treatment": treatment, "time": time}.items():
        if not isinstance(name, str):
            raise OptionError(f"{option}= must be the name of a column.")
    _refuse_in_formula(design, treatment)
    treated = _treatment(source, treatment, source.chosen)
    ids = {name: code(source.column(name, source.chosen)) for name in (*term.columns, time)}
    known = ~np.isnan(treated) & np.all([each.codes >= 0 for each in ids.values()], axis=0)
    rows, treated = source.chosen[known], treated[known]
    ids = {name: each._replace(codes=each.codes[known]) for name, each in ids.items()}
    design = _without(design, ~np.isin(design.rows, rows), "missing")

    bipartite = bool(design.ends and design.ends.bipartite)
    (units,), layout = code_effects(design.schema.structure, [term], ids, len(rows), bipartite)
    clock = _clock(source, time, ids[time].labels)
    order, unit_of_row = np.argsort(clock), layout.codes[0]
    period = np.argsort(order)[ids[time].codes]
    is_valid = (treated == 0) | (treated == 1)
    if not is_valid.all():
        raise DataError(
            f"The treatment {treatment!r} must be 0 or 1, and is {listing(treated[~is_valid], 1)} "
            f"for {_named(units, unit_of_row[~is_valid])}."
        )

    def first_period(where: Mask) -> Ints:
        first = np.full(len(units.labels), len(clock))
        np.minimum.at(first, unit_of_row[where], period[where])
        return first

    start = first_period(treated == 1)
    if (off := (treated == 0) & (period >= start[unit_of_row])).any():
        raise DataError(
            f"The treatment {treatment!r} switches off for {_named(units, unit_of_row[off])}. Drop "
            "those units, or their rows from then on. If a unit has several rows in a period, as "
            "a pair has sectors, name its columns with unit=."
        )
    first = first_period(np.isin(rows, design.rows))
    always = (start <= first) & (first < len(clock))
    if always.any():
        dropped = np.isin(design.rows, rows[always[unit_of_row]])
        design = _without(design, dropped, ALWAYS_TREATED).with_note(
            f"Dropped {count(np.count_nonzero(dropped), 'row')} of "
            f"{_named(units, np.flatnonzero(always))}, treated from their first period.",
            DataWarning,
        )
    return Cohorts(treatment, time, ids[time].labels[order], clock[order], units, start), design


def _treatment(source: Source, name: str, rows: Ints) -> Floats:
    return as_floats(source.column(name, rows), f"The treatment {name!r}")


def _without(design: Design, rows: Mask, reason: str) -> Design:
    if rows.all():
        raise DataError(f"No rows are left, so there is no control group: every one is {reason}.")
    return design.without(rows, reason) if rows.any() else design


def _unit_term(design: Design, unit: Any) -> EffectTerm:
    """By default the pair, which has no order under node()."""
    names = design.schema.structure.ends if unit is None else unit
    names = [names] if isinstance(names, str) else names
    if names is None:
        raise OptionError("The formula names no pair, so name the units' column with unit=.")
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise OptionError("unit= must be the name of a column, or a list of them.")
    return EffectTerm("absorb", (), tuple(dict.fromkeys(names)))


def _refuse_in_formula(design: Design, treatment: str) -> None:
    schema = design.schema
    recipes = schema.recipe, schema.offset_terms, schema.slope_variables
    used = {name for recipe in recipes if recipe for name in recipe.variables}
    if treatment in used | set(schema.structure.columns):
        raise FormulaError(
            f"The formula holds the treatment {treatment!r}, which the dummies for its cohorts and "
            "periods replace. Leave it out."
        )


def _clock(source: Source, time: str, labels: pd.Index) -> Floats:
    """Numbers keep their own units. Dates and other labels are counted in periods."""
    if labels.inferred_type == "mixed-integer-float":
        labels = labels.astype(float)
    places = read_times(source, time, labels, 0).places
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8.astype(float)
    if labels.dtype.kind == "f":
        return _without_rounding(np.asarray(labels, dtype=float))
    return np.asarray(labels if labels.dtype.kind in "iu" else places, dtype=float)


def _without_rounding(times: Floats) -> Floats:
    """Put fractions back on their even grid, if single precision has moved them off it.

    Stata stores 2000 + month / 12 so, and equal gaps would then make different event times.
    """
    single = times.astype(np.float32)
    if len(times) < 2 or not (times % 1).any() or (single != times).any():
        return times
    rounding = 2 * float(np.spacing(np.abs(single).max()))
    decimals = single.astype(str).astype(float)
    gaps = np.diff(np.sort(decimals))
    step = np.ptp(decimals) / np.round(gaps / gaps.min()).sum()
    grid = decimals.min() + step * np.round((decimals - decimals.min()) / step)
    return grid if np.abs(grid - decimals).max() <= min(rounding, step / 10) else decimals


def _named(units: Effect, codes: Ints) -> str:
    distinct = np.unique(codes)
    return f"{count(len(distinct), 'unit')} ({listing(units.labels[distinct])})"
