"""Refuse or flag data that would give a wrong answer."""

from collections.abc import Mapping, Sequence

import numpy as np

from dyadic_econ._data.source import Source
from dyadic_econ._data.spelling import lookalikes
from dyadic_econ._design.design import Design
from dyadic_econ._design.ids import Coded, doubts_about_ends
from dyadic_econ._design.mirrors import is_one_way, is_symmetric, same, twins
from dyadic_econ._design.orientation import flag_ordered_effects
from dyadic_econ._effects.basis import GLANCE
from dyadic_econ._formula.interpreter.expression import quoted
from dyadic_econ._formula.varying_slopes import slope_advice
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import (
    DataError,
    FormulaError,
    MirroredRowsWarning,
    SimilarIdsWarning,
)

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
    """The checks that every model shares."""
    source, rows, ends = design.source, design.rows, design.ends
    source.refuse(np.isinf(design.offset), rows, "The offset is infinite", "Is it log(0)?")
    _check_magnitudes(design)
    _check_ids(design, ids)
    flag_ordered_effects(design, ids)
    roles = {effect.term.role for effect in design.schema.effects}
    if ends and ends.directed and not ends.bipartite and is_symmetric(ends, design.y):
        design.notice(
            MirroredRowsWarning,
            "The outcome of each pair (a, b) mirrors that of (b, a), so the data look undirected "
            "but are counted twice. Standard errors by row and bias corrections are then wrong. "
            f"Use {_spelled(design, 'node')}, or {_spelled(design, 'versus')} with one row per "
            "contest.",
        )
    if ends and {"sender", "receiver"} <= roles and not ends.bipartite and is_one_way(ends):
        design.notice(
            MirroredRowsWarning,
            "Most pairs appear, but none in both orders. If the order of the two ends means "
            f"nothing, use {_spelled(design, 'node')}: sender and receiver effects would depend "
            "on that order.",
        )
    if ends and "versus" in roles:
        source.refuse(ends.first == ends.second, rows, "A node plays against itself", "Drop them.")
        _flag_mirrored_contests(design, ends)
    return _drop_mirrored(design, ends) if ends and "node" in roles else design


def _spelled(design: Design, effects: str) -> str:
    """Other effects, as this model's caller would ask for them."""
    if design.schema.formula is None:
        return f"effects={effects!r}"
    a, b = map(quoted, design.schema.structure.ends or "ab")
    return f"sender({a}) + receiver({b})" if effects == "two-way" else f"{effects}({a}, {b})"


@serial_blas()
def _check_magnitudes(design: Design) -> None:
    names = [design.schema.outcome, "weights", "offset", *design.schema.names]
    y = design.y if np.isfinite(design.y.sum()) else np.nan_to_num(design.y, neginf=0.0)
    whole = np.vdot(design.x, design.x)  # one fast pass, which clears every column of being large
    for name, values in zip(names, [y, design.weights, design.offset, *design.x.T], strict=True):
        if (
            values.base is design.x
            and whole < LARGEST**2
            and np.abs(values[:GLANCE]).max() > 1 / LARGEST
        ):
            continue
        if not 1 / LARGEST < np.sqrt(values @ values) < LARGEST and values.any():
            raise DataError(f"{name} is of size {np.abs(values).max():.3g}. Change its units.")


def _check_ids(design: Design, ids: Mapping[str, Coded]) -> None:
    structure, ends = design.schema.structure, design.ends
    doubts, others = [], dict(ids)
    if ends and structure.ends and not ends.bipartite:
        first, second = (others.pop(name) for name in structure.ends)
        doubts = doubts_about_ends(first, second, structure.ends, ends.directed)
    for name, coded in others.items():
        if coded.labels.dtype == object:
            doubts += lookalikes(coded.labels.tolist(), repr(name))
    for text in doubts:
        design.notice(SimilarIdsWarning, text)
    for term in structure.effects:
        for name in term.by if term.ends else ():
            fractions = [v for v in ids[name].labels if isinstance(v, float) and v * 4 % 1]
            if len(fractions) > max(20, len(design.rows) // 10):
                raise FormulaError(
                    f"{term} gives an effect to each value of {name!r}, which looks continuous. "
                    + slope_advice(term.role, list(map(quoted, term.ends)), quoted(name))
                )


def _drop_mirrored(design: Design, ends: Ends) -> Design:
    values = np.c_[
        np.nan_to_num(design.y, neginf=-LARGEST), design.x, design.weights, design.offset
    ]
    forth, back, both = twins(ends, design.layout, values)
    if not both:
        return design
    agree = same(values[forth], values[back]) if len(forth) else np.zeros(1, dtype=bool)
    if agree.all():
        mirrored = np.zeros(len(values), dtype=bool)
        mirrored[np.maximum(forth, back)] = True
        design.notice(
            MirroredRowsWarning,
            f"{count(len(forth), 'row')} mirrored another row, as in "
            f"{listing(ends.pairs(back[:3]))}, "
            "and were dropped, so that each undirected pair counts once.",
        )
        return design.without(mirrored, "mirrored")
    if agree[0] and 4 * len(forth) > len(values) and np.ptp(values[forth, 0]) > 0:
        names = np.array([*design.schema.names, "weights", "offset"])[~agree[1:]]
        raise DataError(
            f"Each pair appears in both orders with the same outcome, but {listing(names)} differs "
            "between the orders. Under node(), use symmetric regressors, or keep one row per pair."
        )
    design.notice(
        MirroredRowsWarning,
        f"{count(both, 'pair')} appeared in both orders with different values; every row counts "
        f"as its own observation. For directed data, use {_spelled(design, 'two-way')}.",
    )
    return design


def _flag_mirrored_contests(design: Design, ends: Ends) -> None:
    """Two such rows may be a home and an away game, so they are never dropped unasked."""
    if np.ptp(design.y) == 0:  # listed as winner and loser
        return
    way = np.where(ends.first < ends.second, 1.0, -1.0)[:, None]
    values = way * np.c_[design.y - design.y.mean(), design.x, design.offset]
    forth, back, _ = twins(ends, design.layout, values)
    if 2 * len(forth) == len(values) > 6 and same(values[forth], values[back]).all():
        design.notice(
            MirroredRowsWarning,
            "Every contest seems to be listed twice, once from each side. If so, keep one row "
            "per contest: the standard errors are otherwise too small.",
        )


def check_varies(design: Design, contests: bool = True) -> None:
    """Refuse a constant outcome, except for contests, where the order of the ends tells it."""
    y, name = design.y, design.schema.outcome
    ordered = contests and any(effect.kind == "versus" for effect in design.schema.effects)
    if y.min() == y.max() and not ordered:
        advice = " If the rows are only the links, add the other pairs with de.complete_pairs."
        raise DataError(f"The outcome {name} is always {y[0]:g}.{advice if y[0] == 1 else ''}")


def check_nonnegative(design: Design) -> None:
    negative = design.y < 0
    problem = f"The outcome {design.schema.outcome} is negative ({listing(design.y[negative][:6])})"
    design.source.refuse(negative, design.rows, problem, "This model needs zero or more.")


def check_binary(design: Design, shares: bool) -> None:
    """Allow 0 and 1; with shares, also ties in contests and any share that has weights."""
    y, schema = design.y, design.schema
    valid = (y == 0) | (y == 1)
    if shares and schema.weighted:
        valid = (y >= 0) & (y <= 1)
    elif shares and any(effect.kind == "versus" for effect in schema.effects):
        valid |= y == 0.5
    if not valid.all():
        share = " A share between 0 and 1 needs weights=, its number of trials." if shares else ""
        name = quoted(schema.outcome) if schema.outcome in design.source.frame else schema.outcome
        test = "> 0" if y.min() <= 0 < y.max() else f"> {np.nanmin(y):.12g}"
        raise DataError(
            f"The outcome {schema.outcome} must be binary, 0 or 1, but takes the values "
            f"{listing([float(f'{v:.6g}') for v in np.unique(y)[:6]])}; see "
            f"{design.source.show(design.rows[~valid])}. Recode it, as in I({name} {test}).{share}"
        )


def refuse_names(design: Design, taken: Sequence[str]) -> None:
    if clash := set(design.schema.names) & set(taken):
        raise FormulaError(f"Rename the regressor {listing(clash)}: a parameter has that name.")


def require_ends(ends: Ends | None, what: str) -> Ends:
    if ends is None:
        raise FormulaError(
            f"{what} needs the two ends of each row, and the model does not name them. Write "
            "sender(a) + receiver(b) or node(a, b) in the formula, or add dyad(a, b). Without "
            "a formula, pass sender= and receiver=."
        )
    return ends


def refuse_repeated(ends: Ends, what: str, advice: str = "Choose one period") -> None:
    codes = compress(ends.cell_keys())[0]
    repeated = np.flatnonzero(np.bincount(codes)[codes] > 1)
    if len(repeated):
        raise DataError(
            f"{what} needs one row per pair, but has repeated pairs in "
            f"{count(len(repeated), 'row')}, "
            f"such as {listing(dict.fromkeys(ends.pairs(repeated[:100])), 3)}. {advice}, or "
            "add the rows up."
        )
