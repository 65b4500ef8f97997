"""Fit a model that has a dummy for each cell, and weight the cells for their averages.

An average is sum(n[c] b[c]) / sum(n[c]) over some cells c, where b is a cell's coefficient and n
counts its rows that the fit kept. A cell whose coefficient is not identified has no part in it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design.design import Design
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import Note
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.estimator import IndexEstimator
from dyadic_econ._solver.families import Poisson
from dyadic_econ._staggered.cells import Cells
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.saved import saved, state_of
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import EstimationError, OmittedRegressorWarning

INVOLVED = 1e-6  # a dummy with a smaller part in an omitted column has it only by rounding


@saved("staggered estimator")
@dataclass(frozen=True, eq=False, kw_only=True)
class StaggeredEstimator(IndexEstimator):
    cells: Cells

    @property
    def supports(self) -> frozenset[Feature]:
        return super().supports | ({Feature.GRAVITY} if isinstance(self.family, Poisson) else set())

    def fit(self, design: Design, start: Floats | None = None) -> IndexEstimate:
        if self.constraints is not None:
            return self.fit_constrained(design, self.constraints)
        return _with_weights(super().fit(design, start), self.cells)

    def fit_constrained(self, design: Design, given: Any) -> IndexEstimate:
        return _with_weights(super().fit_constrained(design, given), self.cells)


@saved("staggered estimate")
@dataclass(frozen=True, eq=False, kw_only=True)
class StaggeredEstimate(IndexEstimate):
    cells: Cells
    cell_sizes: Floats  # (cells,): n, which is zero for a cell that leaves the averages

    def weights(self, by: str | None) -> pd.DataFrame:
        """A row for each average, with its weights on the parameters."""
        cells, sizes = self.cells, self.cell_sizes
        used = (sizes > 0) & (cells.is_treated | (by == "event"))
        labels = pd.Index([cells.cohorts.treatment] * len(sizes), name="term")
        # Periods are sorted by their place in time, which is not always the order of their labels.
        keys = {"cohort": cells.cohort, "time": cells.period, None: 0 * sizes}.get(by)
        labels = cells.labels(by) if by else labels
        _, first, average = np.unique(
            (np.asarray(labels) if keys is None else keys)[used], True, True
        )
        weights = np.zeros((len(first), len(self.names)))
        weights[average, pd.Index(self.names).get_indexer(cells.names)[used]] = sizes[used]
        return pd.DataFrame(weights / weights.sum(axis=1)[:, None], labels[used][first], self.names)

    @property
    def combinations(self) -> dict[str, Floats]:
        return {self.cells.cohorts.treatment: self.weights(None).to_numpy()[0]}


def _with_weights(estimate: IndexEstimate, cells: Cells) -> StaggeredEstimate:
    design, fit = estimate.design, estimate.fit
    columns = pd.Index(design.schema.names).get_indexer(cells.names)
    identified = _identified(estimate)[columns]
    sizes = (fit.problem.population @ fit.problem.x)[columns] * identified
    if not sizes[cells.is_treated].any():
        raise EstimationError(
            "No effect of the treatment is identified: under the formula's effects and regressors, "
            "there is no control group. Look for a term that varies only with the treatment. "
            "Trends by unit are such a term under control='never'."
        )
    notes = []
    if not identified.all():
        rows = int(design.x[:, columns[~identified]].sum())
        text = (
            f"The averages leave out {count(np.count_nonzero(~identified), 'cell')} with "
            f"{count(rows, 'row')}, whose effects are not identified or not finite: "
            f"{listing(np.array(cells.names)[~identified])}."
        )
        notes.append(Note(text, OmittedRegressorWarning))
    fields = state_of(replace(estimate, notes=[*estimate.notes, *notes]))
    return StaggeredEstimate(**fields, cells=cells, cell_sizes=sizes)


def _identified(estimate: IndexEstimate) -> Mask:
    """Mark the columns of x whose coefficients do not depend on which column was omitted.

    Once every unit is treated, for example, the cells are measured only against the omitted one.
    """
    fit = estimate.fit
    local, x = fit.local, fit.problem.x
    identified = np.isin(np.arange(x.shape[1]), fit.columns)
    if fit.omitted:
        omitted = x[:, list(fit.omitted)]
        omitted = omitted / np.maximum(np.abs(omitted).max(axis=0), np.finfo(float).tiny)
        parts = local.solve(local.basis.z.T @ (omitted * local.rows.information[:, None]))
        identified[fit.columns] = (np.abs(parts) < INVOLVED).all(axis=1)
    return identified
