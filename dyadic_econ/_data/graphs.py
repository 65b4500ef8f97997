"""Read the graphs of networkx and igraph, without importing either.

A graph goes in. Out come its nodes with their attributes, or its edges with theirs.
"""

import sys
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._util.typing import Ints

IGRAPH_NAMES = ("name", "_nx_name")  # the second is where Graph.from_networkx keeps the labels
Attributes = dict[Any, list[Any]]  # a value for each node or edge, which is None if it has none


class Edges(NamedTuple):
    """Each edge's two ends, as positions among the graph's nodes, and its attributes."""

    first: Ints
    second: Ints
    attributes: Attributes


def _is_from(library: str, value: Any) -> bool:
    # Whoever holds a graph has imported its library already.
    return isinstance(value, getattr(sys.modules.get(library), "Graph", ()))


def is_graph(value: Any) -> bool:
    return _is_from("networkx", value) or _is_from("igraph", value)


def node_labels(graph: Any) -> list[Any] | None:
    """The labels in the graph's order; None for an igraph whose vertices have no names."""
    if _is_from("networkx", graph):
        return list(graph)
    return next((graph.vs[name] for name in IGRAPH_NAMES if name in graph.vs.attributes()), None)


def node_attributes(graph: Any) -> Attributes:
    if _is_from("networkx", graph):
        return _by_name([record for _, record in graph.nodes(data=True)])
    return {name: graph.vs[name] for name in graph.vs.attributes() if name not in IGRAPH_NAMES}


def node_table(graph: Any) -> pd.DataFrame:
    """The attributes of the nodes, indexed by node."""
    labels = node_labels(graph)
    labels = list(range(graph.vcount())) if labels is None else labels
    index = pd.Index(labels, dtype=object, name="node", tupleize_cols=False)
    columns = {name: as_column(values) for name, values in node_attributes(graph).items()}
    return pd.DataFrame(columns, pd.RangeIndex(len(index))).set_axis(index)


def edges_of(graph: Any) -> Edges:
    """Every edge once, parallel ones included."""
    if _is_from("igraph", graph):
        ends = np.fromiter(chain.from_iterable(graph.get_edgelist()), dtype=np.intp)
        return Edges(
            ends[::2], ends[1::2], {name: graph.es[name] for name in graph.es.attributes()}
        )
    position = {label: number for number, label in enumerate(graph)}
    first, second, records = [], [], []
    for one, other, record in graph.edges(data=True):
        first.append(position[one])
        second.append(position[other])
        records.append(record)
    return Edges(np.array(first, dtype=np.intp), np.array(second, dtype=np.intp), _by_name(records))


def _by_name(records: Sequence[Mapping[Any, Any]]) -> Attributes:
    names = dict.fromkeys(chain.from_iterable(records))
    return {name: [record.get(name) for record in records] for name in names}


def as_column(values: list[Any]) -> pd.Series:
    """An attribute in the dtype that suits its values."""
    column = pd.Series(values, dtype=object)
    if column.isna().any() and pd.api.types.infer_dtype(column) in ("boolean", "integer"):
        return column.convert_dtypes()
    return column.infer_objects()
