"""Split a parsed formula into its outcome, its regressors and its effect terms."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.formula import SimpleFormula

from dyadic_econ.errors import FormulaError

SPELLING = {
    "sender": "sender(a)",
    "receiver": "receiver(b)",
    "node": "node(a, b)",
    "versus": "versus(a, b)",
    "dyad": "dyad(a, b)",
    "absorb": "absorb(c) or absorb(a, b)",
}
ARITY = {"sender": 1, "receiver": 1, "node": 2, "versus": 2, "dyad": 2}


@dataclass(frozen=True)
class EffectTerm:
    """An effect for each level of `ends`, within each combination of `by`."""

    role: str
    ends: tuple[str, ...]
    by: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.ends + self.by

    def __str__(self) -> str:
        if self.role == "absorb":
            return f"absorb({', '.join(self.by)})"
        return ":".join([f"{self.role}({', '.join(self.ends)})", *self.by])


@dataclass(frozen=True)
class Structure:
    """The effect terms, and the two columns that name each row's ends."""

    effects: tuple[EffectTerm, ...]
    ends: tuple[str, ...] | None
    directed: bool

    @property
    def columns(self) -> list[str]:
        named = [column for term in self.effects for column in term.columns]
        return list(dict.fromkeys([*(self.ends or ()), *named]))

    @classmethod
    def of(cls, terms: Sequence[EffectTerm]) -> "Structure":
        """Check that the terms agree about the ends."""
        roles = {term.role for term in terms}
        undirected = roles & {"node", "versus"}
        if undirected and len(roles - {"absorb", "dyad"}) > 1:
            raise FormulaError(
                f"{min(undirected)}() cannot be combined with the formula's other node effects. "
                "Write sender(a) + receiver(b) for directed pairs, node(a, b) for undirected "
                "pairs, or versus(a, b) for contests; absorb(c) adds any other effect."
            )
        first = {t.ends[0] for t in terms if t.role not in ("absorb", "receiver")}
        second = {t.ends[-1] for t in terms if t.role not in ("absorb", "sender")}
        if len(first) > 1 or len(second) > 1 or first & second:
            raise FormulaError(
                f"The terms {', '.join(str(t) for t in terms if t.ends)} must name the same two "
                "different columns as a row's ends, in the same order, as in sender(a) + "
                "receiver(b). Use absorb(c) for other effects."
            )
        effects = tuple(dict.fromkeys(term for term in terms if term.role != "dyad"))
        effects = tuple(sorted(effects, key=lambda term: not term.ends))
        return cls(effects, (*first, *second) if first and second else None, not undirected)


@dataclass(frozen=True)
class Parsed:
    """A formula's three parts."""

    outcome: SimpleFormula
    regressors: SimpleFormula
    structure: Structure


class Expression:
    """A factor's Python code, with backticks and Q("...") read as names."""

    def __init__(self, factor: Any) -> None:
        self.text = factor.expr
        self.bare = factor.eval_method.value == "lookup"
        self._quoted: dict[str, str] = {}
        if self.bare:
            self.tree: ast.expr = ast.Name(factor.expr, ast.Load())
        else:
            code = re.sub(r"`([^`]*)`", self._placeholder, factor.expr)
            self.tree = ast.parse(code.strip(), mode="eval").body

    def _placeholder(self, match: re.Match[str]) -> str:
        name = f"_quoted_{len(self._quoted)}"
        self._quoted[name] = match[1]
        return name

    def name(self, node: ast.AST) -> str | None:
        """The variable that a node stands for, if it is nothing more."""
        if isinstance(node, ast.Name):
            return self._quoted.get(node.id, node.id)
        if called(node) == "Q" and isinstance(node, ast.Call) and len(node.args) == 1:
            argument = node.args[0]
            return str(argument.value) if isinstance(argument, ast.Constant) else None
        return None

    def column(self) -> str | None:
        """The column of a factor that is x or C(x, ...)."""
        tree = self.tree
        wrapped = called(tree) == "C" and isinstance(tree, ast.Call) and tree.args
        return self.name(tree.args[0] if isinstance(tree, ast.Call) and wrapped else tree)

    def names(self) -> tuple[list[str], list[str]]:
        """Return the variables that the code reads and the functions that it calls."""
        nodes = list(ast.walk(self.tree))
        callees = [n.func for n in nodes if isinstance(n, ast.Call) and called(n)]
        local = {n.arg for n in nodes if isinstance(n, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        read = [self.name(n) for n in nodes if n not in callees]
        functions = [n.id for n in callees if isinstance(n, ast.Name) and n.id not in local]
        return [name for name in read if name is not None and name not in local], functions


def called(node: ast.AST) -> str | None:
    """The name of the function, if the node is a plain call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def parse(formula: str, columns: Sequence[str]) -> Parsed:
    """Read a formula, given the columns that a dot may stand for."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, as in 'y ~ x', not {type(formula)}.")
    return _parse(formula, tuple(columns) if "." in formula else ())


@lru_cache(maxsize=64)  # parsing costs as much as a Newton step, and loops repeat their formula
def _parse(formula: str, columns: tuple[str, ...]) -> Parsed:
    try:
        parsed = Formula(formula, _context={"__formulaic_variables_available__": list(columns)})
        return _split(parsed, formula)
    except (FormulaicError, SyntaxError, TypeError, KeyError, IndexError, RuntimeError) as error:
        detail = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        raise FormulaError(f"Cannot read {formula!r}. {_caret_hint(formula)}{detail}") from error


def _caret_hint(formula: str) -> str:
    found = re.search(r"(\w+)\s*\^\s*([A-Za-z_]\w*)", formula)
    if not found:
        return ""
    a, b = found.groups()
    return (
        f"For fixest's {a}^{b}, write {a}:{b} after the bar, sender({a}):{b} or absorb({a}, {b}). "
    )


def _split(parsed: Any, formula: str) -> Parsed:
    outcome = getattr(parsed, "lhs", None)
    if not isinstance(outcome, SimpleFormula) or len(outcome) != 1:
        raise FormulaError(f"{formula!r} needs one outcome before '~', as in 'y ~ x'.")
    parts = parsed.rhs if isinstance(parsed.rhs, tuple) else (parsed.rhs,)
    if len(parts) > 2:
        raise FormulaError("A formula takes one bar, as in 'y ~ x | a + b', and no instruments.")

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
    return Parsed(outcome, SimpleFormula(regressors), structure)


def _effect(term: Any, after_bar: bool) -> EffectTerm | None:
    expressions = [Expression(factor) for factor in term.factors]
    calls = [each for each in expressions if called(each.tree) in SPELLING]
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
