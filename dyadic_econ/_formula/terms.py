"""Split a parsed formula into its outcome, its regressors and its effect terms."""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.formula import SimpleFormula
from formulaic.parser.algos.tokenize import tokenize

from dyadic_econ._design.structure import SPELLING, EffectTerm, Structure
from dyadic_econ._formula import misreadings, size, varying_slopes
from dyadic_econ._formula.interpreter.expression import Expression as Expression
from dyadic_econ._formula.interpreter.expression import called as called
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import FormulaError

ARITY = {"sender": 1, "receiver": 1, "node": 2, "versus": 2, "dyad": 2}


@saved("term")
@dataclass(frozen=True)
class Term:
    """A product of factors and a number. The intercept has no factors."""

    name: str
    factors: tuple[Expression, ...] = ()
    scale: float = 1.0

    @classmethod
    def of(cls, term: Any) -> "Term":
        numbers = [f.expr for f in term.factors if f.eval_method.value == "literal"]
        factors = tuple(Expression.of(f) for f in term.factors if f.expr not in numbers)
        name = ":".join(factor.expr for factor in term.factors) if factors else "Intercept"
        return cls(name, factors, math.prod(map(float, numbers), start=1.0))


INTERCEPT = Term("Intercept")


@dataclass(frozen=True)
class Parsed:
    """A formula's three parts."""

    outcome: Term
    regressors: tuple[Term, ...]
    structure: Structure
    doubts: list[misreadings.Doubt]


def parse(formula: str, columns: Sequence[str]) -> Parsed:
    """Read a formula, given the columns that a dot may stand for."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, as in 'y ~ x', not {type(formula)}.")
    size.check_length(formula)
    return _parse(formula, tuple(columns) if "." in formula else ())


@lru_cache(maxsize=64)  # parsing costs as much as a Newton step, and loops repeat their formula
def _parse(formula: str, columns: tuple[str, ...]) -> Parsed:
    try:
        text = _brace_chains(formula)
        tree = size.checked_tree(text, columns)
        context = {"__formulaic_variables_available__": list(columns)}
        parsed = Formula(text, _parser=size.PARSER, _context=context)
        return _split(parsed, formula, misreadings.check(tree, formula))
    except FormulaError:
        raise
    except (FormulaicError, SyntaxError, TypeError, LookupError, RuntimeError, ValueError) as error:
        detail = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        raise FormulaError(f"Cannot read {formula!r}. {_caret_hint(formula)}{detail}") from error


def _brace_chains(formula: str) -> str:
    """Put x.groupby(a).shift(1) in braces, since formulaic ends a factor at its first call."""
    if not re.search(r"[)\]`]\.", formula):  # which spares a long formula a slow pass
        return formula
    chains: list[tuple[int, int]] = []
    for before, token in pairwise(tokenize(formula)):
        first, start, last = (
            int(place or 0) for place in (before.source_start, token.source_start, token.source_end)
        )
        if re.match(r"\.[^\W\d]", token.token) and formula[start - 1] in ")]`":
            first = chains.pop()[0] if chains and chains[-1][1] == start else first
            chains.append((first, last + 1))
    for first, stop in reversed(chains):
        formula = f"{formula[:first]}{{{formula[first:stop]}}}{formula[stop:]}"
    return formula


def _caret_hint(formula: str) -> str:
    found = re.search(r"\b(\w+)\s*\^\s*([A-Za-z_]\w*)", formula)
    if not found:
        return ""
    a, b = found.groups()
    return (
        f"For fixest's {a}^{b}, write {a}:{b} after the bar, sender({a}):{b} or absorb({a}, {b}). "
    )


def _split(parsed: Any, formula: str, doubts: list[misreadings.Doubt]) -> Parsed:
    outcome = getattr(parsed, "lhs", None)
    if not isinstance(outcome, SimpleFormula) or len(outcome) != 1 or not outcome[0].degree:
        raise FormulaError(f"{formula!r} needs one outcome before '~', as in 'y ~ x'.")
    parts = parsed.rhs if isinstance(parsed.rhs, tuple) else (parsed.rhs,)
    if len(parts) > 2:
        raise FormulaError("A formula takes one bar, as in 'y ~ x | a + b'.")

    regressors, effects = [], []
    for number, part in enumerate(parts):
        for term in part:
            effect = _effect(term, after_bar=number == 1 and term.degree > 0)
            if effect:
                effects.append(effect)
            elif number == 0:
                regressors.append(term)
    structure = Structure.of(effects)
    if re.search(r"[~+]\s*\.\s*($|[-+|])", formula):  # a dot stands for the other columns
        regressors = [term for term in regressors if str(term) not in structure.columns]
    # Factors are coded against an intercept, which the effects then absorb.
    spans_constant = any(term.role != "versus" for term in structure.effects)
    if spans_constant and not any(str(term) == "1" for term in regressors):
        regressors.insert(0, Formula("1")[0])
    terms = tuple(map(Term.of, SimpleFormula(regressors)))
    return Parsed(Term.of(outcome[0]), terms, structure, doubts)


def _effect(term: Any, after_bar: bool) -> EffectTerm | None:
    expressions = [Expression.of(factor) for factor in term.factors]
    calls = [each for each in expressions if called(each.tree) in SPELLING]
    varying_slopes.refuse_among_effects(expressions, after_bar)
    for each in expressions:
        _refuse_misplaced(each)
    if not calls and not after_bar:
        return None
    others = [each.column() for each in expressions if each not in calls]
    by = tuple(name for name in others if name is not None)
    found = [_read_call(each) for each in calls]
    named = [each for each in found if each.role != "absorb"]
    by += tuple(name for each in found for name in each.by)
    if None in others or len(named) > 1 or (by and named and named[0].role == "dyad"):
        raise FormulaError(
            f"{term} is not an effect term. An effect can be crossed only with plain columns, "
            "as in sender(a):year or absorb(a, b); dyad(a, b) stands alone."
        )
    by = tuple(dict.fromkeys(by))
    return replace(named[0], by=by) if named else EffectTerm("absorb", (), by)


def _refuse_misplaced(expression: Expression) -> None:
    inner = [called(node) for node in ast.walk(expression.tree) if node is not expression.tree]
    for role in SPELLING.keys() & inner:
        raise FormulaError(f"In {expression.text}, {SPELLING[role]} must be a term of its own.")


def _read_call(expression: Expression) -> EffectTerm:
    call, role = expression.tree, str(called(expression.tree))
    assert isinstance(call, ast.Call)
    names = [
        node.value if isinstance(node, ast.Constant) else expression.name(node)
        for node in call.args
    ]
    columns = tuple(name for name in names if isinstance(name, str))
    if call.keywords or not names or not len(columns) == len(names) == ARITY.get(role, len(names)):
        raise FormulaError(
            f"{expression.text} is malformed. {_caret_hint(expression.text)}"
            f"Write {SPELLING[role]}, with the names of columns."
        )
    return EffectTerm(role, (), columns) if role == "absorb" else EffectTerm(role, columns)


def split_offsets(
    terms: Sequence[Term], context: Mapping[str, Any]
) -> tuple[list[Term], list[Term]]:
    """Part the regressors from the terms offset(x). The caller's own function of that name wins."""
    if callable(context.get("offset")):
        return list(terms), []
    regressors: list[Term] = []
    offsets: list[Term] = []
    for term in terms:
        trees = [each.tree for each in term.factors]
        calls = [node for tree in trees for node in ast.walk(tree) if called(node) == "offset"]
        if calls and (calls != trees or len(calls) > 1):
            raise FormulaError(f"In {term.name}, offset(x) must be a term of its own.")
        (offsets if calls else regressors).append(term)
    return regressors, offsets
