"""The parts of the index that have no coefficient: offset=, exposure= and offset(x)."""

import ast
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.source import Source
from dyadic_econ._formula.interpreter.expression import called
from dyadic_econ._formula.terms import Term
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import FormulaError

KEYWORDS = ("offset", "exposure")


def in_index(keyword: str, values: Floats, source: Source, rows: Ints) -> Floats:
    """An offset enters the index as it is, and an exposure by its logarithm."""
    if keyword == "offset":
        return values
    source.refuse(values <= 0, rows, "The exposure is not positive", "Leave those rows out.")
    return np.log(values)


def read(keyword: str, given: Any, source: Source, rows: Ints) -> Floats:
    """Read one number, a column's name, or a value for each row."""
    if isinstance(given, Real):
        return in_index(keyword, np.full(len(rows), float(given)), source, rows)
    return in_index(keyword, as_floats(source.values(given, rows, keyword), keyword), source, rows)


def split(terms: Sequence[Term], context: Mapping[str, Any]) -> tuple[list[Term], list[Term]]:
    """Part the regressors from the terms offset(x). The caller's own function of that name wins."""
    if callable(context.get("offset")):
        return list(terms), []
    regressors: list[Term] = []
    offsets: list[Term] = []
    for term in terms:
        trees = [each.tree for each in term.factors]
        calls = [node for tree in trees for node in ast.walk(tree) if called(node) == "offset"]
        if calls and (calls != trees or len(calls) > 1):
            raise FormulaError(f"In {term.name}, offset(x) must be a term of its own.")
        (offsets if calls else regressors).append(term)
    return regressors, offsets


def as_numbers(values: Any) -> Any:
    """The formula's offset(): it only marks its term."""
    return 1.0 * values
