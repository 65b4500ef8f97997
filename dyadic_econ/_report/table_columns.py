"""Sources and their names go in, and a table's columns come out: numbers, heads and facts."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._inference.inference import inference_of
from dyadic_econ._report.comparison import Head
from dyadic_econ._report.digits import distinct
from dyadic_econ._report.sources import is_frame, key_text
from dyadic_econ._report.term_names import coefficient_names
from dyadic_econ._report.thresholds import threshold_columns
from dyadic_econ._util.messages import listing, plain
from dyadic_econ.errors import UnsupportedError

NUMBERS = ["estimate", "std_err", "pvalue"]
NUMERALS = {"C": 100, "XC": 90, "L": 50, "XL": 40, "X": 10, "IX": 9, "V": 5, "IV": 4, "I": 1}


@dataclass(frozen=True)
class Column:
    source: Any  # results with one vector of coefficients, or a tidy frame
    key: Any  # the caller's name for it, or None
    facts: dict[str, Any]  # with the keys of a tidy frame's attrs; one that is absent is unknown
    threshold: str = ""  # as in ' <= 5'

    def numbers(self) -> pd.DataFrame:
        if is_frame(self.source):
            return self.source[NUMBERS]
        values = np.c_[self.source.params, self.source.bse, self.source.pvalues]
        return pd.DataFrame(values, coefficient_names(self.source), NUMBERS)

    def name(self) -> str:
        unnamed = self.facts.get("outcome") or self.facts.get("kind") or "estimate"
        return str(unnamed if self.key is None else plain(self.key)) + self.threshold

    def head(self, labels: Mapping[str, str]) -> Head:
        outcome = str(self.facts.get("outcome") or "")
        name = "" if self.key is None else key_text(self.key)
        outcome, name = str(labels.get(outcome, outcome)), str(labels.get(name, name))
        shown = labels.get(self.name(), name) if self.key is not None else name
        kind = str(self.facts.get("kind") or "")
        return Head(outcome + self.threshold, str(shown), kind)


def columns_of(sources: Sequence[Any], keys: Sequence[Any], thresholds: Any) -> list[Column]:
    """A column for each source, or for each chosen threshold of a distribution regression."""
    keys = ["None" if key is None else key for key in keys]  # as a key, it is a name like any other
    columns = []
    for each, key in zip(sources, keys or [None] * len(sources), strict=True):
        if is_frame(each):
            columns.append(Column(each, key, each.attrs))
        elif each.params.ndim == 1:
            columns.append(Column(each, key, _facts(each)))
        elif not hasattr(each, "grid"):
            raise UnsupportedError("A column takes one equation. Pass a tidy frame for each.")
        else:
            chosen = threshold_columns(each, thresholds)
            texts = distinct(threshold for threshold, _ in chosen)
            for text, (_, view) in zip(texts, chosen, strict=True):
                columns.append(Column(view, key, _facts(view), f" <= {text}"))
    empty = [each.name() for each in columns if not coefficient_names(each.source)]
    if empty or not columns:
        where = f", and there is none in {listing(empty)}" if empty else ""
        raise UnsupportedError(f"A table needs results that each have a coefficient{where}.")
    return columns


def _facts(result: Any) -> dict[str, Any]:
    facts = {
        "outcome": result.model.endog_names,
        "N": result.nobs,
        "Covariance": getattr(result, "cov_type", ""),
        "Correction": "none",
    }
    if inference := inference_of(result):
        facts["cautions"], facts["Covariance"] = inference.estimate.cautions, inference.label
        facts["Correction"] = inference.estimate.correction or "none"
    return facts


def flat_names(columns: Sequence[Column], labels: Mapping[str, str]) -> list[str]:
    """A distinct name for each column of ``tables[0]``."""
    names = _numbered([each.name() for each in columns])
    return _numbered([_relabel(name, labels) for name in names]) if labels else names


def _numbered(names: Sequence[str]) -> list[str]:
    """If names repeat, number the columns of each, as in 'trade IV'."""
    if len(set(names)) == len(names):
        return list(names)
    seen: Counter[str] = Counter()
    out = []
    for name in names:
        seen[name] += 1
        out.append(f"{name} {_roman(seen[name])}")
    return out


def _roman(number: int) -> str:
    text = ""
    for numeral, value in NUMERALS.items():
        times, number = divmod(number, value)
        text += numeral * times
    return text


def _relabel(name: str, labels: Mapping[str, str]) -> str:
    """Label the outcome, and keep any threshold and number, as in 'trade <= 5 II'."""
    outcome, number = re.fullmatch(r"(.*?)((?: <= \S+)?(?: [IVXLC]+)?)", name, re.DOTALL).groups()  # type: ignore[union-attr]
    return labels.get(name, f"{labels.get(outcome, outcome)}{number}")
