"""Find undirected pairs that a table lists in both orders."""

import numpy as np

from dyadic_econ._effects.layout import Layout
from dyadic_econ._grouping import Ends, compress
from dyadic_econ._typing import Floats, Ints


def twins(ends: Ends, layout: Layout, values: Floats) -> tuple[Ints, Ints, int]:
    """Match rows (a, b) with rows (b, a) that carry the same effects, in order of their values.

    Returns the matched rows of each order, and the number of pairs seen in both orders.
    """
    key = compress(ends.pair_keys())[0]
    backward, loop = ends.first > ends.second, ends.first == ends.second
    if not np.intersect1d(key[backward], key[~backward]).size:
        return np.arange(0), np.arange(0), 0
    for each in layout.sets:
        for codes in np.sort(layout.codes[each.slots], axis=0):
            key = compress(key * layout.size + codes)[0]
    forth, back = (
        np.bincount(key[way & ~loop], minlength=len(key)) for way in (~backward, backward)
    )
    rows = np.flatnonzero(((forth == back) & (back > 0))[key])
    # Rounded, so that a distance computed in two orders sorts alike.
    rounded = (values[rows] / (np.abs(values).max(axis=0) + 1e-300)).round(9)
    rows = rows[np.lexsort((*rounded.T[::-1], key[rows]))]
    both = np.count_nonzero((forth > 0) & (back > 0))
    return rows[~backward[rows]], rows[backward[rows]], int(both)


def same(first: Floats, second: Floats) -> np.ndarray:
    """For each column, whether two sets of rows agree to rounding."""
    scale = np.abs(first).max(axis=0) * 1e-12
    return np.asarray((np.abs(first - second) <= 1e-9 * np.abs(first) + scale).all(axis=0))
