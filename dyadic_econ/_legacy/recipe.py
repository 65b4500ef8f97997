"""Take format 1's recipe, which held formulaic's objects, and give the fields of format 2's.

A recipe says how the regressors were made, so that new rows can be made in the same way. Format 2
holds each factor's text, what the factor learned from the data, and the kind of each variable.
"""

import ast
import builtins
import math
import re
from typing import Any

import numpy as np

from dyadic_econ._legacy.stand_ins import Draft
from dyadic_econ._util.saved import Lost, State, saved

BACKTICKS = re.compile(r"`([^`]*)`")
# The names that a formula knows without being told. The first are read as values, not only called.
KNOWN_VALUES = {"np", "contr", "int", "float", "str", "bool", "Poly", "Sum", "Helmert", "Diff"}
KNOWN_NAMES = KNOWN_VALUES | {"log", "log10", "log2", "exp", "exp10", "exp2", "bs", "cc", "cr"}
KNOWN_NAMES |= {"cs", "center", "lag", "poly", "scale", "hashed", "standardize", "C", "I", "Q"}
KNOWN_NAMES |= {"Treatment", "i", "offset"}


@saved("tenth power")
class TenthPower:
    """What exp10 computed when the slopes of a format 1 result were estimated."""

    def __call__(self, values: Any) -> Any:
        return np.power(values, 10.0)


class _Factor:
    """The Python code of one of formulaic's factors, and the names in it."""

    def __init__(self, factor: Any) -> None:
        self.text: str = factor.expr
        self.bare: bool = factor.eval_method.value == "lookup"  # just a name, however odd
        names = [] if self.bare else dict.fromkeys(BACKTICKS.findall(self.text))
        placeholders = {name: f"_quoted_{number}" for number, name in enumerate(names)}
        self.quoted = {placeholder: name for name, placeholder in placeholders.items()}
        if self.bare:
            self.tree: ast.expr = ast.Name(self.text, ast.Load())
        else:
            code = BACKTICKS.sub(lambda match: placeholders[match[1]], self.text)
            self.tree = ast.parse(code.strip(), mode="eval").body

        nodes = _free_nodes(self.tree)
        calls = [node for node in nodes if isinstance(node, ast.Call) and _function_name(node)]
        callees = {call.func for call in calls}
        self.functions = {_function_name(call) for call in calls if call.func in nodes}
        read = (self._variable(node) for node in nodes if node not in callees)
        self.variables = [name for name in read if name is not None]

    def _variable(self, node: ast.AST) -> str | None:
        """The variable that a node stands for, if it is a name or Q("name")."""
        match node:
            case ast.Name(name):
                return self.quoted.get(name, name)
            case ast.Call(ast.Name("Q"), [ast.Constant(name)]):
                return str(name)
        return None

    def column(self) -> str | None:
        """The column of a factor that is x or C(x, ...)."""
        match self.tree:
            case ast.Call(ast.Name("C"), [argument, *_]):
                return self._variable(argument)
        return self._variable(self.tree)


def _function_name(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _free_nodes(tree: ast.AST) -> list[ast.AST]:
    """A tree's nodes, less the names that a lambda or a comprehension binds."""
    nodes = list(ast.walk(tree))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return [node for node in nodes if not (isinstance(node, ast.Name) and node.id in bound)]


def recipe_fields(state: State) -> State:
    """A variable whose kind format 1 did not record has the kind None."""
    spec = state["spec"]  # formulaic's ModelSpec, or None if every term was a column of numbers
    scope = dict(state["scope"].fields["objects"])
    scope |= _unsaved_objects(spec, scope)
    terms, memories = [], {}
    variables: dict[str, Draft | None] = {}
    for term in state["formula"]:
        factors = [_Factor(part) for part in term.factors if part.eval_method.value != "literal"]
        terms.append(_term(term, factors))
        for factor in factors:
            levels = _levels(factor, spec, state["terms"])
            memories[factor.text] = _memory(_learned(factor, spec), levels)
            for name in factor.variables:
                if factor.bare:
                    variables[name] = _category(levels) if levels else None
                elif factor.column() == name or not (name in scope or name in KNOWN_VALUES):
                    variables.setdefault(name, None)
            if "exp10" in factor.functions:
                scope.setdefault("exp10", Draft("tenth power", {}))
    return {
        "formula": tuple(terms),
        "scope": Draft("scope", {"objects": scope}),
        "variables": variables,
        "outside": [],
        "memories": memories,
        "terms": state["terms"],
        "bases": {},
    }


def _unsaved_objects(spec: Any, scope: State) -> dict[str, Lost]:
    """The user's objects that could not be pickled, and for which no built-in may stand in."""
    used = spec.variables_by_source.get("context", ()) if spec else ()
    missing = [name for path in used if (name := path.split(".")[0]) not in scope]
    hidden = [name for name in missing if name in KNOWN_NAMES or hasattr(builtins, name)]
    return {name: Lost(name, f"{name} could not be saved") for name in hidden}


def _term(term: Any, factors: list[_Factor]) -> Draft:
    numbers = [float(part.expr) for part in term.factors if part.eval_method.value == "literal"]
    name = ":".join(part.expr for part in term.factors) if factors else "Intercept"
    code = tuple(Draft("expression", {"text": part.text, "bare": part.bare}) for part in factors)
    return Draft("term", {"name": name, "factors": code, "scale": math.prod(numbers, start=1.0)})


def _category(levels: list[Any]) -> Draft:
    return Draft("variable", {"kind": "category", "categories": tuple(levels), "ordered": False})


def _memory(learned: State, levels: list[Any] | None) -> Draft:
    unrecorded = {"guessed": False, "rows": None, "labels": "", "witness": None}
    return Draft("memory", {"learned": learned, "levels": levels, **unrecorded})


def _levels(factor: _Factor, spec: Any, columns: dict[str, list[str]]) -> list[Any] | None:
    """The levels of a categorical factor. columns holds the names of each term's columns."""
    if _function_name(factor.tree) == "hashed":  # its levels are only in the columns' names
        names = " ".join(name for term in columns.values() for name in term)
        numbers = re.findall(re.escape(factor.text) + r"\[(?:T\.)?(\d+)\]", names)
        return list(range(max(map(int, numbers), default=0) + 1))
    if spec and factor.text in spec.encoder_state:
        _, encoder = spec.encoder_state[factor.text]
        return encoder.get("categories")
    return None


def _learned(factor: _Factor, spec: Any) -> State:
    """What each call, such as center(x), learned from the data.

    formulaic filed it under the call's text, with odd characters in names as underscores.
    """
    states = spec.transform_state if spec else {}
    learned = {}
    for call in (node for node in ast.walk(factor.tree) if isinstance(node, ast.Call)):
        our_key = their_key = ast.unparse(call)
        for placeholder, name in factor.quoted.items():
            identifier = re.sub(r"\W", "_", name)
            if identifier[0].isdigit():
                identifier = f"_{identifier}"
            their_key = re.sub(rf"\b{placeholder}\b", identifier, their_key)
        if their_key in states:
            learned[our_key] = states[their_key]
    return learned
