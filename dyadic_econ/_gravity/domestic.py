"""Scenarios that reach the nodes' sales to themselves, as ``assign(rta=1)`` does by accident.

In goes the change in each row. Out comes a caution, or none.
"""

from collections.abc import Sequence

from dyadic_econ._gravity.world import World
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.typing import Floats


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
