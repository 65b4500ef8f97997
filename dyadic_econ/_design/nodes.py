"""Read tables about nodes, matching them by label and never by position.

The caller's table and the model's nodes go in. An array comes out in the order of those nodes:
(nodes,) for a column, and (nodes, nodes) for distances and other matrices.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import as_labels, locate
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError

EARTH_RADIUS_KM = 6371.0088


def great_circle(lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats) -> Floats:
    """Kilometres between points given in degrees."""
    lat1, lat2, longitude_gap = np.radians(lat1), np.radians(lat2), np.radians(lon2 - lon1)
    haversine = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin(longitude_gap / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))


def positions(index: pd.Index, nodes: Any, what: str) -> Ints:
    """Find each node in an index."""
    labels, wanted = as_labels(index), as_labels(np.asarray(nodes, dtype=object))
    if not labels.is_unique:
        raise DataError(
            f"{what} repeats the labels {listing(labels[labels.duplicated()].unique())}."
        )
    places = locate(labels, wanted)
    if (places < 0).any():
        absent = wanted[places < 0].unique()
        raise DataError(
            f"{what} lacks {count(len(absent), 'node')}: {listing(absent)}. "
            f"Nodes are matched by label, and its labels are {listing(labels, 3)}."
        )
    return places


def refuse_cells(bad: Mask, nodes: Any, problem: str) -> None:
    """Raise if any cell of a node x node matrix is bad."""
    if bad.any():
        pairs = [(nodes[i], nodes[j]) for i, j in np.argwhere(bad)[:4]]
        raise DataError(f"{problem} for {count(int(bad.sum()), 'pair')}: {listing(pairs, 3)}.")


def square(frame: Any, nodes: Any, what: str) -> Floats:
    """Read a labelled node x node frame of non-negative numbers, in the order of the nodes."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"{what} must be a pandas frame with the nodes as its index and columns.")
    require_memory(f"{what} among {len(nodes):,} nodes", 6.0 * len(nodes) ** 2)
    columns = frame.columns
    if list(map(str, frame.index)) == list(columns):  # a CSV file's header is always text
        columns = frame.index
    rows = positions(frame.index, nodes, f"The index of {what}")
    chosen = frame.iloc[rows, positions(columns, nodes, f"The header of {what}")]
    matrix = as_floats(pd.Series(chosen.to_numpy().ravel()), what).reshape(chosen.shape).copy()
    # A table pivoted from pairs of different nodes has no diagonal.
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal()))
    refuse_cells(np.isnan(matrix), nodes, f"{what} is missing (NaN)")
    refuse_cells(matrix < 0, nodes, f"{what} is negative")
    return matrix


def column(frame: Any, name: str, nodes: Any, what: str) -> Floats:
    """Read a finite number for each node from a frame indexed by node."""
    if not isinstance(frame, pd.DataFrame) or list(frame.columns).count(name) != 1:
        raise DataError(f"{what} must be a pandas frame indexed by node, with a column {name!r}.")
    return finite(frame[name].take(positions(frame.index, nodes, what)), f"{name!r} in {what}")


def finite(values: pd.Series, what: str) -> Floats:
    """Read a finite number for each label of a series."""
    numbers = as_floats(values, what)
    if not np.isfinite(numbers).all():
        shown = listing(values.index[~np.isfinite(numbers)])
        raise DataError(f"{what} is missing (NaN) or infinite for {shown}.")
    return numbers


def distances_from_coords(frame: Any, nodes: Any) -> Floats:
    """Great-circle kilometres between the nodes."""
    latitude, longitude = (column(frame, c, nodes, "coords") for c in ("latitude", "longitude"))
    outside = (np.abs(latitude) > 90) | (np.abs(longitude) > 360)
    if outside.any():
        shown = listing(np.asarray(nodes, dtype=object)[outside])
        raise DataError(f"The coords of {shown} are not in degrees. Are the two columns swapped?")
    require_memory(f"Distances among {len(nodes):,} nodes", 6.0 * len(nodes) ** 2)
    return great_circle(latitude[:, None], longitude[:, None], latitude, longitude)
