"""A general equilibrium, with its intervals, its summary and its plot."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._gravity import welfare_plot
from dyadic_econ._gravity.economy import OUTCOMES, NoEquilibrium
from dyadic_econ._gravity.tariff_outcomes import OF_INCOME
from dyadic_econ._gravity.world import World, find_period
from dyadic_econ._inference.joint import draw_errors
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._report import reprs
from dyadic_econ._report.rendering import Summary2, frame_summary
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._util.messages import (
    check_between,
    check_choice,
    check_count,
    count,
    listing,
    warn,
)
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataWarning, EstimationError, UnsupportedError

BATCH = 25  # draws in one job
REPS = 1000
NO_CHANGE = "The shock is zero in every row that was solved, so nothing changes."
SHOWN = ["real_income", "price", "price_index", "exports", "imports"]  # beside the welfare


@saved("uncertain slopes")
class Slopes(NamedTuple):
    """The slopes that the shock rests on."""

    shift: Floats  # the change in their regressors, by row
    covariance: Floats
    df: float
    names: list[str]

    def errors(self, reps: int, seed: Any) -> Floats:
        """(reps, slopes): draws of their errors."""
        if (unknown := np.isnan(self.covariance.diagonal())).any():
            shown = listing(np.array(self.names)[unknown])
            raise EstimationError(f"The standard error of {shown} is NaN, so there is no interval.")
        return draw_errors(self.covariance, reps, seed, self.df)


@saved("general equilibrium")
class GeneralEquilibrium(Saveable):
    """The world after a shock, once every market has cleared.

    Attributes
    ----------
    nodes : pandas.DataFrame
        Ratios of new to old, by node and, if several were solved, by period. ``welfare`` is real
        spending, and ``real_income`` is income over the ``price_index``. ``price`` is the
        producer's, with world income held fixed. ``output``, ``exports``, ``imports`` and
        ``domestic`` sales are in real terms.
    flows : pandas.DataFrame
        Under the data's labels: ``baseline``, ``counterfactual`` and their difference, ``change``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> world = de.simulate.trade_world(nodes=10, years=3)
    >>> panel = world.draw(seed=0)
    >>> ge = de.ppml(world.formula, panel).fit().equilibrium(panel.assign(rta=0), theta=4)
    >>> ge.nodes.index.names
    FrozenList(['node', 'year'])
    """

    _columns: ClassVar[tuple[str, ...]] = OUTCOMES
    _failure: ClassVar[str] = "a shock with no equilibrium"
    _worlds: list[Any]

    @serial_blas()
    def __init__(
        self,
        worlds: list[World],
        shock: Floats,
        index: pd.Index,
        time: str | None,
        period: Any,
        facts: dict[str, str],
        slopes: Slopes | None = None,
        cautions: Sequence[str] = (),
    ) -> None:
        self._worlds, self._shock, self._slopes = worlds, shock, slopes
        states = [world.solve(shock) for world in worlds]
        self._prices = [state.log_price for state in states]
        solved = list(zip(worlds, states, strict=True))
        labels = node_labels(worlds, time if period is None else None)
        outcomes = np.vstack([world.economy.outcomes(state) for world, state in solved])
        self._labels, self.nodes = labels, pd.DataFrame(outcomes, labels, OUTCOMES)

        before, after = [w.economy.flows for w in worlds], [state.flows for state in states]
        self.flows = flow_table(worlds, before, after, index)

        economy = worlds[0].economy
        self._facts = {
            **({str(time): str(worlds[0].period)} if period is not None else {}),
            "Trade Elasticity": f"{economy.theta:g}",
            "Supply Elasticity": f"{economy.supply_elasticity:g}",
            "Deficits": "proportional" if economy.proportional else "additive",
            **facts,
        }
        self._cautions = list(cautions)
        if not any(shock[w.cells].any() or w.economy.log_productivity.any() for w in worlds):
            self._cautions.append(NO_CHANGE)
        for text in self._cautions:
            warn(DataWarning, text)

    def _shown(self) -> reprs.Shown:
        nodes = count(len(self._worlds[0].labels), "node")
        title = f"<GeneralEquilibrium of {nodes}: see summary()>"
        return reprs.Shown(title, self.nodes.iloc[:, :4], self._cautions)

    __repr__, _repr_html_ = reprs.as_text, reprs.as_html

    def conf_int(
        self,
        alpha: float = 0.05,
        reps: int = REPS,
        seed: Any = 0,
        n_jobs: int | None = 1,
        column: str = "welfare",
    ) -> pd.DataFrame:
        """Intervals that reflect the uncertainty of the slopes, under the fit's covariance.

        Slopes are drawn around the estimate, from Student's t if the fit's tests use it, and the
        equilibrium is solved for each draw. The baseline flows are taken as known. So are the
        elasticities, unless theta was estimated from tariffs: it is then drawn too.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        reps : int
            The number of draws.
        seed : int, Generator or None
            The default is that of ``summary`` and ``plot``, so the three agree. None draws afresh.
        n_jobs : int
            The number of joblib workers, which does not change the result.
        column : str
            One of the columns of ``nodes``.

        Returns
        -------
        pandas.DataFrame
            The percentiles ``lower`` and ``upper``, in the column's units, with the index of
            ``nodes``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> world = de.simulate.trade_world(nodes=10, years=3)
        >>> panel = world.draw(seed=0)
        >>> res = de.ppml(world.formula, panel).fit("weidner-zylkin")
        >>> res.equilibrium(panel.assign(rta=0), theta=4, period=2002).conf_int(reps=100).shape
        (10, 2)
        """
        alpha = check_between("alpha", alpha, 0, 1)
        check_choice("column", column, self._columns)
        draws = self._draws(check_count("reps", reps, 2), seed, n_jobs, self._columns.index(column))
        solved = [each for each in draws if each is not None]
        if failed := reps - len(solved):
            text = f"{count(failed, 'draw')} of {reps:,} gave {self._failure}"
            if failed >= reps * alpha / 2:
                raise EstimationError(f"{text}. The slopes are too uncertain for this interval.")
            warn(DataWarning, f"{text}. The interval is widened to allow for any outcome there.")
        # The draws that failed could all lie in either tail.
        tail = (reps * alpha / 2 - failed) / len(solved)
        edges = np.quantile(solved, [tail, 1 - tail], axis=0).T
        return pd.DataFrame(edges, self._labels, ["lower", "upper"])

    def _draws(self, reps: int, seed: Any, n_jobs: int | None, column: int) -> Iterable[Any]:
        """One column of the outcomes for each draw, or None where there is no equilibrium."""
        if self._slopes is None:
            raise UnsupportedError(
                "This shock was given, and has no covariance. For intervals, use res.equilibrium."
            )
        shared = self._worlds, self._prices, self._shock, self._slopes.shift, column
        errors = list(self._slopes.errors(reps, seed))
        return in_batches(_solve_draws, shared, errors, BATCH, n_jobs, "Equilibria")

    def _is_uncertain(self) -> bool:
        return bool(self._slopes and self._slopes.names)

    def _in_percent(
        self, column: str, alpha: float, reps: int, seed: Any, n_jobs: int | None
    ) -> pd.DataFrame:
        """A column, with its interval if there is one to be had."""
        check_choice("column", column, self._columns)
        check_between("alpha", alpha, 0, 1)
        table = self.nodes[[column]]
        if check_count("reps", reps) and self._is_uncertain():
            table = table.join(self.conf_int(alpha, reps, seed, n_jobs, column))
        return 100 * (table - (column not in OF_INCOME))

    def _beside_welfare(self) -> pd.DataFrame:
        return 100 * (self.nodes[SHOWN] - 1)

    def _notes(self, reps: int) -> list[str]:
        """reps is zero if the summary has no interval."""
        units = (
            "Changes are in percent. Welfare is real spending. Trade is in real terms, and prices "
            "are relative to world income."
        )
        interval = (
            f"The interval for welfare comes from {reps:,} draws of the slopes. It leaves out "
            "the uncertainty in the elasticities and in the baseline flows."
        )
        return [units, interval] if reps else [units]

    def _in_period(self, table: pd.DataFrame, period: Any) -> tuple[pd.DataFrame, str]:
        """One period's rows, by default the last's, and the words that name it."""
        solved = [world.period for world in self._worlds]
        world = self._worlds[-1 if period is None else find_period(solved, period, "period")]
        several = self._labels.nlevels > 1
        return (table.xs(world.period, level=-1) if several else table), world.when

    def summary(
        self, alpha: float = 0.05, reps: int = REPS, seed: Any = 0, n_jobs: int | None = 1
    ) -> Summary2:
        """A table of changes in percent, from the largest gain in welfare to the largest loss.

        The options are those of ``conf_int``. With ``reps=0`` the intervals are left out.
        """
        table = self._in_percent("welfare", alpha, reps, seed, n_jobs)
        notes = self._notes(reps if "lower" in table else 0)
        table = table.rename(columns={"lower": f"[{alpha / 2:g}", "upper": f"{1 - alpha / 2:g}]"})
        table = table.join(self._beside_welfare())
        table = table.sort_values("welfare", ascending=False, kind="stable")
        if table.index.nlevels > 1:
            solved = [world.period for world in self._worlds]
            table = table.take(np.argsort([solved.index(p) for _, p in table.index], kind="stable"))
            table.index = [f"{node}, {period}" for node, period in table.index]
        table = table.rename(columns=lambda name: name.replace("_", " "))
        return frame_summary(
            "General Equilibrium", self._facts, table, notes + self._cautions, "%.3f"
        )

    def plot(
        self,
        column: str = "welfare",
        top: int | None = 30,
        period: Any = None,
        alpha: float = 0.05,
        reps: int = REPS,
        seed: Any = 0,
        n_jobs: int | None = 1,
        ax: Any = None,
    ) -> Any:
        """Draw the winners and the losers in percent, with their intervals.

        Parameters
        ----------
        column : str
            One of the columns of ``nodes``.
        top : int or None
            Draw at most this many nodes, those that change most; None draws all.
        period : label, optional
            If several were solved, the one to draw. By default, the last.
        alpha, reps, seed, n_jobs
            As in ``conf_int``. With ``reps=0`` the intervals are left out.
        ax : matplotlib axis, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import dyadic_econ as de
        >>> flows = de.simulate.trade_world(nodes=10, years=1).draw(seed=0)
        >>> ge = de.general_equilibrium(flows, "exporter", "importer", "trade", 0.1, theta=4)
        >>> figure = ge.plot()
        """
        self._in_period(self.nodes, period)  # so that a wrong period is refused before the draws
        table, when = self._in_period(self._in_percent(column, alpha, reps, seed, n_jobs), period)
        return welfare_plot.draw(table, when, top, alpha, ax)


def node_labels(worlds: Sequence[Any], time: str | None) -> pd.Index:
    """The nodes, and with the name of a time also their periods."""
    if time is None:
        return worlds[0].labels.rename("node")
    keys = [(node, world.period) for world in worlds for node in world.labels]
    return pd.MultiIndex.from_tuples(keys, names=["node", time])


def flow_table(
    worlds: Sequence[Any], before: Sequence[Floats], after: Sequence[Floats], index: pd.Index
) -> pd.DataFrame:
    """From each world's tables of flows back to the caller's rows."""
    tables = [world.cells for world in worlds], before, after
    rows, old, new = (np.concatenate([table.ravel() for table in each]) for each in tables)
    columns = {"baseline": old, "counterfactual": new, "change": new - old}
    return pd.DataFrame(columns, index[rows]).take(np.argsort(rows))


@serial_blas()
def _solve_draws(
    worlds: list[World],
    prices: list[Floats],
    shock: Floats,
    shift: Floats,
    column: int,
    errors: list[Floats],
) -> list[Floats | None]:
    """For each error in the slopes, one outcome of every node; None if there is no equilibrium."""

    def outcome(world: World, start: Floats, error: Floats) -> Floats:
        state = world.economy.solve(shock[world.cells] + shift[world.cells] @ error, start)
        return world.economy.outcomes(state)[:, column]

    out: list[Floats | None] = []
    for error in errors:
        try:
            parts = [outcome(*each, error) for each in zip(worlds, prices, strict=True)]
            out.append(np.concatenate(parts))
        except NoEquilibrium:
            out.append(None)
    return out
