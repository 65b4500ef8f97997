"""Fits go in, and a table's rows of effects come out: each set once, and which fits have it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._design.design import Design
from dyadic_econ._design.structure import PAIR, EffectTerm
from dyadic_econ._inference.inference import inference_of
from dyadic_econ._report.sources import is_frame
from dyadic_econ._report.term_names import factors_of, plain_code, recipe_of, schema_of, split_level
from dyadic_econ._util.typing import Ints

YES, IMPLIED, NO, UNKNOWN = "Yes", "Implied", "No", ""
TERM = re.compile(r"(sender|receiver|node|versus|pair|absorb)\((.*?)\)(?::(.*))?", re.DOTALL)
SLOPE = re.compile(r"(.*?)\[\[(.*)\]\]", re.DOTALL)
# The share of a fit's rows that another must have for their groups to be compared. It allows for
# a few incomplete rows, but not for a subsample, in which groups may coincide by its choice.
MOST_ROWS = 0.9


class Groups(NamedTuple):
    """What an effect term absorbs, whatever its spelling."""

    columns: frozenset[str]
    role: str = ""  # 'node', 'versus' or 'pair', whose effects are shared by the two ends
    ends: frozenset[str] = frozenset()
    slope: str = ""  # the variable, if the levels have slopes on it and not effects

    @classmethod
    def of(cls, term: EffectTerm, unordered: Sequence[str] = ()) -> "Groups":
        """unordered holds the two ends, if the term has one effect for both of their orders."""
        if unordered:
            return cls(
                frozenset(term.columns) - set(unordered), PAIR, frozenset(unordered), term.slope
            )
        if term.role in ("node", "versus"):
            return cls(frozenset(term.by), term.role, frozenset(term.ends))
        return cls(frozenset(term.columns), slope=term.slope)

    def within(self, others: Sequence["Groups"]) -> bool:
        """Whether the others' dummies span these, on any data."""
        others = [other._replace(slope="") for other in others if other.slope == self.slope]
        finer = [other for other in others if self.columns <= other.columns]
        if not self.role:  # a row's two node dummies add up to a constant, but a contest's cancel
            return any(other.role != "versus" for other in finer)
        roles = {other.role for other in finer if other.ends == self.ends}
        if self.role == PAIR:  # an effect for each direction contains one for both
            return PAIR in roles or Groups(self.columns | self.ends).within(others)
        if self.role in roles or (self.role == "node" and PAIR in roles):
            return True
        return all(Groups(self.columns | {end}).within(others) for end in self.ends)


@dataclass
class EffectRow:
    """A set of effects, with a cell for each fit. The first of its spellings is shown."""

    groups: Groups
    owner: int  # the first fit that absorbs it
    names: list[str]
    cells: list[str] = field(default_factory=list)


def effect_rows(results: Sequence[Any]) -> list[EffectRow]:
    """Say of each set of effects whether a fit has it, has finer ones that imply it, or not."""
    terms = _terms(results)
    found: dict[Groups, EffectRow] = {}
    for number, own in enumerate(terms):
        for name, groups in own.items():
            found.setdefault(groups, EffectRow(groups, number, [])).names.append(name)
    held = [[*own.values(), *_dummies(each)] for own, each in zip(terms, results, strict=True)]
    rows: list[EffectRow] = []
    fits = [_fit_behind(each, results) for each in results]
    for row in found.values():
        for result, fit, sets in zip(results, fits, held, strict=True):
            if effect_terms(result) is None:
                row.cells.append(UNKNOWN)
            elif row.groups in sets:
                row.cells.append(YES)
            else:
                implied = row.groups.within(sets) or _nested(fits[row.owner], row.names[0], fit)
                row.cells.append(IMPLIED if implied else NO)
        if twin := next((each for each in rows if _same(each, row, fits)), None):
            twin.names += row.names
            twin.cells = [a if b != YES else b for a, b in zip(twin.cells, row.cells, strict=True)]
        else:
            rows.append(row)
    return rows


def effect_terms(source: Any) -> list[EffectTerm] | None:
    """What a fit absorbs. A tidy frame has the terms' texts, or None if it does not say."""
    if is_frame(source):
        texts = source.attrs.get("effects")
        return None if texts is None else [_parsed(str(text)) for text in texts]
    schema = schema_of(source)
    return list(schema.structure.absorbed) if schema else []


def _parsed(text: str) -> EffectTerm:
    """The inverse of str(term). Other text is read as it would be after a formula's bar."""
    if found := SLOPE.fullmatch(text):
        return replace(_parsed(found[1]), slope=found[2])
    if not (found := TERM.fullmatch(text)):
        return EffectTerm("absorb", (), tuple(text.split(":")))
    inside = tuple(name.strip() for name in found[2].split(","))
    by = tuple(found[3].split(":")) if found[3] else ()
    if found[1] in ("absorb", PAIR):
        return EffectTerm(found[1], (), inside + by)
    return EffectTerm(found[1], inside, by)


def _fit_behind(source: Any, results: Sequence[Any]) -> Any:
    """A frame has no data, but the table may hold the fit that it came from."""
    if is_frame(source):
        facts = source.attrs.get("outcome"), source.attrs.get("N"), effect_terms(source)
        for each in results:
            schema = schema_of(each)
            if schema and (schema.outcome, each.nobs, effect_terms(each)) == facts:
                return each
    return source


def _terms(results: Sequence[Any]) -> list[dict[str, Groups]]:
    """Each fit's effect terms. Arrays do not name their ends, so they borrow a formula's."""
    schemas = [schema_of(each) for each in results]
    named = [each.structure.ends for each in schemas if each and each.recipe]
    ends = dict(zip(("sender", "receiver"), next(filter(None, named), ()), strict=False))
    out = []
    for result in results:
        own, terms = {}, effect_terms(result) or []
        for term in terms:
            borrowed = tuple(ends.get(end, end) for end in term.ends)
            plain = term if recipe_of(result) else replace(term, ends=borrowed)
            own[str(term)] = Groups.of(plain, _unordered(term, terms))
        out.append(own)
    # One spelling has one row, even if node() makes it unordered in only some of the fits.
    ordered = {name: groups for own in out for name, groups in own.items() if not groups.role}
    return [{name: ordered.get(name, groups) for name, groups in own.items()} for own in out]


def _unordered(term: EffectTerm, terms: Sequence[EffectTerm]) -> tuple[str, ...]:
    """The two ends, if the term is a pair(), or crosses the ends of a node()."""
    if term.role == PAIR:
        return term.by[:2]
    ends = next((each.ends for each in terms if each.role == "node"), ())
    return ends if set(ends) <= set(term.by) else ()


def _dummies(result: Any) -> list[Groups]:
    """The effects that a fit has as regressors, such as C(year) or i(year)."""
    out, recipe = set(), recipe_of(result)
    for factors in factors_of(result).values():
        parts = [split_level(factor) for factor in factors]
        if all(level.startswith("[") for _, level in parts):
            codes = [re.sub(r"^(C\(\w+),.*", r"\1)", code) for code, _ in parts]  # any contrasts
            out.add(Groups(frozenset(map(plain_code, codes))))
    if recipe:
        indicators = recipe.indicators()
        for term in (each for each in recipe.formula if each.name in indicators):
            category, levels = indicators[term.name]
            references = len(levels) - len(recipe.terms[term.name])
            if references <= 1 and recipe.arguments_of_i(term.factors[0]) == (category,):
                out.add(Groups(frozenset([category])))
    return list(out)


def _same(one: EffectRow, other: EffectRow, results: Sequence[Any]) -> bool:
    """Whether two rows name the same groups by different columns, such as a pair's id and ends."""
    if one.owner == other.owner or [c == NO for c in one.cells] != [c == NO for c in other.cells]:
        return False
    return all(
        _nested(results[a.owner], a.names[0], results[b.owner], b.names[0])
        for a, b in [(one, other), (other, one)]
    )


def _nested(owner: Any, name: str, result: Any, within: str | None = None) -> bool:
    """Whether, in the data, an effect of one fit is constant in the groups of another fit's."""
    first, second = _design_of(owner), _design_of(result)
    if owner is result or first is None or second is None:
        return False
    if (coarse := _codes(first).get(name)) is None or (rows := _common(first, second)) is None:
        return False
    finer = [codes for term, codes in _codes(second).items() if within in (None, term)]
    return any(_constant_within(coarse[rows[0]], codes[rows[1]]) for codes in finer)


def _design_of(result: Any) -> Design | None:
    inference = inference_of(result)
    return inference.estimate.design if inference and inference.estimate.rows else None


def _codes(design: Design) -> dict[str, Ints]:
    """Each row's group, for the terms that give a row one effect."""
    sets = zip(design.schema.effects, design.layout.sets, strict=True)
    return {str(e.term): design.layout.codes[s.slots.start] for e, s in sets if s.kind == "single"}


def _common(first: Design, second: Design) -> tuple[Ints, Ints] | None:
    """The places of the rows that both have, if they are most of the second's and the same data."""
    one, other = (pd.Index(each.source.labels(each.rows)) for each in (first, second))
    if one.equals(other):
        places = np.arange(len(one))
    elif one.is_unique and one.nlevels == other.nlevels:
        places = one.get_indexer(other)
    else:
        return None
    theirs = np.flatnonzero(places >= 0)
    if len(theirs) < MOST_ROWS * len(other):
        return None
    ours, names = places[theirs], second.schema.names
    shared = [(first.y, second.y)] + [
        (first.x[:, k], second.x[:, names.index(name)])
        for k, name in enumerate(first.schema.names)
        if name in names
    ]
    return (ours, theirs) if any(np.array_equal(a[ours], b[theirs]) for a, b in shared) else None


def _constant_within(values: Ints, groups: Ints) -> bool:
    last = np.zeros(groups.max() + 1, dtype=values.dtype)
    last[groups] = values
    return bool((last[groups] == values).all())
