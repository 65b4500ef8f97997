"""Set up the search over the lambdas: a design and its network go in, and a Start comes out."""

from typing import NamedTuple

import numpy as np

from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._index.estimator import problem_of
from dyadic_econ._network.grid import Network
from dyadic_econ._network.multiplier import Multiplier
from dyadic_econ._network.search import Search, Trial
from dyadic_econ._network.stability import Region
from dyadic_econ._solver.families import Poisson
from dyadic_econ._solver.fit import fit_absorbed
from dyadic_econ._solver.newton import TOL
from dyadic_econ._util.messages import warn
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import ConvergenceWarning


class Start(NamedTuple):
    """The likelihood as a function of the lambdas, and its value where they are zero."""

    search: Search
    origin: Trial
    lost: dict[int, str]  # why each lambda that is not identified is so
    region: Region
    x: Floats  # (regressors kept, N, N): their values in every cell

    @classmethod
    def of(cls, given: Design, network: Network, lags: Ints, tol: float = TOL) -> "Start":
        """given includes the rows without an outcome, and lags holds places in LAGS."""
        design = given.observed()
        base = fit_absorbed(problem_of(design, Poisson()), tol=tol)
        multiplier = Multiplier.of(network.w, deflate=True)
        region, x = Region(multiplier.eigenvalues), network.fill(given.x[:, base.columns])
        search = Search(base, cells_of(design), x, multiplier, region)
        return cls(search, *search.origin(lags), region, x)


def cells_of(design: Design) -> Ints:
    """Each row's place in the node x node matrix."""
    return require_ends(design.ends, "Network PPML").cell_keys()


def trial_at(start: Start, params: Floats) -> Trial:
    """The likelihood at these parameters and the effects that are best for them."""
    trial = start.search.at(start.origin, params)
    if not np.isfinite(trial.loglike):
        warn(ConvergenceWarning, "The effects have not converged at these parameters.")
    return trial
