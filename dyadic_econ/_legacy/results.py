"""Take the record of results in format 2, and give their record in format 3.

Format 2 saved the results' attributes in one list. Format 3 sorts them into an estimate and an
inference, and the fit's options into the estimate's estimator. Nothing is fitted again.
"""

from typing import Any

import numpy as np

from dyadic_econ._legacy import models
from dyadic_econ._util.saved import State
from dyadic_econ._util.typing import Floats

# What results kept once it was computed, and the name that @remembered now gives it.
MEASURES = {name: name for name in ("llf", "llnull", "deviance", "null_deviance", "pearson_chi2")}
MEASURES |= {"_predictor": "predictor", "_effects": "effects"}
SQUARES = {name: name for name in ("ssr", "centered_tss", "uncentered_tss")}
SQUARES |= {"_least_ssr": "least_ssr", "rsquared": "rsquared", "rsquared_within": "rsquared_within"}

# The attributes that the package or statsmodels set. Any other is the user's.
EVERY = (
    "@ model params bse tvalues pvalues nobs df_resid df_resid_inference converged dropped omitted "
    "cov_type cov_kwds small_sample k_constr _stored _notes _nodes _counts _cov_label _cov_notes "
    "_asked_t _cache"
)
VECTOR = (
    f"{EVERY} df_model k_constant mle_retvals normalized_cov_params cov_params_default scale "
    "_use_t _data_attr _data_in_cache"
)
INDEX = " ".join(
    [VECTOR, "bias_correction correction_kwds params_uncorrected _estimated", *MEASURES]
)
LINEAR = " ".join([INDEX, *SQUARES])
OURS = {
    "absorbed results": INDEX,
    "distribution results": f"{EVERY} method grid use_t _matrices",
    "iv results": f"{LINEAR} first_stage _stages",
    "network results": f"{INDEX} on_boundary _lam _lags _spilling",
    "ols results": LINEAR,
    "pairwise results": f"{VECTOR} llf n_quadruples n_informative",
    "ppml results": INDEX,
    "tobit results": INDEX,
}


def upgrade(results: State) -> State:
    """The step for every kind of results."""
    kind, model = results["@"], results["model"]
    if model["@"] == "subclass":
        model = {"@": model["base"], **model["state"]}

    if kind == "distribution results":
        inference = _path_inference(results, _path_estimate(results, model))
    elif kind == "pairwise results":
        inference = _inference(results, _pairwise_estimate(results, model))
    elif kind == "network results":
        inference = _inference(results, _network_estimate(results, model))
    elif kind == "iv results":
        inference = _inference(results, _iv_estimate(results, model))
        inference |= {"@": "iv inference", "first_stage": results["first_stage"]}
    else:
        inference = _inference(results, _index_estimate(results, model))
    return {
        "@": kind,
        "model": results["model"],
        "inference": inference,
        "attributes": models.all_but(results, OURS[kind]),
    }


# Estimates. After remove_data, the _stored of both the results and the model was None.


def _any_estimate(results: State, model: State) -> State:
    """The fields that every estimate took from the same attributes."""
    return {
        "estimator": models.estimator_of(model),
        "schema": model["_schema"],
        "names": model["_names"],
        "converged": results["converged"],
        "nobs": results["nobs"],
        "df_resid": results["df_resid"],
        "dropped": results["dropped"],
        "omitted": results["omitted"],
        "notes": results["_notes"],
        "nodes": results["_nodes"],
        "rows": None,
        "dispersion": 1.0,
        "statistics": {},
    }


def _vector_estimate(results: State, model: State) -> State:
    """The same for all that have one coefficient for each regressor."""
    return _any_estimate(results, model) | {
        "params": results["params"],
        "iterations": results["mle_retvals"]["iterations"],
        "df_model": results["df_model"],
        "k_constant": results["k_constant"],
        "inverse_information": results["normalized_cov_params"],
        "scale": results["scale"],
    }


def _index_estimate(results: State, model: State) -> State:
    estimate, stored = _vector_estimate(results, model), results["_stored"]
    is_linear = results["@"] in ("ols results", "iv results")
    remembered = MEASURES | SQUARES if is_linear else MEASURES
    estimate |= {
        "@": "index estimate",
        "estimator": estimate["estimator"] | _options_of_fit(results, model),
        "family": results.get("_estimated") or estimate["estimator"]["family"],
        "dispersion": _error_variance(results) if is_linear else results["scale"],
        "params_uncorrected": results["params_uncorrected"],
        "bias_correction": results["bias_correction"],
        "n_constraints": results["k_constr"],
        "statistics": {new: results[old] for old, new in remembered.items() if old in results},
    }
    if stored:
        estimate["rows"] = {
            "@": "index rows",
            "design": model["_stored"]["design"],
            "kept": stored["rows"],
            **{name: stored[name] for name in ("influence", "fit", "point")},
            **{name: stored[name] for name in ("constraints", "lagged")},
        }
    return estimate


def _error_variance(results: State) -> float:
    """That of the plain fit. A correction may have changed scale."""
    return results["_least_ssr"] / results["df_resid"] if results["df_resid"] > 0 else np.nan


def _options_of_fit(results: State, model: State) -> State:
    """What a refit must repeat."""
    correction, stored = results["bias_correction"], results["_stored"]
    constraints = stored["constraints"] if stored else None
    return {
        "correction": correction,
        "correction_kwds": results.get("correction_kwds"),
        # Only logdet asks for true counts, and it was refused without them.
        "true_counts": correction == "logdet",
        "constraints": _labelled(constraints, model["_names"]) if constraints else None,
    }


def _labelled(constraints: State, names: list[str]) -> tuple[State, Floats]:
    """With labels, the constraints still hold in a refit that has other columns."""
    rows = constraints["rows"]
    labels = {"@": "objects", "items": names, "shape": (len(names),)}
    frame = {
        "@": "frame",
        "data": list(rows.T.copy()),
        "index": {"@": "range index", "bounds": (0, len(rows), 1), "name": None},
        "columns": {"@": "index", "data": labels, "name": None},
    }
    return frame, constraints["values"]


def _iv_estimate(results: State, model: State) -> State:
    estimate: State = _index_estimate(results, model) | {"@": "iv estimate"}
    if results["_stored"]:
        stages = {name: _stage(first) for name, first in results["_stages"].items()}
        estimate["rows"] |= {"@": "iv rows", "stages": stages}
    return estimate


def _stage(model: State) -> State:
    """A first stage was a whole least squares model."""
    data = model["_stored"]
    return {"@": "first stage", "design": data["design"], "fit": data["fit"]}


def _network_estimate(results: State, model: State) -> State:
    estimate: State = _index_estimate(results, model) | {
        "@": "network estimate",
        "network": model["_network"],
        "lam": results["_lam"],
        "lags": results["_lags"],
        "on_boundary": results["on_boundary"],
        "spilling": results.get("_spilling", []),
    }
    if stored := results["_stored"]:
        estimate["rows"] |= {
            "@": "network rows",
            "given": model["_stored"]["given"],
            **{name: stored["estimate"][name] for name in ("base", "x", "matrices")},
        }
    return estimate


def _pairwise_estimate(results: State, model: State) -> State:
    estimate: State = _vector_estimate(results, model) | {
        "@": "pairwise estimate",
        "n_quadruples": results["n_quadruples"],
        "n_informative": results["n_informative"],
        "objective": results.get("llf"),
    }
    if estimate["inverse_information"] is None:  # format 1 had none, and no covariance uses it
        estimate["inverse_information"] = np.full((len(results["params"]),) * 2, np.nan)
    if stored := results["_stored"]:
        estimate["rows"] = {
            "@": "pairwise rows",
            "design": model["_stored"]["design"],
            "kept": stored["rows"],
            "influence": stored["influence"],
            "fit": model["_stored"]["fit"],
        }
    return estimate


def _path_estimate(results: State, model: State) -> State:
    estimate = _any_estimate(results, model)
    columns, thresholds = results["params"]["data"], len(model["thresholds"])
    estimate |= {
        "@": "path estimate",
        "estimator": estimate["estimator"] | {"method": results["method"]},
        "params": np.reshape(columns, (len(columns), thresholds)).T.copy(),
        "grid": results["grid"],
        "iterations": 0,
        "df_model": 0,
        "k_constant": 0,
        "inverse_information": np.zeros((0, 0)),
        "scale": 1.0,
    }
    if stored := results["_stored"]:
        estimate["rows"] = {
            "@": "path rows",
            "design": model["_stored"]["design"],
            "kept": np.arange(results["nobs"]),
            "influence": stored["influence"],
            "levels": stored["levels"],
        }
    return estimate


# Inferences


def _any_inference(results: State, estimate: State) -> State:
    """The fields that every inference took from the same attributes."""
    return {
        "estimate": estimate,
        "cov_type": results["cov_type"],
        "cov_kwds": results["cov_kwds"],
        "label": results["_cov_label"],
        "small_sample": results["small_sample"],
        "asked_t": results.get("_asked_t"),
        "counts": results["_counts"],
        "notes": results["_cov_notes"],
        "bound": _stored(results, "covariance"),
    }


def _inference(results: State, estimate: State) -> State:
    return _any_inference(results, estimate) | {
        "@": "inference",
        "use_t": results["_use_t"],
        "matrix": results["cov_params_default"],
        "df": results["df_resid_inference"],
        "adjusted": _stored(results, "adjusted"),
    }


def _path_inference(results: State, estimate: State) -> State:
    counts = results["_counts"]
    return _any_inference(results, estimate) | {
        "@": "path inference",
        "use_t": results["use_t"],
        "matrix": results["_matrices"],
        "df": np.inf if counts is None else np.fmax(counts - 1, 1.0),
        "adjusted": None,
        "adjusted_scores": _stored(results, "adjusted") or {},
        "adjusted_influence": _stored(results, "adjusted_influence"),
    }


def _stored(results: State, name: str) -> Any:
    """Something with a value for each row, or None after remove_data."""
    return results["_stored"][name] if results["_stored"] else None
