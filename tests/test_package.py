"""The package's shape: imports point one way, and public names are documented."""

import ast
import inspect
from pathlib import Path

import pytest

import dyadic_econ as de

LAYERS = [
    "_kernels",
    "_effects",
    "_covariance",
    "_network",
    "_estimators",
    "_formula",
    "_results",
    "_models",
    "simulate",
]


def imports(folder):
    for path in Path(de.__file__).with_name(folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((prefix + alias.name).split(".") for alias in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way(folder):
    above, found = LAYERS[LAYERS.index(folder) + 1 :], list(imports(folder))
    assert found
    assert not [name for name in found if name[0] == "dyadic_econ" and name[1] in above]
    if "_formula" in above:
        assert not [name for name in found if name[0] in ("pandas", "statsmodels")]


@pytest.mark.parametrize("module", [de, de.simulate, de.datasets])
def test_public_names_have_an_example(module):
    for name in module.__all__:
        value = getattr(module, name)
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
            assert ">>>" in value.__doc__, name
