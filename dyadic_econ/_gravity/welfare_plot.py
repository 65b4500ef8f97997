"""The charts of winners and losers."""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._gravity.tariff_outcomes import OF_INCOME
from dyadic_econ._util.messages import check_count
from dyadic_econ._util.plotting import add_legend, axis, literal

GAIN, LOSS = "#3b7dad", "#c8553d"  # told apart with any common colour blindness
VOLUME = "#e3a92b"


def draw(
    table: pd.DataFrame, when: str, top: int | None, alpha: float, ax: Any, rows: str = "nodes"
) -> Any:
    """table has a column of changes by node, and perhaps its lower and upper edges."""
    column, every = table.columns[0], len(table)
    table, ax, places = _largest(table, table[column].abs(), top, ax)
    ax.barh(places, table[column], 0.7, color=np.where(table[column] < 0, LOSS, GAIN))
    unit = "% of baseline income" if column in OF_INCOME else "%"
    text = f"Change in {column.replace('_', ' ')}{when} ({unit})"
    if "lower" in table:
        ax.hlines(places, table["lower"], table["upper"], color="0.15", lw=1)
        text += f", with {100 * (1 - alpha):g}% interval"
    return _finish(ax, table.index, text, every, rows)


def draw_decomposition(table: pd.DataFrame, when: str, top: int | None, ax: Any) -> Any:
    """table has the exact change in welfare, and then the two first-order parts."""
    every = len(table)
    table, ax, places = _largest(table, table.abs().max(axis=1), top, ax)
    welfare, terms, volume = table.to_numpy().T
    ax.barh(places, terms, 0.7, color=GAIN, label="Terms of trade")
    start = np.where(terms * volume > 0, terms, 0.0)
    ax.barh(places, volume, 0.7, start, color=VOLUME, label="Volume of trade")
    ax.plot(welfare, places, "o", ms=4, color="0.1", label="Welfare, exact")
    add_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3)
    text = f"Change in welfare{when} and its first-order parts (% of baseline income)"
    return _finish(ax, table.index, text, every, "nodes", pad=26)


def _largest(
    table: pd.DataFrame, size: pd.Series, top: int | None, ax: Any
) -> tuple[pd.DataFrame, Any, Any]:
    """The rows that change most, in the order of the first column, and an axis of their size."""
    column = table.columns[0]
    table, size = table[size.notna()], size.dropna()
    if top is not None:
        order = np.argsort(-size.to_numpy())
        table = table.take(order[: check_count("top", top, 1)])
    ax = axis(ax, (6.0, 1.2 + 0.19 * len(table)))
    return table.sort_values(column), ax, np.arange(len(table))


def _finish(ax: Any, labels: pd.Index, text: str, every: int, rows: str, pad: int = 6) -> Any:
    ax.axvline(0, color="0.5", lw=0.8)
    ax.set_yticks(np.arange(len(labels)), [literal(label) for label in labels], fontsize=8)
    ax.set(xlabel=literal(text), ylim=(-0.7, len(labels) - 0.3))
    ax.use_sticky_edges = False
    if len(labels) < every:
        title = f"The {len(labels)} of {every} {rows} that change most"
        ax.set_title(title, fontsize=10, loc="left", pad=pad)
    return ax.figure
