"""Take the tree of records that format 2 holds, and give the tree that today's reader expects.

Files of format 1 pass through here too, once they have become records. To change a record, add a
function to STEPS under the record's name in format 2.
"""

from collections.abc import Callable
from typing import Any

from dyadic_econ._legacy import models, results
from dyadic_econ._util.saved import State

# A step takes a record, with its entry "@", and returns the record that replaces it. The records
# inside it are still of format 2, and have their steps afterwards. They may be shared, so a step
# must not change them in place.
Step = Callable[[State], State]


def with_defaults(**defaults: Any) -> Step:
    """A step that adds the fields which a record lacks."""
    return lambda record: {**defaults, **record}


STEPS: dict[str, Step] = {
    "covariance": with_defaults(observed=False),
    "effect": with_defaults(unordered=()),
    "effect term": with_defaults(slope=""),
    "foreign": with_defaults(format=2),  # the reader upgrades the records inside its bytes
    "marginal effects": with_defaults(_facts={}),
    "schema": with_defaults(
        precision_column=None, first_stage=None, slopes=None, slope_variables=None
    ),
    "structure": with_defaults(slopes=()),
    **dict.fromkeys(models.KINDS, models.upgrade),
    **dict.fromkeys(results.OURS, results.upgrade),
}


def upgrade(payload: Any) -> Any:
    """Apply each record's step, from the root down. What was shared stays shared."""
    return upgrader()(payload)


def upgrader() -> Callable[[Any], Any]:
    """The same, for several trees that may share records."""
    done: dict[int, tuple[Any, Any]] = {}  # by id: the original and its upgrade

    def visit(value: Any) -> Any:
        if type(value) not in (dict, list, tuple):
            return value
        if id(value) not in done:  # the original is kept, so that its id is not used again
            done[id(value)] = value, rebuild(value)
        return done[id(value)][1]

    def rebuild(value: Any) -> Any:
        if type(value) is dict:
            return {name: visit(item) for name, item in _apply_step(value).items()}
        if {dict, list, tuple}.isdisjoint(map(type, value)):  # such as a long list of labels
            return value
        return type(value)(map(visit, value))

    return visit


def _apply_step(record: State) -> State:
    name = record.get("@")
    if name == "subclass":  # the user's subclass changes as its base does
        state = dict(_apply_step({"@": record["base"], **record["state"]}))
        base = state.pop("@")
        return {**record, "base": base, "state": state}
    return STEPS[name](record) if name in STEPS else record
