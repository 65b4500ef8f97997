"""Take the tree of records that format 2 holds, and give the tree that today's reader expects.

Files of format 1 pass through here too, once they have become records. To change a record, add a
function to STEPS under the record's name in format 2.
"""

from collections.abc import Callable
from typing import Any

from dyadic_econ._util.saved import State

# A step takes a record, with its entry "@", and returns the record that replaces it. The records
# inside it have had their steps. They may be shared, so a step must not change them in place.
Step = Callable[[State], State]


def with_defaults(**defaults: Any) -> Step:
    """A step that adds the fields which a record lacks."""
    return lambda record: {**defaults, **record}


RESULTS = ["absorbed", "distribution", "iv", "network", "ols", "pairwise", "ppml", "tobit"]
STEPS: dict[str, Step] = {
    "covariance": with_defaults(observed=False),
    "effect": with_defaults(unordered=()),
    "schema": with_defaults(precision_column=None, first_stage=None),
    **{f"{kind} results": with_defaults(_asked_t=None) for kind in RESULTS},
}


def upgrade(payload: Any) -> Any:
    """Apply each record's step, from the leaves up. What was shared stays shared."""
    upgraded: dict[int, Any] = {}  # by the id of the original, which the payload keeps alive

    def visit(value: Any) -> Any:
        if type(value) not in (dict, list, tuple):
            return value
        if id(value) not in upgraded:
            upgraded[id(value)] = rebuild(value)
        return upgraded[id(value)]

    def rebuild(value: Any) -> Any:
        if type(value) is dict:
            return _apply_step({name: visit(item) for name, item in value.items()})
        if {dict, list, tuple}.isdisjoint(map(type, value)):  # such as a long list of labels
            return value
        return type(value)(map(visit, value))

    return visit(payload)


def _apply_step(record: State) -> State:
    name = record.get("@")
    if name == "subclass":  # the user's subclass changes as its base does
        state = dict(_apply_step({"@": record["base"], **record["state"]}))
        base = state.pop("@")
        return {**record, "base": base, "state": state}
    return STEPS[name](record) if name in STEPS else record
