"""What an estimate can do. An estimator declares these, and a tool states those it needs."""

from enum import Enum

from dyadic_econ.errors import UnsupportedError


class Feature(Enum):
    """A property of an estimate on which some tools rely. Its value completes "a model ..."."""

    PREDICTION = "that estimates the effects, and so has fitted values"
    LIKELIHOOD = "that maximises a likelihood over the rows"
    LIKELIHOOD_RATIO = "whose likelihood can be tested by its ratios, if it is the true one"
    LEVERAGE = "with only slopes and effects, so that a Newton step can add or drop a row"
    NO_SPILLOVERS = "in which a row's regressors move only that row's mean"
    LEAST_SQUARES = "that is linear, with an error variance to estimate"
    LOG_LINK = "whose mean is the exponential of the index"
    LOGIT_LINK = "whose index is the log of the odds"
    GRAVITY = "that is a Poisson pseudo-likelihood for flows"
    QUADRUPLES = "in which a row's influence is a sum over the quadruples that hold it"


class Unavailable(UnsupportedError, AttributeError):
    """A member that statsmodels has, and this model or result does not."""
