"""Tell what a statsmodels family and its link compute, which their classes alone do not say.

A user may derive a link from another, or replace a family's variance function. So a shortcut for a
known link or variance is taken only if the object still behaves as that one does.
"""

import copy
from typing import Any

import numpy as np
from statsmodels.genmod import families

from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import OptionError

MEANS = np.array([0.15, 0.4, 0.7])  # at which to try a family; every link and variance allows them
STEP = 1e-5  # for a central difference of a smooth function, which then errs by about 1e-10
AGREE = 1e-5  # a derivative is right if it is this near to such a difference


def central_difference(function: Any, at: Floats, step: Any) -> Floats:
    return (function(at + step) - function(at - step)) / (2 * step)


def acts_as(link: Any, kind: type) -> bool:
    """Whether a link is of this class, and has not replaced its inverse."""
    inherited = isinstance(link, kind) and type(link).inverse is kind.inverse  # type: ignore[attr-defined]
    return inherited and "inverse" not in vars(link)


def power_of(variance: Any) -> float | None:
    """The power of the mean that a variance function is, if it is one."""
    values = np.asarray(variance(MEANS), dtype=float)
    with np.errstate(all="ignore"):
        power = round(float(np.log(values[0] / values[1]) / np.log(MEANS[0] / MEANS[1])), 12)
        return power if np.allclose(values, MEANS**power, rtol=1e-9, atol=0) else None


def is_log(link: Any) -> bool:
    """Whether the mean is the exponential of the index, over any ordinary range."""
    index = np.array([-3.0, -0.5, 0.5, 3.0])
    with np.errstate(all="ignore"):
        return np.allclose(link.inverse(index), np.exp(index), rtol=1e-12, atol=0)


@np.errstate(all="ignore")
def checked(family: Any) -> Any:
    """A copy of the family whose parts agree with each other, and that its owner cannot change."""
    family = copy.deepcopy(family)
    if isinstance(family, families.Binomial):  # a fit by statsmodels leaves its trials behind
        family.n = 1
    link, name = family.link, type(family).__name__
    # A link of the caller's may need larger means. If it allows none of these, it goes unchecked.
    means = np.r_[MEANS, 10 * MEANS, 100 * MEANS]
    means = means[np.isfinite(link(means))][: len(MEANS)]
    index = link(means)
    slope = central_difference(link.inverse, index, STEP * np.maximum(np.abs(index), 0.01))
    if not (_agree(link.inverse(index), means) and _agree(link.inverse_deriv(index), slope)):
        raise OptionError(
            f"The methods of the link {type(link).__name__} contradict each other. If it derives "
            "from another link, replace all of __call__, inverse, deriv and inverse_deriv."
        )
    if type(family) is families.NegativeBinomial and _agree(
        family.variance(MEANS), MEANS + family.alpha * MEANS**2
    ):  # with a small alpha, its deviance has too few digits for the test below
        return family
    y = np.full(len(MEANS), 0.9)
    score = central_difference(lambda mean: -(family.resid_dev(y, mean) ** 2) / 2, MEANS, STEP)
    if _agree(score, (y - MEANS) / family.variance(MEANS)):
        return family
    if (power := power_of(family.variance)) is None:
        raise OptionError(
            f"The variance function of this {name} family does not go with its deviance, and is "
            "no power of the mean. Write the likelihood as a subclass of de.Family."
        )
    return families.Tweedie(link, var_power=power, check_link=False)


def _agree(first: Floats, second: Floats) -> bool:
    return np.allclose(first, second, rtol=AGREE, atol=0)
