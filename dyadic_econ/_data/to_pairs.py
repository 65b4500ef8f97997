"""List every pair of a network.

A graph or a square matrix goes in, and a frame with a row for each pair of nodes comes out.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.adjacency import Adjacency, read_graph, read_matrix
from dyadic_econ._data.edge_values import differ, is_amount
from dyadic_econ._data.graphs import is_graph
from dyadic_econ._data.joins import take_or_missing
from dyadic_econ._util.messages import check_flag, count, listing, warn
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import DataError, DataWarning

ROUNDING = 1e-12  # two cells this close, relative to their size, are the same number
OWN_COLUMNS = ("source", "target", "link")


def to_pairs(
    x: Any, directed: bool | None = None, loops: bool = False, nodes: Any = None
) -> pd.DataFrame:
    """Turn a graph or a square matrix into one row per pair, with zeros for the absent pairs.

    Parameters
    ----------
    x : graph, frame, array or sparse matrix
        A networkx or igraph graph, or a square matrix whose rows are the sources. A frame's columns
        are matched to its index by label. A polars frame has the labels in an extra first column,
        or else has its rows in the order of its header.
    directed : bool, optional
        Whether (a, b) and (b, a) are different pairs. By default a graph says so itself, and a
        matrix is directed unless it is symmetric. False is refused if the two directions differ.
    loops : bool
        Whether to pair each node with itself. If not, any self-links go, with a warning.
    nodes : list, optional
        For an array, or an igraph without names, the labels in order; by default 0, 1, 2, ...
        For anything with labels of its own, every node, including any that it lacks.

    Returns
    -------
    pandas.DataFrame
        The columns ``source``, ``target``, ``link`` and ``weight``, sorted by label. An undirected
        pair comes once, with the lower label as its source. ``link`` is 1 for an edge of any
        weight, or for a cell that is not zero. A missing cell is missing in both columns. An edge
        with no weight counts as 1, and parallel edges add up. The edges' other attributes follow,
        and are missing for the absent pairs.

    See Also
    --------
    complete_pairs : The same for a list of edges.
    add_nodes : Adds what is known about the two ends.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> de.to_pairs([[0, 3, 0], [3, 0, 1], [0, 1, 0]], nodes=["x", "y", "z"])
      source target  link  weight
    0      x      y     1     3.0
    1      x      z     0     0.0
    2      y      z     1     1.0
    """
    loops = check_flag("loops", loops)
    directed = None if directed is None else check_flag("directed", directed)
    network = read_graph(x, nodes) if is_graph(x) else read_matrix(x, nodes, directed)
    size = len(network.labels)
    wanted = np.ones((size, size), dtype=bool)
    if not _is_directed(network, directed):
        wanted = np.triu(wanted)
    np.fill_diagonal(wanted, loops)
    if not loops:
        _warn_of_loops(network)

    weight = network.weight[wanted]
    if infinite := np.isinf(weight).sum():
        warn(
            DataWarning, f"The weight is infinite for {count(infinite, 'pair')}, with a link of 1."
        )
    labels = network.labels
    if labels.inferred_type == "string":
        labels = labels.infer_objects()  # pandas' own type for text is quicker to code
    first, second = np.nonzero(wanted)
    columns: dict[Any, Any] = {"source": labels.take(first), "target": labels.take(second)}
    if network.edge is None:
        missing, link = np.isnan(weight), (weight != 0).astype(np.int64)
        columns |= {"link": np.where(missing, np.nan, link) if missing.any() else link}
        columns |= {"weight": weight}
    else:
        edge = network.edge[wanted]
        columns |= {"link": (edge >= 0).astype(np.int64), "weight": weight}
        columns |= _attributes(network, edge)
    return pd.DataFrame(columns)


def _is_directed(network: Adjacency, asked: bool | None) -> bool:
    directed = network.directed if asked is None else asked
    if directed or network.directed is False:
        return bool(directed)
    uneven = _asymmetric(network)
    if uneven.any() and directed is not None:
        first, second = np.nonzero(np.triu(uneven | uneven.T))
        shown = zip(network.labels[first[:4]], network.labels[second[:4]], strict=True)
        raise DataError(
            f"directed=False needs a symmetric network, but the two directions differ for "
            f"{count(len(first), 'pair')}: {listing(shown, 3)}. Combine them first, as with "
            "matrix + matrix.T, or leave directed out."
        )
    return bool(uneven.any())


def _asymmetric(network: Adjacency) -> Mask:
    """Mark the cells that differ from their mirror image, in anything that the result shows."""
    weight, edge = network.weight, network.edge
    uneven = ~np.isclose(weight, weight.T, rtol=ROUNDING, atol=0, equal_nan=True)
    if edge is not None:
        uneven |= (edge >= 0) != (edge.T >= 0)
        both = (edge >= 0) & (edge.T >= 0)
        for values in network.attributes.values():
            uneven[both] |= differ(values, edge[both], edge.T[both])
    return uneven


def _warn_of_loops(network: Adjacency) -> None:
    looped = np.abs(network.weight.diagonal()) > 0
    if network.edge is not None:
        looped = network.edge.diagonal() >= 0
    if looped.any():
        warn(
            DataWarning,
            f"Left out the self-links of {count(looped.sum(), 'node')}: "
            f"{listing(network.labels[looped])}. To keep them, pass loops=True.",
        )


def _attributes(network: Adjacency, edge: Ints) -> dict[Any, Any]:
    """The edges' attributes for each pair, under names that overwrite nothing."""
    columns, amounts = {}, []
    for given, values in network.attributes.items():
        name = given
        while name in OWN_COLUMNS or (name != given and name in network.attributes):
            name = f"edge_{name}"
        if name != given:
            warn(DataWarning, f"The edges' attribute {given!r} is in the column {name!r}.")
        columns[name] = take_or_missing(values, edge)
        if is_amount(values):
            amounts.append(name)
    if amounts and (absent := (edge < 0).sum()):
        warn(
            DataWarning,
            f"The {count(absent, 'pair')} without an edge have no value of {listing(amounts)}, so "
            "a model that uses one would drop them. If it is a flow, use fillna(0).",
        )
    return columns
