"""Match the rows of a scenario, which is a changed copy of the data, with the data's own.

The scenario's frame goes in, and its rows come out in the order of the data.
"""

import numpy as np
import pandas as pd

from dyadic_econ._data.source import Source
from dyadic_econ._util.typing import Ints
from dyadic_econ.errors import DataError


def match_rows(
    frame: pd.DataFrame, source: Source, complete: Ints, what: str
) -> tuple[pd.DataFrame, Ints]:
    """Return the scenario in the data's order, and the position of each of its rows in the data.

    It may have all the data's rows, those of the subset, or only the design's (`complete`).
    """
    # A lag needs the rows that the fit dropped too, if the scenario has them.
    rows = source.chosen if len(frame) in (len(source.frame), len(source.chosen)) else complete
    try:
        if len(frame) not in (len(source.frame), len(rows)):
            raise DataError(
                f"It has {len(frame):,} rows, not {len(source.frame):,}. Pass them all."
            )
        position = pd.Series(np.arange(len(frame)), frame.index)
        return frame.take(source.values(position, rows, what).to_numpy()), rows
    except DataError as error:
        raise DataError(f"The rows of {what} do not match the data's. {error}") from None
