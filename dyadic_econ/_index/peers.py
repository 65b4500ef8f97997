"""statsmodels' own families, which know the deviances and the distributions."""

from typing import Any

from statsmodels.genmod import families

from dyadic_econ._estimate.features import Unavailable
from dyadic_econ._solver.families import Family

FAMILIES = {
    "ols": families.Gaussian,
    "logit": families.Binomial,
    "probit": lambda: families.Binomial(families.links.Probit()),
    "ppml": families.Poisson,
}


def statsmodels_family(family: Family) -> Any:
    """A family of ours that is not in the table may hold its own, as peer."""
    if hasattr(family, "peer"):
        return family.peer
    if family.name not in FAMILIES:
        raise Unavailable(f"This needs a statsmodels family, and {family.name} has none.")
    return FAMILIES[family.name]()
