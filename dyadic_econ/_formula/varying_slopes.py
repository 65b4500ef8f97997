"""Recognise absorbed slopes that are misplaced, such as pair[t], which Python reads as a lookup.

A term goes in. Out comes a refusal or a warning that spells the absorbed slopes.
"""

import ast
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats, is_number, quoted
from dyadic_econ._data.source import Source
from dyadic_econ._design.structure import SPELLING, slope_advice
from dyadic_econ._formula.interpreter.expression import Expression, called
from dyadic_econ.errors import FormulaError


def refuse_among_effects(factors: Sequence[Expression], after_bar: bool) -> None:
    """Refuse square brackets inside an effect, or on a category among the regressors."""
    for factor in factors:
        if (subscript := _subscript(factor)) is None:
            continue
        trees = [subscript.value, *(other.tree for other in factors)]
        has_effect = any(called(tree) in SPELLING for tree in trees)
        if after_bar or has_effect or called(subscript.value) == "C":
            raise FormulaError(_refusal(factors, factor, subscript))


def check_lookups(factors: Sequence[Expression], source: Source) -> Iterator[str]:
    """Judge one column of the data indexed by others. It is a real lookup in y[reverse_row]."""
    for factor in factors:
        subscript, columns = factor.tree, source.frame.columns
        if not isinstance(subscript, ast.Subscript) or factor.name(subscript.value) not in columns:
            continue
        if not any(factor.name(node) in columns for node in ast.walk(subscript.slice)):
            continue
        name = factor.name(subscript.slice)
        rows = None if name is None else _rows_named(source.column(name, source.chosen))
        if rows is not None and 2 * rows > len(source.chosen):
            continue
        table = source.column(factor.name(subscript.value), source.chosen)
        if rows == 0 or isinstance(subscript.slice, ast.List | ast.Tuple) or not is_number(table):
            lookup = f" To look up rows by their position, use I({factor.text})." if rows else ""
            raise FormulaError(_refusal(factors, factor, subscript) + lookup)
        yield (
            f"{factor.text} looks up rows of the data by their position, and is not fixest's "
            f"varying slope. {_spelling(factors, factor, subscript)} If you mean the lookup, use "
            f"I({factor.text})."
        )


def _subscript(factor: Expression) -> ast.Subscript | None:
    """The brackets of pair[t], of sender(a)[t] or of absorb(pair[t])."""
    tree = factor.tree
    inner = tree.args if isinstance(tree, ast.Call) and called(tree) in SPELLING else [tree]
    return next((node for node in inner if isinstance(node, ast.Subscript)), None)


def _rows_named(key: pd.Series) -> int:
    """How many different rows a column names by position; zero if it holds anything else."""
    if not is_number(key):
        return 0
    values = np.unique(as_floats(key.dropna(), ""))
    return len(values) if np.isin(values, np.arange(len(key))).all() else 0


def _refusal(factors: Sequence[Expression], factor: Expression, subscript: ast.Subscript) -> str:
    return (
        f"{factor.text} looks like a varying slope, whose brackets must follow an effect. "
        f"{_spelling(factors, factor, subscript)}"
    )


def _spelling(factors: Sequence[Expression], factor: Expression, subscript: ast.Subscript) -> str:
    """The advice that writes the slopes as they are absorbed."""
    key = subscript.slice
    keys = key.elts if isinstance(key, ast.List | ast.Tuple) else [key]
    slopes = [
        factor.code(k) if factor.name(k) or called(k) else f"I({factor.code(k)})" for k in keys
    ]
    effect = []
    for other in factors:
        tree = subscript.value if other.tree is subscript else other.tree
        role = called(tree) or ""
        arguments = tree.args if isinstance(tree, ast.Call) and role in (*SPELLING, "C") else [tree]
        arguments = arguments[:1] if role == "C" else arguments
        arguments = [subscript.value if node is subscript else node for node in arguments]
        names = [
            quoted(str(node.value)) if isinstance(node, ast.Constant) else other.code(node)
            for node in arguments
        ]
        if role in ("node", "versus") and len(names) == 2 and slopes:
            return slope_advice(role, names, slopes[0])
        effect.append(f"{role if role in SPELLING else 'absorb'}({', '.join(names)})")
    inside = ", ".join(map(factor.code, keys))
    brackets = f"[[{inside}]]" if isinstance(key, ast.List) else f"[{inside}]"
    return f"For a slope per level, write {':'.join(effect)}{brackets} in its place."
