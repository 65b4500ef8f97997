"""One factor on the chosen rows, and what evaluating it again shows about it.

Its code and its variables' typed columns go in, and its value comes out. We never guess from the
code what a factor does. To learn whether it reads other rows, as a lag does, or how it treats a
gap, we run it again on changed input and compare.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.kinds import gaps_in
from dyadic_econ._data.precision import SINGLE, is_single_precision
from dyadic_econ._formula.interpreter.evaluate import Evaluation
from dyadic_econ._formula.interpreter.expression import Expression
from dyadic_econ._formula.interpreter.factors import Numbers, Value
from dyadic_econ._formula.interpreter.memory import Memory, without_coding
from dyadic_econ._formula.interpreter.scope import Scope
from dyadic_econ._util.messages import count, warn
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DataWarning, DyadicError

JUMP = 1e-3  # a change in a term this large is a threshold being crossed, and not rounding
SAMPLE = 50  # rows on which a term is tried again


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
        self._whole = self._evaluate(self._columns, self._index, learn=memory is None)
        self.value, self.infinite = self._whole.value, self._whole.infinite

    def _evaluate(self, columns: Mapping[str, Any], index: pd.Index, **options: Any) -> Evaluation:
        return Evaluation(
            self.expression, columns, self._scope, index, self.memory.learned, **options
        )

    def incomplete(self) -> Mask:
        """The rows in which one of the factor's variables is missing."""
        return np.any([np.zeros(self._rows, bool), *map(gaps_in, self._columns.values())], axis=0)

    def filled(self) -> Mask:
        """The rows where a function made a value out of a missing one."""
        return self._whole.filled

    def guessed(self) -> Mask:
        """The rows whose value rests on how a comparison treats a missing value."""
        comparisons = self._whole.guesses
        trials = [[comparison] for comparison in comparisons]  # flip each one alone
        if len(comparisons) > 1:
            trials.append(comparisons)  # and all of them together
        rows = np.zeros(self._rows, dtype=bool)
        for flipped in trials:
            other = self._evaluate(self._columns, self._index, flipped=flipped).value
            rows |= self.value.differs(other)
        return rows

    def remember(self) -> None:
        """Record how the factor must be treated when it meets new rows."""
        memory = self.memory
        memory.rows = self.digest() if self.reads_other_rows() else ""
        if not self._opaque:
            return
        sample = np.arange(0, self._rows, self._rows // SAMPLE + 1)[: max(self._rows - 1, 1)]
        try:
            value = self._value_on(sample)
        except DyadicError:
            memory.labels = self._index_digest()
        else:
            witness = self._columns_on(sample), self._index[sample], without_coding(value)
            memory.witness = None if memory.rows else witness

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
            if memory.labels != self._index_digest():
                raise DataError(f"{tied}. Make it a column of the data, and refit.")
            warn(DataWarning, f"{tied}. The new rows are taken to be those, in the same order.")
        elif self._reads_different_rows():
            warn(
                DataWarning,
                f"{text} depends on other rows, as a lag does, and was computed among the "
                f"{count(self._rows, 'new row')} alone. If those are not a whole table, "
                "in order, make it a column of the data and refit.",
            )

    def _reads_different_rows(self) -> bool:
        """Whether the factor reads other rows, and those are not the ones that the fit had."""
        if self.memory.rows is None:  # format 1 did not record it
            return self.reads_other_rows()
        return bool(self.memory.rows) and self.memory.rows != self.digest()

    def _index_digest(self) -> str:
        return hashlib.sha256(repr(self._index.tolist()).encode()).hexdigest()

    def reads_other_rows(self) -> bool:
        """Whether a part of the rows gives other values than the whole, as a lag does."""
        if self._whole.by_row or self._rows < 2:
            return False
        samples = [np.random.default_rng(0).choice(self._rows, min(SAMPLE, self._rows - 1), False)]
        # A statistic such as a cap may show only in an extreme row, or in one that it fills.
        value = self.value
        column = next(iter(value.named.values())) if isinstance(value, Numbers) else value.codes
        ranked = np.ma.masked_invalid(column)
        extremes = {ranked.argmin(), ranked.argmax(), self.incomplete().argmax()}
        samples += [np.array([row]) for row in extremes]
        try:
            return any(
                value.take(sample).differs(self._value_on(sample)).any() for sample in samples
            )
        except (DyadicError, AssertionError, ValueError):
            return True

    def _columns_on(self, rows: Ints) -> dict[str, Any]:
        return {
            name: values[rows]
            if isinstance(values, np.ndarray)
            else values.take(rows).reset_index(drop=True)
            for name, values in self._columns.items()
        }

    def _value_on(self, rows: Ints) -> Value:
        return self._evaluate(self._columns_on(rows), self._index[rows]).value

    def digest(self) -> str:
        """A short text that is the same whenever the factor's values are."""
        value = self.value
        arrays = value.numbers() if isinstance(value, Numbers) else [value.codes, *value.numbers()]
        content = b"".join(np.nan_to_num(array).tobytes() for array in arrays)
        return hashlib.sha256(content).hexdigest()

    def blurred(self, rows: Ints) -> Value | None:
        """The value on some rows when any single-precision variables move by their rounding."""
        rounded_names = [
            name
            for name, values in self._columns.items()
            if isinstance(values, pd.Series)
            and values.dtype == float
            and is_single_precision(values.to_numpy())
        ]
        if not rounded_names or not isinstance(self.value, Numbers):
            return None
        rng, before = np.random.default_rng(0), self.value.take(rows)

        def moved(values: Floats) -> Floats:
            jittered = values * (1 + SINGLE * (2.0 * rng.integers(2, size=len(values)) - 1))
            # A spline refuses to go beyond its data.
            return np.clip(jittered, np.fmin.reduce(values), np.fmax.reduce(values))

        if self.expression.bare:
            return replace(before, named={k: moved(v) for k, v in before.named.items()})
        by_row = self._whole.by_row
        columns = self._columns_on(rows) if by_row else dict(self._columns)
        columns |= {name: pd.Series(moved(columns[name].to_numpy())) for name in rounded_names}
        try:
            after = self._evaluate(columns, self._index[rows] if by_row else self._index).value
        except DyadicError:
            return None
        if not isinstance(after, Numbers):
            return None
        after = after if by_row else after.take(rows)
        named = {}
        for (name, old), new in zip(before.named.items(), after.named.values(), strict=True):
            near = np.abs(new - old) < JUMP * (np.abs(old).mean() + np.abs(old))
            named[name] = np.where(near, new, old)
        return replace(before, named=named)
