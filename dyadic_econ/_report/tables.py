"""Several results side by side."""

import inspect
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary2

from dyadic_econ._inference.inference import inference_of
from dyadic_econ._report.digits import LegibleFormat, distinct
from dyadic_econ._report.effect_rows import effect_rows
from dyadic_econ._report.rendering import DEFAULT_FORMAT, Summary2
from dyadic_econ._report.term_names import factors_of, relabel, shared_labels, shared_names
from dyadic_econ._report.thresholds import threshold_columns
from dyadic_econ.errors import OptionError, UnsupportedError

NUMERALS = {"C": 100, "XC": 90, "L": 50, "XL": 40, "X": 10, "IX": 9, "V": 5, "IV": 4, "I": 1}


def summary_col(
    results: Any,
    *args: Any,
    labels: Mapping[str, str] | None = None,
    thresholds: Any = None,
    **kwargs: Any,
) -> Summary2:
    """Put results side by side, with rows for their effects, covariance and correction.

    A term or a set of effects has one row, however the formulas spell it. Effects that a fit's
    finer effects contain are marked ``Implied``.

    Parameters
    ----------
    results : list or dict of results
        From this package or from statsmodels. A dict's keys name the columns.
        A distribution regression gets a column for each of some thresholds.
    labels : dict, optional
        Other names for regressors, outcomes, effect terms or any other rows.
    thresholds : array, optional
        Those to show, from ``res.grid.index``. By default, five across the grid.
    *args, **kwargs
        Passed to ``statsmodels.iolib.summary2.summary_col``: ``stars``, ``model_names``,
        ``float_format``, ``info_dict``, ``regressor_order`` and so on. Without a
        ``float_format``, a number has four decimals, or more digits if it is tiny.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
        Print it, or call ``as_html()``, ``as_latex()`` or ``as_csv()``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
    >>> table = de.summary_col([res, res.get_robustcov_results("dyadic")], stars=True)
    >>> table.tables[0].loc["Covariance"].tolist()
    ['HC0', 'dyadic']
    """
    if not isinstance(labels, Mapping | None):
        raise OptionError("labels must be a dict, such as {'log(dist)': 'Distance'}.")
    results, names = named(results)
    options = inspect.signature(summary2.summary_col).bind(results, *args, **kwargs).arguments
    names = options.get("model_names") or names or [str(e.model.endog_names) for e in results]
    if len(names) != len(results):
        raise OptionError(f"model_names needs a name for each of the {len(results)} results.")
    results, names = _by_threshold(results, list(names), thresholds)
    if not results or not all(each.params.size for each in results):
        raise UnsupportedError("A table needs results that each have a coefficient.")
    renamed = shared_names(results)
    spellings = {name: shown for each in renamed for name, shown in each.items()}
    options |= {"results": results, "model_names": _numbered(names)}
    options.setdefault("float_format", LegibleFormat(DEFAULT_FORMAT))
    if options.get("regressor_order"):
        options["regressor_order"] = _every_spelling(options["regressor_order"], spellings)
    plain = summary2.summary_col(**options)
    table = _merge_rows(plain.tables[0], spellings)
    facts = [_facts(each) for each in results]
    for column in options.get("fixed_effects") or ():  # statsmodels looks only for dummies
        absorbed = [column in each["absorbed"] for each in facts]
        table.loc[f"{column} FE", absorbed] = options.get("fe_present", "Yes")
    effects = effect_rows(results)
    rows = {row.names[0]: row.cells for row in effects}
    for name in ("Covariance", "Correction", "N"):
        if name not in table.index:
            rows[name] = [each[name] for each in facts]
        elif any(name in each.model.exog_names for each in results):
            rows[f"{name} of the fit"] = [each[name] for each in facts]
    added = pd.DataFrame(list(rows.values()), list(rows), table.columns)

    table = pd.concat([table, added])
    if labels:
        renamed += [dict.fromkeys(row.names, row.names[0]) for row in effects]
        texts = shared_labels(labels, renamed)
        factors = {name: parts for each in results for name, parts in factors_of(each).items()}
        table.index = [relabel(name, texts, factors.get(name)) for name in table.index]
        table.columns = _numbered([_relabel_column(name, labels) for name in table.columns])
    out = Summary2()
    out.tables, out.settings, out.extra_txt = [table], plain.settings, plain.extra_txt
    out.title, out._merge_latex = plain.title, plain._merge_latex
    for name, each in zip(table.columns, facts, strict=True):
        for caution in each["cautions"]:
            out.add_text(f"{name}: {caution}")
    return out


def named(results: Any) -> tuple[list[Any], list[str]]:
    """Read one result, a list of them or a dict; return them with any names."""
    names = [str(name) for name in results] if isinstance(results, Mapping) else []
    results = list(results.values()) if isinstance(results, Mapping) else results
    results = list(results) if isinstance(results, list | tuple) else [results]
    if not all(hasattr(each, "params") for each in results):
        raise OptionError("This needs fitted results: one, or several in a list or a dict.")
    return results, names


def _every_spelling(order: Sequence[str], spellings: Mapping[str, str]) -> list[str]:
    """Follow each name with its other spellings, so that ordering keeps their rows too."""
    out = []
    for name in order:
        shown = spellings.get(name, name)
        out += [shown, *(other for other, to in spellings.items() if to == shown)]
    return list(dict.fromkeys(out))


def _merge_rows(table: pd.DataFrame, spellings: Mapping[str, str]) -> pd.DataFrame:
    """Move each coefficient, and the error below it, to the row of the spelling that is shown."""
    names, cells, moved = list(table.index), table.to_numpy(object, copy=True), set()
    for name, shown in spellings.items():
        if name in names and shown in names:
            source, target = names.index(name), names.index(shown)
            cells[target : target + 2] += cells[source : source + 2]  # one of the two is blank
            moved |= {source, source + 1}
    kept = [row for row in range(len(names)) if row not in moved]
    return pd.DataFrame(cells, table.index, table.columns).iloc[kept].copy()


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


def _relabel_column(name: str, labels: Mapping[str, str]) -> str:
    """Label the outcome, and keep any threshold and number, as in 'trade <= 5 II'."""
    outcome, number = re.fullmatch(r"(.*?)((?: <= \S+)?(?: [IVXLC]+)?)", name, re.DOTALL).groups()  # type: ignore[union-attr]
    return labels.get(name, labels.get(outcome, outcome) + number)


def _by_threshold(
    results: list[Any], names: list[str], thresholds: Any
) -> tuple[list[Any], list[str]]:
    """Give each distribution regression a column for each of its chosen thresholds."""
    columns = []
    for each, name in zip(results, names, strict=True):
        if each.params.ndim == 1:
            columns.append((each, name))
        else:
            chosen = threshold_columns(each, thresholds)
            texts = distinct(threshold for threshold, _ in chosen)
            columns += [
                (view, f"{name} <= {t}") for t, (_, view) in zip(texts, chosen, strict=True)
            ]
    return [each for each, _ in columns], [name for _, name in columns]


def _facts(result: Any) -> dict[str, Any]:
    """A column's rows at the foot, its cautions, and the columns that have effects of their own."""
    facts: dict[str, Any] = {
        "absorbed": [],
        "cautions": [],
        "Covariance": getattr(result, "cov_type", ""),
        "Correction": "none",
        "N": f"{int(result.nobs):,}",
    }
    if inference := inference_of(result):
        estimate, terms = inference.estimate, inference.estimate.schema.structure.effects
        plain = [term for term in terms if not (term.by and term.columns[1:])]
        facts["absorbed"] = [column for term in plain for column in term.columns]
        facts["cautions"], facts["Covariance"] = estimate.cautions, inference.label
        facts["Correction"] = estimate.correction or "none"
    return facts
