"""Turn labels into codes: of nodes, of the levels of effects, and of clusters.

A column of ids goes in. Out comes a `Coded`: the distinct labels in sorted order, and each row's
position among them. Everything after this step works on those integers.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.source import Source
from dyadic_econ._data.spelling import is_blank, lookalikes, mismatched_ends
from dyadic_econ._kernels import runtime
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.messages import count, listing, plain, warn
from dyadic_econ._util.typing import Ints
from dyadic_econ.errors import DataError, SimilarIdsWarning

NA_ADVICE = "If an id is the text 'NA', read the file with keep_default_na=False."


class Coded(NamedTuple):
    """Each row's position among the sorted labels, or -1 if it is missing."""

    codes: Ints  # (rows,)
    labels: pd.Index  # (levels,)


def as_labels(values: Any) -> pd.Index:
    """An index in which 4 and 4.0 are one label, and large integers stay exact."""
    if values.dtype.kind == "i" and not pd.isna(values).any():
        return pd.Index(np.asarray(values, dtype=np.int64))
    if isinstance(values.dtype, pd.StringDtype):
        return pd.Index(np.asarray(values, dtype=object), dtype=object)
    items = [plain(value) for value in np.asarray(values, dtype=object)]
    items = [int(v) if isinstance(v, float) and v.is_integer() else v for v in items]
    mixed = len(set(map(type, items))) > 1 or any(isinstance(v, str) for v in items[:1])
    return pd.Index(items, dtype=object if mixed else None, tupleize_cols=False)


def _sort(labels: pd.Index) -> Ints:
    """The order of the labels. Those of several types are sorted by their type first."""
    try:
        return np.asarray(labels.argsort())
    except TypeError:
        return np.argsort([f"{type(label).__name__} {label}" for label in labels])


def code(values: pd.Series, what: str = "An id", factorized: Any = None) -> Coded:
    """Code one column. A blank label is a missing one.

    `what` names the column in an error. `factorized` is pandas' factorization, if it is at hand.
    """
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i" and len(values):
        numbers = values.to_numpy(dtype=np.int64)
        if numbers.min() >= 0:
            codes, distinct = compress(numbers)
            return Coded(codes, pd.Index(distinct.astype(np.int64)))
    try:
        codes, distinct = factorized or pd.factorize(values)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"{what} must be text or numbers: {error}") from error
    labels = as_labels(distinct)
    order = _sort(labels)
    if labels.dtype == object:
        order = order[[not is_blank(label) for label in labels.to_numpy()[order]]]
    rank = np.full(len(labels) + 1, -1, dtype=np.intp)
    rank[order] = np.arange(len(order))
    kept = labels.take(order)
    return Coded(rank.take(codes), kept if len(kept) == len(labels) else as_labels(kept))


def code_columns(columns: Mapping[str, pd.Series]) -> dict[str, Coded]:
    """Code several columns. Most of the time goes to hashing text, which threads can share."""
    text = [name for name, values in columns.items() if isinstance(values.dtype, pd.StringDtype)]
    arrays = [columns[name].array for name in text]
    hashed = runtime.share(lambda array: array.factorize(), arrays, sum(map(len, arrays)))
    factorized = dict(zip(text, hashed, strict=True))
    return {
        name: code(values, f"Column {name!r}", factorized.get(name))
        for name, values in columns.items()
    }


def crossed(columns: Sequence[Coded]) -> Coded:
    """Number the combinations of several columns; a row that lacks one of them is missing."""
    complete = np.all([column.codes >= 0 for column in columns], axis=0)
    codes = np.where(complete, 0, -1)
    for column in columns:
        codes[complete] = compress((codes * len(column.labels) + column.codes)[complete])[0]
    return Coded(codes, pd.RangeIndex(codes.max(initial=-1) + 1))


def doubts_about_ends(
    first: Coded, second: Coded, names: Sequence[str], takes_bipartite: bool = False
) -> list[str]:
    """Why two columns of nodes may fail to name the same node in the same way."""
    if first.labels.dtype == second.labels.dtype != object:
        return []
    first_labels, second_labels = first.labels.tolist(), second.labels.tolist()
    where = " and ".join(map(repr, names))
    return lookalikes(first_labels + second_labels, where) or mismatched_ends(
        first_labels, second_labels, names, takes_bipartite
    )


def together(first: Coded, second: Coded) -> tuple[Coded, Coded]:
    """Recode two columns with one set of labels."""
    if first.labels.equals(second.labels):
        return first, second
    merged = code(pd.Series(np.r_[first.labels.astype(object), second.labels.astype(object)]))
    split = len(first.labels)
    return (
        Coded(merged.codes[:split][first.codes], merged.labels),
        Coded(merged.codes[split:][second.codes], merged.labels),
    )


def code_sides(source: Source, a: str, b: str) -> tuple[Coded, Coded]:
    """Code the two ends, each with labels of its own, in a table in which no id may be missing."""
    rows = source.chosen
    first, second = (code(source.column(name, rows), f"Column {name!r}") for name in (a, b))
    missing = (first.codes < 0) | (second.codes < 0)
    source.refuse(missing, rows, "An id is missing or blank", NA_ADVICE)
    return first, second


def code_edges(source: Source, a: str, b: str) -> tuple[Coded, Coded]:
    """Code the two ends with one set of labels, in a table in which no id may be missing."""
    first, second = code_sides(source, a, b)
    for text in doubts_about_ends(first, second, (a, b)):
        warn(SimilarIdsWarning, text)
    return together(first, second)


def locate(labels: pd.Index, wanted: pd.Index) -> Ints:
    """Find labels by value; -1 where absent."""
    if labels.dtype != wanted.dtype:
        labels, wanted = labels.astype(object), wanted.astype(object)
    return np.asarray(labels.get_indexer(wanted))


def refuse_repeated(ends: Ends, what: str, advice: str = "Choose one period") -> None:
    """Raise if a pair has several rows. `what` names the model or tool that needs one each."""
    codes = compress(ends.cell_keys())[0]
    repeated = np.flatnonzero(np.bincount(codes)[codes] > 1)
    if len(repeated):
        raise DataError(
            f"{what} needs one row per pair, but has repeated pairs in "
            f"{count(len(repeated), 'row')}, "
            f"such as {listing(dict.fromkeys(ends.pairs(repeated[:100])), 3)}. {advice}, or "
            "add the rows up."
        )
