"""A table's columns go in, and its rows come out, each as a label and a cell for every column."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._report.digits import DECIMALS, row_format
from dyadic_econ._report.effect_rows import effect_terms
from dyadic_econ._report.sources import is_frame
from dyadic_econ._report.stars import Stars
from dyadic_econ._report.table_columns import Column
from dyadic_econ._report.term_names import coefficient_names
from dyadic_econ.errors import OptionError

Row = tuple[str, list[Any]]

R_SQUARED = {"R-squared": "rsquared", "R-squared Adj.": "rsquared_adj"}


def coefficient_rows(
    columns: Sequence[Column],
    renamed: Sequence[Mapping[str, str]],
    names: Sequence[str],
    stars: Stars,
    float_format: str | None,
) -> list[Row]:
    """For each name a row of estimates, and beneath it an unlabelled row of errors."""
    numbers = [each.numbers().rename(index=to) for each, to in zip(columns, renamed, strict=True)]
    values = np.stack([each.reindex(names).to_numpy(float) for each in numbers], axis=1)
    rows: list[Row] = []
    for name, row in zip(names, values, strict=True):
        write = row_format(row[:, 0], row[:, 1]) if float_format is None else float_format.__mod__
        estimates, errors = [], []
        for column, own, (estimate, error, pvalue) in zip(columns, numbers, row, strict=True):
            # A frame may leave a number out. In a fit, a missing one is a failure and must show.
            fitted = name in own.index and not is_frame(column.source)
            has_estimate, has_error = fitted | ~np.isnan([estimate, error])
            estimates.append(write(estimate) + stars.symbol(pvalue) if has_estimate else "")
            errors.append(f"({write(error)})" if has_error else "")
        rows += [(name, estimates), ("", errors)]
    return rows


def r_squared_rows(columns: Sequence[Column], float_format: str | None) -> list[Row]:
    fmt, rows = float_format or f"%.{DECIMALS}f", []
    for label, member in R_SQUARED.items():
        values = [None if is_frame(c.source) else getattr(c.source, member, None) for c in columns]
        rows.append((label, ["" if pd.isna(value) else fmt % value for value in values]))
    return [(label, cells) for label, cells in rows if any(cells)]


def info_rows(columns: Sequence[Column], info_dict: Mapping[str, Any] | None) -> list[Row]:
    """statsmodels' info_dict: a function of the results for each row, or a dict for each class."""
    found = [_info(each, info_dict) for each in columns]
    labels = dict.fromkeys(label for each in found for label in each)
    return [(label, [each.get(label, "") for each in found]) for label in labels]


def _info(column: Column, info_dict: Mapping[str, Any] | None) -> dict[str, Any]:
    if is_frame(column.source):  # the functions are of results, but it may know such a row itself
        return {
            label: cell for label, cell in _fact_cells(column).items() if label in (info_dict or ())
        }
    result, out = column.source, {}
    if info_dict:
        functions = info_dict.get(type(result.model).__name__, info_dict)
    else:
        functions = getattr(result, "default_model_infos", None) or {}
    for label, function in functions.items():
        if not isinstance(function, dict):
            if not callable(function):
                raise OptionError(f"In info_dict, {label!r} must be a function of a fit.")
            try:
                out[label] = function(result)
            except AttributeError:
                out[label] = ""
    return out


def dummy_row(columns: Sequence[Column], variable: str, present: str, absent: str) -> Row:
    """statsmodels' row for fixed_effects, which here counts absorbed effects as well as dummies."""
    cells = []
    for source in (each.source for each in columns):
        terms = effect_terms(source)
        plain = [term for term in terms or () if not (term.slope or (term.by and term.columns[1:]))]
        absorbed = any(variable in term.columns for term in plain)
        dummies = any(f"C({variable})" in name for name in coefficient_names(source))
        # Results from bare arrays have no names by which to tell dummies.
        known = terms is not None if is_frame(source) else hasattr(source.params, "index")
        cells.append(present if absorbed or dummies else absent if known else "")
    return f"{variable} FE", cells


def fact_rows(columns: Sequence[Column]) -> list[Row]:
    """The kind of errors, the correction and the rows used, if any column knows them."""
    found = [_fact_cells(each) for each in columns]
    rows = [(label, [each[label] for each in found]) for label in found[0]]
    return [(label, cells) for label, cells in rows if any(cells)]


def _fact_cells(column: Column) -> dict[str, str]:
    cells = {label: str(column.facts.get(label) or "") for label in ("Covariance", "Correction")}
    rows = column.facts.get("N", np.nan)
    return cells | {"N": f"{int(rows):,}" if pd.notna(rows) else ""}
