"""Read a graph or a square matrix as one table of weights.

A graph, a frame, an array or a sparse matrix goes in. An `Adjacency` comes out, whose nodes are in
the sorted order of their labels.
"""

from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from dyadic_econ._data import graphs
from dyadic_econ._data.columns import as_floats, is_number
from dyadic_econ._data.edge_values import edge_weights, merge_parallel
from dyadic_econ._data.foreign import library
from dyadic_econ._data.ids import Coded, locate
from dyadic_econ._data.joins import code_nodes, warn_of_lookalikes
from dyadic_econ._data.source import as_frame
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import count, listing, warn
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError, DataWarning, OptionError, SimilarIdsWarning

DOUBLES_PER_PAIR = 10.0  # the working tables and the four columns of the result
TRIANGLE_LINKS = 10  # with fewer, all may lie on one side of the diagonal by chance
SIDE_ATTRIBUTES = ("bipartite", "type")  # how networkx and igraph mark the two kinds of node


class Adjacency(NamedTuple):
    labels: pd.Index  # (nodes,), sorted
    weight: Floats  # (nodes, nodes)
    directed: bool | None = None  # a matrix does not say
    edge: Ints | None = None  # (nodes, nodes): a graph's row in `attributes`, or -1 for no edge
    attributes: Mapping[Any, pd.Series] = {}


def read_graph(graph: Any, nodes: Any) -> Adjacency:
    given = graphs.node_labels(graph)
    if given is None:
        places, labels = _name_positions(graph.vcount(), nodes)
    else:
        places, labels = _widen(code_nodes(given, "the graph"), nodes, "the graph")
    edges, size, directed = graphs.edges_of(graph), len(labels), bool(graph.is_directed())
    _require_memory(size, len(edges.attributes))
    _warn_of_two_sides(graph, edges)

    first, second = places[edges.first], places[edges.second]
    if not directed:
        first, second = np.minimum(first, second), np.maximum(first, second)
    cell_of_edge = first * size + second
    weights = edge_weights(edges.attributes.get("weight"), len(first))
    weight = np.bincount(cell_of_edge, weights, size**2).astype(float).reshape(size, size)
    others = {name: values for name, values in edges.attributes.items() if name != "weight"}
    cells, attributes = merge_parallel(cell_of_edge, others)
    edge = np.full((size, size), -1, dtype=np.intp)
    edge.flat[cells] = np.arange(len(cells))
    if not directed:
        weight[second, first], edge[second, first] = weight[first, second], edge[first, second]
    return Adjacency(labels, weight, directed, edge, attributes)


def read_matrix(matrix: Any, nodes: Any, directed: bool | None) -> Adjacency:
    if library(matrix) == "polars":
        matrix = _indexed(as_frame(matrix, "x"))
    if isinstance(matrix, pd.DataFrame):
        own, values = _read_frame(matrix)
        places, labels = _widen(own, nodes, "the frame")
    else:
        values = _read_array(matrix)
        places, labels = _name_positions(len(values), nodes)
    _require_memory(len(labels))
    if directed is None:
        _warn_of_triangle(values)
    weight = np.zeros((len(labels), len(labels)))
    weight[np.ix_(places, places)] = values
    return Adjacency(labels, weight)


def _require_memory(size: int, attributes: int = 0) -> None:
    require_memory(
        f"A row for each pair of {size:,} nodes", (DOUBLES_PER_PAIR + attributes) * size**2
    )


def _code_listed(nodes: Any) -> Coded:
    """Code the argument `nodes`. A table of nodes stands for its index."""
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise OptionError(f"nodes must be a list of labels, not {nodes!r}.")
    return code_nodes(nodes.index if isinstance(nodes, pd.DataFrame) else nodes, "nodes")


def _name_positions(size: int, nodes: Any) -> Coded:
    """Label nodes that so far have only their positions."""
    if nodes is None:
        return Coded(np.arange(size), pd.Index(np.arange(size)))
    if isinstance(nodes, Set):
        raise OptionError(
            "nodes names the rows in their order, so it must be a list and not a set."
        )
    coded = _code_listed(nodes)
    if len(coded.codes) != size:
        raise DataError(f"nodes has {count(len(coded.codes), 'label')} for {count(size, 'node')}.")
    warn_of_lookalikes(coded.labels, "nodes")
    return coded


def _widen(own: Coded, nodes: Any, what: str) -> Coded:
    """Place nodes that have labels among all those that the caller lists."""
    labels = own.labels if nodes is None else _code_listed(nodes).labels
    places = locate(labels, own.labels)
    if (places < 0).any():
        raise DataError(
            f"nodes lacks {listing(own.labels[places < 0])}, which {what} has. It can only add "
            f"nodes, and holds {listing(labels, 3)}. To leave some out, cut {what} down first."
        )
    warn_of_lookalikes(labels, what)
    return Coded(places[own.codes], labels)


def _require_square(shape: tuple[int, ...], advice: str = "") -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise DataError(
            f"The matrix must be square, but its shape is {shape}. {advice}For a list of edges, or "
            "for two kinds of node, use complete_pairs."
        )
    _require_memory(shape[0])


def _read_array(matrix: Any) -> Floats:
    if sparse.issparse(matrix):
        _require_square(matrix.shape)
        # Widen first, since the repeated entries of a narrow type overflow as they add up.
        matrix = matrix.astype(np.result_type(matrix.dtype, float)).toarray()
    elif not isinstance(matrix, list | tuple) and not hasattr(matrix, "__array__"):
        raise DataError(
            "to_pairs takes a networkx or igraph graph, a square frame, an array or a sparse "
            f"matrix, not {type(matrix).__name__}."
        )
    try:
        array = np.asarray(matrix)
    except ValueError as error:
        raise DataError("The matrix must be square, but its rows differ in length.") from error
    _require_square(array.shape)
    values = as_floats(pd.Series(array.ravel()), "The matrix").reshape(array.shape)
    return np.where(matrix.mask, np.nan, values) if np.ma.is_masked(matrix) else values


def _indexed(frame: pd.DataFrame) -> pd.DataFrame:
    """Label the rows of a polars frame: by an extra first column, or else as the header does."""
    if frame.shape[1] == len(frame) + 1:
        frame = frame.set_index(frame.columns[0])
        label_of = {str(label): label for label in frame.index}  # a polars header is always text
        return frame.rename(columns=label_of)
    return frame.set_axis(frame.columns) if frame.shape[1] == len(frame) else frame


def _read_frame(frame: pd.DataFrame) -> tuple[Coded, Floats]:
    """The nodes of the index, and the cells with the columns in that same order."""
    advice = "If a column holds the labels, make it the index. "
    if frame.shape[1] == len(frame) + 1 or not all(is_number(v) for _, v in frame.items()):
        _require_square(frame.shape, advice)
    rows, header = code_nodes(frame.index, "the index"), code_nodes(frame.columns, "the header")
    labels = header.labels
    label_of = {str(label): label for label in rows.labels}
    if set(labels) == label_of.keys() != set(rows.labels) and len(label_of) == len(rows.labels):
        warn(
            SimilarIdsWarning,
            "The header is text and the index is not, as after read_csv. They were matched by "
            f"spelling, such as {labels[0]!r} to {label_of[labels[0]]!r}. Give both one type.",
        )
        labels = pd.Index([label_of[text] for text in labels], dtype=object, tupleize_cols=False)
    places = locate(labels[header.codes], rows.labels[rows.codes])
    if (places < 0).any() or len(labels) != len(rows.labels):
        only_rows = rows.labels[rows.codes][places < 0]
        only_header = labels[locate(rows.labels, labels) < 0]
        raise DataError(
            f"The frame must be square, with the same labels on both sides. Only the index has "
            f"{listing(only_rows) or 'none'}, and only the header has "
            f"{listing(only_header) or 'none'}. Reindex both to one list of nodes. For a list of "
            "edges, or for two kinds of node, use complete_pairs."
        )
    _require_memory(len(frame))
    values = np.empty(frame.shape)
    for number, place in enumerate(places):
        values[:, number] = as_floats(frame.iloc[:, place], f"Column {frame.columns[place]!r}")
    return rows, values


def _warn_of_triangle(values: Floats) -> None:
    """Half of an undirected matrix would pass for a directed one with many zeros."""
    linked = np.abs(values) > 0
    fewer, more = sorted([np.triu(linked, 1).sum(), np.tril(linked, -1).sum()])
    if fewer == 0 and more >= TRIANGLE_LINKS:
        warn(
            DataWarning,
            "Every link lies on one side of the diagonal, and the matrix was read as directed. If "
            "it is half of an undirected one, fill in the other half. If not, pass directed=True.",
        )


def _warn_of_two_sides(graph: Any, edges: graphs.Edges) -> None:
    attributes = graphs.node_attributes(graph)
    for name in SIDE_ATTRIBUTES:
        values = attributes.get(name, [None])
        if all(isinstance(value, int) and value in (0, 1) for value in values):
            side = np.array(values)
            if len(edges.first) and (side[edges.first] != side[edges.second]).all():
                warn(
                    DataWarning,
                    f"The graph looks bipartite: no edge joins two nodes of the same {name!r}. "
                    "Such pairs are included, as zeros. If they cannot link, drop them, or use "
                    "complete_pairs with bipartite=True.",
                )
