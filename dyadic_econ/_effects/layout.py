"""Which effects each row carries, and products with the matrix D of their dummies.

In go integer codes. Out come D @ effects and D' @ values, each in one pass over the rows.

A set is one term's effects, and a level is one effect, which is a column of D. A slot is one of a
row's nonzero entries. A "single" set, such as the senders, takes one slot. A "node" set adds the
effects of a row's two ends, and a "versus" set subtracts them, so each takes two.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from dyadic_econ._kernels import runtime, sums
from dyadic_econ._util.saved import State, saved
from dyadic_econ._util.typing import Floats, Ints, Mask

Kind = Literal["single", "node", "versus"]
SIGNS: dict[Kind, tuple[float, ...]] = {
    "single": (1.0,),
    "node": (1.0, 1.0),
    "versus": (1.0, -1.0),
}


@saved("effect set")
@dataclass(frozen=True)
class EffectSet:
    """One term's effects: the slots that it takes in each row, and its range of levels."""

    kind: Kind
    slots: slice
    levels: slice

    @property
    def size(self) -> int:
        return self.levels.stop - self.levels.start


@saved("layout")
class Layout:
    """The matrix D of dummies: row r has signs[t] in column codes[t, r], for each slot t.

    A subset of rows keeps the numbering, so some levels may have no rows.
    """

    slopes: tuple[Any, ...] = ()  # sloped.py adds columns that are not dummies

    def __init__(self, codes: Ints, sets: Sequence[EffectSet]) -> None:
        self.codes = codes  # (slots, rows)
        self.sets = tuple(sets)
        self.signs = np.array([sign for each in sets for sign in SIGNS[each.kind]])
        self.size = sum(each.size for each in sets)  # the number of levels
        self.rows = codes.shape[1]
        self.memo: dict[str, Any] = {}  # what other modules derive from the layout alone

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.codes, self.sets)

    def _saved_state(self) -> State:
        return {"codes": self.codes, "sets": self.sets}

    def _restore_state(self, state: State) -> None:
        Layout.__init__(self, **state)

    @classmethod
    def stack(cls, rows: int, parts: Iterable[tuple[Kind, Sequence[Ints], int]]) -> "Layout":
        """Build a layout from each set's kind, its codes from zero, and its number of levels."""
        columns: list[tuple[Ints, int]] = []
        sets, start = [], 0
        for kind, codes, size in parts:
            slots = slice(len(columns), len(columns) + len(codes))
            sets.append(EffectSet(kind, slots, slice(start, start + size)))
            columns += [(column, start) for column in codes]
            start += size
        out = np.empty((len(columns), rows), dtype=np.intp)
        for slot, (column, start) in zip(out, columns, strict=True):
            np.add(column, start, out=slot)
        return cls(out, sets)

    def take(self, rows: Ints) -> "Layout":
        """The layout of these rows, with the levels numbered as they are here."""
        return Layout(self.codes.take(rows, axis=1), self.sets)

    def only(self, sets: Sequence[EffectSet]) -> tuple["Layout", Ints]:
        """Return the layout of some sets, renumbered, and their levels' numbers here."""
        if [*sets] == [*self.sets[: len(sets)]]:  # the first sets keep their numbers
            part = Layout(self.codes[: sets[-1].slots.stop if sets else 0], sets)
        else:
            parts = [(s.kind, list(self.codes[s.slots] - s.levels.start), s.size) for s in sets]
            part = Layout.stack(self.rows, parts)
        levels = [np.arange(s.levels.start, s.levels.stop) for s in sets]
        return part, np.concatenate([np.arange(0), *levels])

    @property
    def dummies(self) -> "Layout":
        """The layout without any absorbed slopes."""
        return self

    def entries(self) -> tuple[Ints, Floats]:
        """The column and the value of each nonzero entry of D. Both are (slots, rows)."""
        return self.codes, np.broadcast_to(self.signs[:, None], self.codes.shape)

    @property
    def is_two_way(self) -> bool:
        """Whether there are just two single sets, such as senders and receivers."""
        return [each.kind for each in self.sets] == ["single", "single"]

    def threads(self) -> int:
        """The number of threads for a sum by level."""
        # Each thread sums into its own copy of the levels, which must stay cheap to add up.
        return runtime.threads(self.rows if self.size < self.rows // 4 else self.rows // 100)

    def spread(self, effects: Floats, onto: Floats | None = None) -> Floats:
        """Return D @ effects, or add it to onto in place: (levels, ...) to (rows, ...)."""
        out = np.zeros((self.rows, *effects.shape[1:])) if onto is None else onto
        arrays = np.ascontiguousarray(_as_columns(effects)), _as_columns(out)
        sums.gather(self.codes, self.signs, *arrays, runtime.avx2, runtime.threads(self.rows))
        return out

    def total(self, values: Floats, signed: bool = True, slots: slice = slice(None)) -> Floats:
        """Return D' @ values, the sums by level: (rows, ...) to (levels, ...).

        Without signed, every sign counts as positive. slots limits the sums to some of the slots.
        """
        codes, signs = self.codes[slots], (self.signs if signed else np.abs(self.signs))[slots]
        matrix = np.ascontiguousarray(_as_columns(values))
        out = sums.scatter(codes, signs, self.size, matrix, runtime.avx2, self.threads())
        return out[:, 0] if values.ndim == 1 else out

    def index(self, z: Floats, slopes: Floats, effects: Floats) -> Floats:
        """Return z @ slopes + D @ effects."""
        effects, threads = np.ascontiguousarray(effects), runtime.threads(self.rows)
        return sums.index(self.codes, self.signs, effects, z, slopes, runtime.avx2, threads)

    def advance(
        self, z: Floats, slopes: Floats, effects: Floats, eta: Floats
    ) -> tuple[Floats, Floats, float, float]:
        """Move the index eta by change = z @ slopes + D @ effects.

        Returns change, eta + change, the largest |change|, and the largest |eta| before the move.
        """
        arrays = np.ascontiguousarray(effects), z, slopes, np.ascontiguousarray(eta)
        return sums.advance(
            self.codes, self.signs, *arrays, runtime.avx2, runtime.threads(self.rows)
        )

    def moments(self, z: Floats, w: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
        """The sums that a weighted regression needs, in one pass over z of shape (rows, k).

        Returns D'[diag(w) z, s] (levels, k + 1), z' diag(w) z (k, k) and z's (k,).
        """
        return sums.moments(
            self.codes, self.signs, self.size, z, w, s, runtime.avx2, self.threads()
        )

    def touches(self, levels: Mask) -> Mask:
        """Mark the rows that carry any of these levels."""
        return np.asarray(levels[self.codes].any(axis=0))

    def without_singletons(self) -> Ints:
        """The rows left when those alone in a level are removed, again and again."""
        rows, counts = np.arange(self.rows), self.counts
        while (counts == 1).any():
            rows = rows[(counts[self.codes[:, rows]] > 1).all(axis=0)]
            counts = np.bincount(self.codes[:, rows].ravel(), minlength=self.size)
        return rows

    def to_sparse(self) -> sparse.csr_array:
        """Write D out, with shape (rows, levels)."""
        entries, columns = np.tile(self.signs, self.rows), self.codes.T.flatten()
        row_starts = np.arange(self.rows + 1) * len(self.signs)
        return sparse.csr_array((entries, columns, row_starts), shape=(self.rows, self.size))

    @cached_property
    def counts(self) -> Ints:
        """The number of times that each level appears."""
        return sums.count(self.codes.ravel(), self.size)

    @cached_property
    def component(self) -> Ints:
        """Each level's connected component, numbered from zero; -1 for a level without rows."""
        root, used = sums.join(self.codes, self.size), self.counts > 0
        number = np.cumsum(used & (root == np.arange(self.size))) - 1
        return np.where(used, number[root], -1)

    @cached_property
    def n_components(self) -> int:
        return int(self.component.max(initial=-1)) + 1


def _as_columns(values: Floats) -> Floats:
    return values[:, None] if values.ndim == 1 else values
