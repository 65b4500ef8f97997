"""Build a design from a formula or from arrays, by one path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.foreign import computed
from dyadic_econ._data.kinds import is_single_precision
from dyadic_econ._data.source import Source, as_frame
from dyadic_econ._design import checks, offsets, weights
from dyadic_econ._design.design import Design, Schema
from dyadic_econ._design.ids import code_columns, code_effects, code_ends
from dyadic_econ._effects.basis import Traits
from dyadic_econ._formula import instruments
from dyadic_econ._formula.evaluated import Evaluated
from dyadic_econ._formula.interpreter.expression import quoted
from dyadic_econ._formula.interpreter.factors import Categories, Numbers
from dyadic_econ._formula.interpreter.rows import SINGLE
from dyadic_econ._formula.size import check_length
from dyadic_econ._formula.terms import EffectTerm, Parsed, Structure, parse
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.messages import check_choice, check_flag, listing
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DataWarning, FormulaError, MissingIdWarning, OptionError

ARRAY_EFFECTS = {
    "two-way": [EffectTerm("sender", ("sender",)), EffectTerm("receiver", ("receiver",))],
    "sender": [EffectTerm("sender", ("sender",))],
    "receiver": [EffectTerm("receiver", ("receiver",))],
    "node": [EffectTerm("node", ("sender", "receiver"))],
    "versus": [EffectTerm("versus", ("sender", "receiver"))],
    "none": [],
}


@dataclass(frozen=True)
class Options:
    """What the caller can say about the rows, beside the formula."""

    missing: str = "drop"
    bipartite: bool = False
    by_row: Mapping[str, Any] = field(default_factory=dict)  # any weights and offset, by keyword
    keep_missing_outcome: bool = False  # such rows then stay, with NaN for y
    takes_offset: bool = False
    censors: bool = False  # whether the outcome may be minus infinity
    takes_instruments: bool = False

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("drop", "raise", "none"))
        check_flag("bipartite", self.bipartite)
        if self.by_row.keys() >= set(weights.PRECISIONS):
            raise OptionError("weights and var_weights are the same thing. Give one of them.")


class _Builder:
    """Drop the incomplete rows, and then assemble the design."""

    def __init__(self, source: Source, structure: Structure, options: Options) -> None:
        if options.bipartite and not structure.directed:
            raise OptionError("bipartite=True needs sender() and receiver(), or dyad().")
        self.source, self.structure, self.options = source, structure, options
        self.rows: Ints = source.chosen
        self.gone: Ints = np.arange(0)
        self.notices: list[tuple[type[DataWarning], str]] = []
        self.ids = code_columns(
            {name: source.column(name, self.rows) for name in structure.columns}
        )
        self.arrays = {
            name: as_floats(source.values(given, self.rows, name), name)
            for name, given in options.by_row.items()
        }

    def drop_incomplete(self, gaps: Mapping[str, Mask]) -> Mask:
        """Drop the rows with these gaps or without an id, a weight or an offset; mark the rest."""
        gaps, show = dict(gaps), self.source.show
        for name, coded in self.ids.items():
            gaps[f"the id {name}"] = absent = coded.codes < 0
            if absent.any():
                message = (
                    f"The id {name!r} is missing or blank in {show(self.rows[absent])}. If an id "
                    "is the text 'NA', as for Namibia, read the file with keep_default_na=False."
                )
                self.notices.append((MissingIdWarning, message))
        for name, values in self.arrays.items():
            gaps[name] = np.isnan(values)
            if name not in offsets.KEYWORDS and (empty := values == 0).any():
                gaps[name] |= empty
                message = f"A weight of zero counts as missing: {show(self.rows[empty])}."
                self.notices.append((DataWarning, message))
        gaps = {name: mask for name, mask in gaps.items() if mask.any()}
        missing = reduce(np.logical_or, gaps.values(), np.zeros(len(self.rows), dtype=bool))
        if missing.all():
            worst = sorted(gaps, key=lambda name: -gaps[name].sum())[:4]
            causes = ", ".join(f"{name} in {gaps[name].sum():,}" for name in worst)
            raise DataError(f"No rows are left of {len(missing):,}. Missing values: {causes}.")
        if self.options.missing != "drop":
            problem = f"Values of {', '.join(gaps)} are missing"
            self.source.refuse(missing, self.rows, problem, "Use missing='drop'.")
        if gaps:
            self.gone, self.rows = self.rows[missing], self.rows[~missing]
            self.arrays = {name: values[~missing] for name, values in self.arrays.items()}
            for name, coded in self.ids.items():
                codes, used = compress(coded.codes[~missing])
                self.ids[name] = coded._replace(codes=codes, labels=coded.labels[used])
        return ~missing

    def finish(
        self,
        y: Floats,
        x: Floats,
        traits: Traits,
        outcome: str,
        names: list[str],
        offset: Any = 0.0,
        notes: Sequence[str] = (),
        z: Floats | None = None,
        **schema: Any,
    ) -> Design:
        seen = np.where(y == -np.inf, 0.0, y) if self.options.censors else y
        with np.errstate(all="ignore"):
            if not np.isfinite(x.sum() + seen.sum()):
                checks.refuse_infinite(self.source, self.rows, seen, x, outcome, names)
        n, options = len(self.rows), self.options
        effects, layout = code_effects(self.structure, self.ids, n)
        given = {name: options.by_row.get(name) for name in offsets.KEYWORDS}
        named = {
            name: each if isinstance(each, str) else each is not None
            for name, each in given.items()
        }
        for name in self.arrays.keys() & offsets.KEYWORDS:
            offset = offset + offsets.in_index(name, self.arrays[name], self.source, self.rows)
        total, weighting = weights.combine(self.arrays, self.source, self.rows)
        design = Design(
            Schema(
                outcome=outcome,
                names=names,
                structure=self.structure,
                effects=effects,
                offset=named["offset"],
                exposure=named["exposure"],
                weighted=any(name in options.by_row for name in weights.PRECISIONS),
                precision_column=weights.precision_column(options.by_row),
                population_columns=weights.population_columns(options.by_row),
                row_notes=(*weights.describe(options.by_row), *notes),
                **schema,
            ),
            self.source,
            self.rows,
            np.array(y),
            x,
            total,
            offset + np.zeros(n) if np.ndim(offset) else np.zeros(n),
            layout,
            code_ends(self.structure, self.ids, options.bipartite),
            {"missing": self.gone} if len(self.gone) else {},
            traits=traits,
            weighting=weighting,
            instruments=z,
        )
        for category, message in self.notices:
            design.notice(category, message)
        with np.errstate(all="ignore"):
            return checks.check_design(design, self.ids)


@one_at_a_time()
def from_formula(
    formula: str, data: Any, subset: Any, context: Mapping[str, Any], options: Options
) -> Design:
    """Evaluate a formula on the chosen rows of a frame, and keep the complete ones."""
    check_length(formula)
    source = Source.of(data, subset)
    by_row = {name: computed(given, data, name) for name, given in options.by_row.items()}
    options = replace(options, by_row=by_row)
    columns = [name for name in source.frame.columns if isinstance(name, str)]
    stages = instruments.read(formula, columns, options.takes_instruments)
    parsed = stages.second if stages else parse(formula, columns)
    left = Evaluated([parsed.outcome], source, context)
    regressors, fixed_terms = offsets.split(parsed.regressors, context)
    if fixed_terms and not options.takes_offset:
        raise FormulaError(
            "This model takes no offset. Those with estimated effects, such as ppml, do."
        )
    first_terms = stages.first(regressors) if stages else []
    right, fixed, first = (
        Evaluated(terms, source, context) for terms in (regressors, fixed_terms, first_terms)
    )
    builder, name = _Builder(source, parsed.structure, options), parsed.outcome.name

    y = _outcome(left)
    gaps = right.missing if options.keep_missing_outcome else {**right.missing, name: np.isnan(y)}
    kept = builder.drop_incomplete({**gaps, **fixed.missing, **first.missing})
    complete = ~(left.incomplete() | right.incomplete() | fixed.incomplete() | first.incomplete())
    remarks = [*left.remarks(complete, kept & ~np.isnan(y)), *right.remarks(complete, kept)]
    remarks = list(
        dict.fromkeys(remarks + fixed.remarks(complete, kept) + first.remarks(complete, kept))
    )
    builder.notices += [(DataWarning, text) for text in remarks + _doubts(parsed, right)]

    effects = parsed.structure.effects
    implicit = any(term.role != "versus" for term in effects)
    recipe, x, traits = right.regressors(np.flatnonzero(kept), not effects, implicit)
    y = y if kept.all() else y[kept]
    more: dict[str, Any] = {"formula": formula, "recipe": recipe}
    if fixed_terms:
        more["offset_terms"], shifts, _ = fixed.regressors(np.flatnonzero(kept), False, True)
        if shifts.shape[1] != len(fixed_terms):
            raise FormulaError("offset(x) needs one column of numbers.")
        notes = [f"Offset: {term.name}." for term in fixed_terms]
        more |= {"offset": shifts.sum(axis=1), "notes": notes}
    if stages:
        made, z, _ = first.regressors(np.flatnonzero(kept), not effects, implicit)
        more |= stages.columns(recipe, made, z)
    return builder.finish(y, x, traits, name, recipe.names, **more)


def _outcome(left: Evaluated) -> Floats:
    """The outcome on the chosen rows. A gap stays one, unless the formula asks to fill it."""
    y = left.terms[0].scale
    for text, factor in left.factors.items():
        value, name = factor.value, factor.expression.column()
        if isinstance(value, Categories) and name is not None:
            example = f"I({quoted(name)} == {listing(value.levels[-1:])})"
            advice = f"Convert it to numbers, or compare it, as in {example}."
            levels = as_floats(pd.Series(value.levels), f"The outcome {name!r}", advice)
            column = np.append(levels, np.nan)[value.codes]
        elif isinstance(value, Numbers) and value.width == 1:
            (column,) = value.named.values()
        else:
            raise FormulaError(f"The outcome must be one column of numbers, and {text} is not.")
        unknown = left.guessed[text] | factor.filled()
        for rows, fill in [(factor.infinite, np.inf), (unknown, np.nan)]:
            column = np.where(rows, fill, column) if rows.any() else column
        with np.errstate(all="ignore"):
            y = y * column
    return np.asarray(y)


def _doubts(parsed: Parsed, right: Evaluated) -> list[str]:
    """Flag operators that make sense on categories and dummies, where they meet measures."""

    def is_measure(text: str) -> bool:
        value = right.factors[text].value if text in right.factors else None
        return (
            isinstance(value, Numbers) and pd.Series(value.columns(False)[0].values).nunique() > 2
        )

    return [text for factors, text in parsed.doubts if all(map(is_measure, factors))]


@one_at_a_time()
def from_arrays(
    endog: Any, exog: Any, sender: Any, receiver: Any, effects: str, options: Options
) -> Design:
    """Align the outcome, the regressors and the ids, which may carry pandas labels."""
    check_choice("effects", effects, ARRAY_EFFECTS)
    ids = {k: v for k, v in [("sender", sender), ("receiver", receiver)] if v is not None}
    both = [EffectTerm("dyad", ("sender", "receiver"))] if len(ids) == 2 else []
    structure = Structure.of(ARRAY_EFFECTS[effects] + both)
    for name in structure.columns:
        if name not in ids:
            raise OptionError(f"effects={effects!r} needs {name}=, an id for each row.")
    if np.ndim(endog) == 0:
        raise DataError("endog must hold a value for each row. For a formula, use from_formula.")

    labelled = [a for a in (endog, exog) if isinstance(a, pd.Series | pd.DataFrame)]
    source = Source.of(pd.DataFrame(index=labelled[0].index if labelled else range(len(endog))))
    rows = source.chosen
    frame = source.frame.assign(**{k: source.values(v, rows, k).array for k, v in ids.items()})
    outcome = source.values(endog, rows, "endog")
    y = as_floats(outcome, "endog")
    table = _regressors(exog, source)
    names = [str(name) for name in table.columns]
    if len(set(names)) < len(names):
        raise DataError(f"The columns of exog need different names: {listing(names, 20)}.")
    x = np.empty((len(rows), len(names)))
    for number, name in enumerate(names):
        values = table.iloc[:, number]
        values = values if isinstance(exog, pd.Series | pd.DataFrame) else values.array
        x[:, number] = as_floats(source.values(values, rows, "exog"), f"Column {name!r} of exog")

    builder = _Builder(replace(source, frame=frame), structure, options)
    name = "y" if outcome.name is None else str(outcome.name)
    gaps = dict(zip(names, np.isnan(x).T, strict=True))
    kept = builder.drop_incomplete(
        gaps if options.keep_missing_outcome else {**gaps, "endog": np.isnan(y)}
    )
    rounding = SINGLE * np.array([is_single_precision(column) for column in x.T], dtype=float)
    traits = Traits(rounding, np.arange(len(names)))
    return builder.finish(y[kept], x[kept], traits, name, names, formula=None, recipe=None)


def _regressors(exog: Any, source: Source) -> pd.DataFrame:
    if exog is None:
        return source.frame
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name)
    if hasattr(exog, "columns"):
        return as_frame(exog, "exog")
    if np.ndim(exog) not in (1, 2):
        raise DataError("exog must be a matrix, with a row for each value of endog.")
    table = pd.DataFrame(exog)
    constant = next((c for c in table if (table[c] == 1).all()), None)
    number = iter(range(1, table.shape[1] + 1))
    return table.set_axis(["const" if c == constant else f"x{next(number)}" for c in table], axis=1)
