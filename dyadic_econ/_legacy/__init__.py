"""Read what was saved in format 1: a pickle of the classes of that time.

Nothing else in the package knows the old names or the old shapes.
"""

import io
import sys
from functools import partial
from types import ModuleType
from typing import Any

from dyadic_econ._base.wrapper import DyadicResults
from dyadic_econ._legacy import foreign, upgrades
from dyadic_econ._report import rendering
from dyadic_econ._saving import saving
from dyadic_econ._saving.records import Reader, Writer
from dyadic_econ._util.saved import CLASSES, NAMES, State, saved_base, set_state
from dyadic_econ.errors import SavedResultsError

# For each old module and class, today's saved name.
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
OLD_OTHERS: dict[str, dict[str, Any]] = {
    "_formula.matrices": {"_unpack": foreign.unpack_scope},
    "_results.rendering": {"Summary": rendering.Summary, "Summary2": rendering.Summary2},
}
RETIRED = ("_estimators", "_formula.matrices", "_grouping", "_models", "_results")


def _find(module: str, name: str) -> Any:
    """What now stands for an old class or function."""
    if name in OLD_OTHERS.get(module, {}):
        return OLD_OTHERS[module][name]
    if name not in OLD_CLASSES.get(module, {}):
        raise AttributeError(f"module 'dyadic_econ.{module}' has no attribute {name!r}")
    saved_name = OLD_CLASSES[module][name]
    cls = CLASSES[saved_name]
    # Tuples, layouts and families were saved as calls. A wrapper reads its own format number.
    if issubclass(cls, tuple | DyadicResults) or saved_name.endswith(("layout", "family")):
        return cls

    class Old(cls):  # type: ignore[misc, valid-type]
        def __setstate__(self, state: State) -> None:
            object.__setattr__(self, "__class__", cls)
            set_state(self, upgrades.upgrade(saved_name, cls, state))

    return Old


class _Unpickler(foreign.Tolerant):
    def find_class(self, module: str, name: str) -> Any:
        package, _, inner = module.partition(".")
        if package == "dyadic_econ" and inner != "errors":
            return _find(inner, name)
        return super().find_class(module, name)


def read(payload: bytes | tuple[Any, State]) -> Any:
    """Read a result's payload; or fill in an object of the caller's subclass from its old state."""
    if isinstance(payload, tuple):
        value, state = payload
        base = saved_base(type(value)) or type(value)
        set_state(value, upgrades.upgrade(NAMES[base], base, state))
        return value
    try:
        # A trip through today's format leaves every frame as this version of pandas would make it.
        results = Reader()(Writer()(_Unpickler(io.BytesIO(payload)).load()))
    except Exception as error:  # an old file holds other libraries' classes, which raise anything
        raise SavedResultsError(
            f"This result holds objects that the installed libraries cannot read ({error!r}). Load "
            "it with the version of pandas that saved it, and save it again."
        ) from error
    return results._wrapped()


def _answer_to_old_modules() -> None:
    """pickle.load imports a file's outermost class by its old path, so each path must exist."""
    paths = [module.split(".") for module in [*OLD_CLASSES, *OLD_OTHERS]]
    modules = {".".join(path[:depth]) for path in paths for depth in range(1, len(path) + 1)}
    for module in sorted(modules):
        name = f"dyadic_econ.{module}"
        if module.startswith(RETIRED):
            sys.modules[name] = stand_in = ModuleType(name)
            vars(stand_in).update(__path__=[], __getattr__=partial(_find, module))


saving.EARLIER[1] = read
_answer_to_old_modules()
