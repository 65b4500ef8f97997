"""Number the levels of the fixed effects, and the nodes at the two ends of each row.

A `Structure` and the coded id columns go in. Out come each effect's labels, and the `Layout`, which
gives the levels of each row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dyadic_econ._data.ids import Coded, locate, together
from dyadic_econ._design.structure import EffectTerm, Structure
from dyadic_econ._effects.layout import Kind, Layout
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.messages import listing, warn
from dyadic_econ._util.saved import refuse_lost, saved
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import DataWarning


@saved("effect")
@dataclass(frozen=True)
class Effect:
    """An effect term and the labels of its levels."""

    term: EffectTerm
    labels: pd.Index
    unordered: tuple[str, ...] = ()  # two of its columns, if they name one level in either order

    @property
    def kind(self) -> Kind:
        """How the effect enters a row: once, for both ends, or as one end less the other."""
        if self.term.role == "node":
            return "node"
        return "versus" if self.term.role == "versus" else "single"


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
    structure: Structure,
    terms: Sequence[EffectTerm],
    ids: Mapping[str, Coded],
    rows: int,
    bipartite: bool,
) -> tuple[tuple[Effect, ...], Layout]:
    """Number the levels of some of the structure's terms."""
    effects, parts = [], []
    for term in terms:
        # Two kinds of node may share labels, and then (1, 2) and (2, 1) are different pairs.
        unordered = () if bipartite else structure.unordered(term)
        columns = _columns(term, ids, unordered)
        codes, members = columns[0].codes, [np.arange(len(columns[0].labels))]
        # Cross one column at a time. members holds each level's label in every column so far.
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
    """Warn if no new id is known and the type differs, as when 1 comes back as '1'."""
    if len(given) and fitted.inferred_type != given.inferred_type:
        warn(
            DataWarning,
            f"No new row has a known {name!r}: the fit had {listing(fitted, 2)}, and the new rows "
            f"have {listing(given, 2)}. Convert them to the same type.",
        )


def recode_effects(
    effects: Sequence[Effect], ids: Mapping[str, Coded], rows: int
) -> tuple[Layout, Mask]:
    """Lay new rows out on the fit's levels; also mark the rows whose levels are all known."""
    parts, known = [], np.ones(rows, dtype=bool)
    for effect in effects:
        slots = []
        for end in effect.term.ends or [None]:
            codes = _fitted_levels(effect, end, ids)
            known &= codes >= 0
            slots.append(np.maximum(codes, 0))
        parts.append((effect.kind, slots, len(effect.labels)))
    return Layout.stack(rows, parts), known


def _fitted_levels(effect: Effect, end: str | None, ids: Mapping[str, Coded]) -> Ints:
    """Each new row's level of an effect, at one of its ends; -1 if the fit did not have it."""
    by = effect.term.by
    names = [end, *by] if end else list(by)
    fitted = getattr(effect.labels, "levels", [effect.labels])  # the labels of each column
    places = []
    for name, labels in zip(names, fitted, strict=True):
        place = np.r_[locate(labels, ids[name].labels), -1][ids[name].codes]
        if (place < 0).any():
            refuse_lost(labels, f"the labels of {name!r}")
        if (place < 0).all():
            _flag_other_type(name, labels, ids[name].labels)
        places.append(place)
    if effect.unordered:  # both columns have the same labels, in the same order
        low, high = (len(names) - len(by) + by.index(name) for name in effect.unordered)
        places[low], places[high] = np.sort([places[low], places[high]], axis=0)
    if len(places) == 1:
        return places[0]
    return effect.labels.get_indexer(pd.MultiIndex(fitted, places))
