"""Who is whose neighbour.

In go raw weights, a table of pairs, or coordinates. Out comes the matrix W of the network model, of
shape (nodes, nodes), with a zero diagonal and rows that sum to one.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import code, code_edges, refuse_repeated
from dyadic_econ._data.source import Source
from dyadic_econ._design import nodes as node_tables
from dyadic_econ._network.multiplier import Multiplier
from dyadic_econ._network.stability import Region
from dyadic_econ._report.rendering import Summary2, frame_summary
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import (
    check_between,
    check_count,
    check_numbers,
    count,
    listing,
    warn,
)
from dyadic_econ._util.plotting import axis
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import DataError, DataWarning, OptionError


@saved("connectivity")
class Connectivity(Saveable):
    """Weights between nodes, with a zero diagonal and rows that sum to one.

    Parameters
    ----------
    matrix : pandas.DataFrame, SciPy sparse matrix or array
        Non-negative weights, raw or row-normalised, symmetric or not. Row i holds the weights of
        node i's neighbours. A frame's index and columns are matched by label.
    labels : array, optional
        The nodes of a matrix that is not a frame, in order.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> W = de.Connectivity.from_coords(de.datasets.load_airports(), k=5)
    >>> int((W.matrix.loc["BOS"] > 0).sum())
    5
    """

    def __init__(self, matrix: Any, labels: Any = None) -> None:
        if not isinstance(matrix, pd.DataFrame):
            if labels is None or np.shape(matrix) != (len(labels),) * 2:
                raise DataError(
                    "Weights are matched by label: pass a frame with the nodes as its index and "
                    "columns, or de.Connectivity(matrix, labels=nodes) for a square matrix."
                )
            require_memory(f"Weights among {len(labels):,} nodes", 6.0 * len(labels) ** 2)
            dense = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
            matrix = pd.DataFrame(dense, list(labels), list(labels))
        codes, nodes = code(pd.Series(matrix.index.to_flat_index()))
        if (codes < 0).any() or matrix.shape[0] != matrix.shape[1]:
            raise DataError("connectivity must be square, with a label for each row and column.")
        self._nodes = nodes
        weights = node_tables.square(matrix, nodes, "connectivity")
        node_tables.refuse_cells(np.isinf(weights), nodes, "connectivity is infinite")
        if weights.diagonal().any():
            shown = listing(nodes[weights.diagonal() > 0])
            warn(DataWarning, f"A node is not its own neighbour: cleared the diagonal for {shown}.")
            np.fill_diagonal(weights, 0.0)
        totals = weights.sum(axis=1)
        if not totals.all() or not len(nodes):
            raise DataError(
                f"No neighbours for {count(int((totals == 0).sum()), 'node')}: "
                f"{listing(nodes[totals == 0])}. Give each a neighbour, or leave it out of both "
                "the weights and the data."
            )
        self._w = weights / totals[:, None]

    @classmethod
    def from_pairs(cls, data: Any, a: str, b: str, weight: str | None = None) -> "Connectivity":
        """Weights from a column of a table of pairs, averaged over the two directions.

        Parameters
        ----------
        data : pandas or polars frame
            At most one row per ordered pair. An absent pair has weight zero.
        a, b : str
            The columns that hold the two ends.
        weight : str, optional
            By default, every listed pair has weight one.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> de.Connectivity.from_pairs(de.datasets.load_karate(), "i", "j", "link")
        <Connectivity of 34 nodes>
        """
        source = Source.of(data)
        first, second = code_edges(source, a, b)
        labels, size = first.labels, len(first.labels)
        refuse_repeated(
            Ends(first.codes, second.codes, labels.to_numpy(object), True, False), "from_pairs"
        )
        values = np.ones(len(first.codes))
        if weight is not None:
            values = as_floats(source.values(weight, source.chosen, "weight"), "weight")
        source.refuse(~(values >= 0), source.chosen, "The weight is negative or missing (NaN)")
        matrix = sparse.coo_array((values, (first.codes, second.codes)), shape=(size, size))
        return cls((matrix + matrix.T) / 2, labels)

    @classmethod
    def from_coords(
        cls, nodes: pd.DataFrame, k: int | None = None, radius: float | None = None
    ) -> "Connectivity":
        """Equal weights on each node's nearest neighbours, or on those within a distance band.

        Parameters
        ----------
        nodes : pandas.DataFrame
            Indexed by node, with ``latitude`` and ``longitude`` in degrees.
        k : int, optional
            The number of neighbours. Those tied with the last are all included.
        radius : float, optional
            The band in great-circle kilometres, instead.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> de.Connectivity.from_coords(de.datasets.load_airports(), radius=2000)
        <Connectivity of 305 nodes>
        """
        if (k is None) == (radius is None):
            raise OptionError("Give one of k, a number of neighbours, and radius, in kilometres.")
        labels = getattr(nodes, "index", ())
        distance = node_tables.distances_from_coords(nodes, labels)
        np.fill_diagonal(distance, np.inf)
        if k is None:
            return cls(distance <= check_between("radius", radius, 0, np.inf), labels)
        if check_count("k", k, 1) >= len(labels):
            raise OptionError(f"k must be less than the number of nodes, {len(labels)}.")
        return cls(distance <= np.sort(distance)[:, [k - 1]] * (1 + 1e-12), labels)

    def __repr__(self) -> str:
        return f"<Connectivity of {count(len(self._nodes), 'node')}>"

    @property
    def matrix(self) -> pd.DataFrame:
        """The row-normalised weights."""
        return pd.DataFrame(self._w, self._nodes, self._nodes, copy=True)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The eigenvalues, from the largest real part down."""
        return np.sort(Multiplier.of(self._w, deflate=False).eigenvalues)[::-1]

    def dominance(self) -> pd.Series:
        """Each node's degree of dominance (Pesaran and Yang), from the largest down.

        The weight that a node receives is taken to grow as the number of nodes to this power. It
        is near zero for an ordinary node, and near one for a node that every other leans on. The
        estimate is the log of that weight, less the mean log, over the log of the number of nodes.
        A node that is no one's neighbour has none, and does not count.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> club = de.Connectivity.from_pairs(de.datasets.load_karate(), "i", "j", "link")
        >>> club.dominance().index[:2].tolist()  # the two leaders
        [33, 0]
        """
        received = pd.Series(self._w.sum(axis=0), self._nodes, name="dominance")
        logs = np.log(received.where(received > 0))
        return ((logs - logs.mean()) / np.log(logs.count())).sort_values(ascending=False)

    def step_distances(self) -> pd.DataFrame:
        """The fewest links between each two nodes, in either direction; inf if there is no path."""
        steps = shortest_path(sparse.csr_array(self._w), directed=False, unweighted=True)
        return pd.DataFrame(steps, self._nodes, self._nodes)

    def summary(self) -> Summary2:
        """The second and smallest eigenvalues, the density and the most connected nodes."""
        values, size = self.eigenvalues, len(self._nodes)
        facts = {
            "Nodes": f"{size:,}",
            "Density": f"{np.count_nonzero(self._w) / (size * (size - 1)):.4f}",
            "Second Eigenvalue": f"{values[1].real:.4f}",
            "Smallest Eigenvalue": f"{values[-1].real:.4f}",
        }
        columns = {
            "Weight Received": self._w.sum(axis=0),
            "Dominance": self.dominance()[self._nodes].to_numpy(),
            "Neighbour Of": (self._w > 0).sum(axis=0).astype(str),
        }
        table = pd.DataFrame(columns, self._nodes.astype(str)).nlargest(5, "Weight Received")
        notes = ["The table shows the most connected nodes."]
        notes += ["Some eigenvalues are complex; real parts are shown."] * Region(values).complex
        return frame_summary("Connectivity", facts, table, notes)

    def plot_admissible(self, ax: Any = None, lambda_both: Any = (-0.5, 0.0, 0.5)) -> Any:
        """Draw the stable region of the sender and receiver lags, for some values of the third.

        Returns
        -------
        matplotlib.figure.Figure
        """
        region, ax = Region(self.eigenvalues), axis(ax, (5.0, 4.6))
        reach = min(1.2 + 1 / max(-self.eigenvalues[-1].real, 1e-9), 3.5)
        reach = 1.6 if region.complex else reach
        grid = np.linspace(-reach, reach, 241)
        for number, both in enumerate(check_numbers("lambda_both", lambda_both)):
            load = np.array(
                [region.load(np.stack(np.broadcast_arrays(grid, r, both), -1)) for r in grid]
            )
            if load.min() < 1:
                ax.contourf(grid, grid, load, [-np.inf, 1], colors=f"C{number}", alpha=0.12)
                ax.contour(grid, grid, load, [1], colors=f"C{number}", linewidths=1.2)
                ax.plot([], [], color=f"C{number}", label=f"lambda_both = {both:g}")
        ax.set(
            xlabel="lambda_sender", ylabel="lambda_receiver", title="Admissible region", aspect=1
        )
        ax.legend(frameon=False, fontsize=8)
        return ax.figure
