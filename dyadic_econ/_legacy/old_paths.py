"""Make the module paths of earlier versions importable, for files read with plain pickle.load.

pickle imports each class and function by the path that it had when the file was written. A path
that is gone gets an empty module, and each module answers for the names that it has lost.
"""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

from dyadic_econ._legacy.foreign import unpack_scope
from dyadic_econ._legacy.stand_ins import OLD_CLASSES, stand_in
from dyadic_econ._util.saved import CLASSES, State

# What a user's own pickle may name, by its module in version 0.1.0 or 0.2.0.
USERS_NAMES = {
    "_base.model": ["DyadicModel"],
    "_base.coefplot": ["coefplot"],
    "_base.rendering": ["Summary", "Summary2"],
    "_base.saving": ["load"],
    "_base.tables": ["summary_col"],
    "_distribution.band": ["Band"],
    "_distribution.model": ["DistributionRegression"],
    "_formula.pairs": ["complete_pairs"],
    "_glm.binary": ["DyadicLogit", "DyadicProbit"],
    "_glm.custom": ["Family"],
    "_glm.general": ["DyadicGLM"],
    "_glm.negative_binomial": ["DyadicNegativeBinomial"],
    "_glm.ols": ["DyadicOLS"],
    "_glm.tobit": ["DyadicTobit"],
    "_gravity.general": ["general_equilibrium"],
    "_gravity.model": ["DyadicPPML"],
    "_iv.model": ["DyadicIV"],
    "_network.connectivity": ["Connectivity"],
    "_network.model": ["NetworkPPML"],
    "_pairwise.gmm_model": ["PairwiseGMM"],
    "_pairwise.model": ["PairwiseLogit", "PairwiseOLS"],
    "_results.rendering": ["Summary", "Summary2"],
    "_results.saving": ["load"],
    "_results.tables": ["summary_col"],
    "_util.saved": ["from_state"],
    "simulate._calibrated": ["calibrated_logistic"],
    "simulate._designs": [
        "Design",
        "censored_logistic",
        "jeong_lee",
        "jochmans",
        "jochmans_linear",
        "szini_linear",
        "szini_sparse",
    ],
    "simulate._placebo": ["placebo"],
    "simulate._runner": ["monte_carlo"],
    "simulate._trade": ["trade_world"],
}
OLD_FUNCTIONS = {"_formula.matrices": {"_unpack": unpack_scope}}
# Records of format 1 that users held, besides the models. Their classes fill themselves in.
PUBLIC_RECORDS = {"band", "connectivity", "counterfactual", "likelihood ratio", "marginal effects"}
PUBLIC_RECORDS |= {"labelled paths", "labelled results"}


def install(find_moved: Callable[[str, str], Any], fill: Callable[[Any, State], None]) -> None:
    """Answer to the old paths, once the whole package has been imported.

    find_moved takes an old module and name, and gives today's object. fill takes an empty object
    and its state in format 1, and makes it today's object.
    """

    def find(path: str, name: str) -> Any:
        if record_name := OLD_CLASSES.get(path, {}).get(name):
            if record_name in PUBLIC_RECORDS or record_name.endswith(" model"):
                return CLASSES[record_name]
            if record_name.endswith(" results"):  # without their labels, as in a pickled method
                return type(name, (stand_in(record_name),), {"__setstate__": fill})
            return stand_in(record_name)
        if name in OLD_FUNCTIONS.get(path, {}):
            return OLD_FUNCTIONS[path][name]
        if name in USERS_NAMES.get(path, ()) and (moved := find_moved(path, name)):
            return moved
        raise AttributeError(f"module 'dyadic_econ.{path}' has no attribute {name!r}")

    for path in {*OLD_CLASSES, *OLD_FUNCTIONS, *USERS_NAMES}:
        vars(_module(f"dyadic_econ.{path}"))["__getattr__"] = partial(find, path)


def _module(name: str) -> ModuleType:
    """Today's module of this name, or else an empty one."""
    if name not in sys.modules:
        _module(name.rpartition(".")[0])
        try:
            importlib.import_module(name)
        except ModuleNotFoundError:
            sys.modules[name] = ModuleType(name)
            sys.modules[name].__path__ = []
    return sys.modules[name]
