"""A dummy for each cohort and period, which is called a cell.

In go a design and its Cohorts. Out come the Cells, and the design with their dummies as its last
columns. Its recipe makes the same dummies for new rows.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dyadic_econ._data.levels import level_text
from dyadic_econ._data.source import Source
from dyadic_econ._design.design import Design
from dyadic_econ._effects.basis import LeastSquares, Traits
from dyadic_econ._formula.recipe import Recipe
from dyadic_econ._staggered.cohorts import Cohorts, Histories
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.saved import saved, state_of
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DataWarning

CONTROLS = ("not yet", "never")
DIGITS = 9  # to which an event time is rounded, so that 0.3 - 0.1 is 0.2
COPIES = 5  # of the regressors that a fit and its errors hold at once


@saved("cells")
@dataclass(frozen=True)
class Cells:
    """The cells that have a dummy, by cohort and then by period."""

    cohorts: Cohorts
    control: str
    cohort: Ints  # (cells,)
    period: Ints  # (cells,)
    reference: Ints  # (periods,): each cohort's last period before its start

    @classmethod
    def of(cls, cohorts: Cohorts, control: str, rows: Histories) -> "Cells":
        size = len(cohorts.periods)
        ever, treated = rows.cohort < size, rows.treated == 1
        if not treated.any():
            raise DataError(
                f"No unit's treatment {cohorts.treatment!r} starts after its first period, so "
                "there is nothing to estimate."
            )
        if control == "never" and ever.all():
            raise DataError(
                "control='never' has no control group, since every unit is treated at some time. "
                "Use control='not yet'."
            )
        if not np.isin(rows.period[treated], rows.period[~treated]).any():
            raise DataError(
                "There is no control group: every unit's treatment starts in the same period."
            )
        reference = np.full(size, -1)
        np.maximum.at(reference, rows.cohort[ever & ~treated], rows.period[ever & ~treated])
        has_dummy = treated
        if control == "never":
            has_dummy = ever & (rows.period != np.r_[reference, -1][rows.cohort])
        keys = np.unique((rows.cohort * size + rows.period)[has_dummy])
        return cls(cohorts, control, *np.divmod(keys, size), reference)

    @property
    def names(self) -> list[str]:
        texts, time = list(map(level_text, self.cohorts.periods)), self.cohorts.time
        cells = zip(self.cohort, self.period, strict=True)
        return [f"cohort::{texts[cohort]}:{time}::{texts[period]}" for cohort, period in cells]

    @property
    def is_treated(self) -> Mask:
        return self.period >= self.cohort

    def labels(self, by: str) -> pd.Index:
        """Each cell's event time, cohort or period."""
        if by == "event":
            return self.event_times(self.cohort, self.period)
        return self.cohorts.periods[self.cohort if by == "cohort" else self.period].rename(by)

    def event_times(self, cohort: Ints, period: Ints) -> pd.Index:
        clock = self.cohorts.clock
        gaps = np.round(clock[period] - clock[cohort], DIGITS)
        return pd.Index(gaps if (clock % 1).any() else gaps.astype(np.int64), name="event")

    def locate(self, rows: Histories) -> tuple[Ints, Mask]:
        """Each row's cell or -1, and whether the fit says nothing of the row.

        A row from its cohort's start on has no dummy if its treatment is zero, as in a scenario.
        """
        size = len(self.cohorts.periods)
        table = np.full((size + 1, size + 1), -1)
        table[self.cohort, self.period] = np.arange(len(self.cohort))
        started = rows.period >= rows.cohort
        cell = np.where(started == (rows.treated == 1), table[rows.cohort, rows.period], -1)
        needs_one = rows.treated != 0
        if self.control == "never":
            before = ~started & (rows.cohort < size)
            needs_one |= before & (rows.period != np.r_[self.reference, -1][rows.cohort])
        return cell, (needs_one & (cell < 0)) | ~np.isin(rows.treated, (0, 1))

    def beside(self, x: Floats, rows: Histories) -> Floats:
        """Other regressors and then the dummies, which are NaN where they cannot be made."""
        (cell, unknown), size = self.locate(rows), x.shape[1]
        out = np.zeros((len(x), size + len(self.cohort)))
        out[:, :size] = x
        out[np.flatnonzero(cell >= 0), size + cell[cell >= 0]] = 1.0
        out[unknown] = np.nan
        return out


@saved("staggered recipe")
@dataclass(frozen=True, kw_only=True)
class StaggeredRecipe(Recipe):
    """The formula's recipe, with the cells as one more term under the treatment's name."""

    cells: Cells

    def apply(self, source: Source) -> Floats:
        cohorts, fields = self.cells.cohorts, state_of(self)
        del fields["cells"]
        terms = {name: columns for name, columns in self.terms.items() if name != cohorts.treatment}
        x = replace(Recipe(**fields), terms=terms).apply(source)
        return self.cells.beside(x, cohorts.histories(source, source.chosen))


def with_cells(design: Design, cohorts: Cohorts, control: str) -> tuple[Cells, Design]:
    """The cells come last, so that of a collinear set, one of them is omitted."""
    schema, size = design.schema, design.x.shape[1]
    rows = cohorts.histories(design.source, design.rows)
    cells = Cells.of(cohorts, control, rows)
    added = len(cells.cohort)
    require_memory(
        f"A dummy for each of {added:,} cohorts and periods",
        COPIES * len(design.y) * (size + added),
        "Use fewer periods, such as every other year.",
    )
    if lacking := _lacking_effects(design, rows):
        text = (
            f"The formula has no effects for {lacking}, so the averages take in differences that "
            "the treatment did not cause. Add them, as in absorb(a, b) + absorb(year)."
        )
        design = design.with_note(text, DataWarning)
    assert isinstance(schema.recipe, Recipe)
    terms = schema.recipe.terms | {cohorts.treatment: cells.names}
    recipe = StaggeredRecipe(**state_of(replace(schema.recipe, terms=terms)), cells=cells)
    rounding, priority = design.traits or (np.zeros(size), np.arange(size))
    return cells, replace(
        design,
        schema=replace(schema, names=recipe.names, recipe=recipe),
        x=cells.beside(design.x, rows),
        traits=Traits(np.r_[rounding, np.zeros(added)], np.r_[priority, size : size + added]),
    )


def _lacking_effects(design: Design, rows: Histories) -> str:
    """Whether the model could absorb any difference among the cohorts, and among the periods."""
    values = np.random.default_rng(0).standard_normal(max(rows.cohort.max(), rows.period.max()) + 1)
    lacking = []
    for name, codes in {"the units": rows.cohort, "the periods": rows.period}.items():
        # The effects alone usually do, which spares projecting the regressors.
        tries = (np.c_[x, values[codes]] for x in (design.x[:, :0], design.x))
        if not any(x.shape[1] - 1 in LeastSquares(design.layout, x).omitted for x in tries):
            lacking.append(name)
    return " or for ".join(lacking)
