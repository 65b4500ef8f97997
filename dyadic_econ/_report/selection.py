"""Sources and a caller's choice of terms go in, and the names of the rows to show come out."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dyadic_econ._report.sources import is_frame, key_text
from dyadic_econ._report.term_names import coefficient_names, recipe_of
from dyadic_econ._util.messages import listing
from dyadic_econ.errors import OptionError


def select(
    default: Sequence[str],
    keep: Any,
    drop: Any,
    sources: Sequence[Any],
    renamed: Sequence[Mapping[str, str]],
) -> list[str]:
    """The rows of keep in its order, or else the default ones, without those of drop.

    renamed comes from shared_names, and lets the caller use any source's spelling.
    """
    terms = [pair for each in sources for pair in _terms(each).items()]
    spellings = {name: shown for each in renamed for name, shown in each.items()}
    kept = default if keep is None else _pick(keep, terms, spellings)
    dropped = set() if drop is None else set(_pick(drop, terms, spellings))
    return [name for name in kept if name not in dropped]


def _terms(source: Any) -> dict[str, str]:
    """The term of each coefficient, and of each level of an i(), even one that has none."""
    names = coefficient_names(source)
    texts = source["term"] if is_frame(source) else names
    terms = {name: re.sub(r"\[[^]]*\]", "", text) for name, text in zip(names, texts, strict=True)}
    recipe = recipe_of(source)
    for term, (_, levels) in recipe.indicators().items() if recipe else ():
        terms |= dict.fromkeys(levels, term)
    return {name: terms[name] for name in with_references(source)}


def with_references(source: Any) -> list[str]:
    """The coefficients' names, with every level of each i() in its place."""
    names, recipe = coefficient_names(source), recipe_of(source)
    for _, levels in recipe.indicators().values() if recipe else ():
        start = next((place for place, name in enumerate(names) if name in levels), len(names))
        names = list(dict.fromkeys([*names[:start], *levels, *names[start:]]))
    return names


def _pick(wanted: Any, terms: Sequence[tuple[str, str]], spellings: Mapping[str, str]) -> list[str]:
    """Each that is wanted is a name, a term, or else a part of some names."""
    names, out = list(dict.fromkeys(name for name, _ in terms)), []
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    for each in map(key_text, wanted if several else [wanted]):
        text = each.replace(" ", "")
        own = [name for name, term in terms if each == name or text == term.replace(" ", "")]
        if not (found := own or [name for name in names if each in name]):
            raise OptionError(f"No coefficient is called {each!r}. They are {listing(names, 20)}.")
        out += [spellings.get(name, name) for name in found]
    return list(dict.fromkeys(out))
