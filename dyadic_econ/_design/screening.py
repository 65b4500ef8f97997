"""The checks that every model shares, which run once, when a design is built.

A design and its coded ids go in. Out comes the design with a note for each warning and without its
mirrored rows, or an error if the data would give a wrong answer.
"""

from collections.abc import Mapping

import numpy as np

from dyadic_econ._data.columns import quoted
from dyadic_econ._data.ids import Coded, doubts_about_ends
from dyadic_econ._data.source import Source
from dyadic_econ._data.spelling import lookalikes
from dyadic_econ._design.design import Design
from dyadic_econ._design.directions import check_directions
from dyadic_econ._design.orientation import flag_ordered_effects
from dyadic_econ._design.structure import slope_advice
from dyadic_econ._effects.basis import GLANCE
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError, FormulaError, SimilarIdsWarning

LARGEST = 1e100  # beyond this, or below its reciprocal, sums of squares leave the range of floats


def refuse_infinite(
    source: Source, rows: Ints, y: Floats, x: Floats, outcome: str, names: list[str]
) -> None:
    advice = "To keep zeros, model the level with de.ppml instead of its logarithm."
    source.refuse(np.isinf(y), rows, f"The outcome {outcome} is infinite", advice)
    advice = "The usual cause is log(0) or a division by zero. Change the term, or use subset=."
    for name, column in zip(names, x.T, strict=True):
        source.refuse(np.isinf(column), rows, f"The term {name} is infinite", advice)


def check_design(design: Design, ids: Mapping[str, Coded]) -> Design:
    """Run every check, in the order in which their warnings should come."""
    infinite = np.isinf(design.offset)
    design.source.refuse(infinite, design.rows, "The offset is infinite", "Is it log(0)?")
    _refuse_extreme_units(design)
    design = _flag_similar_ids(design, ids)
    _refuse_continuous_groups(design, ids)
    design = flag_ordered_effects(design, ids)
    return check_directions(design)


@serial_blas()
def _refuse_extreme_units(design: Design) -> None:
    names = [design.schema.outcome, "weights", "offset", *design.schema.names]
    y = design.y if np.isfinite(design.y.sum()) else np.nan_to_num(design.y, neginf=0.0)
    # One fast pass shows that no regressor is too large, and its first rows that it is not tiny.
    none_large = np.vdot(design.x, design.x) < LARGEST**2
    for name, values in zip(names, [y, design.weights, design.offset, *design.x.T], strict=True):
        if values.base is design.x and none_large and np.abs(values[:GLANCE]).max() > 1 / LARGEST:
            continue
        if not 1 / LARGEST < np.sqrt(values @ values) < LARGEST and values.any():
            raise DataError(f"{name} is of size {np.abs(values).max():.3g}. Change its units.")


def _flag_similar_ids(design: Design, ids: Mapping[str, Coded]) -> Design:
    """Warn of labels that are probably one id written in two ways."""
    structure, ends = design.schema.structure, design.ends
    doubts, others = [], dict(ids)
    if ends and structure.ends and not ends.bipartite:
        first, second = (others.pop(name) for name in structure.ends)
        doubts = doubts_about_ends(first, second, structure.ends, ends.directed)
    for name, coded in others.items():
        if coded.labels.dtype == object:
            doubts += lookalikes(coded.labels.tolist(), repr(name))
    for text in doubts:
        design = design.with_note(text, SimilarIdsWarning)
    return design


def _refuse_continuous_groups(design: Design, ids: Mapping[str, Coded]) -> None:
    """Refuse sender(a):x where x is a measure, since its author wants a slope for each node."""
    for term in design.schema.structure.effects:
        for name in term.by if term.ends else ():
            # Quarters, as in 2018.25, are periods and not measures.
            fractions = [v for v in ids[name].labels if isinstance(v, float) and v * 4 % 1]
            if len(fractions) > max(20, len(design.rows) // 10):
                raise FormulaError(
                    f"{term} gives an effect to each value of {name!r}, which looks continuous. "
                    + slope_advice(term.role, list(map(quoted, term.ends)), quoted(name))
                )
