"""Parse a formula into its outcome, its regressors and its effect terms.

The text goes in, and `Parsed` comes out. No data are read. Other folders that look at a term's
factors take `Expression` and `called` from here, since the interpreter is fenced off.
"""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.formula import SimpleFormula
from formulaic.parser.algos.tokenize import tokenize

from dyadic_econ._design.structure import Structure
from dyadic_econ._formula import misreadings, size
from dyadic_econ._formula.effect_terms import read_effects
from dyadic_econ._formula.interpreter.expression import Expression as Expression
from dyadic_econ._formula.interpreter.expression import called as called
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import FormulaError


@saved("term")
@dataclass(frozen=True)
class Term:
    """A product of factors and a number. The intercept has no factors."""

    name: str
    factors: tuple[Expression, ...] = ()
    scale: float = 1.0

    @classmethod
    def of(cls, term: Any) -> "Term":
        """Convert one of formulaic's terms."""
        numbers = [parsed.expr for parsed in term.factors if parsed.eval_method.value == "literal"]
        factors = tuple(
            Expression.of(parsed) for parsed in term.factors if parsed.expr not in numbers
        )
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


def parse(formula: str, columns: Sequence[str], context: Mapping[str, Any]) -> Parsed:
    """Read a formula, given the columns that a dot may stand for, and the caller's names."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, as in 'y ~ x', not {type(formula)}.")
    size.check_length(formula)
    return _parse(formula, tuple(columns) if "." in formula else (), callable(context.get("pair")))


@lru_cache(maxsize=64)  # parsing costs as much as a Newton step, and loops repeat their formula
def _parse(formula: str, columns: tuple[str, ...], own_pair: bool) -> Parsed:
    try:
        text = _brace_chains(formula)
        tree = size.checked_tree(text, columns)
        context = {"__formulaic_variables_available__": list(columns)}
        parsed = Formula(text, _parser=size.PARSER, _context=context)
        return _split(parsed, formula, misreadings.check(tree, formula), own_pair)
    except FormulaError:
        raise
    except (FormulaicError, SyntaxError, TypeError, LookupError, RuntimeError, ValueError) as error:
        detail = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        raise FormulaError(
            f"Cannot read {formula!r}. {misreadings.caret_hint(formula)}{detail}"
        ) from error


def _brace_chains(formula: str) -> str:
    """Put x.groupby(a).shift(1) in braces, since formulaic ends a factor at its first call."""
    if not re.search(r"[)\]`]\.", formula):  # which spares a long formula a slow pass
        return formula
    chains: list[tuple[int, int]] = []
    for before, token in pairwise(tokenize(formula)):
        first = int(before.source_start or 0)
        start, last = int(token.source_start or 0), int(token.source_end or 0)
        if re.match(r"\.[^\W\d]", token.token) and formula[start - 1] in ")]`":
            if chains and chains[-1][1] == start:  # one more link of the last chain
                first = chains.pop()[0]
            chains.append((first, last + 1))
    for first, stop in reversed(chains):
        formula = f"{formula[:first]}{{{formula[first:stop]}}}{formula[stop:]}"
    return formula


def _split(parsed: Any, formula: str, doubts: list[misreadings.Doubt], own_pair: bool) -> Parsed:
    """Sort formulaic's terms into the outcome, the regressors and the effects."""
    outcome = getattr(parsed, "lhs", None)
    if not isinstance(outcome, SimpleFormula) or len(outcome) != 1 or not outcome[0].degree:
        raise FormulaError(f"{formula!r} needs one outcome before '~', as in 'y ~ x'.")
    parts = parsed.rhs if isinstance(parsed.rhs, tuple) else (parsed.rhs,)
    if len(parts) > 2:
        raise FormulaError("A formula takes one bar, as in 'y ~ x | a + b'.")

    regressors, effects = [], []
    for number, part in enumerate(parts):
        for term in part:
            found = read_effects(term, number == 1 and term.degree > 0, own_pair)
            if found:
                effects += found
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


def slope_terms(structure: Structure) -> list[Term]:
    """The variables that have absorbed slopes, each once."""
    codes = dict.fromkeys(term.slope for term in structure.slopes)
    return [Term(code, (Expression(code, bare=code.isidentifier()),)) for code in codes]


def split_offsets(
    terms: Sequence[Term], context: Mapping[str, Any]
) -> tuple[list[Term], list[Term]]:
    """Part the regressors from the terms offset(x). The caller's own function of that name wins."""
    if callable(context.get("offset")):
        return list(terms), []
    regressors: list[Term] = []
    offsets: list[Term] = []
    for term in terms:
        trees = [factor.tree for factor in term.factors]
        calls = [node for tree in trees for node in ast.walk(tree) if called(node) == "offset"]
        if calls and (calls != trees or len(calls) > 1):
            raise FormulaError(f"In {term.name}, offset(x) must be a term of its own.")
        (offsets if calls else regressors).append(term)
    return regressors, offsets
