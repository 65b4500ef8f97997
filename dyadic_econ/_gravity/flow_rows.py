"""Read and check what the caller gives for each row of flows: tariffs, a shock and a sector."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import Coded, code
from dyadic_econ._data.source import Source
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import OptionError


class Flows(NamedTuple):
    """The caller's rows."""

    ends: Ends
    sectors: Coded
    values: Floats
    tariff: Floats
    new_tariff: Floats


def by_row(source: Source, rows: Ints, ends: Ends, given: Any, name: str) -> Floats:
    """A number stands for every flow between two different nodes."""
    if isinstance(given, int | float | np.number) and not isinstance(given, bool):
        return np.where(ends.first == ends.second, 0.0, given)
    return as_floats(source.values(given, rows, name), f"The {name}").copy()


def read_sectors(source: Source, rows: Ints, solved: Ints, sector: Any, production: Any) -> Coded:
    """Each row's sector. Only the places among the rows that will be solved need one."""
    if sector is None and production is not None:
        raise OptionError("production needs the column of sectors. Name it with sector=.")
    if sector is None:
        return Coded(np.zeros(len(rows), dtype=np.intp), pd.Index(["all"]))
    if not isinstance(sector, str):
        raise OptionError("sector must be the name of one column.")
    own, codes = code(source.column(sector, rows[solved]), "The sector"), np.full(len(rows), -1)
    source.refuse(own.codes < 0, rows[solved], "The sector is missing")
    codes[solved] = own.codes
    return Coded(codes, own.labels)


def check_tariffs(flows: Flows, source: Source, rows: Ints, places: Ints) -> list[str]:
    """Refuse bad rates at these places, which are those rows of the source. Give any caution."""
    home, cautions = (flows.ends.first == flows.ends.second)[places], []
    for name, rates in {
        "tariff": flows.tariff[places],
        "new tariff": flows.new_tariff[places],
    }.items():
        none = "No tariff is a zero, as it must be on a node's sales to itself."
        source.refuse(~np.isfinite(rates), rows, f"The {name} is missing or infinite", none)
        source.refuse(rates <= -1, rows, f"The {name} is -1 or less", "A subsidy of 25% is -0.25.")
        source.refuse(home & (rates != 0), rows, f"There is a {name} on domestic sales", none)
        if (rates > 0).any() and (median := np.median(rates[rates > 0])) > 1:
            cautions.append(
                f"The {name}s look like percentages: the median positive one is {median:.3g}, "
                f"which is read as {median:.0%}. If they are, divide them by 100."
            )
    return cautions
