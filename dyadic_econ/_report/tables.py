"""Fits, marginal effects and tidy frames go in, and one table with a column for each comes out."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dyadic_econ._report.comparison import Comparison, Head
from dyadic_econ._report.effect_rows import effect_rows
from dyadic_econ._report.selection import select
from dyadic_econ._report.sources import ODDS_RATIO, is_frame, read_sources
from dyadic_econ._report.stars import Stars, read_stars
from dyadic_econ._report.table_columns import NUMBERS, Column, columns_of, flat_names
from dyadic_econ._report.table_rows import (
    coefficient_rows,
    dummy_row,
    fact_rows,
    info_rows,
    r_squared_rows,
)
from dyadic_econ._report.term_names import (
    coefficient_names,
    factors_of,
    relabel,
    shared_labels,
    shared_names,
)
from dyadic_econ.errors import OptionError


def summary_col(
    results: Any,
    float_format: str | None = None,
    model_names: Sequence[Any] | None = (),
    stars: bool | Sequence[float] | Mapping[str, float] = False,
    info_dict: Mapping[str, Any] | None = None,
    regressor_order: Sequence[str] | None = (),
    drop_omitted: bool = False,
    include_r2: bool = True,
    fixed_effects: Sequence[str] | None = None,
    fe_present: str = "Yes",
    fe_absent: str = "",
    *,
    keep: Any = None,
    drop: Any = None,
    labels: Mapping[str, str] | None = None,
    thresholds: Any = None,
) -> Comparison:
    """Put results side by side, in numbered columns under their outcomes.

    The foot has rows for the effects, the covariance, the correction and the rows used. A term or
    a set of effects has one row, however the formulas spell it. Effects that a fit's finer effects
    contain are marked ``Implied``. The arguments up to ``fe_absent`` are statsmodels'.

    Parameters
    ----------
    results : results, or a list or dict of them
        Fits from this package or from statsmodels, marginal effects, or tidy frames with the
        columns ``estimate``, ``std_err`` and ``pvalue``. A dict's keys name the columns.
        A distribution regression gets a column for each of some thresholds.
    float_format : str, optional
        Such as ``"%.3f"``. By default a row has four decimals, or as many as its scale needs.
    model_names : list of str, optional
        Names for the columns, in place of a dict's keys.
    stars : bool, list of float or dict
        True marks p-values below 0.1, 0.05 and 0.01. A list gives other levels, and a dict such as
        ``{"+": 0.1, "*": 0.05}`` gives their symbols too.
    info_dict : dict, optional
        More rows: for each label, a function of a fit. A model class's name may hold a dict of
        its own.
    regressor_order : list of str, optional
        The coefficients to put first.
    drop_omitted : bool
        Whether to show only those in ``regressor_order``.
    include_r2 : bool
        Whether to show the R-squared of the fits that have one.
    fixed_effects : list of str, optional
        Variables whose dummies give way to one row.
    fe_present, fe_absent : str
        The cells of such a row.
    keep : str or list of str, optional
        The coefficients to show, in order. Each is a name, a term such as ``"C(year)"``, or else
        a part of some names, such as ``"year::"``. One that matches nothing is an error.
    drop : str or list of str, optional
        Coefficients to leave out, given in the same way.
    labels : dict, optional
        Other names for regressors, outcomes, effect terms or any other rows.
    thresholds : array, optional
        Those to show, from ``res.grid.index``. By default, five across the grid.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
        Print it, or call ``as_text()``, ``as_latex()``, ``as_html()``, ``as_markdown()`` or
        ``as_csv()``. ``tables[0]`` has its cells as a DataFrame.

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
    _check_format(float_format)
    labels, levels = labels or {}, read_stars(stars)
    sources, keys = read_sources(results, NUMBERS)
    keys = _as_list(model_names) or keys
    if keys and len(keys) != len(sources):
        raise OptionError(f"model_names needs a name for each of the {len(sources)} results.")
    columns = columns_of(sources, keys, thresholds)
    sources, variables = [each.source for each in columns], _as_list(fixed_effects)

    renamed = shared_names(sources)
    names = _chosen(sources, renamed, keep, drop)
    names = _ordered(names, _as_list(regressor_order), drop_omitted, renamed)
    names = [name for name in names if not any(f"C({each})" in name for each in variables)]
    rows = coefficient_rows(columns, renamed, names, levels, float_format)

    r_squared = r_squared_rows(columns, float_format) if include_r2 else []
    own = info_rows(columns, info_dict)
    own += [dummy_row(columns, each, fe_present, fe_absent) for each in variables]
    # The order of these rows is statsmodels', on which programs may count.
    own = sorted(own, key=lambda row: str(row[0])) if len(columns) > 1 else own
    rows += own + r_squared if variables else r_squared + own
    effects = effect_rows(sources)
    rows += [(row.names[0], row.cells) for row in effects]
    for label, cells in fact_rows(columns):
        if label not in dict(own):  # or else the caller's row takes its place
            rows.append((f"{label} of the fit" if label in names else label, cells))

    spellings = renamed + [dict.fromkeys(row.names, row.names[0]) for row in effects]
    texts = shared_labels(labels, spellings)
    factors = {name: parts for each in sources for name, parts in factors_of(each).items()}
    index = [relabel(label, texts, factors.get(label)) for label, _ in rows]
    flat, heads = flat_names(columns, labels), _heads(columns, labels)
    frame = pd.DataFrame([cells for _, cells in rows], index, flat, dtype=object)
    table = Comparison(frame, dict(zip(flat, heads, strict=True)), levels)
    for note in _notes(columns, heads, levels):
        table.add_text(note)
    return table


def _check_format(float_format: Any) -> None:
    try:
        valid = float_format is None or isinstance(float_format % 1.0, str)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise OptionError(f"float_format must be text such as '%.3f', not {float_format!r}.")


def _as_list(given: Any) -> list[Any]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)


def _chosen(sources: list[Any], renamed: list[dict[str, str]], keep: Any, drop: Any) -> list[str]:
    pairs = zip(sources, renamed, strict=True)
    every = dict.fromkeys(to.get(n, n) for each, to in pairs for n in coefficient_names(each))
    # The reference of an i() can be picked, but has no row.
    names = [name for name in select(list(every), keep, drop, sources, renamed) if name in every]
    if not names:
        raise OptionError("keep and drop leave no coefficient for the table.")
    return names


def _ordered(
    names: list[str], order: list[str], alone: bool, renamed: list[dict[str, str]]
) -> list[str]:
    """statsmodels' regressor_order, which takes whole names and passes over unknown ones."""
    spellings = {name: shown for each in renamed for name, shown in each.items()}
    first = [shown for name in order if (shown := spellings.get(name, name)) in names]
    return list(dict.fromkeys(first if order and alone else first + names))


def _heads(columns: list[Column], labels: Mapping[str, str]) -> list[Head]:
    """If any column says what kind of estimate it holds, then the fits say so too."""
    heads = [each.head(labels) for each in columns]
    usual = "Coefficient" if any(head.kind for head in heads) else ""
    kinds = [h.kind if is_frame(c.source) else usual for c, h in zip(columns, heads, strict=True)]
    return [Head(h.outcome, h.name, labels.get(k, k)) for h, k in zip(heads, kinds, strict=True)]


def _notes(columns: list[Column], heads: list[Head], stars: Stars) -> list[str]:
    notes = ["Standard errors in parentheses."]
    if stars.levels:
        notes.append(stars.legend)
        if any(each.facts.get("kind") == ODDS_RATIO for each in columns):
            notes.append("An odds ratio is tested against one.")
    for place, (column, head) in enumerate(zip(columns, heads, strict=True)):
        for caution in column.facts.get("cautions", ()):
            notes.append(f"({place + 1}) {head.name or head.outcome}: {caution}")
    return notes
