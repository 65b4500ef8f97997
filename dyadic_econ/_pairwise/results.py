"""Results of the pairwise-difference models."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from dyadic_econ._base.results import BaseResults, RowData
from dyadic_econ._base.unavailable import Unavailable
from dyadic_econ._effects.projection import rank
from dyadic_econ._estimate.notes import (
    Note,
    base_notes,
    convergence_notes,
    design_notes,
    omission_notes,
)
from dyadic_econ._pairwise.cells import Cells, PairwiseFit
from dyadic_econ._pairwise.gmm import MomentFit
from dyadic_econ._pairwise.logit import ConditionalFit
from dyadic_econ._pairwise.scores import linear_scores
from dyadic_econ._solver.local import solve_positive
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.messages import count
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import SeparationWarning, UnsupportedError

if TYPE_CHECKING:
    from dyadic_econ._pairwise.model import PairwiseModel


@saved("pairwise results")
class PairwiseResults(BaseResults["PairwiseModel[Any]", RowData]):
    """Results of ``pairwise_logit``, ``pairwise_ols`` and ``pairwise_gmm``.

    Attributes
    ----------
    n_quadruples : int
        The number of quadruples whose four cells are observed.
    n_informative : int
        The number that the estimates rest on, each counted once.
    normalized_cov_params : pandas.DataFrame
        The inverse of the objective's curvature. Quadruples overlap, so it is no covariance.
    scale : float
        For least squares, the error variance: a quarter of the quadruples' mean squared residual.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights().query("origin < 'E' and destination < 'E'")
    >>> formula = "I(flights > 0) ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.pairwise_logit(formula, flights).fit()
    >>> res.n_informative < res.n_quadruples
    True
    """

    def __init__(self, model: "PairwiseModel[Any]", cells: Cells, fit: PairwiseFit) -> None:
        design = model._design
        omitted = {model._columns[column]: reason for column, reason in fit.omitted.items()}
        self.n_quadruples = self.n_informative = cells.n_quadruples
        terms = " + ".join(str(effect.term) for effect in design.schema.effects) or "both ends"
        notes = [
            *convergence_notes(fit.converged, fit.iterations),
            Note(f"Differenced out: {terms}."),
        ]
        if cells.undirected and (loops := np.count_nonzero(cells.cell == cells.mirror)):
            notes.append(Note(f"Self-pairs ({count(loops, 'row')}) are in no quadruple."))
        if isinstance(fit, ConditionalFit):
            self.n_informative = fit.n_informative
            if fit.n_separated:
                text = f"Dropped {count(fit.n_separated, 'informative quadruple')}"
                notes.append(
                    Note(f"{text}: separated, that is, perfectly predicted.", SeparationWarning)
                )
        elif isinstance(fit, MomentFit) and fit.n_separated:
            text = f"Left out the quadruples of {count(fit.n_separated, 'row')}"
            notes.append(
                Note(f"{text}: separated, that is, perfectly predicted.", SeparationWarning)
            )
        super().__init__(
            model,
            fit.beta,
            RowData(rows=np.arange(len(design.y)), influence=fit.influence),
            effects_rank=rank(cells.layout),
            converged=fit.converged,
            iterations=fit.iterations,
            dropped=design.dropped_series({}),
            omitted=omitted,
            notes=[
                *notes,
                *design_notes(design),
                *omission_notes(omitted),
                *base_notes(design, omitted, np.zeros(len(design.y), dtype=bool)),
            ],
        )
        if isinstance(fit, MomentFit):
            self.normalized_cov_params = np.linalg.inv(fit.information)
            return
        self.normalized_cov_params = solve_positive(fit.information, np.eye(len(fit.beta)))
        if model._linear:  # a double difference has four times the variance of one error
            self.scale = -fit.loglike / (2 * cells.n_quadruples)
        self.llf = fit.loglike

    def _scores(self, observed: bool) -> Scores:
        columns = [self.model._columns.index(name) for name in self.model.exog_names]
        return linear_scores(self._design, np.array(columns, dtype=np.intp), self._data.influence)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        right["Quadruples"] = f"{self.n_quadruples:,}"
        if self.model._linear:
            left["Objective"] = left.pop("Log-Likelihood")
        elif "Log-Likelihood" in left:
            right["Informative"] = f"{self.n_informative:,}"
            left["Share Informative"] = f"{100 * self.n_informative / self.n_quadruples:.3g}%"
        return left, right

    def _why_not(self, name: str) -> str:
        return self.model._why_not(name)

    def _no_effects(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the effects are differenced out, not estimated."""
        raise Unavailable(self.model._no_effects_message())

    predict = get_effects = plot_effects = get_margeff = _no_effects
    fittedvalues = resid = property(_no_effects)

    def lr_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the objective is not a true likelihood."""
        raise UnsupportedError(
            "Quadruples that share a row are dependent, so the objective is not a likelihood and "
            "likelihood ratios are not valid. Use wald_test and conf_int."
        )

    profile_conf_int = lr_test
