"""Scenarios that reach the nodes' sales to themselves, as ``assign(rta=1)`` does by accident.

In goes the change in each row. Out comes a caution, or none.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from dyadic_econ._design.design import Design, change
from dyadic_econ._design.schema import NewRows
from dyadic_econ._gravity.world import World
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.typing import Floats

KEEP = "keep the data's values in the rows from a node to itself"


def shock_cautions(worlds: Sequence[World], shock: Floats, remedy: str) -> list[str]:
    """For a full equilibrium, where any such shock moves welfare directly."""
    hit = [label for w in worlds for label in w.labels[shock[w.cells.diagonal()] != 0]]
    if not (nodes := list(dict.fromkeys(hit))):
        return []
    return [
        f"The shock changes the cost of domestic sales for {count(len(nodes), 'node')} "
        f"({listing(nodes)}), which moves welfare directly, as a change in productivity would. If "
        f"you mean to change only the cost of trade between nodes, {remedy}."
    ]


def scenario_cautions(design: Design, new: NewRows) -> list[str]:
    """For flows alone, where changing a border dummy or the like is plainly meant."""
    if design.ends is None:
        return []
    home = design.ends.first == design.ends.second
    if not home.any() or home.all():
        return []
    old = np.c_[design.x, design.offset]
    moved = change(old, np.c_[new.x, new.offset]) != 0
    border = (np.ptp(old[~home], axis=0) == 0) & ~moved[~home].any(axis=0)
    names = list(compress([*design.schema.names, "offset"], moved[home].any(axis=0) & ~border))
    if not names:
        return []
    return [
        f"new_data changes {listing(names)} in domestic flows too. If you mean to change only the "
        f"flows between nodes, {KEEP}."
    ]
