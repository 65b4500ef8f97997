"""Recognise the gravity models for which Weidner and Zylkin derive their bias and their errors.

A design goes in. Out come the places of its sender and receiver effects in the layout, or the
reason why it is no such model. The effects are judged by their levels, so absorb(pair_id) is as
good as absorb(a, b) if it differs between a pair's two directions.
"""

from typing import NamedTuple

import numpy as np

from dyadic_econ._design.design import Design
from dyadic_econ._util.grouping import compress, is_nested
from dyadic_econ._util.typing import Ints


class Panel(NamedTuple):
    """The slots of the layout that hold the two sides' effects, or why the model is not one."""

    sender: int = 0
    receiver: int = 0
    objection: str = ""


def gravity_panel(design: Design) -> Panel:
    ends, layout, terms = design.ends, design.layout, design.schema.structure.effects
    a, b = design.schema.structure.ends or ("a", "b")
    time = next((term.by[0] for term in terms if term.ends and term.by), "year")
    effects = f"sender({a}):{time} + receiver({b}):{time}"
    advice = f"Write {effects}, with or without absorb({a}, {b})"
    if ends is None or not ends.directed:
        return Panel(objection=f"it is for flows from a sender to a receiver. {advice}")
    if layout.slopes:
        return Panel(objection="its derivation does not cover absorbed slopes")
    if (design.weights != 1).any() or design.weighting.nobs(len(design.y)) != len(design.y):
        return Panel(objection="its derivation does not cover weights")

    cells = compress(ends.cell_keys())[0]
    # The slots, by whether a level fixes the sender and whether it fixes the receiver.
    slots: dict[tuple[bool, bool], list[int]] = {(True, False): [], (False, True): []}
    for slot, (term, levels) in enumerate(zip(terms, layout.codes, strict=True)):
        fixes_ends = is_nested(levels, ends.first), is_nested(levels, ends.second)
        if all(fixes_ends) and not is_nested(cells, levels):
            return Panel(objection=f"{term} gives a pair several effects. {_BY_SECTOR}")
        if not any(fixes_ends) and is_nested(levels, ends.pair_keys()):
            return Panel(
                objection=f"{term} gives both directions of a pair the same effect. "
                f"Write absorb({a}, {b}), which has one for each direction"
            )
        slots.setdefault(fixes_ends, []).append(slot)
    senders, receivers = slots[True, False], slots[False, True]
    if len(senders) != 1 or len(receivers) != 1 or (False, False) in slots:
        return Panel(objection=f"it does not cover these effects. {advice}")
    if any(_repeats(cells, layout.codes[slot]) for slot in senders + receivers):
        return Panel(
            objection=f"a pair has several rows with the same sender or receiver effect. If those "
            f"are periods, write {effects}. {_BY_SECTOR}"
        )
    return Panel(senders[0], receivers[0])


_BY_SECTOR = "With sectors, fit each one on its own with subset=, or add up their flows first"


def _repeats(cells: Ints, levels: Ints) -> bool:
    """Whether two rows share both their pair and their level."""
    keys = np.sort(cells * (levels.max() + 1) + levels)
    return bool((keys[1:] == keys[:-1]).any())
