"""Fits go in, and one name for each coefficient comes out, however their formulas spelled it."""

import ast
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dyadic_econ._design.schema import Schema
from dyadic_econ._formula.recipe import Recipe
from dyadic_econ._formula.terms import Expression, Term, called
from dyadic_econ._inference.inference import inference_of
from dyadic_econ._report.sources import is_frame

# Quoted text, a bracket, or a colon that is not part of the '::' of an i().
TOKEN = re.compile(r"""(?<!\w)(?:"[^"]*"|'[^']*')|`[^`]*`|[(\[{]|[)\]}]|(?<!:):(?!:)""")
NUMPY = ("np", "numpy")


def coefficient_names(result: Any) -> list[str]:
    if is_frame(result):
        return list(result.index)
    return [str(name) for name in getattr(result.params, "index", result.model.exog_names)]


def schema_of(result: Any) -> Schema | None:
    inference = inference_of(result)
    return inference.estimate.schema if inference else None


def recipe_of(result: Any) -> Recipe | None:
    return getattr(schema_of(result), "recipe", None)


def split_factors(name: str) -> list[str]:
    """Cut a name at each colon that lies outside brackets and quotes."""
    parts, start, depth = [], 0, 0
    for token in TOKEN.finditer(name):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if token[0] == ":" and depth == 0:
            parts.append(name[start : token.start()])
            start = token.end()
    return [*parts, name[start:]]


def split_level(factor: str) -> tuple[str, str]:
    """A factor's code, and what picks one of its columns: '::2003', '[T.b]', '[1]' or nothing."""
    depth = 0
    for token in re.finditer(r"[()\[]|::", factor):
        depth += (token[0] == "(") - (token[0] == ")")
        if depth == 0 and (token[0] == "::" or (token[0] == "[" and factor.endswith("]"))):
            return factor[: token.start()], factor[token.start() :]
    return factor, ""


def factors_of(result: Any) -> dict[str, list[str]]:
    """The factors of each column that a formula made. Columns of arrays have none."""
    if recipe := recipe_of(result):
        out = {}
        for term in recipe.formula:
            pattern = _pattern(term, recipe)
            for name in recipe.terms.get(term.name, ()):
                found = pattern.fullmatch(name)
                out[name] = list(found.groups()) if found else split_factors(name)
        return out
    if is_frame(result):  # only one that comes from a fit has a formula's names
        from_formula = "Covariance" in result.attrs
    else:
        from_formula = bool(getattr(result.model, "formula", None))
    names = coefficient_names(result) if from_formula else []
    return {name: split_factors(name) for name in names}


def _pattern(term: Term, recipe: Recipe) -> re.Pattern[str]:
    """Matches the term's columns, even where a variable or a level holds a colon."""
    parts = []
    for factor in term.factors:
        if names := recipe.arguments_of_i(factor):
            parts += [re.escape(names[0]) + "::.*?", *map(re.escape, names[1:])]
        else:
            parts.append(re.escape(factor.text) + r"(?:\[.*?\])?")
    return re.compile(":".join(f"({part})" for part in parts), re.DOTALL)


class _Plain(ast.NodeTransformer):
    """Rewrites code without what makes no difference to its value."""

    def __init__(self, expression: Expression, redefined: Collection[str]) -> None:
        self.expression, self.redefined = expression, redefined

    def visit(self, node: ast.AST) -> Any:
        if (name := self.expression.name(node)) is not None:
            return ast.Name(name)
        if isinstance(node, ast.Call) and called(node) in ("I", "C"):
            wraps = len(node.args) == 1 and not node.keywords
            return self.visit(node.args[0]) if wraps else self.generic_visit(node)
        node = self.generic_visit(node)
        if isinstance(node, ast.Attribute) and node.attr not in self.redefined:
            return ast.Name(node.attr) if ast.unparse(node.value) in NUMPY else node
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult):
            node.left, node.right = sorted([node.left, node.right], key=ast.unparse)
        return node


def plain_code(code: str, redefined: Collection[str] = ()) -> str:
    """One spelling for 'np.log(1+k)' and 'log(k + 1)'. redefined names are not NumPy's."""
    expression = Expression(code, bare=False)
    try:
        return ast.unparse(_Plain(expression, redefined).visit(expression.tree))
    except (SyntaxError, ValueError, RecursionError):  # a column's name need not be code
        return code


def shared_names(results: Sequence[Any]) -> list[dict[str, str]]:
    """For each fit, its coefficients that an earlier fit spells otherwise, with that spelling."""
    scopes = [recipe.scope for each in results if (recipe := recipe_of(each))]
    redefined = {n for scope in scopes for n, v in scope.items() if v is not getattr(np, n, None)}
    first: dict[Any, str] = {}
    settled: dict[str, str] = {}  # so that a name has the same row in every fit
    fits = [coefficient_names(each) for each in results]
    for result, names in zip(results, fits, strict=True):
        factors = factors_of(result)
        for name in names:
            key = _key(factors[name], result, redefined) if name in factors else name
            other = first.setdefault(key, name)
            if name not in settled:
                row = settled.get(other, name)
                # Two coefficients of one fit never share a row.
                beside = (settled.get(n) for each in fits if name in each for n in each)
                settled[name] = name if row == name or row in beside else row
    return [{name: settled[name] for name in names if settled[name] != name} for names in fits]


def _key(factors: list[str], result: Any, redefined: Collection[str]) -> tuple[Any, ...]:
    recipe = recipe_of(result)
    columns = recipe.variables if recipe else ()
    parts = [(factor, "") if factor in columns else split_level(factor) for factor in factors]
    return tuple(sorted((c if c in columns else plain_code(c, redefined), at) for c, at in parts))


def shared_labels(
    labels: Mapping[str, str], renamed: Sequence[Mapping[str, str]]
) -> dict[str, str]:
    """Let a label that was given for any spelling of a row serve the spelling that is shown."""
    moved = {to: labels[name] for each in renamed for name, to in each.items() if name in labels}
    return {**moved, **labels}


def relabel(name: str, labels: Mapping[str, str], factors: Sequence[str] | None = None) -> str:
    """A name's label. One that has none takes those of its factors, as in 'Year = 3 x Treated'."""
    if name in labels or not labels:
        return labels.get(name, name)
    factors = factors or split_factors(name)
    shown = [_relabel_factor(factor, labels) for factor in factors]
    return name if shown == list(factors) else " x ".join(shown)


def _relabel_factor(factor: str, labels: Mapping[str, str]) -> str:
    if factor in labels:
        return labels[factor]
    code, level = split_level(factor)
    category = re.fullmatch(r"C\((\w+)(,.*)?\)", code) if level.startswith("[T.") else None
    spellings = [code, plain_code(code), f"np.{code}", *([category[1]] if category else [])]
    label = next((labels[each] for each in spellings if each in labels), None)
    if label is None:
        return factor
    found = re.fullmatch(r"::(.*)|\[T\.(.*)\]", level, re.DOTALL)
    return f"{label} = {found[1] or found[2] or ''}" if found else label + level
