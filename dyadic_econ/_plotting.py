"""matplotlib, which is optional, and the look that all plots share."""

from typing import Any

from dyadic_econ.errors import MissingExtraError


def pyplot() -> Any:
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


def literal(label: Any) -> str:
    """Keep a label from being read as mathematics."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("$", r"\$")
