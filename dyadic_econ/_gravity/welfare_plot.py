"""The chart of winners and losers."""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._util.messages import check_count
from dyadic_econ._util.plotting import axis, literal

GAIN, LOSS = "#3b7dad", "#c8553d"  # told apart with any common colour blindness


def draw(table: pd.DataFrame, when: str, top: int | None, alpha: float, ax: Any) -> Any:
    """table has a column of changes by node, and perhaps its lower and upper edges."""
    column, every = table.columns[0], len(table)
    table = table.dropna(subset=column)
    if top is not None:
        table = table.take(
            np.argsort(-table[column].abs().to_numpy())[: check_count("top", top, 1)]
        )
    table = table.sort_values(column)
    ax, places = axis(ax, (6.0, 1.2 + 0.19 * len(table))), np.arange(len(table))
    ax.barh(places, table[column], 0.7, color=np.where(table[column] < 0, LOSS, GAIN))
    text = f"Change in {column.replace('_', ' ')}{when} (%)"
    if "lower" in table:
        ax.hlines(places, table["lower"], table["upper"], color="0.15", lw=1)
        text += f", with {100 * (1 - alpha):g}% interval"
    ax.axvline(0, color="0.5", lw=0.8)
    ax.set_yticks(places, [literal(label) for label in table.index], fontsize=8)
    ax.set(xlabel=literal(text), ylim=(-0.7, len(table) - 0.3))
    ax.use_sticky_edges = False
    if len(table) < every:
        ax.set_title(f"The {len(table)} of {every} nodes that change most", fontsize=10, loc="left")
    return ax.figure
