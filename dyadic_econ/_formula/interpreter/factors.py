"""The value of one factor of a term: columns of numbers, or a category and its coding.

Whatever the factor's code returned goes in, and `Numbers` or `Categories` comes out. Both can say
which rows are missing, take some rows, and give their columns. If `reduced` is true, they leave out
the column that a constant makes redundant.
"""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.materializers.types import FactorValues
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts
from formulaic.utils.cast import as_columns

from dyadic_econ._data.columns import as_floats, quoted
from dyadic_econ._data.kinds import NUMBERS, canonical, kind_of
from dyadic_econ._data.levels import positions
from dyadic_econ._util.messages import count, listing, plain
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, FormulaError


class Column(NamedTuple):
    """One column of a factor."""

    name: str
    values: Floats
    reference: bool = False  # whether it is the dummy of the reference level


@saved("numbers")
@dataclass(frozen=True)
class Numbers:
    """One or more columns of numbers, such as x or a spline's basis."""

    named: dict[str, Floats]  # each is (rows,)
    redundant: str | None = None  # the column to leave out, if together they span a constant

    @property
    def spans_intercept(self) -> bool:
        return self.redundant is not None

    @property
    def width(self) -> int:
        return len(self.named)

    def numbers(self) -> list[Floats]:
        return list(self.named.values())

    def missing(self) -> Mask:
        first, *others = (np.isnan(column) for column in self.named.values())
        return np.any([first, *others], axis=0) if others else first

    def take(self, rows: Ints) -> "Numbers":
        return replace(self, named={name: values[rows] for name, values in self.named.items()})

    def differs(self, other: "Value", rtol: float = 1e-9) -> Mask:
        """The rows in which another value of the same factor is not this one, beyond rounding."""
        assert isinstance(other, Numbers)
        pairs = zip(self.named.values(), other.named.values(), strict=True)
        return ~np.all([np.isclose(a, b, rtol, 1e-12, equal_nan=True) for a, b in pairs], axis=0)

    def columns(self, reduced: bool) -> list[Column]:
        left_out = self.redundant if reduced else None
        return [Column(name, values) for name, values in self.named.items() if name != left_out]


@saved("levels")
@dataclass(frozen=True)
class Categories:
    """Each row's position among the levels, or -1 if it is missing."""

    codes: Ints  # (rows,)
    levels: list[Any]
    contrasts: Any = field(default_factory=TreatmentContrasts)  # formulaic's, or patsy's
    spans_intercept: bool = True
    listed: bool = False  # whether the formula itself lists the levels
    text: str = ""

    @property
    def width(self) -> int:
        return len(self.levels)

    def numbers(self) -> list[Floats]:
        return []

    def missing(self) -> Mask:
        return self.codes < 0

    def take(self, rows: Ints) -> "Categories":
        return replace(self, codes=self.codes[rows])

    def differs(self, other: "Value") -> Mask:
        """The rows in which another value of the same factor has another level."""
        assert isinstance(other, Categories)
        labels = np.array([*range(self.width), -1])[self.codes]
        return (labels != other.among(self.levels).codes) | (self.missing() != other.missing())

    def among(self, levels: Sequence[Any]) -> "Categories":
        """Code the rows on these levels; any other value is missing."""
        return replace(self, codes=positions(levels, self.levels)[self.codes], levels=list(levels))

    def used(self) -> "Categories":
        """Leave out the levels that no row has."""
        counts = np.bincount(self.codes + 1, minlength=self.width + 1)[1:]
        return self if self.listed else self.among([self.levels[k] for k in np.flatnonzero(counts)])

    def base(self) -> int | None:
        """The position of the level that the others are measured against, if there is one."""
        if not (isinstance(self.contrasts, TreatmentContrasts) or _is_treatment(self.contrasts)):
            return None
        unmarked = np.flatnonzero(~self._coding(True)[1].any(axis=1))
        return int(unmarked[0])

    def columns(self, reduced: bool) -> list[Column]:
        suffixes, coding = self._coding(reduced)
        base = None if reduced else self.base() or 0
        return [
            Column(self.text + suffix, coding[:, k][self.codes], k == base)
            for k, suffix in enumerate(suffixes)
        ]

    def _coding(self, reduced: bool) -> tuple[list[str], Floats]:
        """The ends of the columns' names, and a row of values for each level."""
        try:
            if not isinstance(self.contrasts, Contrasts):
                code = "code_without_intercept" if reduced else "code_with_intercept"
                coding = getattr(self.contrasts, code)(self.levels)
                return coding.column_suffixes, np.asarray(coding.matrix, dtype=float)
            dummies = pd.DataFrame(np.eye(self.width))
            coded = self.contrasts.apply(dummies, self.levels, reduced, output="numpy")
        except Exception as error:  # a contrast may be the caller's own code
            raise FormulaError(
                f"Cannot code {self.text}, whose levels in the rows kept are "
                f"{listing(self.levels, 10)}: {error}"
            ) from error
        metadata = coded.__formulaic_metadata__
        names = [metadata.format.format(name="", field=name) for name in metadata.column_names]
        return names, np.asarray(coded.__wrapped__, dtype=float)


Value = Numbers | Categories


def _is_treatment(contrasts: Any) -> bool:
    """Whether these are patsy's treatment contrasts."""
    return type(contrasts).__name__ == "Treatment" and hasattr(contrasts, "reference")


def categorical(
    data: Any,
    contrasts: Any = None,
    levels: Any = None,
    *,
    spans_intercept: bool = True,
    **patsy: Any,
) -> Categories:
    """The formula's C(): mark a column as a category, and choose its contrasts and levels."""
    contrasts = patsy.pop("contrast", contrasts)
    if patsy:
        raise FormulaError(f"C() has no option {listing(patsy)}.")
    if not isinstance(data, Categories):
        data = _code(canonical(pd.Series(data, copy=False)))
    if levels is not None:
        data = replace(data.among([plain(level) for level in levels]), listed=True)
    if contrasts is not None:
        contrasts = contrasts() if inspect.isclass(contrasts) else contrasts
        if not isinstance(contrasts, Contrasts) and not hasattr(contrasts, "code_with_intercept"):
            contrasts = CustomContrasts(getattr(contrasts, "matrix", contrasts))
        data = replace(data, contrasts=contrasts)
    return replace(data, spans_intercept=spans_intercept)


def _code(values: pd.Series) -> Categories:
    try:
        array = values.array if kind_of(values) == "category" else pd.Categorical(values)
    except TypeError as error:
        raise DataError(f"A category must be text or numbers: {error}") from error
    levels = [plain(level) for level in array.categories]
    return Categories(np.asarray(array.codes, np.intp), levels)


def as_value(result: Any, text: str, rows: int) -> Value:
    """Read whatever a factor's code returned."""
    metadata = getattr(result, "__formulaic_metadata__", None)
    if metadata and metadata.kind.value == "categorical":
        result = _from_formulaic(result)
    if isinstance(result, Categories):
        _check_length(result.codes, text, rows)
        return replace(result, text=text)
    columns = as_columns(result)
    columns = columns.__wrapped__ if isinstance(columns, FactorValues) else columns
    if not isinstance(columns, dict):
        values = _series(columns, text, rows)
        if kind_of(values) in NUMBERS or values.dtype.kind in "mMc":
            advice = f"Convert it, or write C({text if '(' in text else quoted(text)})."
            return Numbers({text: as_floats(values, f"Column {text!r}", advice)})
        return replace(_code(values), text=text)

    def name(key: Any) -> str:
        return (metadata.format if metadata else "{name}[{field}]").format(name=text, field=key)

    named = {
        name(label): as_floats(_series(column, text, rows), name(label))
        for label, column in columns.items()
    }
    if not named:
        raise FormulaError(f"{text} gives no columns.")
    return Numbers(
        named, name(metadata.drop_field) if metadata and metadata.spans_intercept else None
    )


def _series(values: Any, text: str, rows: int) -> pd.Series:
    _check_length(values, text, rows)
    return canonical(values if isinstance(values, pd.Series) else pd.Series(values, copy=False))


def _check_length(values: Any, text: str, rows: int) -> None:
    if np.shape(values) != (rows,):
        raise FormulaError(
            f"{text} must give one value for each of {count(rows, 'row')}, but gives "
            f"{count(np.size(values), 'value')}. Put what it needs in columns of the data."
        )


def _from_formulaic(result: Any) -> Categories:
    """A category made by formulaic itself, as hashed() does, keeps its options in its encoder."""
    metadata, state = result.__formulaic_metadata__, {}  # type: ignore[var-annotated]
    values = categorical(result.__wrapped__, spans_intercept=metadata.spans_intercept)
    if metadata.encoder:
        metadata.encoder(values.levels, False, [], state, ModelSpec(formula=[], output="numpy"))
    if "contrasts" not in state:
        return values
    return replace(values.among(state["categories"]), contrasts=state["contrasts"].contrasts)
