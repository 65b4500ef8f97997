"""Turn labels into codes: nodes, effect levels and clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.source import Source
from dyadic_econ._data.spelling import is_blank, lookalikes, mismatched_ends
from dyadic_econ._effects.layout import Kind, Layout
from dyadic_econ._formula.terms import EffectTerm, Structure
from dyadic_econ._kernels import runtime
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.messages import listing, plain, warn
from dyadic_econ._util.saved import refuse_lost, saved
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import DataError, DataWarning, SimilarIdsWarning


class Coded(NamedTuple):
    """Each row's position among the sorted labels, or -1 if it is missing."""

    codes: Ints
    labels: pd.Index


@saved("effect")
@dataclass(frozen=True)
class Effect:
    """An effect term and the labels of its levels."""

    term: EffectTerm
    labels: pd.Index
    unordered: tuple[str, ...] = ()  # two of its columns, if they name one level in either order

    @property
    def kind(self) -> Kind:
        role = self.term.role
        return "node" if role == "node" else "versus" if role == "versus" else "single"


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
    try:
        return np.asarray(labels.argsort())
    except TypeError:
        return np.argsort([f"{type(label).__name__} {label}" for label in labels])


def code(values: pd.Series, what: str = "An id", factorized: Any = None) -> Coded:
    """Code one column. A blank label is a missing one."""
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
    done = dict(zip(text, hashed, strict=True))
    return {name: code(each, f"Column {name!r}", done.get(name)) for name, each in columns.items()}


def crossed(columns: Sequence[Coded]) -> Coded:
    """Number the combinations of several columns; a row that lacks one of them is missing."""
    known = np.all([column.codes >= 0 for column in columns], axis=0)
    codes = np.where(known, 0, -1)
    for column in columns:
        codes[known] = compress((codes * len(column.labels) + column.codes)[known])[0]
    return Coded(codes, pd.RangeIndex(codes.max(initial=-1) + 1))


def doubts_about_ends(
    first: Coded, second: Coded, names: Sequence[str], takes_bipartite: bool = False
) -> list[str]:
    """Why two columns of nodes may fail to name the same node in the same way."""
    if first.labels.dtype == second.labels.dtype != object:
        return []
    one, other = first.labels.tolist(), second.labels.tolist()
    where = " and ".join(map(repr, names))
    return lookalikes(one + other, where) or mismatched_ends(one, other, names, takes_bipartite)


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


def code_edges(source: Source, a: str, b: str) -> tuple[Coded, Coded]:
    """Code the two ends of a table in which no id may be missing."""
    rows = source.chosen
    first, second = (code(source.column(name, rows), f"Column {name!r}") for name in (a, b))
    advice = "If an id is the text 'NA', read the file with keep_default_na=False."
    source.refuse((first.codes < 0) | (second.codes < 0), rows, "An id is missing or blank", advice)
    for text in doubts_about_ends(first, second, (a, b)):
        warn(SimilarIdsWarning, text)
    return together(first, second)


def locate(labels: pd.Index, wanted: pd.Index) -> Ints:
    """Find labels by value; -1 where absent."""
    if labels.dtype != wanted.dtype:
        labels, wanted = labels.astype(object), wanted.astype(object)
    return np.asarray(labels.get_indexer(wanted))


def code_ends(structure: Structure, ids: Mapping[str, Coded], bipartite: bool) -> Ends | None:
    """Code each row's two nodes."""
    if structure.ends is None:
        return None
    first, second = (ids[name] for name in structure.ends)
    if bipartite:
        labels = np.r_[first.labels.astype(object), second.labels.astype(object)]
        return Ends(first.codes, second.codes + len(first.labels), labels, True, True)
    first, second = together(first, second)
    labels = first.labels.to_numpy(dtype=object)
    return Ends(first.codes, second.codes, labels, structure.directed, False)


def code_effects(
    structure: Structure, ids: Mapping[str, Coded], rows: int
) -> tuple[tuple[Effect, ...], Layout]:
    """Number the levels of every effect term."""
    effects, parts = [], []
    for term in structure.effects:
        unordered = structure.unordered(term)
        columns = _columns(term, ids, unordered)
        codes, members = columns[0].codes, [np.arange(len(columns[0].labels))]
        for column in columns[1:]:
            codes = codes * len(column.labels)
            codes += column.codes
            codes, keys = compress(codes)
            outer, inner = np.divmod(keys, len(column.labels))
            members = [*(member[outer] for member in members), inner]
        names = [*([term.role] if len(term.ends) == 2 else term.ends), *term.by]
        if len(columns) == 1:
            labels = columns[0].labels.rename(names[0])
        else:
            labels = pd.MultiIndex([column.labels for column in columns], members, names=names)
        effect = Effect(term, labels, unordered)
        effects.append(effect)
        parts.append((effect.kind, list(codes.reshape(-1, rows)), len(labels)))
    return tuple(effects), Layout.stack(rows, parts)


def _columns(term: EffectTerm, ids: Mapping[str, Coded], unordered: tuple[str, ...]) -> list[Coded]:
    """A term's columns; with two ends, the rows of the first end and then of the second."""
    by = {name: ids[name] for name in term.by}
    if unordered:
        first, second = together(*(ids[name] for name in unordered))
        for name, pick in zip(unordered, (np.minimum, np.maximum), strict=True):
            by[name] = Coded(pick(first.codes, second.codes), first.labels)
    if len(term.ends) < 2:
        return [*(ids[name] for name in term.ends), *by.values()]
    first, second = together(ids[term.ends[0]], ids[term.ends[1]])
    twice = [Coded(np.tile(column.codes, 2), column.labels) for column in by.values()]
    return [Coded(np.r_[first.codes, second.codes], first.labels), *twice]


def _flag_other_type(name: str, fitted: pd.Index, given: pd.Index) -> None:
    if len(given) and fitted.inferred_type != given.inferred_type:
        warn(
            DataWarning,
            f"No new row has a known {name!r}: the fit had {listing(fitted, 2)}, and the new rows "
            f"have {listing(given, 2)}. Convert them to the same type.",
        )


def recode_effects(
    effects: Sequence[Effect], ids: Mapping[str, Coded], rows: int
) -> tuple[Layout, Mask]:
    """Lay new rows out on known levels; also mark the rows whose levels are all known."""
    parts, known = [], np.ones(rows, dtype=bool)
    for effect in effects:
        term, slots = effect.term, []
        for end in term.ends or [None]:
            names = ([end] if end else []) + list(term.by)
            columns = [ids[name] for name in names]
            levels = getattr(effect.labels, "levels", [effect.labels])
            found = [
                np.r_[locate(level, column.labels), -1][column.codes]
                for level, column in zip(levels, columns, strict=True)
            ]
            for name, level, place in zip(names, levels, found, strict=True):
                if (place < 0).any():
                    refuse_lost(level, f"the labels of {name!r}")
                if (place < 0).all():
                    _flag_other_type(name, level, ids[name].labels)
            if effect.unordered:  # both columns have the same levels, in the same order
                one, other = (
                    len(names) - len(term.by) + term.by.index(n) for n in effect.unordered
                )
                found[one], found[other] = np.sort([found[one], found[other]], axis=0)
            if len(found) > 1:
                found = [effect.labels.get_indexer(pd.MultiIndex(levels, found))]
            known &= found[0] >= 0
            slots.append(np.maximum(found[0], 0))
        parts.append((effect.kind, slots, len(effect.labels)))
    return Layout.stack(rows, parts), known
