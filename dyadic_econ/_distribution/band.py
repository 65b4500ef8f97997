"""A function estimated on a grid, with a simultaneous confidence band."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._inference.joint import pointwise_critical_value
from dyadic_econ._report import reprs
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._util.plotting import add_legend, axis, legend_entry, literal, panels
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import OptionError


@saved("band")
@dataclass(repr=False)
class Band(Saveable):
    """Estimates with a band that covers all of them at once.

    Attributes
    ----------
    frame : pandas.DataFrame
        ``estimate``, ``lower``, ``upper``, and ``bse`` where there is one. Quantiles that the grid
        of thresholds does not reach are marked in a further column, ``beyond_grid``.
    critical_value : float
        The number of standard errors from the estimate to each edge.
    alpha : float
        One minus the band's level.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.distribution_regression(formula, routes, quantiles=[0.25, 0.5, 0.75]).fit()
    >>> band = res.bands(seed=0)
    >>> band.frame.columns.tolist(), band.critical_value > 1.96
    (['estimate', 'lower', 'upper', 'bse'], True)
    """

    frame: pd.DataFrame
    critical_value: float
    alpha: float
    _label: str = ""  # the method
    _xlabel: str = ""
    _ylabel: str = ""
    _notes: list[str] = field(default_factory=list)
    _df: Any = np.inf  # of each row's pointwise interval

    def _shown(self) -> reprs.Shown:
        level = f"{100 * (1 - self.alpha):g}%"
        title = f"{level} simultaneous band, critical value {self.critical_value:.3f}"
        return reprs.Shown(title, self.frame, self._notes)

    def __repr__(self) -> str:
        return "\n".join([self._shown().title, repr(self.frame), *self._notes])

    _repr_html_ = reprs.as_html

    def plot(self, ax: Any = None, log: bool = False, label: str | None = None) -> Any:
        """Draw the estimates, the simultaneous band (shaded) and any pointwise intervals (dotted).

        Parameters
        ----------
        ax : matplotlib axis, or one for each term, optional
            Draw on the same axis again to compare methods.
        log : bool
            Put the outcome on a log scale, which is linear near zero if it must show zero.
        label : str, optional
            The legend's entry. By default, the method or the scenario.

        Returns
        -------
        matplotlib.figure.Figure
        """
        frame, by = self.frame.assign(df=self._df), self.frame.index.names[0]
        parts = {"": frame}
        if frame.index.nlevels > 1:
            parts = {name: frame.loc[name] for name in frame.index.unique(0)}
        axes = _axes(ax, len(parts), apart=by == "term")
        for (name, part), where in zip(parts.items(), axes, strict=True):
            shared = by == "scenario" or (len(parts) > 1 and axes[0] is axes[1])
            entry = ", ".join(filter(None, [label, name])) if shared else label or self._label
            self._draw(
                where, part, legend_entry(entry), steps=by != "term" and self._ylabel != "Ratio"
            )
            if by == "term" and not shared:
                where.set_title(literal(name), fontsize=10)
            if log:
                on_y = frame.index.names[-1] == "quantile"
                values = part[["estimate", "lower", "upper"]] if on_y else part.index
                _log_scale(where.set_yscale if on_y else where.set_xscale, np.ravel(values))
                where.autoscale_view()
        add_legend(axes[0])
        return axes[0].figure

    def _draw(self, ax: Any, part: pd.DataFrame, label: str, steps: bool) -> None:
        x = part.index.to_numpy(float)
        step = ("pre" if part.index.name == "quantile" else "post") if steps else None
        style = f"steps-{step}" if step else "default"
        marker = "." if len(x) < 15 else None
        colour = ax.plot(x, part["estimate"], drawstyle=style, marker=marker, label=label)[
            0
        ].get_color()
        ax.fill_between(x, part["lower"], part["upper"], step=step, color=colour, alpha=0.2, lw=0)
        if "bse" in part and not steps:
            reach = pointwise_critical_value(self.alpha, part["df"]) * part["bse"]
            for edge in (part["estimate"] - reach, part["estimate"] + reach):
                ax.plot(x, edge, ":", color=colour, lw=0.9)
        if "beyond_grid" in part:
            beyond = part["estimate"][part["beyond_grid"]]
            ax.plot(beyond.index, beyond, "x", color=colour, label="beyond the grid")
        if self.frame.index.names[0] != "scenario":
            ax.axhline(0, color="0.6", lw=0.8, zorder=0)
        ax.set_xlabel(literal(self._xlabel))
        ax.set_ylabel(literal(self._ylabel))


def _axes(ax: Any, parts: int, apart: bool) -> list[Any]:
    if ax is None and apart and parts > 1:
        return panels(None, parts)
    axes = list(np.ravel(axis(ax)))
    if len(axes) != 1 and len(axes) < parts:
        raise OptionError(f"ax must be one axis, or one for each of the {parts} curves.")
    return axes * parts if len(axes) == 1 else axes[:parts]


def _log_scale(set_scale: Any, values: np.ndarray) -> None:
    values = values[np.isfinite(values)]
    if (values > 0).all():
        set_scale("log")
    else:
        least = np.abs(values[values != 0]).min(initial=np.abs(values).max() or 1.0)
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(least)))
