"""Scenarios that reach the nodes' sales to themselves, as ``assign(rta=1)`` does by accident.

In goes the change in each row. Out comes a caution, or none.
"""

from collections.abc import Sequence

import numpy as np

from dyadic_econ._gravity.sector_world import SectorWorld
from dyadic_econ._gravity.world import World
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.typing import Floats


def shock_cautions(worlds: Sequence[World | SectorWorld], shock: Floats, remedy: str) -> list[str]:
    """For a full equilibrium, where any such shock moves welfare directly."""
    at_home = [np.atleast_2d(shock[w.cells.diagonal(0, -2, -1)]).any(axis=0) for w in worlds]
    hit = [label for w, own in zip(worlds, at_home, strict=True) for label in w.labels[own]]
    if not (nodes := list(dict.fromkeys(hit))):
        return []
    return [
        f"The shock changes the cost of domestic sales for {count(len(nodes), 'node')} "
        f"({listing(nodes)}), which moves welfare directly, as a change in productivity would. If "
        f"you mean to change only the cost of trade between nodes, {remedy}."
    ]
