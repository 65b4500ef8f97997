"""The package's shape: imports point one way, and public names are documented."""

import ast
import inspect
from pathlib import Path

import pytest

import dyadic_econ as de

# From the bottom up. A folder may import only from those before it.
LAYERS = ["_kernels", "_util", "_effects", "_solver", "_legacy", "_saving", "_data", "_design"]
LAYERS += ["_formula", "_estimate", "_inference", "_report", "_index", "_tools", "_gravity"]
LAYERS += ["_base", "_glm", "_iv", "_pairwise", "_network", "_distribution"]
LAYERS += ["_staggered", "simulate"]
ARITHMETIC = ["_util/*", "_kernels/*", "_effects/*", "_solver/*"]
ARITHMETIC += [
    f"_inference/{name}" for name in ("applied", "dependence", "hac", "leverage", "joint")
]
ARITHMETIC += [f"_index/{name}" for name in ("averages", "likelihood", "predictor")]
ARITHMETIC += [f"_index/corrections/{name}" for name in ("analytic", "jackknife", "penalty")]
ARITHMETIC += [f"_pairwise/{name}" for name in ("cells", "linear", "logit", "quadruples")]
ARITHMETIC += [f"_network/{name}" for name in ("grid", "multiplier", "search", "stability")]
ARITHMETIC += ["_gravity/scaling", "_gravity/economy", "_index/corrections/three_way"]
ARITHMETIC += ["_tools/margin_terms", "_distribution/sweep"]
PACKAGE = Path(de.__file__).parent


def imports(pattern):
    for path in PACKAGE.glob(f"{pattern}.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((prefix + alias.name).split(".") for alias in node.names)


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} - {"datasets"} == set(
        LAYERS
    )


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way(folder):
    above, found = LAYERS[LAYERS.index(folder) + 1 :], list(imports(f"{folder}/**/*"))
    assert found
    assert not [name for name in found if name[0] == "dyadic_econ" and name[1] in above]


@pytest.mark.parametrize("pattern", ARITHMETIC)
def test_the_arithmetic_knows_nothing_of_pandas(pattern):
    found = {name[0] for name in imports(pattern)}
    assert found
    assert not found & {"pandas", "statsmodels"}


@pytest.mark.parametrize("module", [de, de.simulate, de.datasets])
def test_public_names_have_an_example(module):
    for name in module.__all__:
        value = getattr(module, name)
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
            assert ">>>" in value.__doc__, name
