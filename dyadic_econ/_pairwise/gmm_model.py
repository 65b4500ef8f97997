"""Jochmans' GMM for gravity, which differences the effects out of an exponential model."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from dyadic_econ._base.members import option
from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._estimate.features import Feature, Unavailable
from dyadic_econ._index.estimator import problem_of
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._pairwise.cells import Cells
from dyadic_econ._pairwise.estimator import WORKING_MATRICES, PairwiseEstimator, check_pairwise
from dyadic_econ._pairwise.gmm import MomentFit, fit_gmm
from dyadic_econ._pairwise.model import PairwiseModel
from dyadic_econ._solver.families import Poisson
from dyadic_econ._solver.fit import LOOSEST_TOL, fit_absorbed
from dyadic_econ._solver.local import coefficients
from dyadic_econ._solver.pruning import SEPARATED
from dyadic_econ._util.messages import check_choice
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DyadicError

NO_OBJECTIVE = "Pairwise GMM solves moment conditions, and has no objective. Use wald_test."


@saved("pairwise gmm estimator")
@dataclass(frozen=True, eq=False, kw_only=True)
class Moments(PairwiseEstimator):
    with_effects = "de.ppml"

    moments: int

    @property
    def supports(self) -> frozenset[Feature]:
        return super().supports | {Feature.LOG_LINK}

    def refusal(self, feature: Feature, tool: str, instead: str) -> DyadicError:
        if feature is Feature.LIKELIHOOD:
            return Unavailable(NO_OBJECTIVE)
        return super().refusal(feature, tool, instead)

    def cells(self, design: Design) -> Cells:
        ends = checks.require_ends(design.ends, "A pairwise model")
        return Cells(ends, WORKING_MATRICES + 4 * design.x.shape[1])

    @serial_blas()
    def solve(self, design: Design, cells: Cells, start: Floats | None) -> MomentFit:
        cells.require_quadruples()
        # PPML gives the start, and finds the zeros that a regressor predicts perfectly.
        ppml = fit_absorbed(
            replace(problem_of(design, Poisson()), layout=cells.layout), tol=LOOSEST_TOL
        )
        if start is None:
            start = coefficients(ppml.problem, ppml.local.basis, ppml.point).beta
        rows = np.flatnonzero(ppml.status != SEPARATED)
        if len(rows) < len(design.y):
            cells = Cells(checks.require_ends(design.ends, "A pairwise model").take(rows), 0)
            cells.require_quadruples()
        # A regressor that only nodes without flows identify has no informative quadruple either.
        lost = {column: why for column, why in ppml.omitted.items() if why == "separated"}
        x = design.x[rows] * ~np.isin(np.arange(design.x.shape[1]), list(lost))
        fit = fit_gmm(
            cells, design.y[rows], x, design.traits, self.moments, start, self.tol, self.maxiter
        )
        influence = np.zeros((len(design.y), len(fit.beta)))
        influence[rows] = fit.influence
        return replace(
            fit,
            influence=influence,
            omitted=fit.omitted | lost,
            n_separated=len(design.y) - len(rows),
        )


@saved("pairwise gmm model")
class PairwiseGMM(PairwiseModel[MomentFit]):
    """Jochmans' (2017) GMM for flows. ``de.pairwise_gmm`` calls its ``from_formula``.

    The parameters and layouts are those of `PairwiseLogit`, with this one.

    Parameters
    ----------
    moments : {1, 2}
        The first suits errors whose spread is proportional to the mean, and the second those whose
        variance is nearer to the mean itself.

    Notes
    -----
    The mean is that of PPML, but no effects are estimated. The covariances are those of the other
    pairwise models.

    References
    ----------
    Cite Jochmans (2017).

    Examples
    --------
    >>> import dyadic_econ as de
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> de.pairwise_gmm(formula, de.datasets.load_flights(), moments=2).fit().converged
    True
    """

    moments = option("moments", "Which of the two sets of moments is solved.")

    def _prepare(self, design: Design, moments: int = 1) -> tuple[Estimator, Design]:
        check_choice("moments", moments, (1, 2))
        checks.check_nonnegative(design)
        check_pairwise(design)
        checks.check_varies(design)
        return Moments(title=f"Pairwise GMM{moments}", moments=moments), design

    def loglike(self, params: Any) -> NoReturn:
        """Not available: the estimates solve moment conditions, and maximise nothing."""
        raise Unavailable(NO_OBJECTIVE)

    score = hessian = loglike
