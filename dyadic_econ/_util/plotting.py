"""matplotlib, which is optional, and the look that all plots share.

In go the caller's axes, if any, and labels. Out come axes to draw on, and text that is safe to
draw.
"""

from typing import Any

import numpy as np

from dyadic_econ._util.markup import LATEX
from dyadic_econ.errors import MissingExtraError, OptionError

ZERO_WIDTH_SPACE = "\u200b"


def pyplot() -> Any:
    """Import matplotlib.pyplot, or say how to install it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise MissingExtraError(
            "Plots need matplotlib. Install it with: pip install matplotlib (the 'plot' extra)."
        ) from error
    return plt


def axis(ax: Any, size: tuple[float, float] = (6.0, 4.0)) -> Any:
    """Return the caller's axis, or a new one."""
    if ax is None:
        ax = pyplot().subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Any, number: int, height: float = 2.7) -> list[Any]:
    """Return the caller's axes, or a new figure's, one for each panel."""
    if ax is not None:
        if np.size(ax) < number:
            raise OptionError(f"ax must hold an axis for each of the {number} panels.")
        return list(np.ravel(ax))[:number]
    columns = min(number, 2 if number == 4 else 3)
    rows = -(-number // columns)
    figure = pyplot().figure(figsize=(3.6 * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(number)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return axes


def literal(label: Any) -> str:
    """Keep a label from being read as mathematics, or as LaTeX where that sets the text."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    settings = pyplot().rcParams
    if settings["text.usetex"]:
        return text.translate(LATEX)
    return text.replace("$", r"\$") if settings["text.parse_math"] else text


def legend_entry(label: Any) -> str:
    """A label for a curve. matplotlib's legends skip one that opens with an underscore."""
    text = literal(label)
    return ZERO_WIDTH_SPACE + text if text.startswith("_") else text


def add_legend(ax: Any, **options: Any) -> None:
    """Draw the legend, with each entry as it was given to legend_entry."""
    for text in ax.legend(frameon=False, fontsize=8, **options).get_texts():
        text.set_text(text.get_text().removeprefix(ZERO_WIDTH_SPACE))
