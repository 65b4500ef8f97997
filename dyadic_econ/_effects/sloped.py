"""A Layout in which some levels have slopes of their own, as each pair may have a trend.

In go a layout of dummies, and for each slope a level and a variable x for every row. Out comes a
wider D, with a column for each level and slope. That column holds (x - centre) / scale in the
level's rows, so the units and the origin of x do not matter.

The attributes codes, signs and sets still describe the dummies alone, and the slopes' levels are
numbered after theirs. Every product with D includes the slopes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dyadic_econ._effects.layout import EffectSet, Layout
from dyadic_econ._kernels import slopes as kernels
from dyadic_econ._util.saved import State, saved
from dyadic_econ._util.typing import Floats, Ints

CONSTANT = 1e-12  # within a level, a spread below this share of the variable's size is rounding


@saved("slope set")
@dataclass(frozen=True)
class SlopeSet:
    """One variable's slopes, for each level of one term."""

    levels: slice
    term: int  # the same for all slopes that share their levels
    owner: int | None  # the place in sets of those levels' dummies, if the model has them
    centre: Floats  # (levels,): zero without an owner, which is needed to absorb a shift
    scale: Floats  # (levels,)

    @classmethod
    def of(cls, codes: Ints, x: Floats, levels: slice, term: int, owner: int | None) -> "SlopeSet":
        """codes numbers each row's level from zero. A level without variation gets no scale."""
        size = levels.stop - levels.start
        counts = np.maximum(np.bincount(codes, minlength=size), 1)
        centre = np.zeros(size) if owner is None else np.bincount(codes, x, size) / counts
        scale = np.sqrt(np.bincount(codes, (x - centre[codes]) ** 2, size) / counts)
        return cls(
            levels, term, owner, centre, np.where(scale > CONSTANT * np.abs(centre), scale, 0)
        )

    @property
    def size(self) -> int:
        return self.levels.stop - self.levels.start

    @property
    def unit(self) -> Floats:
        """What x is divided by. Where it does not vary, any other level's scale will do."""
        return np.where(self.scale > 0, self.scale, self.scale.max() or 1.0)

    def standardised(self, codes: Ints, x: Floats) -> Floats:
        """The entries of D, for the rows of the fit or for new ones."""
        centre = self.centre[codes]
        gap = x - centre
        unmoved = (self.scale[codes] == 0) & (np.abs(gap) <= 100 * CONSTANT * np.abs(centre))
        return np.where(unmoved, 0.0, gap / self.unit[codes])


@saved("sloped layout")
class SlopedLayout(Layout):
    """Row r of D also has values[s, r] in column slope_codes[s, r], for each slope s."""

    def __init__(
        self,
        codes: Ints,
        sets: Sequence[EffectSet],
        slopes: Sequence[SlopeSet],
        slope_codes: Ints,
        values: Floats,
    ) -> None:
        super().__init__(codes, sets)
        self.slopes: tuple[SlopeSet, ...] = tuple(slopes)
        self.slope_codes, self.values = slope_codes, values
        self.size += sum(each.size for each in slopes)

    @classmethod
    def on(
        cls, dummies: Layout, slopes: Sequence[SlopeSet], codes: Sequence[Ints], x: Floats
    ) -> "SlopedLayout":
        """codes holds each slope's levels from zero, and x is (rows, slopes)."""
        parts = list(zip(slopes, codes, x.T, strict=True))
        slope_codes = np.array([own + each.levels.start for each, own, _ in parts], dtype=np.intp)
        values = np.array([each.standardised(own, column) for each, own, column in parts])
        return cls(dummies.codes, dummies.sets, slopes, slope_codes, values)

    def __reduce__(self) -> tuple[Any, ...]:
        return SlopedLayout, tuple(self._saved_state().values())

    def _saved_state(self) -> State:
        own = {"slopes": self.slopes, "slope_codes": self.slope_codes, "values": self.values}
        return super()._saved_state() | own

    def _restore_state(self, state: State) -> None:
        SlopedLayout.__init__(self, **state)

    def take(self, rows: Ints) -> "SlopedLayout":
        codes, own = self.codes.take(rows, axis=1), self.slope_codes.take(rows, axis=1)
        return SlopedLayout(codes, self.sets, self.slopes, own, self.values.take(rows, axis=1))

    def part(self, sets: Sequence[EffectSet], slopes: Sequence[int]) -> tuple[Layout, Ints]:
        """The layout of some sets and of the slopes at these places, and their levels here."""
        dummies, levels = self.only(sets)
        chosen, shifts = [], []
        for each in (self.slopes[place] for place in slopes):
            owner = None if each.owner is None else self.sets[each.owner]
            place = sets.index(owner) if owner in sets else None
            chosen.append(
                replace(each, levels=slice(len(levels), len(levels) + each.size), owner=place)
            )
            shifts.append([len(levels) - each.levels.start])
            levels = np.r_[levels, each.levels]
        if not chosen:
            return dummies, levels
        own = self.slope_codes[list(slopes)] + np.array(shifts)
        return SlopedLayout(
            dummies.codes, dummies.sets, chosen, own, self.values[list(slopes)]
        ), levels

    @cached_property
    def dummies(self) -> Layout:
        return Layout(self.codes, self.sets)

    def entries(self) -> tuple[Ints, Floats]:
        codes, signs = super().entries()
        return np.r_[codes, self.slope_codes], np.r_[signs, self.values]

    def variable(self, place: int) -> Floats:
        """A slope's variable in each row, in its own units."""
        each = self.slopes[place]
        own = self.slope_codes[place] - each.levels.start
        return each.centre[own] + each.unit[own] * self.values[place]

    def _add_slopes(self, effects: Floats, onto: Floats) -> Floats:
        if onto.size:
            columns = np.ascontiguousarray(effects.reshape(self.size, -1))
            kernels.gather(self.slope_codes, self.values, columns, onto.reshape(self.rows, -1))
        return onto

    def _slope_totals(self, matrix: Floats, values: Floats) -> Floats:
        return kernels.scatter(self.slope_codes, values, self.size, np.ascontiguousarray(matrix))

    def spread(self, effects: Floats, onto: Floats | None = None) -> Floats:
        return self._add_slopes(effects, super().spread(effects, onto))

    def total(self, values: Floats, signed: bool = True, slots: slice = slice(None)) -> Floats:
        """Without signed, a slope's entries are squared, which gives the diagonal of D'WD."""
        out = super().total(values, signed, slots)
        if slots == slice(None) and values.size:
            entries = self.values if signed else self.values**2
            out += self._slope_totals(values.reshape(self.rows, -1), entries).reshape(out.shape)
        return out

    def index(self, z: Floats, slopes: Floats, effects: Floats) -> Floats:
        return self._add_slopes(effects, super().index(z, slopes, effects))

    def advance(
        self, z: Floats, slopes: Floats, effects: Floats, eta: Floats
    ) -> tuple[Floats, Floats, float, float]:
        change = self.index(z, slopes, effects)
        return change, eta + change, float(np.abs(change).max()), float(np.abs(eta).max())

    def moments(self, z: Floats, w: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
        totals, gram, gradient = super().moments(z, w, s)
        totals[:, :-1] += self._slope_totals(z, self.values * w)
        totals[:, -1:] += self._slope_totals(s[:, None], self.values)
        return totals, gram, gradient

    def to_sparse(self) -> sparse.csr_array:
        codes, values = self.entries()
        starts = np.arange(self.rows + 1) * len(codes)
        parts = values.T.flatten(), codes.T.flatten(), starts
        return sparse.csr_array(parts, shape=(self.rows, self.size))

    @cached_property
    def counts(self) -> Ints:
        """A slope counts the rows in which its entry is not zero."""
        nonzero = np.bincount(self.slope_codes[self.values != 0], minlength=self.size)
        nonzero[: self.dummies.size] = self.dummies.counts
        return nonzero

    @cached_property
    def component(self) -> Ints:
        """Those of the dummies. A slope has none."""
        return np.r_[self.dummies.component, np.full(self.size - self.dummies.size, -1)]
