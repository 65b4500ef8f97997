"""Refuse formulas that formulaic would read as something else than their author means.

formulaic's tree of operators goes in. An error comes out for a sure misreading, such as x^2 for a
square. For a doubtful one, such as a/b, out comes a `Doubt` for the factors' values to settle.
"""

import ast
import re
from typing import Any

from formulaic.parser.types import ASTNode

from dyadic_econ._design.structure import SPELLING
from dyadic_econ._formula.interpreter.expression import BACKTICKS, Expression
from dyadic_econ._formula.size import nodes
from dyadic_econ.errors import FormulaError

# Some factors, and what to say if all of them turn out to be measures.
Doubt = tuple[set[str], str]


def check(tree: Any, formula: str) -> list[Doubt]:
    """Raise on a misreading. Return the cases that only the factors' values can judge."""
    if isinstance(tree, ASTNode) and tree.operator.symbol == "~" and len(tree.args) == 2:
        if any(node.operator.symbol != ":" for node in nodes(tree.args[0])):
            outcome = formula.split("~")[0].strip()
            raise FormulaError(
                f"A formula needs one outcome before '~', and does no arithmetic in {outcome!r}. "
                f"Write I({outcome.replace('^', '**')})."
            )
        tree = tree.args[1]
    doubts = []
    cache: dict[ASTNode, Any] = {}
    for node in nodes(tree):
        symbol = node.operator.symbol
        if len(node.args) != 2 or symbol in "+|~":
            continue
        operands = [_terms(operand, cache) for operand in node.args]
        if any(operand is None for operand in operands):
            continue
        left, right = ([set(map(_code, term.factors)) for term in operand] for operand in operands)
        _check_operator(symbol, left, right)
        doubts += _doubts(symbol, left, right)
    return [({_text(code) for code in factors}, text) for factors, text in doubts]


def _terms(operand: Any, cache: dict[ASTNode, Any]) -> Any:
    """An operand's terms; None if it has a dot, whose columns only the whole formula can list."""

    def terms_of(part: Any) -> Any:
        return cache[part] if isinstance(part, ASTNode) else part.to_terms()

    for node in reversed(list(nodes(operand, skip=cache))):
        parts = list(map(terms_of, node.args))
        listed = parts and all(part is not None for part in parts)
        cache[node] = node.operator.to_terms(*parts) if listed else None
    return terms_of(operand)


def _code(factor: Any) -> str:
    """A factor as a hint's arithmetic must spell it."""
    expression = Expression.of(factor)
    if expression.bare:
        return expression.code(expression.tree)
    needs_brackets = isinstance(expression.tree, ast.BinOp | ast.UnaryOp | ast.Compare)
    return f"({expression.text})" if needs_brackets else expression.text


def _text(code: str) -> str:
    """The text of the factor that _code spelled."""
    if name := BACKTICKS.fullmatch(code):
        return name[1]
    return code[1:-1] if code[0] + code[-1] == "()" else code


def _spelled(operand: list[set[str]]) -> str:
    """An operand as arithmetic must spell it."""
    text = " + ".join(" * ".join(sorted(term)) for term in operand)
    return f"({text})" if sum(map(len, operand)) > 1 else text


def _doubts(symbol: str, left: list[set[str]], right: list[set[str]]) -> list[Doubt]:
    """The warnings for a/b and for x:x, which make sense only on categories and dummies."""
    if symbol == "/":
        a, b = _spelled(left), _spelled(right)
        text = f"In a formula, {a}/{b} nests one term in another. For a ratio, write I({a} / {b})."
        return [(set().union(*left, *right) - {"1"}, text)]
    squared = [min(term) for term in left if len(term) == 1 and term in right and symbol in ":*"]
    return [({name}, _no_square(name, symbol)) for name in squared]


def _is_effect(code: str) -> bool:
    return code.split("(")[0] in SPELLING


def _no_square(name: str, symbol: str) -> str:
    return f"In a formula, {name}{symbol}{name} is {name} again. For a square, write I({name}**2)."


def _check_operator(symbol: str, left: list[set[str]], right: list[set[str]]) -> None:
    """Each operand is a list of terms, and each term is the set of its factors."""
    if symbol == "-":
        for term in right:
            if term not in left and term - {"1"}:
                name = ":".join(sorted(term))
                numbers = [earlier for earlier in left if not any(map(_is_effect, earlier))]
                difference = f"{_spelled(numbers[-1:]) or 1} - {_spelled([term])}"
                raise FormulaError(
                    f"In a formula, '- {name}' removes a term, and {name} is not among those "
                    f"before it. For arithmetic, write I({difference})."
                )
    elif symbol == "/" and left == [{"1"}]:
        name = _spelled(right)
        raise FormulaError(f"In a formula, 1/{name} is just {name}. Write I(1 / {name}).")
    elif len(left) == len(right) == 1:
        a, b = left[0], right[0]
        shared = a & b if min(len(a), len(b)) == 1 and (symbol == ":" or a == b) else set()
        if symbol in ("^", "**") and b != {"1"}:
            name, power = ":".join(sorted(a)), min(b)
            raise FormulaError(
                f"In a formula, {name}{symbol}{power} is {name} crossed with itself, which is "
                f"{name} again. For a power, write I({_spelled([a])}**{power})."
            )
        if symbol in (":", "*") and shared - {"1"}:
            raise FormulaError(_no_square(min(shared), symbol))


def caret_hint(formula: str) -> str:
    """How to write fixest's a^b, if the formula has one."""
    match = re.search(r"\b(\w+)\s*\^\s*([A-Za-z_]\w*)", formula)
    if not match:
        return ""
    a, b = match.groups()
    return (
        f"For fixest's {a}^{b}, write {a}:{b} after the bar, sender({a}):{b} or absorb({a}, {b}). "
    )
