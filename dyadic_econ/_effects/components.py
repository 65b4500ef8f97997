"""Which effects can be compared: the connected components of the graph of nodes.

A further set of effects, such as those of years, joins all the rows, and yet gives no way to
compare two leagues that never meet. So the components are those of the sets that make up the graph.

In goes a Layout, and out comes a component's number for each level.
"""

from itertools import combinations

import numpy as np

from dyadic_econ._effects.layout import EffectSet, Layout
from dyadic_econ._util.grouping import is_nested
from dyadic_econ._util.typing import Ints


def components(layout: Layout) -> Ints:
    """Each level's component, numbered from zero; -1 for a level without rows."""
    if len(layout.signs) < 2:
        return np.where(layout.counts > 0, 0, -1)
    if len(layout.signs) == 2:
        return layout.component
    splits = (_hidden_split(layout, sets) for sets in _graphs(layout))
    split = [each for each in splits if each]
    # Where several pairs of sets fall apart, as under pair effects, that is by design.
    by_design = len(split) > 1 and all(each.kind == "single" for each in layout.sets)
    out = layout.component.copy()
    for graph, levels in [] if by_design else split:
        out[levels] = graph.component
    return out


def _graphs(layout: Layout) -> list[tuple[EffectSet, ...]]:
    """The sets, or pairs of sets, in which each row joins two levels."""
    if two_ended := [(each,) for each in layout.sets if each.kind != "single"]:
        return list(two_ended)
    return list(combinations(layout.sets, 2))


def _hidden_split(layout: Layout, sets: tuple[EffectSet, ...]) -> tuple[Layout, Ints] | None:
    """The layout of these sets and their levels, if only the other sets hold them together.

    Otherwise None. Two sets of which one is nested in the other form no graph, and give None too.
    """
    graph, levels = layout.only(sets)
    first, second = graph.codes
    if graph.n_components == layout.n_components:
        return None
    nested = len(sets) == 2 and (is_nested(first, second) or is_nested(second, first))
    return None if nested else (graph, levels)
