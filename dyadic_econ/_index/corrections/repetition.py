"""Flag a bias correction that takes the repeated rows of a pair for independent."""

import numpy as np

from dyadic_econ._design.design import Design
from dyadic_econ._estimate.notes import Note
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.messages import count
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataWarning

CLEAR = 3.0  # a z-statistic that shows games between the same two sides to be dependent


def repetition_notes(design: Design, rows: Ints, scores: Floats, remedy: str = "") -> list[Note]:
    """Only rows of a pair that also share an effect add to that effect's noise."""
    layout, ends = design.layout.take(rows), design.ends.take(rows) if design.ends else None
    if ends is None and not layout.is_two_way:
        return []
    pairs = compress(ends.cell_keys() if ends else layout.codes[0] * layout.size + layout.codes[1])[
        0
    ]
    if pairs.max() + 1 == len(rows):
        return []
    for each in layout.sets:
        cells = compress(pairs * layout.size + layout.codes[each.slots].min(axis=0))[0]
        if repeats := len(rows) - cells.max() - 1:
            text = (
                f"Pairs repeat in {count(repeats, 'row')}, and the correction takes those rows "
                f"for independent. If outcomes persist within a pair, it is too small.{remedy}"
            )
            # Repeated games are the rule in contests, so there the scores are asked.
            if ends and each.kind == "versus":
                signed = scores * np.sign(ends.first - ends.second)
                return [Note(text, DataWarning if _agree(cells, signed) else None)]
            return [Note(text, DataWarning)]
    return []


def _agree(cells: Ints, scores: Floats) -> bool:
    """Whether the scores of a cell's rows are positively correlated."""
    totals, squares, fourths = (np.bincount(cells, scores**power) for power in (1, 2, 4))
    return bool((totals**2 - squares).sum() > CLEAR * np.sqrt(2 * (squares**2 - fourths).sum()))
