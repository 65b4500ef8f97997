"""Run one factor's code on the rows, an operation at a time.

The code's syntax tree and its variables' typed columns go in, and the factor's value comes out.
Python's eval would give only that value. Walking the tree also shows where a comparison met a
missing value, and lets a statistic such as x.mean() keep the fit's value on new rows.
"""

import ast
import operator
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from dyadic_econ._data.columns import refuse_text_numbers
from dyadic_econ._data.kinds import NUMBERS, canonical, gaps_in, kind_of, uncategorised
from dyadic_econ._formula.interpreter import operations, order, stateful
from dyadic_econ._formula.interpreter.expression import Expression, called
from dyadic_econ._formula.interpreter.factors import Value, as_value
from dyadic_econ._formula.interpreter.indicators import argument_names, argument_nodes, indicators
from dyadic_econ._formula.interpreter.operations import Function, Operation
from dyadic_econ._formula.interpreter.scope import BUILT_IN, Scope
from dyadic_econ._util.messages import listing
from dyadic_econ.errors import DataError, DyadicError, FormulaError, SavedResultsError

ARITHMETIC: dict[type, Function] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
LOGIC: dict[type, Function] = {
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Invert: operator.invert,
}
COMPARISONS: dict[type, Function] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# Functions whose purpose is to deal with missing values: their answer there is no accident.
FOR_GAPS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fillna", "where", "mask"}
FOR_GAPS |= {"combine_first", "ffill", "bfill", "shift", "lag", "transform", "replace"}
FOR_GAPS |= {"nan_to_num", "interpolate", "fmax", "fmin"}
LOOKUPS = {"map", "apply", "replace"}  # these return the table's values, even for a categorical
COMPARING = {"eq", "ne", "lt", "le", "gt", "ge", "between", "isin", "cut", "digitize", "map"}
COMPARING |= {"equal", "not_equal", "less", "less_equal", "greater", "greater_equal", "replace"}
NO_ARITHMETIC = {*FOR_GAPS, *LOOKUPS, "isin", "astype"} - {"transform"}


class Evaluation:
    """A factor's value on some rows, with what was seen on the way.

    learned holds the state of each transform and each statistic, such as x.mean(), under its
    code. It is filled if learn is true, and otherwise used in their place. The comparisons in
    flipped give the opposite answer where they meet a missing value.
    """

    def __init__(
        self,
        expression: Expression,
        columns: Mapping[str, Any],
        scope: Scope,
        index: pd.Index,
        learned: dict[str, Any],
        learn: bool = False,
        flipped: Collection[ast.AST] = (),
    ) -> None:
        self._expression, self._scope, self._index = expression, scope, index
        self._rows = rows = len(index)
        self._columns = {name: order.with_labels(column, index) for name, column in columns.items()}
        self._learned, self._learn, self._flipped = learned, learn, flipped
        self.by_row = True  # whether every step is known to treat each row on its own
        self.guesses: list[ast.AST] = []  # the comparisons that met a missing value
        self.filled = np.zeros(rows, dtype=bool)  # where a function made a value of a gap
        self.infinite = np.zeros(rows, dtype=bool)  # where a stateful transform was given infinity
        try:
            with np.errstate(all="ignore"):
                result = self._visit(expression.tree)
                self.value: Value = as_value(result, expression.text, rows)
        except (DyadicError, MemoryError):
            raise
        except Exception as error:  # a formula is the caller's code, and may raise anything
            self._refuse_text_numbers()
            raise FormulaError(f"Cannot evaluate {expression.text}: {error}") from error
        if self.by_row and isinstance(result, pd.Series) and kind_of(result) in ("text", "other"):
            self._refuse_text_numbers()

    def _refuse_text_numbers(self) -> None:
        for name in self._expression.variables:
            values = self._columns.get(name)
            if isinstance(values, pd.Series) and kind_of(values) in ("text", "other"):
                refuse_text_numbers(values, name)

    def _visit(self, node: ast.expr) -> Any:
        """A node's value. A column comes in the rows' order, and with their labels."""
        value = self._as_given(node)
        if not self._is_column(value) or isinstance(value, FactorValues):
            return value
        return order.put_in_order(value, self._index, self._expression.text)

    def _owner(self, node: ast.expr) -> Any:
        """The value before a dot, which stays sorted in x.sort_values().cumsum()."""
        value = self._as_given(node)
        return order.with_labels(value, self._index) if self._is_ordered(value) else value

    def _is_ordered(self, value: Any) -> bool:
        return self._is_column(value) and order.is_in_order(value, self._index)

    def _as_given(self, node: ast.expr) -> Any:
        """A node's value, with its rows in whatever order the operation left them."""
        if (name := self._expression.name(node)) is not None:
            return self._columns[name] if name in self._columns else self._scope.find(name)
        match node:
            case ast.Constant(value):
                return value
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC | LOGIC:
                return self._operate(type(op), left, right)
            case ast.UnaryOp(op, operand) if type(op) in ARITHMETIC | LOGIC:
                return self._operate(type(op), operand)
            case ast.Compare(left, [op], [right]) if type(op) in COMPARISONS:
                operation = self._operation(COMPARISONS[type(op)], left, right)
                _refuse_mixed_comparison(operation, self._expression.text)
                result = operation.at_its_constants().run(False)
                return self._decided(node, operation, result, type(op) is ast.NotEq)
            case ast.Call() if not any(isinstance(item, ast.Starred) for item in node.args):
                return self._call(node)
            case ast.List(items) if not any(isinstance(item, ast.Starred) for item in items):
                return [self._visit(item) for item in items]
            case ast.Attribute(owner, attribute):
                self.by_row = False
                return self._attribute(self._owner(owner), attribute)
            case ast.Subscript(table, key) if not isinstance(key, ast.Slice | ast.Tuple):
                self.by_row = False
                lookup = self._operation(partial(operator.getitem, self._owner(table)), key)
                entries = operations.tidy(lookup.run(False), self._rows)
                looked_up = lookup.columns and self._is_column(entries)
                return order.with_labels(entries, self._index) if looked_up else entries
        return self._python(node)

    def _python(self, node: ast.expr) -> Any:
        """Leave anything else, such as a lambda, to Python."""
        self.by_row, expression = False, self._expression
        names = {name: self._scope.find(name) for name in expression.functions}
        for name in expression.variables:
            names[name] = self._columns[name] if name in self._columns else self._scope.find(name)
        names |= {placeholder: names[name] for placeholder, name in expression.quoted.items()}
        names["Q"] = names.__getitem__
        result = eval(compile(ast.Expression(node), "<formula>", "eval"), names)
        if isinstance(result, list) and len(result) == self._rows:  # a comprehension
            read = {expression.name(child) for child in ast.walk(node)}
            self._note_filled(
                result, [column for name, column in self._columns.items() if name in read]
            )
        return result

    def _note_filled(self, result: Any, columns: list[Any]) -> None:
        """Record the rows that have a result although one of these columns is missing."""
        gaps = np.any([gaps_in(column) for column in columns], axis=0)
        if gaps.any():
            ordered = order.put_in_order(pd.DataFrame(result), self._index, self._expression.text)
            self.filled |= gaps & ~gaps_in(ordered)

    def _is_column(self, value: Any) -> bool:
        """Whether a value has an entry for each row, and is not one of the caller's tables."""
        tabular = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        constant = any(value is known for known in self._scope.values())
        return tabular and not constant and value.shape[:1] == (self._rows,)

    def _operation(self, function: Function, *nodes: ast.expr) -> Operation:
        arguments = [self._visit(node) for node in nodes]
        return self._bind(function, arguments)

    def _bind(self, function: Function, arguments: list[Any]) -> Operation:
        by_row = [self._is_column(value) for value in arguments]
        return Operation(function, arguments, by_row)

    def _operate(self, op: type, *operands: ast.expr) -> Any:
        if op in LOGIC:
            return self._operation(partial(operations.logical, LOGIC[op]), *operands).run(False)
        return self._operation(ARITHMETIC[op], *operands).run(check=op is not ast.Div)

    def _attribute(self, owner: Any, attribute: str) -> Any:
        value = operations.tidy(getattr(owner, attribute), self._rows)
        if attribute == "codes" and isinstance(value, pd.Series):  # pandas codes a gap as -1
            return canonical(value.convert_dtypes().mask(value < 0))
        return value

    def _call(self, node: ast.Call) -> Any:
        """Call a function or a method, unless it is a statistic that the fit has learned."""
        key = ast.unparse(node)
        if key in self._learned and not isinstance(self._learned[key], dict):
            return self._learned[key]
        arguments = [self._visit(argument) for argument in node.args]
        options: dict[Any, Any] = {
            option.arg: self._visit(option.value) for option in node.keywords
        }
        options |= options.pop(None, {})  # those passed with **
        is_method = False  # of a column, which then becomes the first argument
        if isinstance(node.func, ast.Attribute):
            owner, name = self._owner(node.func.value), node.func.attr
            if is_method := self._is_ordered(owner):
                lookup = name in LOOKUPS and isinstance(owner, pd.Series)
                arguments = [uncategorised(owner) if lookup else owner, *arguments]
            function = partial(_call_method, name) if is_method else getattr(owner, name)
        else:
            name = called(node) or ""
            function = self._scope.function(name) if name else self._visit(node.func)

        if function is indicators:
            names = argument_names(self._expression, node)
            spelled = tuple(map(self._expression.code, argument_nodes(node)))
            return indicators(*arguments, **options, names=names, spelled=spelled)
        if stateful.is_stateful(function):
            return self._transform(key, function, arguments, options)
        function = operations.where if function is np.where and len(arguments) == 3 else function
        operation = self._bind(_positional(function, options), [*arguments, *options.values()])
        return self._run_call(node, key, name, function, operation, is_method)

    def _run_call(
        self,
        node: ast.Call,
        key: str,
        name: str,
        function: Function,
        operation: Operation,
        is_method: bool,
    ) -> Any:
        """Run an ordinary call, and note what it did with the rows and with their gaps."""
        is_ours = function in (operations.where, BUILT_IN["I"], BUILT_IN["C"], BUILT_IN["offset"])
        is_ufunc = isinstance(function, np.ufunc)
        is_callers = not is_method and name in self._scope and not is_ufunc
        self.by_row &= is_ours or is_ufunc or not (is_method or operation.columns)
        gives_floats = isinstance(function, np.ufunc) and function.types[0][-1] in "efd"
        if gives_floats:  # such as log, which would give a truth value only half precision
            result = operation.changed(operations.widened).run(check=False)
        else:
            operation = operation.at_its_constants() if name in COMPARING else operation
            result = operation.run(check=not is_ours and name not in NO_ARITHMETIC)

        if is_callers and operation.columns and self._is_column(result):
            result = order.settle_numbers(result, self._index, operation.relabelled, key)
        if not operation.columns and not self.by_row:  # such as the mean of a rolling window
            result = operations.tidy(result, self._rows)
        if self._learn and (np.isscalar(result) or isinstance(result, pd.Timestamp)):
            self._learned[key] = result

        # What is left is to see what the call made of a missing value.
        if is_ours or name in FOR_GAPS or not operation.columns or not self._is_column(result):
            return result
        if name == "astype" and result.ndim == 1 and kind_of(result) == "text":
            return result.mask(operation.gaps())  # pandas 2 turns a gap into the text "nan"
        is_truth = result.ndim == 1 and kind_of(result) == "truth"
        if is_truth and not is_callers and name not in LOOKUPS:
            return self._decided(node, operation, result, name in ("ne", "not_equal"))
        if not gives_floats:
            self._note_filled(result, operation.columns)
        return result

    def _transform(self, key: str, function: Any, arguments: list[Any], options: Any) -> Any:
        """Run a transform such as center(x), whose state is kept under its code."""
        learn = key not in self._learned
        if learn and not self._learn:
            raise SavedResultsError(f"This result did not record what {key} learned. Refit it.")
        bound = stateful.with_state(function, self._learned.setdefault(key, {}), learn)
        operation = self._bind(_positional(bound, options), [*arguments, *options.values()])
        if not operation.columns:
            return operation.plain()
        self.by_row &= getattr(function, "__name__", "") not in self._scope
        result, infinite = stateful.on_finite_rows(operation)
        self.infinite |= infinite
        return result

    def _decided(self, node: ast.AST, operation: Operation, result: Any, default: bool) -> Any:
        """Where a comparison meets a missing value, give NumPy's answer, for every type alike."""
        if not operation.columns or np.ndim(result) != 1 or not (gaps := operation.gaps()).any():
            return result
        self.guesses.append(node)
        answer = pd.Series(result).to_numpy(dtype=bool, na_value=False)
        return pd.Series(np.where(gaps, default != (node in self._flipped), answer))


def _call_method(name: str, owner: Any, *args: Any, **kwargs: Any) -> Any:
    return getattr(owner, name)(*args, **kwargs)


def _positional(function: Function, keywords: Collection[Any]) -> Function:
    """Take a function's keyword arguments after its other ones, by position."""

    def call(*values: Any) -> Any:
        split = len(values) - len(keywords)
        return function(*values[:split], **dict(zip(keywords, values[split:], strict=True)))

    return call


def _refuse_mixed_comparison(operation: Operation, text: str) -> None:
    """Text never equals a number, so the term would be false in every row."""
    operands: list[Any] = [
        value if isinstance(value, pd.Series) else np.asarray(value)
        for value in operation.arguments
    ]
    operands = [
        value.cat.categories.to_series() if kind_of(value) == "category" else value
        for value in operands
    ]
    kinds = [
        kind_of(canonical(value) if isinstance(value, pd.Series) else value.ravel())
        for value in operands
    ]
    if (
        "text" in kinds
        and set(kinds) & set(NUMBERS)
        and not any(pd.isna(value).all() for value in operands)
    ):
        shown = listing(pd.unique(np.ravel(operands[kinds.index("text")])[:1000]), 3)
        raise DataError(f"{text} compares numbers with text, such as {shown}. Convert one side.")
