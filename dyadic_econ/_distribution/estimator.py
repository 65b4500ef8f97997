"""The Estimator of distribution regression, and its Estimate.

In goes a design with any outcome. Out come, for each threshold t, the slopes of
P(y <= t) = link(x @ beta(t) + effects(t)), and each row's influence on them.
"""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design.checks import check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._distribution.notes import level_note, level_notes, separated_bases
from dyadic_econ._distribution.sweep import Level, Sweep
from dyadic_econ._effects.projection import rank
from dyadic_econ._estimate.estimate import Estimate, Estimator, Rows
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import Note, design_notes, node_facts
from dyadic_econ._index.corrections.repetition import repetition_notes
from dyadic_econ._index.estimator import problem_of
from dyadic_econ._pairwise.estimator import check_pairwise, refuse_information
from dyadic_econ._pairwise.logit import cells_for
from dyadic_econ._solver.families import Family, Logit, Probit
from dyadic_econ._solver.problem import Coefficients, Problem
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.saved import require_data, saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import UnsupportedError

FAMILIES: dict[str, Family] = {"logit": Logit(), "probit": Probit()}
BATCH = 12  # thresholds that one worker fits in a row, each starting from the last
SHORT = 40_000  # with more rows, a batch in another thread would keep Ctrl-C waiting


@saved("path rows")
@dataclass(frozen=True, eq=False, kw_only=True)
class PathRows(Rows):
    """Its influence is (thresholds, regressors, rows), with zeros where a row is dropped."""

    levels: list[Level]


@saved("path estimate")
@dataclass(frozen=True, eq=False, kw_only=True)
class PathEstimate(Estimate):
    """Its params are (thresholds, regressors), and NaN where there is no estimate."""

    estimator: "PathEstimator"
    rows: PathRows | None
    grid: pd.DataFrame  # what happened at each threshold

    @property
    def data(self) -> PathRows:
        return require_data(self.rows)

    @property
    def thresholds(self) -> Floats:
        return self.estimator.thresholds

    @property
    def method(self) -> str:
        return self.estimator.method

    @property
    def link(self) -> str:
        return self.estimator.link

    @property
    def problem(self) -> Problem:
        """It has the outcome itself, which each threshold turns into zeros and ones."""
        return problem_of(self.design, FAMILIES[self.link])

    @property
    def is_corrected(self) -> bool:
        return self.method == "corrected" and bool(self.schema.effects)

    @property
    def correction(self) -> str | None:
        if self.method == "pairwise":
            return "pairwise"
        return "analytic" if self.is_corrected else None

    @property
    def cautions(self) -> list[str]:
        return []  # a threshold that has not converged has no numbers

    def frame(self, values: Any) -> pd.DataFrame:
        """Label a value for each threshold and regressor."""
        return pd.DataFrame(values, self.grid.index, self.names, copy=True)

    def labelled(self) -> pd.DataFrame:
        return self.frame(self.params)

    def as_start(self) -> None:
        return None  # each threshold starts from the last

    def samples(self) -> list[tuple[Ints, set[str]]]:
        return [
            (np.flatnonzero(level.kept), {self.names[column] for column in level.omitted})
            for level in self.data.levels
        ]

    def influence_at(self, place: int) -> Floats:
        """One threshold's influence, on its own rows and columns."""
        level = self.data.levels[place]
        return self.data.influence[place][level.columns].compress(level.kept, axis=1).T


@saved("path estimator")
@dataclass(frozen=True, eq=False, kw_only=True)
class PathEstimator(Estimator):
    link: str
    thresholds: Floats
    quantiles: Floats  # the level of each threshold in the data
    method: str = "mle"
    n_jobs: int | None = 1

    @property
    def supports(self) -> frozenset[Feature]:
        over_quadruples = [Feature.QUADRUPLES] if self.method == "pairwise" else []
        logit = [Feature.LOGIT_LINK] if self.link == "logit" else []
        return frozenset({Feature.NO_SPILLOVERS, *over_quadruples, *logit})

    def check_information(self, kind: str) -> None:
        if self.method == "pairwise":
            refuse_information()

    def refit(self, design: Design, start: Floats | None = None) -> "PathEstimate":
        """It keeps every threshold, so that its estimates line up with the first fit's."""
        check_varies(design, contests=False)
        return replace(self.patient(), n_jobs=1).fit(design, start)

    def fit(self, design: Design, start: Floats | None = None) -> PathEstimate:
        cells = None
        if self.method == "corrected" and design.schema.slopes:
            raise UnsupportedError(
                "The bias correction is not derived for absorbed slopes. Use method='mle'."
            )
        if self.method == "pairwise":
            if self.link != "logit":
                raise UnsupportedError("method='pairwise' needs link='logit'. Use 'corrected'.")
            cells = cells_for(check_pairwise(design), design.x.shape[1])
        job = f"The influence at {len(self.thresholds):,} thresholds"
        require_memory(job, 1.5 * design.x.size * len(self.thresholds), "Use fewer thresholds.")
        near = None if start is None else Coefficients(start, np.zeros(design.layout.size))
        sweep = Sweep(problem_of(design, FAMILIES[self.link]), self.tol, self.maxiter)
        shared, grid = (sweep, self.method, cells, near), list(self.thresholds)
        rows = BATCH * len(design.y) if len(design.y) < SHORT else 0
        fits = in_batches(Sweep.run, shared, grid, BATCH, self.n_jobs, "Thresholds", rows)
        with closing(fits):  # so that no worker carries on after Ctrl-C
            return self._collect(design, fits)

    def _collect(self, design: Design, fits: Iterable[tuple[Level, Floats]]) -> PathEstimate:
        names, nobs = design.schema.names, len(design.y)
        levels, influence = [], np.zeros((len(self.thresholds), len(names), nobs))
        params = np.full(influence.shape[:2], np.nan)
        for place, (level, psi) in enumerate(fits):
            levels.append(level)
            if not level.failure:
                params[place, level.columns] = level.beta
                level.place(psi, influence[place])
        fitted = [level for level in levels if not level.failure]
        at_first = fitted[0].omitted if fitted else {}
        omitted = {names[c]: why for c, why in at_first.items() if np.isnan(params[:, c]).all()}
        grid = {
            "quantile": self.quantiles,
            "nobs": [int(level.kept.sum()) for level in levels],
            "n_informative": [level.n_informative for level in levels],
            "converged": [not level.failure for level in levels],
            "note": [level_note(level, names) for level in levels],
        }
        return PathEstimate(
            estimator=self,
            schema=design.schema,
            names=names,
            params=params,
            converged=bool(fitted) and not any(level.stalled for level in levels),
            nobs=nobs,
            df_resid=nobs - len(names) + len(omitted) - rank(design.layout),
            dropped=design.dropped_series({}),
            omitted=omitted,
            notes=self._notes(design, levels),
            nodes=node_facts(design.ends),
            rows=PathRows(design=design, kept=np.arange(nobs), influence=influence, levels=levels),
            grid=pd.DataFrame(grid, pd.Index(self.thresholds, name="threshold")),
        )

    def _notes(self, design: Design, levels: list[Level]) -> list[Note]:
        terms = ", ".join(str(effect.term) for effect in design.schema.absorbed)
        notes = [
            Note(f"Effects: {terms or 'none'}."),
            *design_notes(design),
            *level_notes(levels, design.schema.names),
            *separated_bases(design, levels, self.thresholds),
        ]
        if self.method == "corrected" and terms:
            signs = np.sign(design.y - np.median(design.y))
            notes += repetition_notes(design, np.arange(len(signs)), signs - signs.mean())
        return notes
