"""Multiply the factors of each term into its columns.

The terms and their factors' values on the complete rows go in. Out come named columns, in which a
category leaves out its reference level wherever other terms already span it.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from math import prod
from operator import mul

import numpy as np
import pandas as pd
from formulaic.formula import SimpleFormula
from formulaic.parser.types import Factor as ParsedFactor
from formulaic.parser.types import Term as ParsedTerm

from dyadic_econ._formula.interpreter.factors import Column, Value
from dyadic_econ._formula.size import MOST_CATEGORIES
from dyadic_econ._formula.terms import Term
from dyadic_econ._kernels import runtime
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import FormulaError

Piece = tuple[tuple[str, bool], ...]  # factors, and whether each leaves out its reference level
BLOCK = 4096  # rows copied at a time, so that they stay in cache
PART = 16 * BLOCK  # rows that one thread takes at a time


@lru_cache(maxsize=64)
def _pieces(terms: tuple[tuple[str, ...], ...], spanning: frozenset[str]) -> list[list[Piece]]:
    """Ask formulaic, on stand-in data, how to code each term so that no column repeats another."""
    if not spanning:
        return [[tuple((text, False) for text in term)] for term in terms]
    texts = list(dict.fromkeys(text for term in terms for text in term))
    stand_ins = {
        f"f{k}": pd.Categorical([0, 1]) if text in spanning else [0.0, 1.0]
        for k, text in enumerate(texts)
    }
    parsed = [
        ParsedTerm(
            [ParsedFactor(f"f{texts.index(text)}", eval_method="lookup") for text in term]
            or [ParsedFactor("1", eval_method="literal")]
        )
        for term in terms
    ]
    matrix = SimpleFormula(parsed, _ordering="none").get_model_matrix(pd.DataFrame(stand_ins))
    return [
        [
            tuple((texts[int(scoped.factor.expr[1:])], scoped.reduced) for scoped in piece.factors)
            for piece in structure.scoped_terms
        ]
        for structure in matrix.model_spec.structure
    ]


def code_terms(
    terms: Sequence[Term], values: Mapping[str, Value], rows: int
) -> dict[str, list[Column]]:
    """The columns of each term. Every factor must be complete."""
    spanning = frozenset(text for text, value in values.items() if value.spans_intercept)
    texts = tuple(tuple(factor.text for factor in term.factors) for term in terms)
    for term, names in zip(terms, texts, strict=True):
        if (width := prod(values[text].width for text in names)) > 1:
            job = f"Making {width:,} dummies for {term.name}"
            slopes = any(values[text].numbers() for text in names)  # which cannot be absorbed
            advice = "Use fewer levels." if slopes else "Use absorb() instead."
            size = float(min(width, 10**100))
            require_memory(job, 5.0 * rows * size + 4.0 * size**2, advice)
        if len(spanning.intersection(names)) > MOST_CATEGORIES:
            raise FormulaError(
                f"The formula passes the limit of {MOST_CATEGORIES} categories in one term. For "
                "an effect for each combination, use absorb()."
            )
    return {
        term.name: [
            column for piece in pieces for column in _products(piece, values, term.scale, rows)
        ]
        for term, pieces in zip(terms, _pieces(texts, spanning), strict=True)
    }


def _products(
    piece: Piece, values: Mapping[str, Value], scale: float, rows: int
) -> Iterator[Column]:
    """The columns of one piece: every product of one column from each of its factors."""
    if not piece:
        yield Column("Intercept", np.ones(rows))
        return
    factors = [values[text].columns(reduced) for text, reduced in piece]
    for backward in product(*reversed(factors)):  # the first factor varies fastest
        names, columns, references = zip(*reversed(backward), strict=True)
        column = reduce(mul, columns)
        yield Column(":".join(names), column if scale == 1 else scale * column, any(references))


def stack(columns: Sequence[Floats], rows: int) -> Floats:
    """Copy columns into a (rows, columns) matrix in row order."""
    matrix = np.empty((rows, len(columns)))

    def copy(starts: range) -> None:
        for start in starts:
            for number, column in enumerate(columns):
                matrix[start : start + BLOCK, number] = column[start : start + BLOCK]

    parts = [range(start, min(start + PART, rows), BLOCK) for start in range(0, rows, PART)]
    runtime.share(copy, parts, rows)
    return matrix
