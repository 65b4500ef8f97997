"""Check that the effects suit how the table lists its pairs: in both orders, or in one.

A design goes in. It comes out with a note for each doubt, and under node() without the rows that
only mirror another. `mirrors.py` does the arithmetic.
"""

import numpy as np

from dyadic_econ._data.columns import quoted
from dyadic_econ._design.design import Design
from dyadic_econ._design.mirrors import is_one_way, is_symmetric, same, twins
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import count, listing
from dyadic_econ.errors import DataError, MirroredRowsWarning

MINUS_INFINITY = -1e100  # stands for a censored outcome, so that two of them compare as equal


def check_directions(design: Design) -> Design:
    ends = design.ends
    if not ends:
        return design
    roles = {effect.term.role for effect in design.schema.effects}
    if ends.directed and not ends.bipartite and is_symmetric(ends, design.y):
        design = design.with_note(
            "The outcome of each pair (a, b) mirrors that of (b, a), so the data look undirected "
            "but are counted twice. Standard errors by row and bias corrections are then wrong. "
            f"Use {_spelled(design, 'node')}, or {_spelled(design, 'versus')} with one row per "
            "contest.",
            MirroredRowsWarning,
        )
    if {"sender", "receiver"} <= roles and not ends.bipartite and is_one_way(ends):
        design = design.with_note(
            "Most pairs appear, but none in both orders. If the order of the two ends means "
            f"nothing, use {_spelled(design, 'node')}: sender and receiver effects would depend "
            "on that order.",
            MirroredRowsWarning,
        )
    if "versus" in roles:
        alone = ends.first == ends.second
        design.source.refuse(alone, design.rows, "A node plays against itself", "Drop them.")
        design = _flag_mirrored_contests(design, ends)
    return _drop_mirrored(design, ends) if "node" in roles else design


def _spelled(design: Design, effects: str) -> str:
    """Other effects, as this model's caller would ask for them."""
    if design.schema.formula is None:
        return f"effects={effects!r}"
    a, b = map(quoted, design.schema.structure.ends or "ab")
    return f"sender({a}) + receiver({b})" if effects == "two-way" else f"{effects}({a}, {b})"


def _drop_mirrored(design: Design, ends: Ends) -> Design:
    """Keep one row of each undirected pair, if its two orders agree in every value."""
    y = np.nan_to_num(design.y, neginf=MINUS_INFINITY)
    values = np.c_[y, design.x, design.weights, design.offset]
    forward, backward, two_way_pairs = twins(ends, design.layout, values)
    if not two_way_pairs:
        return design
    agree = same(values[forward], values[backward]) if len(forward) else np.zeros(1, dtype=bool)
    if agree.all():
        mirrored = np.zeros(len(values), dtype=bool)
        mirrored[np.maximum(forward, backward)] = True
        text = (
            f"{count(len(forward), 'row')} mirrored another row, as in "
            f"{listing(ends.pairs(backward[:3]))}, "
            "and were dropped, so that each undirected pair counts once."
        )
        return design.with_note(text, MirroredRowsWarning).without(mirrored, "mirrored")
    outcomes_agree, mostly_twins = agree[0], 4 * len(forward) > len(values)
    if outcomes_agree and mostly_twins and np.ptp(values[forward, 0]) > 0:
        names = np.array([*design.schema.names, "weights", "offset"])[~agree[1:]]
        raise DataError(
            f"Each pair appears in both orders with the same outcome, but {listing(names)} differs "
            "between the orders. Under node(), use symmetric regressors, or keep one row per pair."
        )
    return design.with_note(
        f"{count(two_way_pairs, 'pair')} appeared in both orders with different values; every row "
        f"counts as its own observation. For directed data, use {_spelled(design, 'two-way')}.",
        MirroredRowsWarning,
    )


def _flag_mirrored_contests(design: Design, ends: Ends) -> Design:
    """Warn of contests that are listed from both sides.

    Two such rows may be a home and an away game, so they are never dropped unasked.
    """
    if np.ptp(design.y) == 0:  # listed as winner and loser
        return design
    sign = np.where(ends.first < ends.second, 1.0, -1.0)[:, None]
    values = sign * np.c_[design.y - design.y.mean(), design.x, design.offset]
    forward, backward, _ = twins(ends, design.layout, values)
    if 2 * len(forward) == len(values) > 6 and same(values[forward], values[backward]).all():
        return design.with_note(
            "Every contest seems to be listed twice, once from each side. If so, keep one row "
            "per contest: the standard errors are otherwise too small.",
            MirroredRowsWarning,
        )
    return design
