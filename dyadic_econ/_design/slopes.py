"""Add absorbed slopes, such as a trend for each pair, to a design or to new rows.

In go a layout of dummies, the slopes' levels and their variables. Out comes a SlopedLayout.
"""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._design.effects import Effect
from dyadic_econ._design.structure import Structure
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.sloped import SlopedLayout, SlopeSet
from dyadic_econ._util.messages import listing
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError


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

    def check(self, x: Floats) -> None:
        """Refuse a variable that could give no level a slope."""
        for effect, each, column in zip(self.effects, self.sets, self.columns, strict=True):
            name, base = effect.term.slope, effect.term.levels
            if not np.ptp(x[:, column]):
                raise DataError(f"{base} cannot have slopes on {name}, which is constant.")
            if not each.scale.any():
                raise DataError(
                    f"{base} cannot have slopes on {name}, which is constant within each of its "
                    "levels."
                )


def _from_zero(levels: Layout) -> list[Ints]:
    return [
        codes - each.levels.start for codes, each in zip(levels.codes, levels.sets, strict=True)
    ]
