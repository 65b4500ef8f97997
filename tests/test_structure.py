"""The rules of docs/architecture.md, checked on the source."""

import ast
import dataclasses
import graphlib
from pathlib import Path

import pytest

import dyadic_econ as de
from dyadic_econ._estimate.estimate import Estimate, Estimator
from dyadic_econ._inference.cov_types import COV_TYPES
from dyadic_econ._inference.inference import Inference, inference_of

from support import MODELS, fit, graph

PACKAGE = Path(de.__file__).parent
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text("utf-8"))
    )
    for path in PACKAGE.rglob("*.py")
}
MOST_PRIVATE_USES = 29


@pytest.fixture
def frame():
    return graph(16)


def imported_files(tree):
    """Wherever the import stands: in a function, or for type checking only."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in TREES else node.module


def test_no_file_imports_one_that_imports_it():
    graph = {name: set(imported_files(tree)) & TREES.keys() for name, tree in TREES.items()}
    graph["dyadic_econ"].discard("dyadic_econ")  # which is how it names its compiled and data parts
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES) > 200


def is_private(name):
    return isinstance(name, str) and name.startswith("_") and not name.endswith("__")


def private_uses(tree):
    """Members with an underscore that are read from anything but self, or imported."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                yield ast.unparse(node)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            owner, name = node.args[:2]
            if is_private(getattr(name, "value", None)) and ast.unparse(owner) != "self":
                yield ast.unparse(node)
        elif isinstance(node, ast.ImportFrom) and node.module != "dyadic_econ":
            yield from (alias.name for alias in node.names if is_private(alias.name))


def test_the_search_finds_private_uses():
    code = "from a import _b\nres._fit\nself.model._x\ngetattr(m, '_y')\nself._own\nx.__doc__"
    assert len(list(private_uses(ast.parse(code)))) == 4


def test_few_objects_read_the_private_members_of_another():
    found = [f"{name}: {use}" for name, tree in TREES.items() for use in private_uses(tree)]
    assert len(found) <= MOST_PRIVATE_USES, "\n".join(found)
    assert not [
        use for use in found if use.startswith(("dyadic_econ._tools", "dyadic_econ._gravity"))
    ]


def compared_texts(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare | ast.MatchValue):
            yield from (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))


def test_only_the_table_compares_the_name_of_a_covariance():
    assert set(compared_texts(ast.parse("a in ('HC0', 'pair') or b == 'HAC'"))) <= COV_TYPES.keys()
    found = {
        name: names
        for name, tree in TREES.items()
        if (names := set(compared_texts(tree)) & COV_TYPES.keys())
    }
    assert found.keys() <= {"dyadic_econ._inference.cov_types"}


@pytest.mark.parametrize("name", MODELS)
def test_at_most_three_of_our_classes_stand_behind_a_result(name, frame):
    res = fit(name, frame)
    for each in (res, res._results):
        ours = [kind for kind in type(each).__mro__ if kind.__module__.startswith("dyadic_econ")]
        assert 1 <= len(ours) <= 3, ours


@pytest.mark.parametrize("name", MODELS)
def test_what_stands_behind_a_result_is_frozen(name, frame):
    inference = inference_of(fit(name, frame))
    estimate = inference.estimate
    for part, kind in [
        (inference, Inference),
        (estimate, Estimate),
        (estimate.estimator, Estimator),
    ]:
        assert isinstance(part, kind)
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(part, dataclasses.fields(part)[0].name, None)
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.design.y = None


def test_every_folder_says_what_it_is_for():
    for path in PACKAGE.rglob("__init__.py"):
        assert len(ast.get_docstring(ast.parse(path.read_text("utf-8"))).split()) > 15, path
