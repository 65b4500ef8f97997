"""Take the path of a class in format 1, and give a class that only holds what pickle gives it."""

from collections import namedtuple
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

from dyadic_econ._util.saved import State

# For each module and class of version 0.1.0, the name of its record in format 2.
OLD_CLASSES = {
    "_covariance.dependence": {
        "Clustered": "clustered rows",
        "Groups": "groups",
        "Independent": "independent rows",
        "Lagged": "lagged rows",
    },
    "_covariance.hac": {"Nearby": "nearby rows"},
    "_covariance.sandwich": {"Covariance": "covariance"},
    "_effects.layout": {"EffectSet": "effect set", "Layout": "layout"},
    "_estimators.absorbed": {"Fit": "absorbed fit"},
    "_estimators.distribution": {"Level": "threshold fit"},
    "_estimators.families": {
        "Gaussian": "gaussian family",
        "Logit": "logit family",
        "Poisson": "poisson family",
        "Probit": "probit family",
    },
    "_estimators.newton": {"Point": "point"},
    "_estimators.pairwise.cells": {"PairwiseFit": "pairwise fit"},
    "_estimators.pairwise.logit": {"ConditionalFit": "conditional fit"},
    "_estimators.prediction": {"Predictor": "predictor", "Span": "span"},
    "_estimators.problem": {"Coefficients": "coefficients", "Problem": "problem"},
    "_formula.design": {"Design": "design", "Schema": "schema"},
    "_formula.ids": {"Effect": "effect"},
    "_formula.matrices": {"Recipe": "recipe"},
    "_formula.source": {"Source": "source"},
    "_formula.terms": {"EffectTerm": "effect term", "Structure": "structure"},
    "_grouping": {"Ends": "ends"},
    "_models.binary": {"DyadicLogit": "logit model", "DyadicProbit": "probit model"},
    "_models.connectivity": {"Connectivity": "connectivity"},
    "_models.distribution": {"DistributionRegression": "distribution model"},
    "_models.network": {"NetworkPPML": "network model"},
    "_models.ols": {"DyadicOLS": "ols model"},
    "_models.pairwise": {
        "PairwiseLogit": "pairwise logit model",
        "PairwiseOLS": "pairwise ols model",
    },
    "_models.ppml": {"DyadicPPML": "ppml model"},
    "_network.grid": {"Network": "network"},
    "_results.absorbed": {"AbsorbedResults": "absorbed results"},
    "_results.distribution.band": {"Band": "band"},
    "_results.distribution.counterfactual": {"Counterfactual": "counterfactual"},
    "_results.distribution.results": {
        "DistributionResults": "distribution results",
        "LabelledResults": "labelled paths",
    },
    "_results.linear": {"OLSResults": "ols results"},
    "_results.margins": {"MarginalEffects": "marginal effects"},
    "_results.network": {
        "NetworkEstimate": "network estimate",
        "NetworkResults": "network results",
    },
    "_results.notes": {"Note": "note"},
    "_results.pairwise": {"PairwiseResults": "pairwise results"},
    "_results.poisson": {"PPMLResults": "ppml results"},
    "_results.ratios": {"LikelihoodRatioTest": "likelihood ratio"},
    "_results.saving": {"DyadicResults": "labelled results"},
    "_results.structural": {"NetworkPredictor": "network predictor"},
}
# The fields of the named tuples, and the arguments of the one class that was saved as a call.
TUPLES = {"coefficients": "beta alpha", "note": "text category", "point": "beta alpha eta"}
ARGUMENTS = {"layout": ("codes", "sets")}


@dataclass(eq=False)
class Draft:
    """A record of format 2 whose fields still hold objects."""

    name: str
    fields: State


class StandIn:
    """An object of format 1. Its attributes are those that it was saved with."""

    record_name: ClassVar[str]
    user_class: ClassVar[type | None] = None  # if the object was of the user's subclass

    def __init__(self, *arguments: Any) -> None:
        vars(self).update(zip(ARGUMENTS.get(self.record_name, ()), arguments, strict=True))


@cache
def stand_in(record_name: str) -> type:
    """The class that pickle fills in place of the one with this record."""
    base = namedtuple("Old", TUPLES[record_name]) if record_name in TUPLES else StandIn
    return type(record_name, (base,), {"record_name": record_name})


def subclass_stand_in(user_class: type, record_name: str) -> type:
    """The same for the user's subclass of one of our classes."""
    return type(record_name, (stand_in(record_name),), {"user_class": user_class})
