"""Recognise the gravity models for which Weidner and Zylkin derive their bias and their errors.

A design goes in. Out come the places of its sender, receiver and pair effects in the layout, or the
reason why it is no such model. The effects are judged by their levels, so absorb(pair_id) is as
good as absorb(a, b), or as pair(a, b) if it is the same in a pair's two directions.
"""

from typing import NamedTuple

import numpy as np

from dyadic_econ._design.design import Design
from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.grouping import compress, is_nested
from dyadic_econ._util.typing import Ints

# Other effects, such as the border's by year, are estimated about as precisely as slopes if they
# have at most this share of the levels that the senders and the receivers have.
FEW_LEVELS = 0.25


class Panel(NamedTuple):
    """The slots of the layout that hold each kind of effect, or why the model is not one."""

    sender: int = 0
    receiver: int = 0
    pair: int | None = None
    symmetric: bool = False  # whether a pair's two directions share their effect
    objection: str = ""

    def main_effects(self, layout: Layout) -> Layout:
        """The layout without the sets of few levels, whose dummies count as regressors."""
        slots = [self.sender, self.receiver] + ([] if self.pair is None else [self.pair])
        return layout.only([layout.sets[slot] for slot in slots])[0]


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

    cells, pairs = compress(ends.cell_keys())[0], compress(ends.pair_keys())[0]
    kinds: list[list[int]] = [[] for _ in range(5)]
    senders, receivers, ordered, unordered, others = kinds
    for slot, (term, levels) in enumerate(zip(terms, layout.codes, strict=True)):
        if is_nested(levels, pairs):
            directed = is_nested(levels, cells)
            if not is_nested(cells if directed else pairs, levels):
                return Panel(objection=f"{term} gives a pair several effects. {_BY_SECTOR}")
            (ordered if directed else unordered).append(slot)
        elif is_nested(levels, ends.first):
            senders.append(slot)
        else:
            (receivers if is_nested(levels, ends.second) else others).append(slot)
    if len(senders) != 1 or len(receivers) != 1:
        return Panel(objection=f"it does not cover these effects. {advice}")
    by_node, more = (
        sum(np.count_nonzero(layout.counts[layout.sets[slot].levels]) for slot in slots)
        for slots in (senders + receivers, others)
    )
    if more > FEW_LEVELS * by_node:
        return Panel(
            objection=f"it does not cover these effects, since the {more:,} levels of "
            f"{' + '.join(str(terms[slot]) for slot in others)} bring a bias of their own. {advice}"
        )
    if any(_repeats(cells, layout.codes[slot]) for slot in senders + receivers):
        return Panel(
            objection=f"a pair has several rows with the same sender or receiver effect. If those "
            f"are periods, write {effects}. {_BY_SECTOR}"
        )
    pair = next(iter(ordered + unordered), None)
    return Panel(senders[0], receivers[0], pair, bool(unordered and not ordered))


_BY_SECTOR = "With sectors, fit each one on its own with subset=, or add up their flows first"


def _repeats(cells: Ints, levels: Ints) -> bool:
    """Whether two rows share both their pair and their level."""
    keys = np.sort(cells * (levels.max() + 1) + levels)
    return bool((keys[1:] == keys[:-1]).any())
