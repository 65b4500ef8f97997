"""Fits, marginal effects or tidy frames go in, and a plot of estimates and intervals comes out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.levels import level_text
from dyadic_econ._inference.inference import inference_of
from dyadic_econ._report.selection import select, with_references
from dyadic_econ._report.sources import ODDS_RATIO, RANK, is_frame, key_text, read_sources
from dyadic_econ._report.term_names import (
    coefficient_names,
    factors_of,
    recipe_of,
    relabel,
    shared_labels,
    shared_names,
)
from dyadic_econ._util.messages import check_between, check_flag
from dyadic_econ._util.plotting import add_legend, axis, legend_entry, literal
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import OptionError, UnsupportedError

MARKERS = "osD^vP"  # so that fits can be told apart without colour
SPREAD = 0.5  # the share of the space between two terms that one term's fits take
SPARSEST = (
    4  # steps of the axis to a level; beyond that, a code such as -1000 would squash the rest
)
WIDEST_BAND = 2  # times the widest interval; a wider band runs off the plot, and does not squash it
NUMBERS = ["estimate", "lower", "upper"]
BAND = ["band_lower", "band_upper"]
EVENT_TIME = "Event time"
COLUMNS = [*NUMBERS, "reference", "category", "level"]


def coefplot(
    results: Any,
    terms: Any = None,
    *,
    drop: Any = None,
    labels: Mapping[str, str] | None = None,
    alpha: float = 0.05,
    horizontal: bool | None = None,
    ax: Any = None,
) -> Any:
    """Draw coefficients with their confidence intervals.

    The reference of an ``i()`` term is drawn too, as a hollow point at zero. After `staggered`
    this draws the event study, unless ``terms`` asks for coefficients. Its pale bars are a band
    that covers all the event times at once.

    Parameters
    ----------
    results : results, or a list or dict of them
        Fits from this package or from statsmodels, marginal effects, rankings, or tidy frames with
        the columns ``estimate``, ``lower`` and ``upper``. A dict's keys name them in the legend.
    terms : str or list of str, optional
        The coefficients to draw, in order. Each is a name, a term such as ``"C(year)"``, or else
        a part of some names, such as ``"year::"``. By default, all but the intercept.
    drop : str or list of str, optional
        Coefficients to leave out, given in the same way.
    labels : dict, optional
        Other names for the coefficients.
    alpha : float
        One minus the level of the intervals. A tidy frame keeps the intervals that it has.
    horizontal : bool, optional
        Whether the intervals run across the page, with the names down the side. By default they
        do, unless all belong to one ``i()``, whose levels then run along the bottom.
    ax : matplotlib axis, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import dyadic_econ as de
    >>> model = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate())
    >>> fits = {"plain": model.fit(), "corrected": model.fit(bias_correction="analytic")}
    >>> figure = de.coefplot(fits, labels={"same_club": "Same club"})
    """
    check_between("alpha", alpha, 0, 1)
    results, keys = read_sources(results, NUMBERS, alpha)
    if not results:
        raise OptionError("There are no coefficients to draw.")
    legend = [key_text(key) for key in keys]
    tables = [_table(each, alpha, terms is None) for each in results]
    renamed = shared_names(results)
    labels = shared_labels(labels or {}, renamed)
    tables = [table.rename(index=names) for table, names in zip(tables, renamed, strict=True)]
    every = pd.concat(tables)
    every = every[~every.index.duplicated()]
    if (every["category"] == EVENT_TIME).all():
        every = every.sort_values("level")
    slopes = [name for name in every.index if name not in ("Intercept", "const")]
    shown = every.loc[select(slopes, terms, drop, results, renamed)]
    if shown.empty:
        raise OptionError("There are no coefficients to draw.")

    study = shown["category"].nunique() == 1 and (shown["category"] != "").all()
    study = study and shown["level"].is_unique
    horizontal = not study if horizontal is None else check_flag("horizontal", horizontal)
    length = len(shown) * (0.2 + 0.12 * len(tables))
    ax = axis(ax, (6.0, 1.4 + length) if horizontal else (min(max(5.5, 1.5 + length), 10.0), 4.0))
    places = _places(list(shown["level"])) if study else np.arange(len(shown), dtype=float)
    for number, table in enumerate(tables):
        place = places + SPREAD * ((number + 0.5) / len(tables) - 0.5)
        name = legend_entry(legend[number] if legend else f"({number + 1})")
        _draw(
            ax, place, table.reindex(shown.index), horizontal, MARKERS[number % len(MARKERS)], name
        )

    factors = {name: parts for each in results for name, parts in factors_of(each).items()}
    ticks = [
        labels.get(name, level_text(level)) if study else relabel(name, labels, factors.get(name))
        for name, level in shown["level"].items()
    ]
    text = _axis_text(results, alpha) + " and joint band" * (BAND[0] in every)
    _label(ax, places, [literal(tick) for tick in ticks], text, horizontal)
    if all(_kind(each) == RANK for each in results):
        (ax.xaxis if horizontal else ax.yaxis).get_major_locator().set_params(integer=True)
    for null in {int(_kind(each) == ODDS_RATIO) for each in results if _kind(each) != RANK}:
        (ax.axvline if horizontal else ax.axhline)(null, color="0.7", lw=0.8, zorder=0)
    if study:
        category = literal(relabel(shown["category"].iloc[0], labels))
        (ax.set_ylabel if horizontal else ax.set_xlabel)(category)
    if legend or len(tables) > 1:
        add_legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax.figure


def _table(results: Any, alpha: float, by_default: bool) -> pd.DataFrame:
    """A row for each coefficient, and for each other level of an i(), with where it belongs."""
    inference = None if is_frame(results) else inference_of(results)
    if by_default and inference and (study := inference.event_study(alpha)) is not None:
        study = study.assign(category=EVENT_TIME, level=study.index.tolist())
        return study.set_axis([f"event::{level_text(level)}" for level in study["level"]])
    if is_frame(results):
        values = results[NUMBERS].to_numpy()
    elif np.ndim(results.params) == 1:
        values = np.c_[results.params, results.conf_int(alpha)]
    else:
        raise UnsupportedError(
            "For a distribution regression, use res.plot() or res.at(threshold)."
        )
    own = dict(zip(coefficient_names(results), values, strict=True))
    rows = {name: (*row, False, "", None) for name, row in own.items()}
    recipe: Any = recipe_of(results)
    for category, levels in recipe.indicators().values() if recipe else ():
        zeros = _references(results, list(levels), recipe.names)
        for name, level in levels.items():
            estimate = own.get(name, (0.0 if name in zeros else np.nan,) * 3)
            rows[name] = (*estimate, name in zeros, category, level)
    names = with_references(results)
    return pd.DataFrame([rows[name] for name in names], names, COLUMNS, dtype=object)


def _references(results: Any, levels: list[str], columns: list[str]) -> list[str]:
    """The levels of an i() against which the others are in fact measured."""
    why = {name: results.omitted[name] for name in levels if name in results.omitted}
    # If the reference's rows were perfectly predicted, a level that still has rows took its place.
    inference = inference_of(results)
    assert inference is not None  # only our formulas have an i()
    standing_in = [
        name
        for name, reason in why.items()
        if reason == "separated"
        and inference.estimate.design.x[inference.estimate.data.kept, columns.index(name)].any()
    ]
    asked = standing_in or [name for name in levels if name not in columns]
    return asked + [name for name, reason in why.items() if reason == "collinear"]


def _places(levels: list[Any]) -> Floats:
    """Numbers keep their gaps, in units of the smallest, unless one lies far from the rest."""
    if len(levels) < 2 or not all(isinstance(level, int | float) for level in levels):
        return np.arange(len(levels), dtype=float)
    ranks, values = np.argsort(np.argsort(levels)), np.array(levels, dtype=float)
    places = (values - values.min()) / np.diff(np.sort(values)).min()
    return places if places.max() <= SPARSEST * len(levels) else ranks.astype(float)


def _draw(
    ax: Any, place: Floats, table: pd.DataFrame, horizontal: bool, marker: str, name: str
) -> None:
    value, lower, upper = table[NUMBERS].to_numpy(float).T
    style = {"fmt": marker, "ms": 4.5, "lw": 1.2, "label": name}
    points = np.array([value, place] if horizontal else [place, value])
    # A bootstrap's interval can miss its estimate, and errorbar refuses that.
    apart = (value < lower) | (value > upper)
    reach = np.where(apart, np.nan, [value - lower, upper - value])
    colour = ax.errorbar(*points, **{"xerr" if horizontal else "yerr": reach}, **style)[
        0
    ].get_color()
    if BAND[0] in table:
        edges, across = table[BAND].to_numpy(float).T, ax.hlines if horizontal else ax.vlines
        seen = ax.dataLim.frozen()
        across(place, *edges, color=colour, lw=7, alpha=0.2, zorder=1)
        if np.nanmax(np.ptp(edges, axis=0)) > WIDEST_BAND * np.nanmax(upper - lower):
            ax.dataLim.set(seen)
    if apart.any():
        draw_lines = ax.hlines if horizontal else ax.vlines
        draw_lines(place[apart], lower[apart], upper[apart], color=colour, lw=1.2)
    if (hollow := table["reference"].eq(True).to_numpy()).any():
        ax.plot(*points[:, hollow], marker, ms=4.5, mfc="white", mec=colour, zorder=3)


def _kind(source: Any) -> str:
    return str(source.attrs.get("kind") or "Estimate") if is_frame(source) else "Estimate"


def _axis_text(sources: list[Any], alpha: float) -> str:
    """It gives the intervals' level only if that is known for them all."""
    kinds = {_kind(each) for each in sources}
    known = all(each.attrs.get("alpha") == alpha for each in sources if is_frame(each))
    level = f"{100 * (1 - alpha):g}%" if known else "its"
    return literal(f"{kinds.pop() if len(kinds) == 1 else 'Estimate'}, with {level} interval")


def _label(ax: Any, places: Floats, names: list[str], text: str, horizontal: bool) -> None:
    edges = places.min() - 0.5, places.max() + 0.5
    if horizontal:
        ax.set_yticks(places, names)
        ax.set(xlabel=text, ylim=edges[::-1])
    else:
        crowded = max(map(len, names)) > 5 or len(names) > 12
        ax.set_xticks(places, names, **{"rotation": 45, "ha": "right"} if crowded else {})
        ax.set(ylabel=text, xlim=edges)
