"""SCHEMA declares the saved format, and the classes, the writer and the reader keep to it."""

import dataclasses
import io
import pickle

import pytest
from saved import every_model

import dyadic_econ as de
from dyadic_econ._legacy import format2
from dyadic_econ._saving.records import READERS, Reader, Writer
from dyadic_econ._saving.schema import FORMAT, SCHEMA
from dyadic_econ._util.saved import CLASSES
from dyadic_econ.errors import SavedResultsError


def test_every_record_has_a_class_or_a_reader():
    assert sorted(SCHEMA) == sorted([*CLASSES, *READERS, "foreign"])


def test_tuples_and_dataclasses_have_the_fields_of_their_records():
    """The fields of any other class show only in an object, which the writer checks."""
    for name, cls in CLASSES.items():
        if issubclass(cls, tuple):
            assert set(cls._fields) == SCHEMA[name].fields, name
        elif dataclasses.is_dataclass(cls) and not hasattr(cls, "_saved_state"):
            assert {field.name for field in dataclasses.fields(cls)} == SCHEMA[name].fields, name


def payloads(pickled):
    """What a pickle passes to _restore, from format 2 on."""
    states = []

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            found = super().find_class(module, name)
            if (module, name) != ("dyadic_econ", "_restore"):
                return found
            return lambda state: states.append(state) or found(state)

    Spy(io.BytesIO(pickled)).load()
    return [state["payload"] for state in states]


def record_names(tree):
    if isinstance(tree, dict):
        return {tree.get("@")} | record_names(list(tree.values()))
    return set().union(*map(record_names, tree)) if isinstance(tree, list | tuple) else set()


def test_every_record_is_in_a_saved_file():
    """If this fails, raise FORMAT and write its file with tests/saved/every_model.py."""
    cases = every_model.read(every_model.path(FORMAT))["cases"].values()
    found = record_names([payloads(case["pickle"]) for case in cases])
    assert SCHEMA.keys() - found == set()


def connectivity():
    return de.Connectivity([[0, 1], [1, 0]], ["a", "b"])


def test_the_writer_refuses_a_renamed_attribute():
    weights = connectivity()
    vars(weights)["_matrix"] = vars(weights).pop("_w")
    with pytest.raises(SavedResultsError, match=r"'connectivity' lacks .*_w.*fault in dyadic_econ"):
        pickle.dumps(weights)


def test_the_writer_refuses_an_undeclared_attribute():
    family = CLASSES["poisson family"]()
    family.tolerance = 1e-8
    with pytest.raises(SavedResultsError, match=r"has the unknown .*tolerance"):
        Writer()(family)


def test_a_users_attribute_is_saved():
    weights = connectivity()
    weights.source = "a survey"
    assert pickle.loads(pickle.dumps(weights)).source == "a survey"


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"@": "note", "text": ""}, "lacks .*category"),
        ({"@": "note", "text": "", "category": None, "more": 1}, "has the unknown .*more"),
        (
            {"@": "subclass", "cls": {"@": "class", "name": "band"}, "base": "band", "state": {}},
            "lacks",
        ),
        ({"@": "novelty"}, "Upgrade"),
    ],
)
def test_the_reader_refuses_other_fields(record, message):
    with pytest.raises(SavedResultsError, match=message):
        Reader()(record)


def test_an_upgrade_keeps_shared_records_shared_and_leaves_its_input():
    effect = {"@": "effect", "term": None, "labels": [1, 2]}
    subclass = {"@": "subclass", "cls": None, "base": "effect", "state": {"term": None}}
    upgraded = format2.upgrade({"first": effect, "others": [(effect,), subclass]})
    assert upgraded["first"] is upgraded["others"][0][0]
    assert upgraded["first"]["unordered"] == upgraded["others"][1]["state"]["unordered"] == ()
    assert "unordered" not in effect and subclass["state"] == {"term": None}
