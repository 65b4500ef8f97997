"""A factor on the chosen rows, and what a second look at it shows."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.kinds import gaps_in
from dyadic_econ._data.precision import SINGLE, is_single_precision
from dyadic_econ._formula.interpreter.evaluate import Evaluation
from dyadic_econ._formula.interpreter.expression import Expression
from dyadic_econ._formula.interpreter.factors import Numbers, Value
from dyadic_econ._formula.interpreter.made_up import made_up
from dyadic_econ._formula.interpreter.scope import Scope
from dyadic_econ._util.messages import count, warn
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DataWarning, DyadicError

JUMP = 1e-3  # a change in a term this large is a threshold being crossed, and not rounding
SAMPLE = 50  # rows on which a term is tried again


@saved("memory")
@dataclass
class Memory:
    """What a factor learned from the fit's rows."""

    learned: dict[str, Any] = field(default_factory=dict)
    levels: list[Any] | None = None  # of a category
    guessed: bool = False  # whether a comparison decided rows in which a value was missing
    # For a factor that reads other rows, a digest of the fit's; "" if it reads none.
    rows: str | None = ""
    labels: str = ""  # a digest of the fit's index, if the factor cannot do without those rows
    # A few rows and their values, which show whether the caller's function has changed since.
    # remove_data puts made-up rows in their place.
    witness: tuple[dict[str, Any], pd.Index, Value] | None = None

    def has_changed(self, expression: Expression, scope: Scope) -> bool:
        """Whether the factor gives other values on the witness's rows than it did."""
        if not self.witness:
            return False
        columns, index, value = self.witness
        now = Evaluation(expression, columns, scope, index, self.learned).value
        return type(now) is not type(value) or bool(value.differs(now).any())

    def without_rows(self, expression: Expression, scope: Scope) -> "Memory":
        """A copy whose witness is made up, or absent if the factor does not take such rows."""
        if not self.witness:
            return self
        rng, index = np.random.default_rng(0), pd.RangeIndex(len(self.witness[1]))
        try:
            with warnings.catch_warnings(action="ignore"):  # they would be about no real row
                columns = {name: made_up(each, rng) for name, each in self.witness[0].items()}
                value = Evaluation(expression, columns, scope, index, self.learned).value
                memory = replace(self, witness=(columns, index, _without_coding(value)))
                if not memory.has_changed(expression, scope):
                    return memory
        except (DyadicError, TypeError, ValueError, OverflowError):
            pass
        return replace(self, witness=None)


def _without_coding(value: Value) -> Value:
    return value if isinstance(value, Numbers) else replace(value, contrasts=None)


class Factor:
    """One factor's code, its variables, and its value on their rows."""

    def __init__(
        self,
        expression: Expression,
        columns: Mapping[str, Any],
        scope: Scope,
        index: pd.Index,
        memory: Memory | None = None,
    ) -> None:
        self.expression, self._scope, self._rows = expression, scope, len(index)
        # The caller's code may match the data's index. Otherwise, use one that never repeats.
        self._opaque = scope.serves(expression)
        labelled = self._opaque or "level" in expression.keywords
        self._index = index if labelled else pd.RangeIndex(len(index))
        self._columns = {name: columns[name] for name in expression.variables if name in columns}
        self.memory = memory or Memory()
        self._first = self._evaluate(self._columns, self._index, learn=memory is None)
        self.value, self.infinite = self._first.value, self._first.infinite

    def _evaluate(self, columns: Mapping[str, Any], index: pd.Index, **options: Any) -> Evaluation:
        return Evaluation(
            self.expression, columns, self._scope, index, self.memory.learned, **options
        )

    def incomplete(self) -> Mask:
        """The rows in which one of the factor's variables is missing."""
        return np.any([np.zeros(self._rows, bool), *map(gaps_in, self._columns.values())], axis=0)

    def filled(self) -> Mask:
        """The rows where a function made a value out of a missing one."""
        return self._first.filled

    def guessed(self) -> Mask:
        """The rows whose value rests on how a comparison treats a missing value."""
        guesses, out = self._first.guesses, np.zeros(self._rows, dtype=bool)
        for flipped in [[node] for node in guesses] + [guesses] * (len(guesses) > 1):
            out |= self.value.differs(
                self._evaluate(self._columns, self._index, flipped=flipped).value
            )
        return out

    def remember(self) -> None:
        """Record how the factor must be treated when it meets new rows."""
        memory = self.memory
        memory.rows = self.digest() if self.reads_other_rows() else ""
        if not self._opaque:
            return
        part = np.arange(0, self._rows, self._rows // SAMPLE + 1)[: max(self._rows - 1, 1)]
        try:
            value = self._on(part)
        except DyadicError:
            memory.labels = self._labels()
        else:
            value = _without_coding(value)
            memory.witness = None if memory.rows else (self._part(part), self._index[part], value)

    def check_against_fit(self) -> None:
        """Refuse or flag a value on new rows that may not mean what it meant in the fit."""
        memory, text = self.memory, self.expression.text
        if memory.has_changed(self.expression, self._scope):
            raise DataError(
                f"{text} no longer gives what it gave in the fit: something that it reads, "
                "such as a global variable, has changed. Change that back, or refit."
            )
        if memory.labels:
            tied = f"{text} needs the very rows of the fit, as values from outside the data do"
            if memory.labels != self._labels():
                raise DataError(f"{tied}. Make it a column of the data, and refit.")
            warn(DataWarning, f"{tied}. The new rows are taken to be those, in the same order.")
        elif self.reads_other_rows() if memory.rows is None else self._has_moved():
            warn(
                DataWarning,
                f"{text} depends on other rows, as a lag does, and was computed among the "
                f"{count(self._rows, 'new row')} alone. If those are not a whole table, "
                "in order, make it a column of the data and refit.",
            )

    def _has_moved(self) -> bool:
        return bool(self.memory.rows) and self.memory.rows != self.digest()

    def _labels(self) -> str:
        return hashlib.sha256(repr(self._index.tolist()).encode()).hexdigest()

    def reads_other_rows(self) -> bool:
        """Whether a part of the rows gives other values than the whole, as a lag does."""
        if self._first.by_row or self._rows < 2:
            return False
        parts = [np.random.default_rng(0).choice(self._rows, min(SAMPLE, self._rows - 1), False)]
        # A statistic such as a cap may show only in an extreme row, or in one that it fills.
        value = self.value
        first = next(iter(value.named.values())) if isinstance(value, Numbers) else value.codes
        ranked = np.ma.masked_invalid(first)
        telling = {ranked.argmin(), ranked.argmax(), self.incomplete().argmax()}
        parts += [np.array([row]) for row in telling]
        try:
            return any(value.take(part).differs(self._on(part)).any() for part in parts)
        except (DyadicError, AssertionError, ValueError):
            return True

    def _part(self, rows: Ints) -> dict[str, Any]:
        return {
            name: values[rows]
            if isinstance(values, np.ndarray)
            else values.take(rows).reset_index(drop=True)
            for name, values in self._columns.items()
        }

    def _on(self, rows: Ints) -> Value:
        return self._evaluate(self._part(rows), self._index[rows]).value

    def digest(self) -> str:
        """A short text that is the same whenever the factor's values are."""
        value = self.value
        arrays = value.numbers() if isinstance(value, Numbers) else [value.codes, *value.numbers()]
        return hashlib.sha256(
            b"".join(np.nan_to_num(each).tobytes() for each in arrays)
        ).hexdigest()

    def blurred(self, rows: Ints) -> Value | None:
        """The value on some rows when any single-precision variables move by their rounding."""
        single = [
            name
            for name, values in self._columns.items()
            if isinstance(values, pd.Series)
            and values.dtype == float
            and is_single_precision(values.to_numpy())
        ]
        if not single or not isinstance(self.value, Numbers):
            return None
        rng, before = np.random.default_rng(0), self.value.take(rows)

        def moved(values: Floats) -> Floats:
            out = values * (1 + SINGLE * (2.0 * rng.integers(2, size=len(values)) - 1))
            # A spline refuses to go beyond its data.
            return np.clip(out, np.fmin.reduce(values), np.fmax.reduce(values))

        if self.expression.bare:
            return replace(before, named={k: moved(v) for k, v in before.named.items()})
        alone = self._first.by_row
        columns = self._part(rows) if alone else dict(self._columns)
        columns |= {name: pd.Series(moved(columns[name].to_numpy())) for name in single}
        try:
            after = self._evaluate(columns, self._index[rows] if alone else self._index).value
        except DyadicError:
            return None
        if not isinstance(after, Numbers):
            return None
        after, named = after if alone else after.take(rows), {}
        for (name, old), new in zip(before.named.items(), after.named.values(), strict=True):
            near = np.abs(new - old) < JUMP * (np.abs(old).mean() + np.abs(old))
            named[name] = np.where(near, new, old)
        return replace(before, named=named)
