"""Refuse a formula that is too large or too deep, before any of its terms is made.

A formula's text goes in, and formulaic's tree of its operators comes out.
"""

import ast
from collections.abc import Container, Iterator, Sequence
from math import comb
from typing import Any, NamedTuple

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Operator, OrderedSet, Token

from dyadic_econ._formula.interpreter.expression import BACKTICKS
from dyadic_econ.errors import FormulaError

# Each is far above real use, and low enough for a refusal within a second. See docs/limits.md.
MOST_CHARACTERS = 100_000
MOST_WRITTEN = 5_000  # formulaic's time and memory grow with the square of a sum's length
MOST_TERMS = 10_000
MOST_FACTORS = 100  # in one term
MOST_CATEGORIES = 10  # in one term, whose coding looks at every subset of them
DEEPEST = 1_000  # parentheses around terms, or signs, powers and bars that wait for one another
DEEPEST_CODE = 200  # Python's own limit on parentheses, and about where its stack ends
POWERS = ("**", "^")


class Size(NamedTuple):
    """Upper bounds for a part of a formula."""

    terms: int
    degree: int  # the factors in its longest term
    factors: int  # the different factors in all its terms


def nodes(tree: Any, skip: Container[ASTNode] = ()) -> Iterator[ASTNode]:
    """Each operator before those below it. A long sum is too deep for recursion."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ASTNode) and node not in skip:
            yield node
            waiting += reversed(list(node.args))


def check_length(formula: Any) -> None:
    if isinstance(formula, str):
        _require(len(formula), MOST_CHARACTERS, "characters", "Make its terms columns of the data.")


def checked_tree(formula: str, columns: Sequence[str]) -> Any:
    """The tree of a formula that is within the limits, given the columns that a dot stands for."""
    _check_tokens(formula)
    tree = PARSER.get_ast(formula, context={"__formulaic_variables_available__": list(columns)})
    sizes: dict[ASTNode, Size] = {}
    for node in reversed(list(nodes(tree))):
        parts = [sizes[arg] if isinstance(arg, ASTNode) else Size(1, 1, 1) for arg in node.args]
        sizes[node] = size = _size(node, parts) if parts else Size(len(columns), 1, len(columns))
        advice = "Cross fewer terms. For an effect for each level of a category, use absorb()."
        _require(size.terms, MOST_TERMS, "terms, once its products are multiplied out", advice)
        _require(size.degree, MOST_FACTORS, "factors in one term", "Cross fewer terms.")
    return tree


def _require(size: int, limit: int, what: str, advice: str) -> None:
    if size > limit:
        raise FormulaError(f"The formula passes the limit of {limit:,} {what}. {advice}")


def _check_tokens(formula: str) -> None:
    """Apply the limits that need no tree, since the parser itself would be too slow."""
    written = depth = waiting = 0
    for token in tokenize(formula):
        text, signs = token.token, 0
        if token.kind is Token.Kind.CONTEXT:
            depth += 1 if text in "([" else -1
        elif token.kind is Token.Kind.OPERATOR:
            signs = len(text)
            waiting += sum(map(text.count, (*POWERS, "|")))
        else:
            written += 1
        if token.kind is Token.Kind.PYTHON and len(text) > DEEPEST_CODE:
            advice = "Compute that term first, as a column of the data."
            _require(_code_depth(text), DEEPEST_CODE, "nested operations in one term", advice)
        _require(written, MOST_WRITTEN, "variables written out", "A dot stands for all columns.")
        _require(max(depth, waiting, signs), DEEPEST, "levels of nesting", "Write it as a sum.")


def _code_depth(code: str) -> int:
    """How deeply the operations in a factor's Python code are nested."""
    try:
        level: list[ast.AST] = [ast.parse(BACKTICKS.sub("_", code).strip(), mode="eval").body]
    except (RecursionError, MemoryError):  # how Python's parser says that its stack is full
        return DEEPEST_CODE + 1
    except SyntaxError as error:  # formulaic reports any other
        return DEEPEST_CODE + 1 if "too many nested" in str(error) else 0
    depth = 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def _size(node: ASTNode, parts: list[Size]) -> Size:
    """The size of an operator's result, from the sizes of its operands."""
    if len(parts) == 1:
        return parts[0]
    symbol = node.operator.symbol
    left, right = reversed(parts) if symbol == "in" else parts  # a %in% b is b / a
    terms_in_both, factors = left.terms + right.terms, left.factors + right.factors
    if symbol in POWERS:
        exponent = str(list(node.args)[1])
        power = min(int(exponent), left.terms) if exponent.isdecimal() else left.terms
        # A higher power than this has too many terms already.
        orders = range(1, min(power, MOST_TERMS.bit_length()) + 1)
        terms = sum(comb(left.terms, order) for order in orders)
        return Size(terms, min(power * left.degree, left.factors), left.factors)
    if symbol in (":", "*"):
        terms = left.terms * right.terms + (terms_in_both if symbol == "*" else 0)
        return Size(terms, left.degree + right.degree, factors)
    if symbol in ("/", "in"):
        return Size(terms_in_both, left.factors + right.degree, factors)
    return Size(terms_in_both, max(left.degree, right.degree), factors)


class _Operators(DefaultOperatorResolver):
    """formulaic's operators, except that a power merges its repeated terms as it goes."""

    @property
    def operators(self) -> list[Operator]:
        return [
            _merging(operator) if operator.symbol in POWERS else operator
            for operator in super().operators
        ]


def _merging(original: Operator) -> Operator:
    """formulaic would form 3**20 products to find the seven terms of (a + b + c)**20."""

    def power(terms: Any, exponent: Any) -> Any:
        text = str(next(iter(exponent)))
        if not text.isdecimal() or int(text) < 2:
            return original.to_terms(terms, exponent)
        crossed = terms
        for _ in range(min(int(text), len(terms) + 1) - 1):
            crossed = OrderedSet(first * second for first in crossed for second in terms)
        return crossed

    order = {"precedence": original.precedence, "associativity": original.associativity}
    return Operator(original.symbol, arity=2, to_terms=power, **order)


PARSER = DefaultFormulaParser(operator_resolver=_Operators())
