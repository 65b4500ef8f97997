"""Turn each keeper's file into tidy frames.

Into each reader goes the path of a file whose hash was checked, so its layout is known. Out come
frames by name, whose columns are text, 64-bit integers or doubles.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ.datasets._extra import library

Tables = dict[str, pd.DataFrame]
# Our name for each column of trade.dta, the file's name, and the type.
COLUMNS_1986 = [
    ("exporter", "expcode", str),
    ("importer", "impcode", str),
    ("exporter_id", "jd", int),
    ("importer_id", "id", int),
    ("trade", "trade", int),
    ("volume", "vtrade", float),
    ("log_distance", "ldist", float),
    ("legal", "legal", int),
    ("language", "language", int),
    ("religion", "religion", float),
    ("border", "border", int),
    ("currency", "currency", int),
    ("fta", "fta", int),
    ("colony", "colony", int),
    ("islands", "islands", int),
    ("landlock", "landlock", int),
    ("trade_lag", "ltrade", int),
    ("volume_lag", "lvtrade", float),
]


def _read_r(path: Path) -> Any:
    """The one object in an R file."""
    rdata = library("rdata")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    classes["tbl_df"] = classes["data.frame"]  # or rdata warns of every tibble
    (found,) = rdata.read_rda(path, constructor_dict=classes).values()
    return found


def _labels(array: Any, axis: int) -> np.ndarray:
    """The names along one axis of an R array."""
    return array[array.dims[axis]].to_numpy()


def read_trade_panel(path: Path) -> Tables:
    panel = _read_r(path)
    whole = panel.columns.drop(["exporter", "importer", "trade", "dist"])
    return {"pairs": panel.astype(dict.fromkeys(whole, int))}


def read_tariffs(path: Path) -> Tables:
    panel = pd.read_stata(path).rename(columns={"RTA": "rta", "MFN_TARIFF": "tariff"})
    # Left missing, a fit would drop the domestic rows, which are what identify the tariff's slope.
    panel.loc[panel["exporter"] == panel["importer"], "tariff"] = 0.0
    panel = panel[["exporter", "importer", "year", "trade", "rta", "tariff"]]
    return {"pairs": panel.astype({"year": int, "rta": int})}


def read_nafta(path: Path) -> Tables:
    world = _read_r(path)

    def table(name: str, *columns: str) -> pd.DataFrame:
        ours = world[name].rename(columns={"region": "node", "tariff_cfl": "new_tariff"})
        return ours[list(columns)]

    return {
        "trade": table("trade", "sector", "exporter", "importer", "value", "tariff", "new_tariff"),
        "intermediate": table("intermediate_consumption", "node", "input", "sector", "value"),
        "final": table("final_consumption", "node", "sector", "value"),
        "value_added": table("value_added", "node", "sector", "value"),
        "theta": table("theta", "sector", "value"),
    }


def read_trade_1986(path: Path) -> Tables:
    square = pd.read_stata(path)
    rows = square[square["id"] != square["jd"]].sort_values(["jd", "id"])  # the diagonal is empty
    columns = {ours: rows[theirs].astype(kind) for ours, theirs, kind in COLUMNS_1986}
    return {"pairs": pd.DataFrame(columns)}


def read_lawyers(path: Path) -> Tables:
    firm = _read_r(path)
    links, traits = firm["Y"].to_numpy(), firm["X"].to_numpy()
    lawyers = np.arange(1, len(traits) + 1)
    i, j = np.nonzero(lawyers[:, None] != lawyers)
    pairs = pd.DataFrame({"source": lawyers[i], "target": lawyers[j]})
    pairs[list(_labels(firm["Y"], 2))] = links[i, j].astype(int)
    nodes = pd.DataFrame(traits.astype(int), columns=_labels(firm["X"], 1))
    return {"pairs": pairs, "nodes": nodes.assign(node=lawyers)}


def read_cold_war(path: Path) -> Tables:
    war = _read_r(path)
    states, years = _labels(war["cc"], 0), _labels(war["cc"], 2).astype(int)
    i, j = np.triu_indices(len(states), 1)  # the arrays are symmetric
    pairs = {
        "source": np.repeat(states[i], len(years)),
        "target": np.repeat(states[j], len(years)),
        "year": np.tile(years, len(i)),
        "cc": war["cc"].to_numpy()[i, j].ravel().astype(int),
        "distance": np.repeat(war["distance"].to_numpy()[i, j], len(years)),
    }
    nodes = {
        "node": np.repeat(states, len(years)),
        "year": np.tile(years, len(states)),
        "gdp": war["gdp"].to_numpy().ravel(),
        "polity": war["polity"].to_numpy().ravel().astype(int),
    }
    return {"pairs": pd.DataFrame(pairs), "nodes": pd.DataFrame(nodes)}


def read_wages(path: Path) -> Tables:
    names = ["worker", "firm", "year", "log_wage"]
    return {"pairs": pd.read_csv(path, header=None, usecols=range(len(names)), names=names)}
