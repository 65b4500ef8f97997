"""Build a design from a formula or from arrays, by one path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._formula import checks
from dyadic_econ._formula.columns import as_floats
from dyadic_econ._formula.design import Design, Schema
from dyadic_econ._formula.ids import code, code_effects, code_ends
from dyadic_econ._formula.matrices import Recipe, Variables, term_name
from dyadic_econ._formula.source import Source, as_frame
from dyadic_econ._formula.terms import EffectTerm, Expression, Structure, parse
from dyadic_econ._grouping import compress
from dyadic_econ._messages import check_choice, check_flag, count, some
from dyadic_econ._typing import Floats, Ints, Mask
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
    weights: Any = None
    offset: Any = None
    keep_missing_outcome: bool = False  # such rows then stay, with NaN for y

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("drop", "raise", "none"))
        check_flag("bipartite", self.bipartite)


class _Builder:
    """Narrow the rows down as missing values show, then assemble the design."""

    def __init__(self, source: Source, structure: Structure, options: Options) -> None:
        if options.bipartite and not structure.directed:
            raise OptionError("bipartite=True needs sender() and receiver(), or dyad().")
        self.source, self.structure, self.options = source, structure, options
        self.rows: Ints = source.chosen
        self.gone: list[Ints] = []
        self.notices: list[tuple[type[DataWarning], str]] = []
        self.ids = {
            name: code(source.column(name, self.rows), f"Column {name!r}")
            for name in structure.columns
        }
        self.arrays = {
            name: as_floats(source.values(given, self.rows, name), name)
            for name, given in [("weights", options.weights), ("offset", options.offset)]
            if given is not None
        }

    def drop_incomplete(self, missing: Mask) -> None:
        """Drop these rows, and those without an id, a weight or an offset."""
        for name, coded in self.ids.items():
            absent = coded.codes < 0
            if absent.any():
                missing = np.logical_or(missing, absent)
                message = (
                    f"The id {name!r} is missing in {self.source.show(self.rows[absent])}. If an "
                    "id is the text 'NA', as for Namibia, read the file with keep_default_na=False."
                )
                self.notices.append((MissingIdWarning, message))
        for values in self.arrays.values():
            missing = missing | np.isnan(values)
        self.drop(np.asarray(missing))
        empty = np.equal(self.arrays.get("weights", 1.0), 0)
        if empty.any():
            message = f"A weight of zero counts as missing: {self.source.show(self.rows[empty])}."
            self.notices.append((DataWarning, message))
            self.drop(np.asarray(empty))

    def drop(self, missing: Mask) -> None:
        if self.options.missing != "drop":
            self.source.refuse(missing, self.rows, "Values are missing", "Use missing='drop'.")
        if missing.all():
            raise DataError(
                f"No rows are left: each of the {count(len(self.source.chosen), 'row')} lacks the "
                "outcome, a regressor, an id or a weight."
            )
        if missing.any():
            self.gone.append(self.rows[missing])
            self.rows = self.rows[~missing]
            self.arrays = {name: values[~missing] for name, values in self.arrays.items()}
            for name, coded in self.ids.items():
                codes, used = compress(coded.codes[~missing])
                self.ids[name] = coded._replace(codes=codes, labels=coded.labels[used])

    def finish(self, y: Floats, x: Floats, outcome: str, names: list[str], **schema: Any) -> Design:
        self.arrays.update(y=np.array(y), x=x)
        if not np.isfinite(x.sum() + y.sum()):
            checks.refuse_infinite(self.source, self.rows, y, x, outcome, names)
            undefined = np.asarray(np.isnan(x).any(axis=1))
            self.drop(undefined if self.options.keep_missing_outcome else undefined | np.isnan(y))
        n, options = len(self.rows), self.options
        effects, layout = code_effects(self.structure, self.ids, n)
        offset = options.offset if isinstance(options.offset, str) else options.offset is not None
        design = Design(
            Schema(
                outcome=outcome,
                names=names,
                structure=self.structure,
                effects=effects,
                offset=offset,
                weighted=options.weights is not None,
                **schema,
            ),
            self.source,
            self.rows,
            self.arrays["y"],
            self.arrays["x"],
            np.array(self.arrays["weights"]) if "weights" in self.arrays else np.ones(n),
            np.array(self.arrays["offset"]) if "offset" in self.arrays else np.zeros(n),
            layout,
            code_ends(self.structure, self.ids, options.bipartite),
            {"missing": np.concatenate(self.gone)} if self.gone else {},
        )
        for category, message in self.notices:
            design.notice(category, message)
        return checks.check_design(design, self.ids)


def from_formula(
    formula: str, data: Any, subset: Any, context: Mapping[str, Any], options: Options
) -> Design:
    """Evaluate a formula on the complete rows of a frame."""
    source = Source.of(data, subset)
    parsed = parse(formula, [name for name in source.frame.columns if isinstance(name, str)])
    left = Variables(parsed.outcome, source, context)
    right = Variables(parsed.regressors, source, context)
    builder = _Builder(source, parsed.structure, options)
    missing = right.missing(builder.rows)
    builder.drop_incomplete(
        missing if options.keep_missing_outcome else missing | left.missing(builder.rows)
    )

    rows = builder.rows
    recipe, x = Recipe.make(parsed.regressors, right, rows, not parsed.structure.effects)
    outcome = term_name(parsed.outcome[0])
    observed = ~left.missing(rows) if options.keep_missing_outcome else np.ones(len(rows), bool)
    y = np.full(len(rows), np.nan)
    y[observed] = _outcome(left, parsed.outcome, rows[observed])
    with np.errstate(all="ignore"):
        if np.isnan(x.sum() + y[observed].sum()):
            undefined = np.c_[np.isnan(y) & observed, np.isnan(x)]
            terms = np.array([outcome, *recipe.names])[undefined.any(axis=0)]
            where = source.show(rows[undefined.any(axis=1)])
            message = f"Not defined, and so counted as missing: {some(terms)} in {where}."
            builder.notices += [(DataWarning, message)] if len(terms) else []
        return builder.finish(y, x, outcome, recipe.names, formula=formula, recipe=recipe)


def _outcome(variables: Variables, formula: Any, rows: Ints) -> Floats:
    factors = formula[0].factors
    name = Expression(factors[0]).column() if len(factors) == 1 else None
    if name in variables.source.frame.columns:
        advice = "Convert it to numbers, or compare it, as in I(y == 'yes')."
        return as_floats(variables.source.column(name, rows), f"The outcome {name!r}", advice)
    values, spec = variables.evaluate(formula, rows)
    if values.shape[1] != 1 or any("categories" in s for _, s in spec.encoder_state.values()):
        raise FormulaError(
            f"The outcome must be one column of numbers, not {some(spec.column_names)}."
        )
    return values[:, 0]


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
        raise DataError(f"The columns of exog need different names: {some(names, 20)}.")
    x = np.empty((len(rows), len(names)))
    for number, name in enumerate(names):
        values = table.iloc[:, number]
        values = values if isinstance(exog, pd.Series | pd.DataFrame) else values.array
        x[:, number] = as_floats(source.values(values, rows, "exog"), f"Column {name!r} of exog")

    builder = _Builder(replace(source, frame=frame), structure, options)
    missing = np.asarray(np.isnan(x).any(axis=1))
    builder.drop_incomplete(missing if options.keep_missing_outcome else missing | np.isnan(y))
    name = "y" if outcome.name is None else str(outcome.name)
    with np.errstate(all="ignore"):
        return builder.finish(
            y[builder.rows], x[builder.rows], name, names, formula=None, recipe=None
        )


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
