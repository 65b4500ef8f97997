"""From the solver's effects to those that are reported.

In go a Layout and effects. They are normalised along the redundancies. Absorbed slopes are then put
in the units of their variables, and each level's effect becomes its value where they are zero.
"""

import numpy as np
from scipy import sparse

from dyadic_econ._effects.identification import null_probe
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.redundancy import is_graph, normalise
from dyadic_econ._util.typing import Floats, Mask

UNDETERMINED = 1e-6  # a random null vector of size one moves an identified effect by less


def reported(layout: Layout, effects: Floats) -> Floats:
    effects = normalise(layout, effects)
    return _normalise_dummies(layout, _to_own_units(layout) @ effects) if layout.slopes else effects


def contrasts_behind(layout: Layout, contrasts: Floats) -> Floats:
    """The transpose: from contrasts of the reported effects to those of the solver's."""
    if layout.slopes:
        contrasts = _to_own_units(layout).T @ _normalise_dummies(layout, contrasts)
    return normalise(layout, contrasts)


def arbitrary(layout: Layout) -> Mask:
    """Mark reported effects that some other redundancy leaves undetermined."""
    if is_graph(layout):
        return np.zeros(layout.size, dtype=bool)
    units = np.ones(layout.size)
    for each in layout.slopes:
        units[each.levels] = each.unit
    return np.abs(reported(layout, null_probe(layout))) * units > UNDETERMINED


def _normalise_dummies(layout: Layout, effects: Floats) -> Floats:
    size = layout.dummies.size
    return np.r_[normalise(layout.dummies, effects[:size]), effects[size:]]


def _to_own_units(layout: Layout) -> sparse.csr_array:
    diagonal, shifts = np.ones(layout.size), []
    for each in layout.slopes:
        diagonal[each.levels] = 1 / each.unit
        if each.owner is not None:
            places = np.r_[layout.sets[each.owner].levels], np.r_[each.levels]
            shifts.append(sparse.csr_array((-each.centre / each.unit, places), (layout.size,) * 2))
    return sum(shifts, sparse.diags_array(diagonal).tocsr())
