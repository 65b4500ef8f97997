"""The rows of a link model as one network for each period.

In goes a binary fit. Out comes a Networks, which turns a value for each row into square matrices.
A pair without a row counts as zero, and so does a node's row with itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dyadic_econ._data.ids import code
from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import OptionError, UnsupportedError

MATRICES = 6  # of a network's size, held at once


@dataclass(frozen=True)
class Networks:
    periods: list[tuple[Ints, Ints, int]]  # each one's rows, their two ends, and its nodes' number
    directed: bool

    @classmethod
    def of(cls, estimate: IndexEstimate, time: Any, tool: str) -> "Networks":
        design = estimate.design
        if not estimate.family.binary or not np.isin(design.y, (0, 1)).all():
            raise UnsupportedError(f"{tool} is for a logit or a probit of links that are 0 or 1.")
        ends, structure = require_ends(design.ends, tool), design.schema.structure
        if any(term.role == "versus" for term in structure.effects):
            raise UnsupportedError(f"{tool} is for links, and the outcome of a contest is none.")
        if ends.bipartite or ends.has_two_sides():
            raise UnsupportedError(
                f"{tool} needs one set of nodes. In a bipartite graph no link can be returned, and "
                "there are no triangles."
            )
        if (design.weights != 1).any():
            raise UnsupportedError(f"{tool} counts each link once, so it takes no weights.")
        require_memory(f"{tool} on {ends.size:,} nodes", MATRICES * ends.size**2)
        between = np.flatnonzero(ends.first != ends.second)
        period, periods = _periods(design, between, time), []
        for rows in (between[period == number] for number in range(period.max() + 1)):
            codes, nodes = compress(np.r_[ends.first[rows], ends.second[rows]])
            periods.append((rows, codes.reshape(2, -1), len(nodes)))
        # dyad(a, b) alone does not say whether pairs have an order, so the rows must.
        has_roles = any(term.role in ("sender", "receiver") for term in structure.absorbed)
        both_orders = not _is_unique(ends.pair_keys()[between], period)
        return cls(periods, ends.directed and (has_roles or both_orders))

    def matrices(self, values: Floats) -> Iterator[Floats]:
        for rows, (first, second), size in self.periods:
            matrix = np.zeros((size, size))
            matrix[first, second] = values[rows]
            yield matrix if self.directed else matrix + matrix.T


def _is_unique(keys: Ints, period: Ints) -> bool:
    return len(compress(compress(keys)[0] * (period.max() + 1) + period)[1]) == len(keys)


def _periods(design: Design, rows: Ints, time: Any) -> Ints:
    """By default, the one column of the effects that tells a pair's rows apart."""
    ends, structure = design.ends, design.schema.structure
    assert isinstance(ends, Ends)
    cells, single = ends.cell_keys()[rows], np.zeros(len(rows), dtype=np.intp)
    if time is None and _is_unique(cells, single):
        return single
    names = (
        [c for c in structure.columns if c not in (structure.ends or ())]
        if time is None
        else [time]
    )
    found = []
    for name in names:
        codes = code(design.source.values(name, design.rows[rows], "time")).codes
        design.source.refuse(codes < 0, design.rows[rows], "The time is missing")
        found += [codes] * _is_unique(cells, codes)
    if not (found or ends.directed) and _is_unique(
        ends.first[rows] * ends.size + ends.second[rows], single
    ):
        raise OptionError(
            "Pairs have a row in each order, but the model is undirected. For directed links, fit "
            "sender(a) + receiver(b). If the rows are of different periods, name those with time=."
        )
    if len(found) != 1:
        raise OptionError(
            "A pair has several rows, and a network needs one. Name a column of periods that tells "
            "them apart with time=."
        )
    return found[0]
