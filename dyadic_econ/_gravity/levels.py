"""Whether an outcome is flows in levels, so that its totals are the nodes' sizes.

In go the outcome and the ends of its rows. Out comes a caution, or none. Dividing every flow of a
period by one number changes no ratio, so other units and shares of world trade pass.
"""

import re
from collections.abc import Collection

import numpy as np

from dyadic_econ._data.source import Source
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.typing import Floats, Ints

WHOLES = (1.0, 100.0)  # what shares add up to
EQUAL = 1e-6  # totals that differ by less are equal but for single precision
ROUNDED = (0.98, 1.02)  # the sum of shares that were rounded
PARTIAL = (0.8, 1.05)  # the sum of shares with some partners left out
FEW, SEVERAL = 3, 6  # with fewer nodes, totals could be equal, or all in PARTIAL, by chance
TRANSFORMED = re.compile(r"\b(log(1p|2|10)?|ln|sqrt|a(rc)?sinh)\(|^(log|ln)_")


def level_cautions(
    name: str, flows: Floats, ends: Ends, periods: Collection[Ints], source: Source, rows: Ints
) -> list[str]:
    """periods holds positions among the flows, and rows each flow's position in the source."""
    found = _transformed(name, flows) or _divided(name, periods, source, rows)
    # Shares may be of one period's total, or of all periods' together.
    whole = [np.arange(len(flows))] * all(len(part) < len(flows) for part in periods)
    for part in [*periods, *whole]:
        found = found or _shares(np.nan_to_num(flows[part]), ends.take(part))
    if not found:
        return []
    return [
        f"The outcome {name!r} looks like {found}, and not like flows in levels. Its totals are "
        "taken as the nodes' sales and purchases, so these results get the nodes' sizes wrong. "
        "Use the flows in levels. To keep slopes that were fitted on shares, give "
        "de.general_equilibrium the levels, and the change in the index as its shock."
    ]


def _transformed(name: str, flows: Floats) -> str:
    if TRANSFORMED.search(name) and not re.search(r"\bexp(m1)?\(", name):
        return "a logarithm or a root"
    binary = ((flows == 0) | (flows == 1)).all() and np.ptp(flows) > 0
    return "an indicator of zeros and ones" if binary else ""


def _divided(name: str, periods: Collection[Ints], source: Source, rows: Ints) -> str:
    """A formula's outcome over a column, such as GDP, that is not just a period's deflator."""
    for column in re.findall(r"/[\s(]*(\w+)\b(?![.(])", "" if name in source.frame else name):
        if column in source.frame and any(
            source.column(column, rows[part]).nunique() > 1 for part in periods
        ):
            return f"flows as a share of {column!r}"
    return ""


def _shares(flows: Floats, ends: Ends) -> str:
    by_end = {"receiver's purchases": ends.second, "sender's sales": ends.first}
    totals = {end: np.bincount(codes, flows) for end, codes in by_end.items()}
    spreads = {end: _spread(total) for end, total in totals.items()}
    if max(spreads.values()) < EQUAL:  # a world of equal nodes, where shares are levels
        return ""
    counts = bool((flows % 1 == 0).all())
    pair = compress(ends.cell_keys())[0]
    copies = np.bincount(pair)[pair].astype(float)
    for end in sorted(by_end, key=spreads.__getitem__):
        # Without named periods, a node's shares add up to one for each period that it is in.
        times = np.ones(len(totals[end]))
        np.maximum.at(times, by_end[end], copies)
        if _are_wholes(totals[end], counts) or _are_wholes(totals[end] / times, counts):
            return f"shares of each {end}"
    domestic = flows[ends.first == ends.second]
    if len(domestic) >= FEW and (domestic == 1).all() and not counts:
        return "flows as a share of domestic sales"
    return ""


def _spread(totals: Floats) -> float:
    positive = totals[totals > 0]
    return float(np.ptp(positive) / positive.max()) if len(positive) else 0.0


def _are_wholes(totals: Floats, counts: bool) -> bool:
    """Whether these could be sums of shares. Counts can only be shares in whole percent."""
    totals = totals[totals > 0]
    if len(totals) >= FEW and not counts and _spread(totals) < EQUAL:
        return True
    low, high = PARTIAL if len(totals) >= SEVERAL and not counts else ROUNDED
    wholes = WHOLES[1:] if counts else WHOLES
    return len(totals) > 1 and any(
        low * whole <= totals.min() and totals.max() <= high * whole for whole in wholes
    )
