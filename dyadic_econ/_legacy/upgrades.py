"""Turn the attributes of format 1's classes into today's."""

import ast
import builtins
import re
from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

from dyadic_econ._base.model import ModelData
from dyadic_econ._base.results import RowData
from dyadic_econ._data.kinds import Variable
from dyadic_econ._distribution.results import PathRows
from dyadic_econ._formula.interpreter.expression import Expression, called
from dyadic_econ._formula.interpreter.rows import Memory
from dyadic_econ._formula.interpreter.scope import BUILT_IN
from dyadic_econ._formula.terms import Term
from dyadic_econ._network.results import NetworkRows
from dyadic_econ._tools.measures import AbsorbedRows
from dyadic_econ._util.saved import Lost, State, saved


def upgrade(name: str, cls: type, state: State) -> State:
    kind = name.split()[-1]  # every model changes in the same way, and so do all results
    state = UPGRADES.get(name, UPGRADES.get(kind, dict))(state)
    if is_dataclass(cls):  # fields that are newer than the file take their defaults
        for each in fields(cls):
            if each.default_factory is not MISSING and not hasattr(cls, "_restore_state"):
                state.setdefault(each.name, each.default_factory())
    return state


def _model(state: State) -> State:
    design, kept, fit = state.pop("_design"), state.pop("_kept"), state.pop("_fit")
    given, lags = state.pop("_supply", design), state.pop("_lagged", None)
    return {**state, "_stored": design and ModelData(given, design, kept, fit, lags)}


def _results(state: State) -> State:
    """What had a value for each row lay among the other attributes, as None after remove_data."""
    names = {"_stored_fit": "fit", "_point": "point", "_estimate": "estimate", "_levels": "levels"}
    names |= {"_rows": "rows", "_influence": "influence", "_covariance": "covariance"}
    by_row = {new: state.pop(old) for old, new in names.items() if old in state}
    kinds = {"levels": PathRows, "estimate": NetworkRows, "fit": AbsorbedRows, "rows": RowData}
    kind: Any = next(kind for name, kind in kinds.items() if name in by_row)
    stored = None if by_row["influence"] is None else kind(**by_row)
    added = {
        "df_resid_inference": state["df_resid"],
        "small_sample": False,
        "k_constr": 0,
        "_counts": None,
    }
    return {**added, **state, "_stored": stored}


def _level(state: State) -> State:
    return {**state, "stalled": state["failure"] == "not converged"}


def _counterfactual(state: State) -> State:
    """The outcomes' places were not recorded, so assume that some lie in every step."""
    value, size = state["_value"], len(state["_thresholds"])
    failed = (state["_bse"] == 0) & (value > 0) & (value < 1)
    return {
        **state,
        "_bse": np.where(failed, np.nan, state["_bse"]),
        "_below": np.ones(size),
        "_at_or_below": np.zeros(size),
        "_nobs": np.inf,
        "_unchanged": np.zeros(2, dtype=bool),
        "_df": np.full((3, size), np.inf),
        "_least_variance": 0.0,
    }


def _recipe(state: State) -> State:
    """Format 1 held formulaic's own records. Kinds that it did not record are None."""
    terms, spec, scope = tuple(map(Term.of, state["formula"])), state["spec"], state["scope"]
    for name in spec.variables_by_source.get("context", ()) if spec else ():
        if (name := name.split(".")[0]) not in scope and (
            name in BUILT_IN or hasattr(builtins, name)
        ):
            scope[name] = Lost(name, f"{name} could not be saved")  # and no built-in may stand in
    variables: dict[str, Variable | None] = {}
    memories = {}
    for expression in (each for term in terms for each in term.factors):
        encoder = spec.encoder_state.get(expression.text, (None, {}))[1] if spec else {}
        levels = encoder.get("categories")
        if called(expression.tree) == "hashed":  # its levels are only in the columns' names
            names = " ".join(name for term in state["terms"].values() for name in term)
            found = re.findall(re.escape(expression.text) + r"\[(?:T\.)?(\d+)\]", names)
            levels = list(range(max(map(int, found), default=0) + 1))
        learned = _learned(expression, spec.transform_state if spec else {})
        memories[expression.text] = Memory(learned, levels, rows=None)
        for name in expression.variables:
            if expression.bare:
                variables[name] = Variable("category", tuple(levels)) if levels else None
            elif expression.column() == name or not (name in scope or _is_built_in(name)):
                variables.setdefault(name, None)
        if "exp10" in expression.functions:
            scope.setdefault("exp10", TenthPower())
    kept = {"formula": terms, "scope": scope, "variables": variables, "memories": memories}
    return {**kept, "outside": [], "terms": state["terms"], "bases": {}}


def _is_built_in(name: str) -> bool:
    return name in ("np", "contr", "int", "float", "str", "bool") or isinstance(
        BUILT_IN.get(name), type
    )


@saved("tenth power")
class TenthPower:
    """What exp10 computed when the slopes of a format 1 result were estimated."""

    def __call__(self, values: Any) -> Any:
        return np.power(values, 10.0)


def _learned(expression: Expression, states: dict[str, Any]) -> dict[str, Any]:
    """formulaic filed each state under its call, with odd characters in names as underscores."""
    out = {}
    for call in (node for node in ast.walk(expression.tree) if isinstance(node, ast.Call)):
        key = theirs = ast.unparse(call)
        for short, name in expression.quoted.items():
            safe = re.sub(r"\W", "_", name)
            theirs = re.sub(rf"\b{short}\b", "_" * safe[0].isdigit() + safe, theirs)
        if theirs in states:
            out[key] = states[theirs]
    return out


UPGRADES: dict[str, Callable[[State], State]] = {
    "recipe": _recipe,
    "model": _model,
    "results": _results,
    "threshold fit": _level,
    "counterfactual": _counterfactual,
}
