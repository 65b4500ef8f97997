"""Flag effects that depend on which end of a row comes first, under node() or versus().

A design and its coded ids go in, and a copy comes out with a warning for each such effect.
"""

from collections.abc import Mapping

import numpy as np

from dyadic_econ._data.columns import quoted
from dyadic_econ._data.ids import Coded
from dyadic_econ._design.design import Design
from dyadic_econ._util.grouping import Ends, compress, is_nested
from dyadic_econ.errors import DataWarning


def flag_ordered_effects(design: Design, ids: Mapping[str, Coded]) -> Design:
    ends, end_names = design.ends, design.schema.structure.ends
    if ends is None or end_names is None or ends.directed:
        return design
    a, b = map(quoted, end_names)
    contests = any(effect.kind == "versus" for effect in design.schema.effects)
    for effect in design.schema.effects:
        term = effect.term
        if effect.unordered or not term.by:
            continue
        crossed_ends = set(term.by) & set(end_names)
        others = [name for name in term.by if name not in crossed_ends]
        if len(crossed_ends) == 2:
            ordered = _has_both_orders(ends)
        else:
            ordered = any(_names_ordered_pairs(ids[name], ends) for name in others)
        # In contests, an effect of the first end is its own advantage of playing at home.
        one_ended = len(crossed_ends) == 1 and not contests
        if ordered:
            advice = (
                f"For one effect that changes sign with the order, write versus({a}, {b}):pair, "
                "where the column pair is the same in both orders."
                if contests
                else f"For one effect per pair, write absorb({a}, {b})."
            )
            design = design.with_note(
                f"{term} gives a pair a separate effect in each order, so the results depend on "
                f"which end is listed first. {advice}",
                DataWarning,
            )
        elif one_ended and np.all(ends.senders_and_receivers(), axis=0).any():
            groups = "".join(f":{quoted(name)}" for name in others)
            design = design.with_note(
                f"{term} uses one end of undirected rows, so the results depend on which end is "
                f"listed first. To treat both ends alike, write node({a}, {b}){groups}.",
                DataWarning,
            )
    return design


def _has_both_orders(ends: Ends) -> bool:
    pairs, forward = compress(ends.pair_keys())[0], ends.first < ends.second
    return not is_nested(pairs, forward.astype(np.intp))


def _names_ordered_pairs(column: Coded, ends: Ends) -> bool:
    """Whether a column has one label for (a, b) and another for (b, a)."""
    if 2 * len(column.labels) < ends.size:  # too few labels, as with years
        return False
    cells = ends.first * ends.size + ends.second
    return (
        is_nested(column.codes, cells)
        and _has_both_orders(ends)
        and len(compress(cells)[1]) == len(column.labels)
    )
