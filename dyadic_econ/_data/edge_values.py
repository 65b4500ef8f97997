"""Give each linked pair of a graph one weight and one value of each attribute.

The values on the edges go in, and parallel edges may share a pair. Columns come out.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats, is_number
from dyadic_econ._data.graphs import Attributes, as_column
from dyadic_econ._data.joins import take_or_missing
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.messages import count, listing, warn
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataWarning


def edge_weights(given: list[Any] | None, edges: int) -> Floats:
    """Each edge's weight. One that has none counts as 1, as it does in networkx."""
    if given is None:
        return np.ones(edges)
    if lacking := sum(value is None for value in given):
        warn(DataWarning, f"Counted 1 for {count(lacking, 'edge')} of {edges:,} with no weight.")
        given = [1 if value is None else value for value in given]
    return as_floats(as_column(given), "The edges' weight", "Convert it, or give it another name.")


def is_amount(values: pd.Series) -> bool:
    """Whether an attribute holds numbers that can be added, which truth values cannot."""
    return values.dtype.kind != "b" and is_number(values) and bool(values.notna().any())


def differ(values: pd.Series, rows: Ints, others: Ints) -> Mask:
    """Mark where two sets of rows hold different values. Two missing ones agree."""
    try:
        codes = pd.factorize(values)[0]
    except TypeError:  # lists and dictionaries have no hash
        codes = pd.factorize(values.map(repr))[0]
    return np.asarray(codes[rows] != codes[others])


def merge_parallel(cell_of_edge: Ints, attributes: Attributes) -> tuple[Ints, dict[Any, pd.Series]]:
    """The distinct cells, and each attribute with one row for each of them."""
    pair, cells = compress(cell_of_edge)
    edges = np.arange(len(pair))
    an_edge = np.empty(len(cells), dtype=np.intp)
    an_edge[pair] = edges
    merged, added, unclear = {}, [], []
    for name, given in attributes.items():
        values, rows = as_column(given), an_edge
        if len(cells) < len(pair):
            if is_amount(values):
                merged[name] = pd.Series(np.bincount(pair, as_floats(values, "")))
                added.append(name)
                continue
            if (disputed := pair[differ(values, edges, an_edge[pair])]).size:
                rows = an_edge.copy()
                rows[disputed] = -1
                unclear.append(name)
        merged[name] = pd.Series(take_or_missing(values, rows))
    if added:
        warn(
            DataWarning,
            f"Added up {listing(added)} over parallel edges. That is right for a flow, but not for "
            "a distance or a year.",
        )
    if unclear:
        warn(DataWarning, f"Parallel edges disagree on {listing(unclear)}, which is missing there.")
    return cells, merged
