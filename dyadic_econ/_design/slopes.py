"""Add absorbed slopes, such as a trend for each pair, to a design or to new rows.

In go a layout of dummies, the slopes' levels and their variables. Out comes a SlopedLayout.
"""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._design.effects import Effect
from dyadic_econ._design.structure import Structure
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.sloped import SlopedLayout, SlopeSet
from dyadic_econ._util.grouping import is_nested
from dyadic_econ._util.messages import listing
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError

FAINT = 5e-5  # a spread below this share of the mean is too near what the solver takes for rounding


@saved("absorbed slopes")
@dataclass(frozen=True)
class AbsorbedSlopes:
    """What it takes to name the slopes, and to code new rows as those of the fit were."""

    effects: tuple[Effect, ...]  # each slope's term, and the labels of its levels
    sets: tuple[SlopeSet, ...]
    columns: list[int]  # each slope's place among the variables

    @classmethod
    def of(
        cls,
        structure: Structure,
        effects: tuple[Effect, ...],
        levels: Layout,
        x: Floats,
        start: int,
    ) -> "AbsorbedSlopes":
        """levels is the layout of the slopes' terms, and start counts the dummies' levels."""
        variables = list(dict.fromkeys(term.slope for term in structure.slopes))
        if x.shape[1] < len(variables):  # a truth value that never changes has no column
            raise DataError(
                f"An absorbed slope needs a variable, and one of {listing(variables)} is constant."
            )
        bases = [term.levels for term in structure.slopes]
        columns, sets = [variables.index(term.slope) for term in structure.slopes], []
        for base, each, codes, column in zip(
            bases, levels.sets, _from_zero(levels), columns, strict=True
        ):
            owner = structure.effects.index(base) if base in structure.effects else None
            own = slice(start + each.levels.start, start + each.levels.stop)
            sets.append(SlopeSet.of(codes, x[:, column], own, bases.index(base), owner))
        return cls(effects, tuple(sets), columns)

    def lay_out(self, dummies: Layout, levels: Layout, x: Floats) -> SlopedLayout:
        return SlopedLayout.on(dummies, self.sets, _from_zero(levels), x[:, self.columns])

    def check(self, dummies: Layout, levels: Layout, x: Floats) -> None:
        """Refuse a variable that could give no level a slope, or whose slopes rounding hides."""
        parts = zip(self.effects, self.sets, _from_zero(levels), self.columns, strict=True)
        for effect, each, codes, column in parts:
            name, base = effect.term.slope, effect.term.levels
            if not np.ptp(x[:, column]):
                raise DataError(f"{base} cannot have slopes on {name}, which is constant.")
            if not each.scale.any():
                raise DataError(
                    f"{base} cannot have slopes on {name}, which is constant within each of its "
                    "levels."
                )
            if each.owner is None and _is_faint(codes, x[:, column]) and _absorbs(dummies, codes):
                raise DataError(
                    f"{name} varies too little for its size to tell the slopes of {base} from the "
                    "other effects. Subtract a typical value from it, which those effects absorb."
                )


def _is_faint(codes: Ints, x: Floats) -> bool:
    """Whether x is far from zero for its spread in most levels, as a date such as 202401 is."""
    centred = SlopeSet.of(codes, x, slice(0, codes.max() + 1), term=0, owner=0)
    faint = (centred.scale < FAINT * np.abs(centred.centre))[centred.scale > 0]
    return 2 * int(faint.sum()) > len(faint)


def _absorbs(dummies: Layout, codes: Ints) -> bool:
    """Whether one set of effects could take over a constant for each of these levels."""
    singles = (each for each in dummies.sets if each.kind == "single")
    return any(is_nested(dummies.codes[each.slots.start], codes) for each in singles)


def _from_zero(levels: Layout) -> list[Ints]:
    return [
        codes - each.levels.start for codes, each in zip(levels.codes, levels.sets, strict=True)
    ]
