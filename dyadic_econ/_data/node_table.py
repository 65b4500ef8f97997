"""Read a table of nodes, and find the row in it for each end of each pair.

A frame or a graph goes in, and a `NodeTable` comes out. Rows are found by label, never by position.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data import graphs
from dyadic_econ._data.foreign import library
from dyadic_econ._data.ids import NA_ADVICE, Coded, code, locate
from dyadic_econ._data.joins import find_rows, is_repeated, joint_keys, through
from dyadic_econ._data.source import Source, as_frame
from dyadic_econ._data.spelling import SHOWN, near_match
from dyadic_econ._util.messages import count, listing, plain, warn
from dyadic_econ._util.typing import Ints
from dyadic_econ.errors import DataError, DataWarning


class NodeTable(NamedTuple):
    source: Source
    nodes: Coded
    periods: Coded | None
    keys: Ints  # (rows,): each row's node, with its period if there is one


def read_nodes(given: Any, time: Any) -> NodeTable:
    """Check that the table has one row for each node, or for each node and period."""
    source = Source.of(_indexed(given, time))
    index, periods = source.frame.index, None
    if time is not None:
        if index.nlevels != 2:
            raise DataError(
                f"With time={time!r}, nodes must be indexed by node and period, as by "
                f"nodes.set_index(['node', {time!r}])."
            )
        level = 0 if index.names[0] == time else 1
        periods = code(pd.Series(index.get_level_values(level)), "A period of nodes")
        index = index.get_level_values(1 - level)
    nodes = code(pd.Series(index.to_flat_index()), "The index of nodes")
    keys = nodes.codes
    if periods is not None:
        keys = joint_keys(nodes.codes, periods.codes, len(periods.labels))
    source.refuse(keys < 0, source.everything, "The index of nodes is missing or blank", NA_ADVICE)
    if (repeated := is_repeated(keys)).any():
        advice = "If the rows are periods, pass time=." if time is None else "Keep one of each."
        shown = listing(dict.fromkeys(source.frame.index[repeated][:100]))
        raise DataError(f"In the index of nodes, these are repeated: {shown}. {advice}")
    return NodeTable(source, nodes, periods, keys)


def _indexed(given: Any, time: Any) -> pd.DataFrame:
    if graphs.is_graph(given):
        frame = graphs.node_table(given)
    elif isinstance(given, pd.Series):
        if given.name is None:
            raise DataError("nodes is a Series with no name. Give it one with rename('age').")
        frame = given.to_frame()
    else:
        frame = as_frame(given, "nodes")
    if library(given) == "polars":  # which has no index
        frame = frame.set_index([name for name in frame if name != time][:1] or frame.index)
    if time is not None and frame.index.nlevels == 1 and time in frame.columns:
        frame = frame.set_index(time, append=True)
    return frame


def rows_of_ends(table: NodeTable, ends: Sequence[Coded], periods: Coded | None) -> list[Ints]:
    """Each pair's row in the table, for each end; -1, with a warning, where it has none."""
    places = [locate(table.nodes.labels, end.labels) for end in ends]
    used = list(dict.fromkeys(label for end in ends for label in end.labels))
    lacking = [label for end, at in zip(ends, places, strict=True) for label in end.labels[at < 0]]
    _doubt_the_index(table, used)
    _warn_of_lacking(table, list(dict.fromkeys(lacking)), len(used))
    if periods is None or table.periods is None:
        return [
            through(end.codes, find_rows(table.keys, at))
            for end, at in zip(ends, places, strict=True)
        ]

    times = through(periods.codes, locate(table.periods.labels, periods.labels))
    found, gaps = [], set()
    for end, at in zip(ends, places, strict=True):
        nodes = through(end.codes, at)
        rows = find_rows(table.keys, joint_keys(nodes, times, len(table.periods.labels)))
        unmatched = (rows < 0) & (nodes >= 0) & (periods.codes >= 0)
        gaps.update(pd.unique(joint_keys(nodes, periods.codes, len(periods.labels))[unmatched]))
        found.append(rows)
    if gaps:
        node, period = np.divmod(sorted(gaps)[: SHOWN + 1], len(periods.labels))
        shown = listing(zip(table.nodes.labels[node], periods.labels[period], strict=True))
        warn(
            DataWarning,
            f"nodes lacks {count(len(gaps), 'combination')} of node and period, whose values are "
            f"missing: {shown}. Its periods are {listing(table.periods.labels, 3)}.",
        )
    return found


def _doubt_the_index(table: NodeTable, used: list[Any]) -> None:
    """Notice an index that is not the nodes. Row numbers would match integer ids in silence."""
    frame = table.source.frame
    if table.periods is None and frame.index.nlevels > 1:
        if used and not any(isinstance(label, tuple) for label in used):
            raise DataError(
                "nodes has an index of several levels. If one is the period, pass time=."
            )
        return
    level = frame.index.get_level_values(0)
    if level.name is not None or level.dtype.kind != "i" or not used:
        return
    wanted = set(used)
    matched = len(wanted & set(level))
    for name, values in frame.items():
        try:
            held = set(values)
        except TypeError:  # lists, which are no ids
            continue
        # A column of ids tells the nodes apart, and matches at least as well as the index.
        distinct = len(held) == len(level) if table.periods is None else len(held) >= len(wanted)
        if distinct and len(wanted & held) >= max(matched, 1) and values.tolist() != level.tolist():
            warn(
                DataWarning,
                f"nodes was matched on its index, which has no name, but its column {name!r} looks "
                f"like the ids. If it is, use set_index({name!r}). If not, name the index.",
            )
            return


def _warn_of_lacking(table: NodeTable, lacking: list[Any], used: int) -> None:
    if not lacking:
        return
    known, shown = table.nodes.labels.tolist(), []
    for label in lacking[:SHOWN]:
        near = near_match(label, known)
        shown.append(repr(plain(label)) + ("" if near is None else f" (it has {near!a})"))
    text = ", ".join(shown + ["..."] * (len(lacking) > SHOWN))
    if len(lacking) == used:
        text += f". No node matches its index, which holds {listing(known, 3) or 'nothing'}"
    warn(
        DataWarning, f"nodes lacks {count(len(lacking), 'node')}, whose values are missing: {text}."
    )
