"""An equilibrium with tariffs or sectors: its tables, its draws and its plots."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._design import nodes
from dyadic_econ._gravity import welfare_plot
from dyadic_econ._gravity.sector_world import SectorWorld
from dyadic_econ._gravity.tariff_outcomes import BY_NODE, BY_SECTOR, OF_INCOME, by_node, by_sector
from dyadic_econ._gravity.trade_elasticities import Elasticities
from dyadic_econ._gravity.welfare import (
    BATCH,
    GeneralEquilibrium,
    Slopes,
    flow_table,
    node_labels,
)
from dyadic_econ._inference.joint import draw_errors, generator
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._util.messages import check_choice, listing, warn
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataWarning, EstimationError, UnsupportedError

PARTS = ["terms_of_trade", "volume_of_trade"]


@saved("uncertain tariffs")
class Uncertain(NamedTuple):
    """What an interval draws."""

    elasticities: Elasticities
    slopes: Slopes | None = None
    tariff_slope: int | None = None  # its place among the slopes, if theta comes from it

    def draws(self, reps: int, seed: Any, sectors: pd.Index) -> list[tuple[Floats, Floats]]:
        """For each draw, theta and the errors in the slopes."""
        rng, (theta, bse, df) = generator(seed), self.elasticities
        errors = self.slopes.errors(reps, rng) if self.slopes else np.zeros((reps, 0))
        if self.tariff_slope is not None:
            return list(zip(theta - errors[:, [self.tariff_slope]], errors, strict=True))
        if (unknown := ~(np.isfinite(bse) & (bse >= 0))).any():
            raise EstimationError(
                f"theta has no standard error for {listing(sectors[unknown])}, so there is no "
                "interval. To take it as known there, set its std_err to zero."
            )
        own = [
            draw_errors(np.full((1, 1), b**2), reps, rng, d) for b, d in zip(bse, df, strict=True)
        ]
        return list(zip(theta + np.hstack(own), errors, strict=True))


@saved("tariff equilibrium")
class TariffEquilibrium(GeneralEquilibrium):
    """The world after a change in tariffs, or in many sectors, against its solved baseline.

    Attributes
    ----------
    nodes : pandas.DataFrame
        The ratios of `GeneralEquilibrium`, and ``real_wage``. ``welfare`` is real spending with
        the revenue, ``price`` is the wage, and ``real_income`` is real value added plus revenue.
        The change in ``revenue``, and the ``terms_of_trade`` and ``volume_of_trade`` that add up to
        a first-order approximation of welfare, are fractions of baseline income.
    sectors : pandas.DataFrame
        Ratios by node and sector: real ``output``, the producer's ``price``, the buyer's
        ``price_index``, and real ``exports`` and ``imports``. What was zero has no ratio.
    flows : pandas.DataFrame
        As for `GeneralEquilibrium`, net of tariffs.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flows = de.simulate.trade_world(nodes=10, years=1).draw(seed=0)
    >>> ge = de.general_equilibrium(flows, "exporter", "importer", "trade", theta=4, new_tariff=0.1)
    >>> bool((ge.nodes["revenue"] > 0).all())
    True
    """

    _columns = BY_NODE
    _failure = "a theta of zero or less, or no equilibrium"

    @serial_blas()
    def __init__(
        self,
        worlds: list[SectorWorld],
        shock: Floats,
        index: pd.Index,
        time: str | None,
        period: Any,
        facts: dict[str, str],
        uncertain: Uncertain,
        cautions: Sequence[str] = (),
    ) -> None:
        self._cautions = list(cautions)
        if not any(
            shock[w.cells].any() or (w.new_tariff != w.economy.tariff).any() for w in worlds
        ):
            self._cautions.append("No tariff or other cost changes, so nothing else does.")
        for text in self._cautions:  # first, since they may explain a failure
            warn(DataWarning, text)
        self._worlds, self._shock, self._uncertain = worlds, shock, uncertain
        states = [world.solve(shock) for world in worlds]
        solved = [(world.economy, *pair) for world, pair in zip(worlds, states, strict=True)]
        self._prices = [np.array([state.log_wage for state in pair]) for pair in states]
        self._labels = node_labels(worlds, time if period is None else None)
        self.nodes = pd.DataFrame(np.vstack([by_node(*s) for s in solved]), self._labels, BY_NODE)

        sectors = worlds[0].sectors
        keys = self._labels.repeat(len(sectors)).to_frame(index=False)
        keys.insert(
            1, "sector", sectors[np.arange(len(keys)) % len(sectors)], allow_duplicates=True
        )
        table = np.vstack([by_sector(*each) for each in solved])
        self.sectors = pd.DataFrame(table, pd.MultiIndex.from_frame(keys), BY_SECTOR)
        self.flows = flow_table(
            worlds, [s[0].flows for s in states], [s[1].flows for s in states], index
        )
        self._baselines = [w.baseline_note(s[0]) for w, s in zip(worlds, states, strict=True)]

        theta, bse, _ = uncertain.elasticities
        shown = f"{theta.min():.3g} to {theta.max():.3g}" if np.ptp(theta) else f"{theta[0]:.3g}"
        self._facts = {
            **({str(time): str(worlds[0].period)} if period is not None else {}),
            "Trade Elasticity": shown
            + f" ({bse[0]:.3g})" * bool(bse[0] and not np.ptp(theta) and not np.ptp(bse)),
            "Sectors": str(len(sectors)),
            "Inputs": "from tables" if worlds[0].economy.inputs.any() else "labour only",
            "Deficits": "zero" if worlds[0].balanced else "additive",
            **facts,
        }

    def _is_uncertain(self) -> bool:
        elasticities, slopes, _ = self._uncertain
        return bool(elasticities.bse.any() or (slopes and slopes.names))

    def _draws(self, reps: int, seed: Any, n_jobs: int | None, column: int) -> Iterable[Any]:
        slopes = self._uncertain.slopes
        if not (slopes or self._is_uncertain()):
            raise UnsupportedError(
                "theta and the shock were given, and have no errors. For intervals, use "
                "res.equilibrium, or take theta from de.trade_elasticities."
            )
        shift = slopes.shift if slopes else np.zeros((len(self._shock), 0))
        shared = self._worlds, self._prices, self._shock, shift, column
        draws = self._uncertain.draws(reps, seed, self._worlds[0].sectors)
        return in_batches(_solve_draws, shared, draws, BATCH, n_jobs, "Equilibria")

    def _beside_welfare(self) -> pd.DataFrame:
        table = self.nodes[["real_wage", *OF_INCOME]] - [1, 0, 0, 0]
        return 100 * table.assign(first_order=self.nodes[PARTS].sum(axis=1))

    def _notes(self, reps: int) -> list[str]:
        elasticities, slopes, tariff_slope = self._uncertain
        notes = [
            "Welfare is the exact change in real spending, revenue included. It and the real wage "
            "are in percent, and the other columns in percent of baseline income.",
            "First order is the terms of trade plus the volume of trade. That is Caliendo and "
            "Parro's approximation to welfare, and can be far from the exact figure.",
            *self._baselines,
        ]
        if reps:
            drawn = ["the slopes"] * bool(slopes and slopes.names)
            if tariff_slope is not None:
                drawn = ["the slopes, and so of theta"]
            elif elasticities.bse.any():
                drawn.append("each sector's theta on its own, as if the sectors were independent")
            known = "the baseline" if elasticities.bse.any() else "theta and the baseline"
            notes.append(
                f"The interval for welfare comes from {reps:,} draws of {' and of '.join(drawn)}. "
                f"It takes {known} as known."
            )
        return notes

    def plot_decomposition(self, top: int | None = 30, period: Any = None, ax: Any = None) -> Any:
        """Draw each node's terms of trade and volume of trade, beside its exact welfare.

        The options are those of ``plot``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> flows = de.simulate.trade_world(nodes=10, years=1).draw(seed=0)
        >>> ends = "exporter", "importer"
        >>> ge = de.general_equilibrium(flows, *ends, "trade", theta=4, new_tariff=0.1)
        >>> figure = ge.plot_decomposition()
        """
        table, when = self._in_period(self.nodes[["welfare", *PARTS]] - [1, 0, 0], period)
        return welfare_plot.draw_decomposition(100 * table, when, top, ax)

    def plot_sectors(
        self,
        node: Any,
        column: str = "output",
        top: int | None = 30,
        period: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw the sectors of one node that grow and that shrink, in percent.

        Parameters
        ----------
        node : label
        column : str
            One of the columns of ``sectors``.
        top, period, ax
            As in ``plot``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import dyadic_econ as de
        >>> flows = de.simulate.trade_world(nodes=10, years=2).draw(seed=0)
        >>> options = {"theta": 4, "new_tariff": 0.1, "sector": "year"}
        >>> ge = de.general_equilibrium(flows, "exporter", "importer", "trade", **options)
        >>> figure = ge.plot_sectors("C01", "exports")
        """
        check_choice("column", column, BY_SECTOR)
        table, when = self._in_period(self.sectors[[column]], period)
        known = table.index.unique(0)
        label = known[nodes.positions(known, [node], "The world")[0]]
        table = 100 * (table.xs(label, level=0) - 1)
        return welfare_plot.draw(table, f", {label}{when}", top, 0.05, ax, "sectors")


@serial_blas()
def _solve_draws(
    worlds: list[SectorWorld],
    wages: list[Floats],
    shock: Floats,
    shift: Floats,
    column: int,
    draws: list[tuple[Floats, Floats]],
) -> list[Floats | None]:
    """One outcome of every node for each draw. The baseline depends on theta too."""

    def outcome(theta: Floats, error: Floats) -> Floats | None:
        parts = []
        for world, starts in zip(worlds, wages, strict=True):
            try:
                states = world.with_theta(theta).solve(shock + shift @ error, starts)
            except EstimationError:
                return None
            parts.append(by_node(world.economy, *states)[:, column])
        return np.concatenate(parts)

    return [outcome(theta, error) if (theta > 0).all() else None for theta, error in draws]
