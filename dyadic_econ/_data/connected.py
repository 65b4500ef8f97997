"""The rows whose nodes can be compared: the largest connected piece of the graph."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

from dyadic_econ._data.ids import code, together
from dyadic_econ._data.source import Source
from dyadic_econ._util.messages import check_flag, warn
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import DataError, DataWarning, MissingIdWarning, OptionError


def connected(
    data: Any,
    a: str,
    b: str,
    bipartite: bool = False,
    *,
    leave_out: bool = False,
    strong: bool = False,
) -> pd.Series:
    """Mark the rows of the largest connected piece, within which effects can be compared.

    Parameters
    ----------
    data : pandas or polars frame
        Drop any rows that the model cannot use first, since they connect nothing in it.
    a, b : str
        The columns of the two ends, such as the worker and the firm.
    bipartite : bool
        Whether the two are different kinds of thing, whose labels may coincide.
    leave_out : bool
        Mark Kline, Saggio and Sølvsten's (2020) set instead, which stays connected without any one
        ``a``, and in which each has two rows or more. Leave-out variance components need it.
    strong : bool
        For contests listed as winner and loser: mark the games among the most nodes of which each
        has beaten every other, directly or by a chain. Only their abilities are finite.

    Returns
    -------
    pandas.Series
        True or false for each row. The largest piece is that with the most nodes, or with
        ``leave_out`` the most ``b``. A tie goes to the one with more rows.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> jobs = {"worker": [1, 1, 2, 2, 3, 3, 4], "firm": list("ABABBCD")}
    >>> de.connected(jobs, "worker", "firm", bipartite=True).tolist()
    [True, True, True, True, True, True, False]
    >>> de.connected(jobs, "worker", "firm", bipartite=True, leave_out=True).tolist()
    [True, True, True, True, False, False, False]
    """
    flags = {"bipartite": bipartite, "leave_out": leave_out, "strong": strong}
    bipartite, leave_out, strong = (check_flag(*each) for each in flags.items())
    if strong and (bipartite or leave_out):
        raise OptionError(
            "strong=True is for contests, so it takes neither bipartite nor leave_out."
        )
    source = Source.of(data)
    ids = [code(source.column(name, source.chosen), f"Column {name!r}") for name in (a, b)]
    known = (ids[0].codes >= 0) & (ids[1].codes >= 0)
    if not known.any():
        raise DataError("No row has both of its ids.")
    if not known.all():
        warn(MissingIdWarning, f"An id is missing in {source.show(source.chosen[~known])}.")
    sides = ids if bipartite else together(*ids)
    rows = np.flatnonzero(known)
    first, second = sides[0].codes[rows], sides[1].codes[rows] + bipartite * len(ids[0].labels)
    if leave_out and np.isin(first, second).any():
        raise OptionError(
            "leave_out=True needs two kinds of node, such as workers and firms. If their labels "
            "coincide by chance, pass bipartite=True."
        )
    kept = _leave_out(first, second) if leave_out else _largest(first, second, strong)
    if not kept.any():
        warn(DataWarning, "No row is left: the graph has no such piece.")
    marks = np.zeros(len(known), dtype=bool)
    marks[rows[kept]] = True
    return pd.Series(marks, source.frame.index, name="connected")


def _graph(first: Ints, second: Ints) -> csr_array:
    size = max(first.max(), second.max()) + 1
    return csr_array((np.ones(len(first), dtype=bool), (first, second)), (size, size))


def _largest(first: Ints, second: Ints, strong: bool = False, by_second: bool = False) -> Mask:
    kind = "strong" if strong else "weak"
    pieces, piece = csgraph.connected_components(_graph(first, second), connection=kind)
    inside = piece[first] == piece[second]
    counted = np.unique(second if by_second else np.r_[first, second])
    nodes, rows = (np.bincount(piece[each], minlength=pieces) for each in (counted, first[inside]))
    # The last key only settles ties, by the labels, so that the order of the rows does not.
    earliest = np.unique(piece, return_index=True)[1]
    return inside & (piece[first] == np.lexsort([-earliest, rows, nodes])[-1])


def _leave_out(worker: Ints, firm: Ints) -> Mask:
    kept = _largest(worker, firm, by_second=True)
    while kept.any() and len(cuts := _articulation_points(worker[kept], firm[kept])):
        kept &= ~np.isin(worker, cuts)
        if kept.any():
            kept[kept] = _largest(worker[kept], firm[kept], by_second=True)
    return kept & (np.bincount(worker)[worker] > 1)


def _articulation_points(worker: Ints, firm: Ints) -> Ints:
    """The workers without whom a connected graph would fall apart (Hopcroft and Tarjan, 1973)."""
    jobs = _graph(worker, firm)
    moves = np.diff(jobs.indptr)[worker] > 1
    if not moves.any():
        return worker[:0]
    jobs = _graph(worker[moves], firm[moves])
    graph = (jobs + jobs.T).tocsr()
    order, parent = csgraph.depth_first_order(graph, firm[moves][0])
    found = np.zeros(graph.shape[0], dtype=np.intp)  # when the search reached each node
    found[order] = np.arange(len(order))
    earliest = found.copy()  # the earliest node that one link from a node's subtree reaches
    np.minimum.at(
        earliest, np.repeat(np.arange(len(found)), np.diff(graph.indptr)), found[graph.indices]
    )
    low, children = earliest.tolist(), order[:0:-1]
    for child, above in zip(children.tolist(), parent[children].tolist(), strict=True):
        low[above] = min(low[above], low[child])
    cut = parent[children][np.array(low)[children] >= found[parent[children]]]
    return np.intersect1d(cut, worker)
