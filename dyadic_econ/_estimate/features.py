"""What an estimate can do. An estimator declares these, and a tool states those it needs."""

from enum import Enum

from dyadic_econ.errors import UnsupportedError


class Feature(Enum):
    """A property of an estimate on which some tools rely."""

    PREDICTION = "it estimates the effects, and so has fitted values"
    LIKELIHOOD = "it maximises a sum over the rows, whose values can be compared"
    LIKELIHOOD_RATIO = "ratios of that sum can be tested, if the likelihood is the true one"
    LEVERAGE = "its only parameters are slopes and effects, so a Newton step can add or drop a row"
    NO_SPILLOVERS = "a row's regressors move only that row's mean"
    LEAST_SQUARES = "it is linear, with an error variance to estimate"
    LOG_LINK = "its mean is the exponential of the index"
    LOGIT_LINK = "its index is the log of the odds"
    GRAVITY = "it is a Poisson pseudo-likelihood for flows"
    QUADRUPLES = "a row's influence is a sum over the quadruples that hold it"


class Unavailable(UnsupportedError, AttributeError):
    """A member that statsmodels has, and this model or result does not."""
