"""Frames, designs and formulas are layers, and the interpreter is fenced off inside the last."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ._data.kinds import canonical
from dyadic_econ._formula.interpreter.rows import Factor

from support import TWO_WAY, graph

PACKAGE = Path(de.__file__).parent
INTERPRETER = "_formula.interpreter"
# The files of _data that work on one column, and so never hold the caller's frame.
COLUMN_FILES = ("_data.columns", "_data.kinds", "_data.levels", "_data.precision")


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


def is_inside(module, *folders):
    return any(f"{module}.".startswith(f"{folder}.") for folder in folders)


FILES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(module):
    """Our modules that a file imports, even inside a function or for type checking."""
    names = []
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                names.append(whole if whole.removeprefix("dyadic_econ.") in FILES else node.module)
    return {name.removeprefix("dyadic_econ.") for name in names if is_inside(name, "dyadic_econ")}


def imports_of(*folders):
    imports = {module: imported_by(module) for module in FILES if is_inside(module, *folders)}
    assert imports
    return imports


@pytest.mark.parametrize(
    ("folder", "above"), [("_data", ["_design", "_formula"]), ("_design", ["_formula"])]
)
def test_a_layer_imports_nothing_from_those_above_it(folder, above):
    for module, imported in imports_of(folder).items():
        assert not [name for name in imported if is_inside(name, *above)], module


def test_no_file_imports_one_that_imports_it():
    imports = imports_of("_data", "_design", "_formula")
    assert set(TopologicalSorter(imports).static_order()) >= set(imports)  # or CycleError


def test_the_interpreter_imports_only_what_works_on_columns():
    allowed = (INTERPRETER, *COLUMN_FILES, "_util", "errors")
    for module, imported in imports_of(INTERPRETER, *COLUMN_FILES).items():
        assert not [name for name in imported if not is_inside(name, *allowed)], module


def test_only_the_formula_folder_imports_the_interpreter():
    for module in FILES:
        if not is_inside(module, "_formula"):
            assert not [name for name in imported_by(module) if is_inside(name, INTERPRETER)], (
                module
            )


def test_the_interpreter_is_given_only_the_typed_columns_that_the_formula_names(monkeypatch):
    given, start = [], Factor.__init__

    def record(self, expression, columns, *others):
        given.extend(columns.items())
        start(self, expression, columns, *others)

    monkeypatch.setattr(Factor, "__init__", record)
    frame = graph().astype({"x": "float32", "z": "Float64"}).rename(index=lambda row: f"r{row}")
    results = de.ols(f"level ~ x + I(z**2) + {TWO_WAY}", frame).fit()
    results.predict(frame)
    assert {name for name, _ in given} == {"level", "x", "z"}
    for _, column in given:
        assert column.dtype == canonical(column).dtype == float
        assert column.index.equals(pd.RangeIndex(len(frame)))
