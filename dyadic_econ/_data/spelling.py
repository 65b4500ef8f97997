"""Notice ids that are blank, or that look like one another.

Labels go in, and the texts of warnings come out. No label is ever changed.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

DIFFERENCES = "case, spaces, type, Unicode form or trailing punctuation"
SHOWN = 5
TYPESET = str.maketrans("‘’ʼ“”‐‑–—", "'''\"\"----")  # as a word processor replaces them


def _visible(text: str) -> str:
    """The text in one Unicode form and width, less its invisible characters and outer spaces."""
    if not (text.isascii() and text.isprintable()):
        text = " ".join(unicodedata.normalize("NFKC", text).split())
        text = "".join(c for c in text if unicodedata.category(c) not in ("Cf", "Cc"))
    return text.strip()


def is_blank(label: Any) -> bool:
    """Whether a label is empty text, which is how Stata and spreadsheets write a missing one."""
    return isinstance(label, str) and not label[:1].isalnum() and not _visible(label)


def _key(label: Any) -> str:
    """What is left of a label without the DIFFERENCES, so that lookalikes have one key."""
    text = "".join(_visible(str(label)).casefold().split()).translate(TYPESET)
    while len(text) > 1 and unicodedata.category(text[-1])[0] == "P":
        text = text[:-1]
    if text[:1].isdigit() and (number := re.fullmatch(r"0*(\d+)(\.0+)?", text)):
        return number[1]
    return text


def lookalikes(labels: Sequence[Any], where: str) -> list[str]:
    """A warning's text if some labels are probably one id written in two ways; or nothing."""
    labels, groups = list(dict.fromkeys(labels)), defaultdict(list)
    # Most ids differ in a letter or a digit, which one pass over all of them shows.
    joined = unicodedata.normalize("NFKC", "\0".join(map(str, labels))).casefold()
    skeletons = re.sub(r"[^\w\0]|[0_ʼ]", "", joined).split("\0")
    if len(set(skeletons)) == len(skeletons) == len(labels):
        return []
    for label in labels:
        groups[_key(label)].append(label)
    # ascii() spells out the characters that would print alike.
    clashes = [ascii(tuple(group)) for group in groups.values() if len(group) > 1]
    shown = ", ".join(clashes[:SHOWN] + ["..."] * (len(clashes) > SHOWN))
    text = f"Ids in {where} differ only by {DIFFERENCES}, and are kept apart: {shown}."
    return [text] if clashes else []


def near_match(label: Any, known: Sequence[Any]) -> Any:
    """The known label that this one may stand for, or None. Only text can be misspelt."""
    by_key = {_key(other): other for other in known}
    if _key(label) in by_key or not isinstance(label, str):
        return by_key.get(_key(label))
    texts = [key for key, other in by_key.items() if isinstance(other, str)]
    return next((by_key[key] for key in get_close_matches(_key(label), texts, n=1)), None)


def mismatched_ends(
    first: Sequence[Any], second: Sequence[Any], names: Sequence[str], takes_bipartite: bool
) -> list[str]:
    """A warning's text if the two ends hold different types, and so can name no common node."""
    first_types, second_types = (
        set(map(_type_word, set(map(type, labels)))) for labels in (first, second)
    )
    text = (
        f"{names[0]!r} holds {' and '.join(sorted(first_types))} but {names[1]!r} holds "
        f"{' and '.join(sorted(second_types))}, so ids of different types count as different "
        "nodes. Give both one type."
    )
    if takes_bipartite:
        text += " If the two ends are different things, pass bipartite=True."
    return [text] if first_types != second_types else []


def _type_word(kind: type) -> str:
    """The word for a type of label."""
    return (
        "text" if issubclass(kind, str) else "numbers" if issubclass(kind, Real) else kind.__name__
    )
