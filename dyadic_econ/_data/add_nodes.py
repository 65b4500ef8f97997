"""Add what is known about the nodes to a frame of pairs.

The pairs and a table of nodes go in. The same rows come out, with new columns about their two ends.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import code
from dyadic_econ._data.joins import (
    as_names,
    code_key,
    take_or_missing,
    through,
    warn_of_lookalikes,
)
from dyadic_econ._data.kinds import EXACT_INTEGERS
from dyadic_econ._data.node_table import read_nodes, rows_of_ends
from dyadic_econ._data.source import Source
from dyadic_econ._util.messages import listing, suggestion
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError, OptionError


def add_nodes(
    pairs: Any,
    nodes: Any,
    a: str = "source",
    b: str = "target",
    *,
    same: str | list[str] | None = None,
    absdiff: str | list[str] | None = None,
    own: str | list[str] | None = None,
    time: str | None = None,
) -> pd.DataFrame:
    """Join a table of nodes to both ends of each pair.

    Parameters
    ----------
    pairs : pandas or polars frame
        One row per pair, or per pair and period.
    nodes : frame, Series or graph
        One row per node, indexed by node; or a networkx or igraph graph with attributes on its
        nodes. A polars frame has the node in its first column.
    a, b : str
        The columns of ``pairs`` that hold the two ends.
    same : str or list of str, optional
        For each of these columns of ``nodes``, add ``same_<name>``: 1 if the ends agree, else 0.
    absdiff : str or list of str, optional
        For each, add ``absdiff_<name>``: the absolute difference between the ends.
    own : str or list of str, optional
        For each, add ``<name>_<a>`` and ``<name>_<b>``: each end's own value. If none of the three
        is given, this is done for every column.
    time : str, optional
        The column of periods in ``pairs``. Then ``nodes`` is indexed by node and period.

    Returns
    -------
    pandas.DataFrame
        A copy of ``pairs``, with the same rows, order and index, and the new columns. A node that
        the table lacks gets missing values, with a warning. ``same`` and ``absdiff`` are missing
        when either end's value is. A repeated node, or a name that is taken, is refused.

    Examples
    --------
    >>> import pandas as pd
    >>> import dyadic_econ as de
    >>> pairs = pd.DataFrame({"source": ["x", "x"], "target": ["y", "z"]})
    >>> nodes = pd.DataFrame({"office": [1, 1, 2], "age": [30, 45, 28]}, index=["x", "y", "z"])
    >>> de.add_nodes(pairs, nodes, "source", "target", same="office", absdiff="age", own="age")
      source target  same_office  absdiff_age  age_source  age_target
    0      x      y            1         15.0          30          45
    1      x      z            0          2.0          30          28
    """
    source = Source.of(pairs)
    ends = [code_key(source, name) for name in (a, b)]
    periods = None if time is None else code_key(source, time)
    if len({a, b, time}) < 3:
        raise OptionError(
            f"The two ends and time must be different columns: {a!r}, {b!r}, {time!r}."
        )
    table = read_nodes(nodes, time)
    if same is None and absdiff is None and own is None:
        own = list(table.source.frame.columns)
        if not own:
            raise DataError("nodes has no columns or attributes to add.")
    alike = _columns(table.source, same, "same")
    apart = _columns(table.source, absdiff, "absdiff")
    owned = _columns(table.source, own, "own")
    first, second = rows_of_ends(table, ends, periods)

    new = [(f"same_{name}", _same(values, first, second)) for name, values in alike.items()]
    new += [(f"absdiff_{name}", _absdiff(values, first, second)) for name, values in apart.items()]
    for name, values in owned.items():
        new += [(f"{name}_{a}", take_or_missing(values, first))]
        new += [(f"{name}_{b}", take_or_missing(values, second))]
    names = [name for name, _ in new]
    if taken := [name for name in names if name in source.frame or names.count(name) > 1]:
        raise DataError(
            f"add_nodes would overwrite {listing(dict.fromkeys(taken))}. Drop that from pairs, or "
            "rename the column of nodes."
        )
    result = source.frame.copy()
    for name, column in new:
        result[name] = column  # an array, so that nothing is aligned on the index
    return result


def _columns(table: Source, given: Any, option: str) -> dict[Any, pd.Series]:
    """The columns of the table that an option names."""
    names, known = as_names(given, option), table.frame.columns
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f" It has {listing(known) or 'none'}."
            raise DataError(f"nodes has no column {name!r}, which {option}= names.{hint}")
    return {name: table.column(name, table.everything) for name in names}


def _same(values: pd.Series, first: Ints, second: Ints) -> Ints | Floats:
    codes, labels = code(values, f"Column {values.name!r} of nodes")
    warn_of_lookalikes(labels, repr(values.name))
    one, other = through(first, codes), through(second, codes)
    missing, equal = (one < 0) | (other < 0), (one == other).astype(np.int64)
    return np.where(missing, np.nan, equal) if missing.any() else equal


def _absdiff(values: pd.Series, first: Ints, second: Ints) -> Floats:
    numbers = as_floats(values, f"For absdiff, {values.name!r}", "Convert it, or use same=.")
    if np.isinf(numbers).any():
        shown = listing(values.index[np.isinf(numbers)])
        raise DataError(f"For absdiff, {values.name!r} must be finite, but is not for {shown}.")
    numbers = np.append(numbers, np.nan)  # which a row of -1 then takes
    apart = np.abs(numbers[first] - numbers[second])
    if values.dtype.kind in "iu" and (np.abs(numbers) >= EXACT_INTEGERS).any():
        # Floats round such integers, so subtract them first.
        known, exact = ~np.isnan(apart), values.to_numpy(dtype=object)
        apart[known] = np.abs(exact[first[known]] - exact[second[known]])
    return apart
