"""The part of the analytic correction that lagged outcomes call for.

A unit's effect is estimated from all of its periods, so it holds the errors that moved its later
regressors (Fernández-Val and Weidner; Hinz, Stammann and Wanner).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dyadic_econ._data.ids import code
from dyadic_econ._design.design import Design
from dyadic_econ._design.times import read_times
from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._estimate.notes import Note
from dyadic_econ._solver.local import Local
from dyadic_econ._util.grouping import compress, is_nested
from dyadic_econ._util.messages import check_count, check_keywords, count, listing
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataWarning, OptionError, UnsupportedError


class Lags(NamedTuple):
    """How far back the correction looks, and where each of the design's rows lies."""

    number: int
    units: Ints | None  # None if no effect lasts beyond one period
    times: Ints
    notes: list[Note]


@one_at_a_time()
def read(name: str | None, options: Any, design: Design) -> Lags | None:
    if not isinstance(options, Mapping | None):
        raise OptionError("correction_kwds must be a dict, such as {'lags': 1, 'time': 'year'}.")
    if not options:
        return None
    check_keywords("correction_kwds", options, ["lags", "time"])
    if name != "analytic":
        raise OptionError("correction_kwds is for bias_correction='analytic'.")
    if not (number := check_count("lags", options.get("lags"))):
        return None
    if (given := options.get("time")) is None:
        raise OptionError("lags needs the periods too, as in {'lags': 1, 'time': 'year'}.")
    source, layout = design.source, design.layout
    codes, labels = code(source.values(given, design.rows, "time"), "The time")
    source.refuse(codes < 0, design.rows, "The time is missing")
    places, remark, doubtful = read_times(source, given, labels, number)
    notes = [Note(remark, DataWarning if doubtful else None)] if remark else []

    lasting = {
        str(effect.term): layout.codes[each.slots]
        for effect, each in zip(design.schema.effects, layout.sets, strict=True)
        if not is_nested(
            layout.codes[each.slots].ravel(), np.tile(codes, len(layout.codes[each.slots]))
        )
    }
    if not lasting:
        text = "No effect lasts beyond one period, so lagged outcomes add no bias."
        return Lags(number, None, places[codes], [*notes, Note(text)])
    units = next(iter(lasting.values()))
    rows = len(compress(units[0] * len(labels) + codes)[1])
    if len(lasting) > 1 or len(units) > 1 or rows < len(codes):
        raise UnsupportedError(
            "The correction for lags needs one set of effects that lasts over time, with one row "
            f"a period, but has {listing(lasting)}. Write absorb(person) + absorb(year) or "
            "absorb(a, b) + absorb(year). Models other than ppml also take "
            "sender(a):year + receiver(b):year + absorb(a, b)."
        )
    text = f"The correction allows for lagged outcomes, with {count(number, 'lag')}."
    return Lags(number, units[0], places[codes], [*notes, Note(text)])


def earlier_scores(lags: Lags | None, local: Local, kept: Ints) -> Floats | None:
    """For each row, what its unit's earlier scores add to the unit's effect."""
    if lags is None or lags.units is None:
        return None
    units, times = compress(lags.units[kept])[0], lags.times[kept]
    number = min(lags.number, int(np.ptp(times)))
    keys = units * (times.max() + number + 1) + times
    order, periods, out = np.argsort(keys), np.bincount(units), np.zeros(len(keys))
    for lag in range(1, number + 1):
        earlier = order[np.searchsorted(keys[order], keys - lag)]
        found = keys[earlier] == keys - lag
        factor = periods * reciprocal(np.bincount(units, found))
        out += found * factor[units] * local.rows.score[earlier]
    return out / np.bincount(units, local.rows.information)[units]
