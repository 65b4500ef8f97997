"""Take a model's record in format 2, and give its record in format 3.

Format 2 saved a model's attributes, and left its title and family to its class. Format 3 puts those
and the model's options in an estimator, and keeps the user's own attributes apart.
"""

from typing import Any

import numpy as np

from dyadic_econ._util.saved import State

# Format 2 did not record a fit's limits, so these are the defaults of its time.
LIMITS = {"tol": 1e-8, "maxiter": 100}
# For each model: the record of its estimator, its title, and the record of its family.
KINDS = {
    "distribution model": ("path estimator", "Distribution Regression", None),
    "glm model": ("glm estimator", None, None),
    "iv model": ("iv estimator", "Dyadic IV", "gaussian family"),
    "logit model": ("index estimator", "Dyadic Logit", "logit family"),
    "negative binomial model": (
        "negative binomial estimator",
        "Dyadic Negative Binomial",
        "negative binomial family",
    ),
    "network model": ("network estimator", "Network PPML", "poisson family"),
    "ols model": ("index estimator", "Dyadic OLS", "gaussian family"),
    "pairwise gmm model": ("pairwise gmm estimator", None, None),
    "pairwise logit model": ("pairwise logit estimator", "Pairwise Logit", None),
    "pairwise ols model": ("pairwise ols estimator", "Pairwise OLS", None),
    "ppml model": ("ppml estimator", "Dyadic PPML", "poisson family"),
    "probit model": ("index estimator", "Dyadic Probit", "probit family"),
    "tobit model": ("tobit estimator", "Dyadic Tobit", "normal family"),
}
# The attributes that the package or statsmodels set. Any other is the user's.
OURS = "@ _schema formula _names _constant _stored _title _family k_constant _data_attr _init_keys"
ALSO_OURS = {
    "distribution model": "link thresholds _quantiles _method",
    "glm model": "_given _linear",
    "network model": "connectivity lags _network",
    "pairwise gmm model": "moments",
}


def upgrade(model: State) -> State:
    """The step for every kind of model."""
    return {
        "@": model["@"],
        "estimator": estimator_of(model),
        "schema": model["_schema"],
        "names": model["_names"],
        "k_constant": model["_constant"],
        "data": model["_stored"],
        "attributes": all_but(model, f"{OURS} {ALSO_OURS.get(model['@'], '')}"),
    }


def all_but(record: State, names: str) -> State:
    """A record's entries, less those whose names are given with spaces between them."""
    return {name: value for name, value in record.items() if name not in names.split()}


def estimator_of(model: State) -> State:
    """The estimator of a plain fit of this model."""
    kind = model["@"]
    name, title, _ = KINDS[kind]
    estimator = {"@": name, "title": model.get("_title", title), **LIMITS}
    if kind == "distribution model":
        return estimator | {
            "link": model["link"],
            "thresholds": model["thresholds"],
            "quantiles": model["_quantiles"],
            "method": model["_method"],
            "n_jobs": 1,
        }
    if kind == "pairwise gmm model":
        return estimator | {"moments": model["moments"]}
    if kind.startswith("pairwise"):
        return estimator

    estimator |= {
        "family": model.get("_family") or _family_of_class(kind),
        "correction": None,
        "correction_kwds": None,
        "true_counts": False,
        "constraints": None,
        "n_jobs": 1,
    }
    if kind == "network model":
        estimator |= {
            "connectivity": model["connectivity"],
            "lags": model["lags"],
            "fill": model["_network"]["rule"],
        }
    return estimator


def _family_of_class(kind: str) -> State:
    family: dict[str, Any] = {"@": KINDS[kind][2]}
    if kind == "tobit model":  # each fit fills in the rows
        family |= {"extras": np.ones(1), "censored": np.zeros(0, bool), "precision": np.zeros(0)}
    return family
