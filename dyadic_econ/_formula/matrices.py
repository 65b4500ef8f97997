"""Evaluate the outcome and the regressors with formulaic, on the data or on new rows."""

import builtins
import inspect
import re
import warnings
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.formula import SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.transforms import TRANSFORMS

from dyadic_econ._formula.columns import as_floats, is_number, refuse_text_numbers
from dyadic_econ._formula.source import Source, take
from dyadic_econ._formula.terms import SPELLING, Expression, called
from dyadic_econ._limits import require_memory
from dyadic_econ._messages import check_count, suggestion
from dyadic_econ._typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DyadicError, FormulaError

HANDLES_MISSING = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")
NEEDS_INTEGERS = re.compile(r"[&|^~\[]|\bC\(|\bastype\(")


def caller_namespace(eval_env: int | Mapping[str, Any]) -> Mapping[str, Any]:
    """The names visible to whoever called the function that calls this one."""
    if isinstance(eval_env, Mapping):
        return eval_env
    frame = inspect.currentframe()
    for _ in range(check_count("eval_env", eval_env) + 2):
        frame = frame.f_back if frame else None
    return ChainMap(dict(frame.f_locals), frame.f_globals) if frame else {}


class Scope(dict[str, Any]):
    """The caller's functions and constants that a formula uses. They are saved by value."""

    def __reduce__(self) -> tuple[Any, ...]:
        packed = {}
        for name, value in self.items():
            with suppress(Exception):  # the result must still save; predict will name what is lost
                packed[name] = cloudpickle.dumps(value)
        return _unpack, (packed,)


def _unpack(packed: Mapping[str, bytes]) -> Scope:
    scope = Scope()
    for name, value in packed.items():
        with suppress(Exception):
            scope[name] = cloudpickle.loads(value)
    return scope


class Variables:
    """The columns and the caller's objects that some terms need."""

    def __init__(self, terms: Iterable[Any], source: Source, context: Mapping[str, Any]) -> None:
        self.source = source
        self.scope = Scope()
        self.uses: dict[str, list[Expression]] = {}
        self._outside: dict[str, Any] = {}
        self._whole: dict[str, pd.Series] = {}
        self._terms = [
            [Expression(f) for f in term.factors if f.eval_method.value != "literal"]
            for term in terms
        ]
        for expression in (each for term in self._terms for each in term):
            variables, functions = expression.names()
            for name in functions:
                self._find_function(name, context)
            for name in variables:
                self._find_variable(name, expression, context)

    def _find_function(self, name: str, context: Mapping[str, Any]) -> None:
        value = context.get(name)
        # math.log cannot take a column, and a logger called log is no transform.
        if callable(value) and not (
            name in TRANSFORMS and getattr(value, "__module__", "") == "math"
        ):
            self.scope[name] = value
        elif name not in TRANSFORMS and not hasattr(builtins, name):
            if not isinstance(getattr(np, name, None), np.ufunc):
                hint = suggestion(name, [*SPELLING, *TRANSFORMS])
                raise FormulaError(f"There is no function {name!r}.{hint}")
            self.scope[name] = getattr(np, name)

    def _find_variable(self, name: str, expression: Expression, context: Mapping[str, Any]) -> None:
        frame = self.source.frame
        value: Any = context.get(name)
        tabular = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        by_row = tabular and np.shape(value)[:1] == (len(frame),)
        if name in frame.columns:
            self.uses.setdefault(name, []).append(expression)
        elif by_row:
            self._outside[name] = value
            if np.ndim(value) == 1:
                self.uses.setdefault(name, []).append(expression)
        elif name in context and expression.column() != name:
            self.scope[name] = value
        elif expression.column() == name or not (name in TRANSFORMS or hasattr(builtins, name)):
            self.source.column(name, np.arange(0))  # raises, with the nearest spelling

    def read(self, name: str, rows: Ints) -> pd.Series:
        if name not in self._whole:
            given = self._outside.get(name, name)
            self._whole[name] = self.source.values(given, self.source.everything, repr(name))
        whole = self._whole[name]
        return whole if rows is self.source.everything else take(whole, rows)

    def is_plain(self, name: str) -> bool:
        """Whether a variable is a column of numbers that appears once, as it is."""
        uses = self.uses.get(name, [])
        once = len(uses) == 1 and uses[0].bare and name != "Intercept"
        return once and is_number(self.read(name, self.source.chosen))

    def missing(self, rows: Ints) -> Mask:
        """Mark the rows that lack a variable, unless the formula itself deals with that."""
        missing = np.zeros(len(rows), dtype=bool)
        for name, uses in self.uses.items():
            if not all(HANDLES_MISSING.search(use.text) and not use.bare for use in uses):
                values = self.read(name, rows)
                if values.dtype.kind == "f":  # Arrow and nullable floats can hold NaN beside null
                    missing |= np.isnan(as_floats(values, name))
                elif not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "biu"):
                    missing |= values.isna().to_numpy()
        return missing

    def _prepare(self, name: str, rows: Ints) -> Any:
        """Give formulaic plain NumPy numbers, object text or a categorical."""
        values, uses = self.read(name, rows), self.uses[name]
        as_is = [use for use in uses if use.column() == name]
        plain_use = any(called(use.tree) != "C" for use in as_is)
        if isinstance(values.dtype, pd.CategoricalDtype):
            if as_is or values.cat.ordered or any(".cat" in use.text for use in uses):
                return values.array.remove_unused_categories()
            values = values.astype(object)
        if is_number(values):
            floats = as_floats(values, name)
            kind = values.dropna().infer_objects().dtype.kind if values.dtype == object else None
            kind = kind or values.dtype.kind
            exact = any(NEEDS_INTEGERS.search(use.text) for use in uses if not use.bare)
            if exact and kind in "biu" and not np.isnan(floats).any():
                return values.to_numpy(dtype=bool if kind == "b" else np.int64)
            return floats
        if values.dtype.kind in "mMc":
            if plain_use:
                as_floats(values, f"Column {name!r}", f"Convert it, or write C({name}).")
            return values.array
        if plain_use or any(re.search(r"\b(log|exp|sqrt|bs|poly)\w*\(", use.text) for use in uses):
            refuse_text_numbers(values, name)
        return pd.Series(values.to_numpy(dtype=object), dtype=object)

    def evaluate(self, formula: Any, rows: Ints, skip: Collection[str] = ()) -> tuple[Floats, Any]:
        """Return the matrix, with NaN in rows that cannot be coded, and formulaic's recipe."""
        data = {name: self._prepare(name, rows) for name in self.uses if name not in skip}
        self._check_size(data, len(rows))
        context = dict(self.scope)
        for name, value in self._outside.items():
            if isinstance(value, pd.DataFrame):
                position = pd.Series(np.arange(len(value)), value.index)
                found = self.source.values(position, rows, repr(name)).to_numpy()
                context[name] = value.take(found).reset_index(drop=True)
            elif value.ndim > 1:
                context[name] = value[rows]
        frame = pd.DataFrame(data, index=pd.RangeIndex(len(rows)), copy=False)
        materializer = PandasMaterializer(frame, context=context)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", DataMismatchWarning)
                warnings.filterwarnings("ignore", "Constructing a Categorical with a dtype")
                matrix = materializer.get_model_matrix(formula, output="numpy", na_action="ignore")
                x = np.asarray(matrix.__wrapped__, dtype=float).reshape(len(rows), matrix.shape[1])
        except (DyadicError, MemoryError):
            raise
        except Exception as error:  # a formula is the caller's code, and may raise anything
            for name, values in data.items():
                if values.dtype == object and any(u.column() != name for u in self.uses[name]):
                    refuse_text_numbers(values, name)
            raise FormulaError(f"Cannot evaluate the formula: {error}") from error

        # formulaic codes a missing or unseen category as the base level.
        for factor, (_, state) in matrix.model_spec.encoder_state.items():
            if "categories" in state and factor in materializer.factor_cache:
                values = pd.Series(materializer.factor_cache[factor].values.__wrapped__)
                x[~values.isin(state["categories"]).to_numpy()] = np.nan
        return x, matrix.model_spec

    def _check_size(self, data: Mapping[str, Any], rows: int) -> None:
        for term in self._terms:
            width = 1
            for each in term:
                values = data.get(each.column() or "")
                if values is not None and (called(each.tree) == "C" or values.dtype.kind == "O"):
                    try:
                        width *= len(pd.unique(values))
                    except TypeError as error:
                        raise DataError(f"{each.text} must be text or numbers: {error}") from error
            job = f"Making {width:,} dummies for {':'.join(each.text for each in term)}"
            if width > 1:
                require_memory(job, 5.0 * rows * width + 4.0 * width**2, "Use absorb() instead.")


@dataclass(frozen=True)
class Recipe:
    """How the regressors were made, so that new rows can be made the same way."""

    formula: Any
    scope: Scope
    plain: list[str]  # columns of numbers that stand alone, and so need no evaluation
    spec: Any  # formulaic's record of the other terms, if there are any
    terms: dict[str, list[str]]  # the columns of each term, in order

    @property
    def names(self) -> list[str]:
        return [name for columns in self.terms.values() for name in columns]

    @classmethod
    def make(
        cls, formula: Any, variables: Variables, rows: Ints, intercept: bool
    ) -> tuple["Recipe", Floats]:
        """Return the recipe and the regressors. Without intercept, that column is left out."""
        keys = [term_name(term) for term in formula]
        plain = [key for key in keys if variables.is_plain(key)]
        others = [term for key, term in zip(keys, formula, strict=True) if key not in plain]
        terms, made, spec = {key: [key] for key in keys}, {}, None
        if any(term.degree for term in others):
            matrix, spec = variables.evaluate(SimpleFormula(others), rows, skip=plain)
            made = dict(zip(spec.column_names, matrix.T, strict=True))
            for term, columns in spec.term_indices.items():
                terms[term_name(term)] = [spec.column_names[column] for column in columns]
        if not intercept:
            terms.pop("Intercept", None)
        recipe = cls(formula, variables.scope, plain, spec, terms)
        return recipe, recipe._stack(variables, rows, made)

    def _stack(self, variables: Variables, rows: Ints, made: dict[str, Floats]) -> Floats:
        columns = {"Intercept": np.ones(len(rows)), **made}
        for name in self.plain:
            values = variables.read(name, rows)
            native = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
            columns[name] = values.to_numpy() if native else as_floats(values, name)
        out = np.empty((len(rows), len(self.names)))
        for start in range(0, len(rows), 4096):  # a block of rows stays in cache
            for number, name in enumerate(self.names):
                out[start : start + 4096, number] = columns[name][start : start + 4096]
        return out

    def apply(self, source: Source) -> Floats:
        """Return the regressors of new rows, with NaN where they cannot be made."""
        variables = Variables(self.formula, source, self.scope)
        usable = ~variables.missing(source.chosen)
        x, rows = np.full((len(usable), len(self.names)), np.nan), source.chosen[usable]
        if len(rows):
            made = {}
            if self.spec is not None:
                matrix = variables.evaluate(self.spec, rows, skip=self.plain)[0]
                made = dict(zip(self.spec.column_names, matrix.T, strict=True))
            x[usable] = self._stack(variables, rows, made)
        return x


def term_name(term: Any) -> str:
    return ":".join(factor.expr for factor in term.factors) if term.degree else "Intercept"
