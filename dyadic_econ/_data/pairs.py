"""Complete an edge list.

A table with a row for each link goes in, and one with a row for every pair of nodes comes out.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import is_number
from dyadic_econ._data.ids import Coded, code, code_edges, code_sides, locate, refuse_repeated
from dyadic_econ._data.joins import warn_of_lookalikes
from dyadic_econ._data.source import Source
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_choice, check_flag, listing, warn
from dyadic_econ._util.typing import Ints
from dyadic_econ.errors import DataError, DataWarning, MirroredRowsWarning, OptionError


def complete_pairs(
    edges: Any,
    a: str,
    b: str,
    directed: bool = True,
    nodes: Any = None,
    *,
    outcome: str | list[str] | None = None,
    time: str | None = None,
    bipartite: bool = False,
) -> pd.DataFrame:
    """Turn an edge list into one row per pair, with zeros for the absent pairs.

    Parameters
    ----------
    edges : pandas or polars frame
        One row per link. Merge regressors such as distance in afterwards.
    a, b : str
        The columns that hold the two ends.
    directed : bool
        Whether (a, b) and (b, a) are different pairs.
    nodes : array, optional
        Every node, including any without links. By default, the nodes in ``edges``. With
        ``bipartite``, two lists: one for ``a`` and one for ``b``, either of which may be None.
    outcome : str or list of str, optional
        The columns that are zero in the new rows. The others are missing there. By default it is
        every column of numbers, with a warning if there are several.
    time : str, optional
        The column of periods. Every pair then gets a row in every period.
    bipartite : bool
        Whether the two ends are different kinds of thing, such as workers and firms. Each ``a`` is
        then paired with each ``b``, even one of the same label, and ``directed`` plays no part.

    Returns
    -------
    pandas.DataFrame
        Every pair of different nodes, and any self-links in ``edges``. If ``edges`` has no
        column of numbers, a column ``link`` of zeros and ones is added.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> edges = {"a": ["x", "y"], "b": ["y", "z"], "calls": [3, 1]}
    >>> de.complete_pairs(edges, "a", "b", directed=False)
       a  b  calls
    0  x  y      3
    1  x  z      0
    2  y  z      1
    >>> jobs = {"worker": [1, 2], "firm": [1, 7], "hours": [40, 20]}
    >>> de.complete_pairs(jobs, "worker", "firm", bipartite=True)
       worker  firm  hours
    0       1     1     40
    1       1     7      0
    2       2     1      0
    3       2     7     20
    """
    directed, source = check_flag("directed", directed), Source.of(edges)
    bipartite = check_flag("bipartite", bipartite)
    if bipartite:
        first, second = _two_sides(source, a, b, nodes)
    else:
        first, second = code_edges(source, a, b)
        nodes = None if nodes is None else list(nodes)  # an iterator can be read only once
        first, second = _among(first, nodes), _among(second, nodes)
        second = Coded(second.codes, first.labels)  # in one dtype
    shape = len(first.labels), len(second.labels)
    periods = _periods(source, time, (a, b))
    require_memory(
        f"A row for each pair of {sum(shape) if bipartite else shape[0]:,} nodes",
        (6.0 + source.frame.shape[1]) * shape[0] * shape[1] * len(periods),
    )

    values = source.frame.drop(columns=[a, b] if time is None else [a, b, time])
    if (repeated := values.columns[values.columns.duplicated()]).size:
        shown = listing(repeated.unique())
        raise DataError(f"Several columns are named {shown}. Rename or remove all but one.")
    outcomes = _outcomes(values, outcome)
    if not outcomes:
        outcomes = ["link" if "link" not in source.frame else "linked"]
        values[outcomes[0]] = 1
    names, start = first.labels.to_numpy(object), 0
    if bipartite:  # Ends numbers the second side after the first
        names, start = np.r_[names, second.labels.to_numpy(object)], shape[0]
    parts, added = [], False
    advice = "Name the periods with time=" if time is None else "Keep one row in each period"
    for rows in periods:
        ends = Ends(
            first.codes[rows], start + second.codes[rows], names, directed or bipartite, bipartite
        )
        present = values.iloc[rows].reset_index(drop=True)
        i, j, part = _complete(ends, shape, present, outcomes, advice)
        added |= len(i) > len(np.unique(ends.cell_keys()))
        keys = pd.DataFrame({a: first.labels[i], b: second.labels[j]})
        if time is not None:
            keys[time] = source.frame[time].array.take(np.full(len(i), rows[0]))
        parts.append(pd.concat([keys, part], axis=1))
    if outcome is None and len(outcomes) > 1 and added:
        warn(
            DataWarning,
            f"The new rows have a zero in each of {listing(outcomes)}. That is wrong for a "
            "regressor "
            "such as distance. Name the flow with outcome=, and merge regressors in afterwards.",
        )
    return pd.concat(parts, ignore_index=True)


def _among(end: Coded, nodes: Any) -> Coded:
    """Code an end among all the nodes that the caller lists, if any."""
    if nodes is None:
        return end
    labels = code(pd.Series(list(nodes)), "nodes").labels
    places = locate(labels, end.labels)
    if (places < 0).any():
        raise DataError(f"nodes lacks {listing(end.labels[places < 0])}, which edges has.")
    return Coded(places[end.codes], labels)


def _two_sides(source: Source, a: str, b: str, nodes: Any) -> tuple[Coded, Coded]:
    """Code two kinds of node, each among its own."""
    if a == b:
        raise OptionError(f"The two ends must be different columns, but both are {a!r}.")
    if isinstance(nodes, Mapping) and nodes.keys() <= {a, b}:
        nodes = nodes.get(a), nodes.get(b)
    lists = (None, None) if nodes is None else nodes
    two = isinstance(lists, list | tuple) and len(lists) == 2
    if not two or not all(side is None or pd.api.types.is_list_like(side) for side in lists):
        raise OptionError(f"With bipartite=True, nodes is two lists: one for {a!r}, one for {b!r}.")
    first, second = map(_among, code_sides(source, a, b), lists)
    warn_of_lookalikes(first.labels, repr(a))
    warn_of_lookalikes(second.labels, repr(b))
    return first, second


def _periods(source: Source, time: str | None, ends: tuple[str, str]) -> list[Ints]:
    """The rows of each period, in the order of time."""
    if time is None:
        return [np.arange(len(source.frame))]
    check_choice("time", time, [name for name in source.frame if name not in ends])
    codes, periods = code(source.column(time, source.chosen), f"Column {time!r}")
    source.refuse(codes < 0, source.chosen, f"The period {time} is missing", "Drop them.")
    if not len(periods):
        raise DataError("edges has no rows, so it names no period.")
    return [np.flatnonzero(codes == number) for number in range(len(periods))]


def _outcomes(values: pd.DataFrame, outcome: str | list[str] | None) -> list[str]:
    """The columns that are zero for a pair without a link."""
    numbers = [name for name in values if is_number(values[name])]
    if outcome is None:
        return numbers
    names: list[Any] = list(outcome) if pd.api.types.is_list_like(outcome) else [outcome]
    for name in names:
        check_choice("outcome", name, numbers)
    return names


def _complete(
    ends: Ends, shape: tuple[int, int], values: pd.DataFrame, outcomes: list[str], advice: str
) -> tuple[Ints, Ints, pd.DataFrame]:
    """The two ends of every pair in one period, and its values."""
    if not ends.directed:
        ends, values = _merge_mirrors(ends, values)
    refuse_repeated(ends, "complete_pairs", advice)
    position = np.full(shape, -1)
    if ends.bipartite:
        position[ends.first, ends.second - shape[0]] = np.arange(len(values))
        wanted = np.ones(shape, dtype=bool)
    else:
        position[ends.first, ends.second] = np.arange(len(values))
        wanted = ~np.eye(*shape, dtype=bool) if ends.directed else ~np.tri(*shape, dtype=bool)
    i, j = np.nonzero(wanted | (position >= 0))
    columns = {}
    for name in values:
        zero = False if values[name].dtype.kind == "b" else 0
        fill = {"fill_value": zero} if name in outcomes else {}
        columns[name] = values[name].reindex(position[i, j], **fill).array
    return i, j, pd.DataFrame(columns)


def _merge_mirrors(ends: Ends, values: pd.DataFrame) -> tuple[Ends, pd.DataFrame]:
    """Keep one row of a link that is listed identically in both orders."""
    table = values.set_axis(range(values.shape[1]), axis=1).assign(pair=ends.pair_keys())
    mirrored = table.duplicated() & ~table.assign(first=ends.first).duplicated()
    if mirrored.any():
        warn(MirroredRowsWarning, f"Kept one row each of {mirrored.sum():,} links listed twice.")
    low, high = np.sort([ends.first, ends.second], axis=0)[:, ~mirrored]
    return Ends(low, high, ends.labels, False, False), values[~mirrored].reset_index(drop=True)
