"""Input-output tables: what each sector buys, the value that it adds, and what consumers buy.

In go three long frames. Out come their shares, in the order of a world's nodes and sectors.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import code, locate
from dyadic_econ._data.source import Source, as_frame
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import DataError

KEYS = {
    "intermediate": ["node", "input", "sector"],
    "value_added": ["node", "sector"],
    "final": ["node", "sector"],
}


@saved("input output")
class InputOutput(Saveable):
    """How each node's sectors produce, and what its consumers buy, for `general_equilibrium`.

    Only shares are taken from ``intermediate`` and ``final``. ``value_added`` also gives each
    node's income, so it must be in the units of the flows.

    Parameters
    ----------
    intermediate : frame
        ``node``, ``input``, ``sector`` and ``value``: what a node's sector spends on an input from
        all origins, tariffs included. An absent row is a zero.
    value_added, final : frame
        ``node``, ``sector`` and ``value``, with a row for every node and sector.

    Examples
    --------
    >>> import pandas as pd
    >>> import dyadic_econ as de
    >>> cells = pd.DataFrame({"node": ["A", "B"], "sector": "goods", "value": [60.0, 40.0]})
    >>> de.InputOutput(cells.assign(input="goods"), cells, cells)
    <InputOutput of 2 nodes and 1 sector>
    """

    def __init__(self, intermediate: Any, value_added: Any, final: Any) -> None:
        self.intermediate = _table(intermediate, "intermediate")
        self.value_added = _table(value_added, "value_added")
        self.final = _table(final, "final")

    def __repr__(self) -> str:
        nodes, sectors = (count(self.value_added[key].nunique(), key) for key in KEYS["final"])
        return f"<InputOutput of {nodes} and {sectors}>"


def _table(given: Any, name: str) -> pd.DataFrame:
    frame, columns = as_frame(given, name), [*KEYS[name], "value"]
    if absent := [column for column in columns if list(frame.columns).count(column) != 1]:
        raise DataError(
            f"{name} needs the columns {listing(columns)}, and lacks {listing(absent)}."
        )
    return frame[columns]


def _array(frame: Any, name: str, nodes: pd.Index, sectors: pd.Index) -> Floats:
    """One table, with an axis for each of its keys."""
    source, places = Source.of(_table(frame, name)), []
    rows, shape = source.chosen, (len(nodes), *[len(sectors)] * len(KEYS[name][1:]))
    if name == "intermediate" and not len(rows):
        return np.zeros(shape)
    for key in KEYS[name]:
        known, (codes, labels) = nodes if key == "node" else sectors, code(source.column(key, rows))
        source.refuse(codes < 0, rows, f"In {name}, the {key} is missing")
        place = locate(known, labels)
        # A good may be nobody's input, and a sector may use labour alone.
        may_lack = name == "intermediate" and key != "node"
        if (place < 0).any() or (len(place) < len(known) and not may_lack):
            only = {name: labels[place < 0], "the flows": known.delete(place[place >= 0])}
            sides = "; ".join(f"only in {k}: {listing(v)}" for k, v in only.items() if len(v))
            raise DataError(f"The {key}s of {name} differ from those of the flows ({sides}).")
        places.append(place[codes])
    values = as_floats(source.column("value", rows), f"The value in {name}")
    source.refuse(~np.isfinite(values), rows, f"In {name}, the value is missing or infinite")
    cells = np.ravel_multi_index(places, shape)
    counts = np.bincount(cells, minlength=np.prod(shape))
    source.refuse(counts[cells] > 1, rows, f"{name} repeats its {listing(KEYS[name])}")
    if name != "intermediate":
        _refuse(counts.reshape(shape) == 0, nodes, sectors, f"{name} has no row, not even a zero,")
    return np.bincount(cells, values, len(counts)).reshape(shape)


def _refuse(bad: Mask, nodes: pd.Index, sectors: pd.Index, problem: str) -> None:
    if bad.any():
        cells = [(nodes[node], sectors[sector]) for node, sector in np.argwhere(bad)[:4]]
        raise DataError(f"{problem} for {count(bad.sum(), 'node-sector')}: {listing(cells, 3)}.")


def shares(
    tables: InputOutput | None, paid: Floats, sales: Floats, nodes: pd.Index, sectors: pd.Index
) -> tuple[Floats, Floats, Floats, Floats]:
    """A SectorEconomy's inputs, labour, final and value_added.

    paid and sales are each node's purchases with tariffs and its sales, both (nodes, sectors).
    Without tables, labour is the only input.
    """
    inputs, added, final = np.zeros((*sales.shape, len(sectors))), sales, paid
    if tables is not None:
        inputs, added, final = (_array(getattr(tables, k), k, nodes, sectors) for k in KEYS)
    costs = inputs.sum(axis=1) + added
    _refuse((costs <= 0) & (sales > 0), nodes, sectors, "There are sales, but no positive costs,")
    inputs = inputs * (sales > 0)[:, None]  # a sector that sells nothing buys nothing
    wanted = (inputs.any(axis=2) | (final != 0)) & (paid == 0)
    _refuse(wanted, nodes, sectors, "The tables have a demand, but the flows no purchases,")
    for name, table in {"value added": added, "final demand": final}.items():
        if (empty := table.sum(axis=1) <= 0).any():
            raise DataError(f"The total {name} of {listing(nodes[empty])} is not positive.")
    costs = np.where(sales > 0, costs, 1.0)
    labour = np.where(sales > 0, added / costs, 1.0)
    return inputs / costs[:, None], labour.T, final.T / final.sum(axis=1), added.sum(axis=1)
