"""Generalised linear models, and the user's own likelihood, with absorbed effects."""

import copy
import inspect
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.genmod import families

from dyadic_econ._base.absorbed_model import AbsorbedModel
from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._base.model import WEIGHTS_AND_OFFSET
from dyadic_econ._base.ols_results import OLSResults
from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._glm.custom import Custom, Family
from dyadic_econ._glm.quasi import Quasi, Threshold, family_for
from dyadic_econ._glm.recognition import checked, is_log
from dyadic_econ._index.estimator import IndexEstimator
from dyadic_econ._index.notes import has_peaks
from dyadic_econ._solver.families import Gaussian
from dyadic_econ._solver.fit import Fit, fit_absorbed
from dyadic_econ._solver.newton import MAXITER, starting_point
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.grouping import is_nested
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataWarning, EstimationError, OptionError

START_SHARES = 0.001, 0.05, 1.0  # the average outcome's share in each further start
FEW_PERIODS = 20  # with fewer rows to a pair, a bias of order one over that number is not small


@saved("glm estimator")
class GLMEstimator(IndexEstimator):
    """Any family. Its likelihood may have several peaks, or none."""

    takes_exposure = True

    @property
    def follows_ols(self) -> bool:
        return False

    def solve(self, problem: Problem, guess: Floats | None = None) -> Fit:
        family = problem.family
        if isinstance(family, Custom):
            eta = starting_point(problem, problem.squares(), guess).eta
            problem = replace(problem, family=family.started(problem.y, eta))
        fit = super().solve(problem, guess)
        stalled = not fit.converged and self.maxiter >= MAXITER
        if stalled and isinstance(family, Quasi) and not family.covers(problem.y):
            raise EstimationError(
                f"The {family.name} estimate does not seem to exist. The likelihood can rise for "
                "ever as the means of the zeros fall, even where PPML has an estimate. Use "
                "de.ppml, a Tweedie family with a power below two, or the positive flows alone."
            )
        if fit.converged and has_peaks(fit):
            return _highest(problem, fit, self.tol, self.maxiter)
        return fit


@saved("glm model")
class DyadicGLM(AbsorbedModel):
    """Any of statsmodels' families and links, or a likelihood of your own, with absorbed effects.

    ``de.glm`` calls its ``from_formula``. It takes the parameters of `DyadicPPML`, and this one.

    Parameters
    ----------
    family : statsmodels family or Family
        By default, the Gaussian.

    Notes
    -----
    The dispersion is Pearson's. As in fixest, the errors use the expected information, and the fit
    warns if that makes them much smaller. For the observed information, pass
    ``cov_kwds={"information": "observed"}``; ``small_sample`` and a `Family` always use it.
    The Gamma and the inverse Gaussian allow zeros, since
    the estimates need only the mean.

    References
    ----------
    Cite Head and Mayer (2014) for Gamma PML beside PPML, and Jochmans (2019) for ``trace`` and
    ``logdet``.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> gamma = sm.families.Gamma(sm.families.links.Log())
    >>> de.glm(formula, routes, family=gamma).fit("dyadic").converged
    True
    """

    _row_options = (*WEIGHTS_AND_OFFSET, "exposure")

    def _prepare(self, design: Design, family: Any = None) -> tuple[Estimator, Design]:
        family = families.Gaussian() if family is None else family
        if inspect.isclass(family) and issubclass(family, Family | families.Family):
            family = family()
        if not isinstance(family, Family | families.Family):
            raise OptionError(
                "family must be one of statsmodels', such as sm.families.Gamma(sm.families.links."
                f"Log()), or a subclass of de.Family, not {family!r}."
            )
        family = copy.copy(family) if isinstance(family, Family) else checked(family)
        checks.check_varies(design)
        if isinstance(family, Family):
            custom = Custom(family, design.y)
            checks.refuse_names(design, custom.extra_names)
            return GLMEstimator(title=f"Dyadic {type(family).__name__}", family=custom), design
        ours = family_for(family)
        title = f"Dyadic GLM ({type(family).__name__}, {type(family.link).__name__} link)"
        if design.schema.exposure and not is_log(family.link):
            raise OptionError("exposure needs the log link. Use offset=.")
        if isinstance(family, families.Binomial):
            checks.check_binary(design, shares=True)
        elif not isinstance(ours, Gaussian) and getattr(ours, "power", None) != 0:
            checks.check_nonnegative(design)
        if isinstance(ours, Quasi) and _has_short_pairs(design):
            design = design.with_note(
                "With pair effects and few periods, this family is in general inconsistent "
                "(Weidner and Zylkin). Only ppml is not.",
                DataWarning,
            )
        return GLMEstimator(title=title, family=ours), design

    @property
    def _results_class(self) -> type[AbsorbedResults]:  # type: ignore[override]
        return OLSResults if self._linear else AbsorbedResults


def _highest(problem: Problem, fit: Fit, tol: float, maxiter: int) -> Fit:
    """Climb from other starts too: means near the outcomes, and means near their average."""
    y, family = problem.y, problem.family
    assert isinstance(family, Quasi | Threshold)
    size = y if family.binary else np.abs(y)
    for share in START_SHARES:
        guess = family.peer.link((1 - share) * size + share * size.mean())
        with suppress(EstimationError):
            other = fit_absorbed(problem, guess, tol, maxiter)
            gain = other.local.rows.loglike - fit.local.rows.loglike
            if other.converged and gain > 100 * fit.local.rows.rounding:
                fit = other
    return fit


def _has_short_pairs(design: Design) -> bool:
    pairs = design.ends.pair_keys() if design.ends else None
    return pairs is not None and any(
        is_nested(levels, pairs) and len(levels) < FEW_PERIODS * len(np.unique(levels))
        for levels in design.layout.codes
    )
