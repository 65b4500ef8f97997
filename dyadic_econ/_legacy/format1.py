"""Take a pickle of format 1, and give its objects as the records of format 2.

unpickle reads the bytes into stand-ins. describe gives each stand-in's record, and the writer of
_saving calls it as it walks through them, since that writer knows pandas' and the user's objects.
"""

import io
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from dyadic_econ._legacy import foreign
from dyadic_econ._legacy.recipe import recipe_fields
from dyadic_econ._legacy.stand_ins import OLD_CLASSES, Draft, StandIn, stand_in, subclass_stand_in
from dyadic_econ._util.saved import NAMES, State, saved_base

# The two public dataclasses that were not frozen.
DATACLASS_FIELDS = {
    "band": "frame critical_value alpha _label _xlabel _ylabel _notes",
    "marginal effects": "margeff margeff_cov names margeff_options _outcome _notes",
}
# By id, the drafts of the objects that were passed to remember.
_DRAFTS: dict[int, Draft] = {}


class _Unpickler(foreign.Tolerant):
    def find_class(self, module: str, name: str) -> Any:
        if record_name := _record_name(module, name):
            return stand_in(record_name)
        found = super().find_class(module, name)
        if isinstance(found, type) and (base := saved_base(found)):
            return subclass_stand_in(found, NAMES[base])
        return found


def _record_name(module: str, class_name: str) -> str | None:
    package, _, path = module.partition(".")
    return OLD_CLASSES.get(path, {}).get(class_name) if package == "dyadic_econ" else None


def unpickle(payload: bytes) -> Draft:
    """Read what a result saved. The payload lacks the object that put labels on the results."""
    results = _Unpickler(io.BytesIO(payload)).load()
    has_thresholds = results.record_name == "distribution results"
    return Draft("labelled paths" if has_thresholds else "labelled results", {"results": results})


def remember(target: Any, state: State) -> Draft:
    """Give the draft of an object that pickle.load has made empty, and now has the old state for.

    Anything but results was pickled with no payload around it, so we cannot tell whether it is the
    outermost object. It must be filled in at once, and its draft kept for any object that holds it.
    """
    kind = type(target)
    if names := DATACLASS_FIELDS.get(NAMES.get(kind, "")):
        vars(target).update(state)  # with any attributes that the user set, which no record holds
        state = {name: state[name] for name in names.split()}
    if isinstance(target, StandIn):
        draft = _draft(target.record_name, state)
    else:
        base = saved_base(kind) or kind
        draft = _draft(NAMES[base], state, user_class=None if kind is base else kind)
    _DRAFTS[id(target)] = draft
    weakref.finalize(target, _DRAFTS.pop, id(target), None)
    return draft


def describe(value: Any) -> tuple[str, State] | None:
    """The name and fields of the record in format 2, if the value is one of format 1's objects."""
    kind = type(value)
    if isinstance(value, Draft):
        draft = value
    elif id(value) in _DRAFTS:
        draft = _DRAFTS[id(value)]
    elif isinstance(value, StandIn):
        draft = _draft(value.record_name, vars(value), value.user_class)
    elif isinstance(value, tuple) and hasattr(kind, "record_name"):
        draft = Draft(kind.record_name, dict(zip(kind.__match_args__, value, strict=True)))
    elif record_name := _record_name(kind.__module__, kind.__name__):
        # pickle.load found a class that still has its old path, and gave it the old attributes.
        draft = _draft(record_name, vars(value))
    else:
        return None
    return draft.name, draft.fields


def _draft(record_name: str, attributes: State, user_class: type | None = None) -> Draft:
    last_word = record_name.split()[-1]  # all models change in the same way, and so do all results
    convert = CONVERSIONS.get(record_name) or CONVERSIONS.get(last_word, dict)
    fields = {**_added_fields(record_name), **convert(dict(attributes))}
    if user_class:
        return Draft("subclass", {"cls": user_class, "base": record_name, "state": fields})
    return Draft(record_name, fields)


def _added_fields(record_name: str) -> State:
    """The fields that format 2 added to a record, with the values that format 1 implied."""
    unweighted = Draft("weighting", {"copies": None, "sampling": None})
    independent = Draft("independent rows", {"copies": None})
    added: dict[str, State] = {
        "band": {"_df": np.inf},
        "covariance": {
            "effects_label": "",
            "rows": independent,
            "small_sample": False,
            "floored": False,
        },
        "design": {"traits": None, "weighting": unweighted, "limit": None, "instruments": None},
        "independent rows": independent.fields,
        "marginal effects": {"df": np.inf},
        "problem": {"traits": None, "weighting": unweighted},
        "schema": {
            "row_notes": (),
            "population_columns": (),
            "exposure": False,
            "offset_terms": None,
            "endogenous": (),
            "instruments": (),
        },
    }
    return added.get(record_name, {})


def _model(state: State) -> State:
    """Gather what has a value for each row. After remove_data, all of it was None."""
    design = state.pop("_design")
    data = {
        "given": state.pop("_supply", design),
        "design": design,
        "kept": state.pop("_kept"),
        "fit": state.pop("_fit"),
        "generated": state.pop("_lagged", None),
    }
    return {**state, "_stored": None if design is None else Draft("model data", data)}


def _results(state: State) -> State:
    """Gather what has a value for each row, as for a model."""
    renamed = {"_stored_fit": "fit", "_point": "point", "_estimate": "estimate"}
    renamed |= {"_levels": "levels", "_rows": "rows"}
    renamed |= {"_influence": "influence", "_covariance": "covariance"}
    by_row = {new: state.pop(old) for old, new in renamed.items() if old in state}
    added = {
        "df_resid_inference": state["df_resid"],
        "small_sample": False,
        "k_constr": 0,
        "_counts": None,
    }
    stored = None if by_row["influence"] is None else _row_record(by_row)
    return {**added, **state, "_stored": stored}


def _row_record(by_row: State) -> Draft:
    if "levels" in by_row:
        return Draft("path rows", {**by_row, "adjusted": {}, "adjusted_influence": None})
    if "fit" not in by_row:
        return Draft("row data", {**by_row, "adjusted": None})
    name = "network rows" if "estimate" in by_row else "absorbed rows"
    return Draft(name, {**by_row, "adjusted": None, "constraints": None, "lagged": None})


def _layout(state: State) -> State:
    return {"codes": state["codes"], "sets": state["sets"]}


def _threshold_fit(state: State) -> State:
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


# From a copy of an object's attributes in format 1 to its fields in format 2.
CONVERSIONS: dict[str, Callable[[State], State]] = {
    "counterfactual": _counterfactual,
    "layout": _layout,
    "model": _model,
    "recipe": recipe_fields,
    "results": _results,
    "threshold fit": _threshold_fit,
}
