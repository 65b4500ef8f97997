"""Read cov_type, cov_kwds and small_sample, and refuse what is not valid for the model."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._estimate.features import Feature
from dyadic_econ._inference import quadruples
from dyadic_econ._inference.cov_types import COV_TYPES, REPORTED_AS, CovType, find_name
from dyadic_econ._inference.ties import ORDINALS
from dyadic_econ._util.messages import (
    check_choice,
    check_flag,
    check_keywords,
)
from dyadic_econ.errors import OptionError, UnsupportedError

INFORMATION = ("expected", "observed")


@dataclass(frozen=True)
class Request:
    """A covariance's name and its complete options."""

    name: str
    options: dict[str, Any]
    small_sample: bool
    quadruples: bool  # whether each row's influence is a sum over its quadruples
    observed: bool  # whether the bread is the observed information, and not the expected

    @property
    def type(self) -> CovType:
        return COV_TYPES[self.name]


def read_request(
    estimator: Estimator, design: Design, cov_type: Any, cov_kwds: Any, small_sample: Any
) -> Request:
    """Check the caller's choice of covariance, and fill in the defaults."""
    sampled = design.weighting.sampling is not None
    default = "HC0" if sampled else estimator.default_cov_type
    name = find_name(default if cov_type is None else cov_type)
    kind, options = COV_TYPES[name], _options(name, cov_kwds)
    small_sample, information = check_flag("small_sample", small_sample), options.get("information")
    if small_sample and not kind.robust:
        raise OptionError(
            "small_sample=True adjusts a robust covariance, and this one is 'nonrobust'. "
            "Choose a cov_type such as 'HC0', 'pair' or 'dyadic'."
        )
    check_choice("information", options.get("information", "observed"), INFORMATION)
    if small_sample and information == "expected":
        raise OptionError(
            "small_sample=True is a jackknife, and so always uses the observed information. "
            "Leave information='expected' out."
        )
    if not kind.needs <= estimator.supports:
        raise UnsupportedError(kind.refusal)
    if sampled and not kind.robust:
        raise UnsupportedError(
            "With sampling_weights the information is not the scores' variance, so "
            "cov_type='nonrobust' is not valid. Use 'HC0', or a clustered covariance."
        )
    if over_quadruples := Feature.QUADRUPLES in estimator.supports:
        quadruples.check(name, small_sample)
        if "use_correction" in options:  # they get no factor that was not asked for
            options["use_correction"] = (cov_kwds or {}).get("use_correction", False)
    if information:
        estimator.check_information(information)
    if "distance" in options and options["distance"] is None and options["coords"] is None:
        options["distance"] = estimator.node_distances()
    # With spillovers the leverage is that of the linearised model, and so is the information.
    jackknife = small_sample and Feature.NO_SPILLOVERS in estimator.supports
    observed = jackknife or information == "observed"
    return Request(REPORTED_AS.get(name, name), options, small_sample, over_quadruples, observed)


def _options(name: str, cov_kwds: Any) -> dict[str, Any]:
    if not isinstance(cov_kwds, Mapping | None):
        raise OptionError("cov_kwds must be a dict, such as {'groups': 'pair_id'}.")
    kind, given = COV_TYPES[name], cov_kwds or {}
    if "small_sample" in given:
        raise OptionError("small_sample is an argument of fit itself, and not of cov_kwds.")
    if "information" in given and not kind.robust:
        raise OptionError(
            "information is an option of the robust covariances. Use cov_type='HC0' or another."
        )
    check_keywords(f"cov_type={name!r}", given, [*kind.options, *["information"] * kind.robust])
    return {**kind.options, **{key: _copied(value) for key, value in given.items()}}


def _copied(value: Any) -> Any:
    """A copy, since first stages and single thresholds read the options long after the fit."""
    if isinstance(value, list | tuple) and len(value) <= len(ORDINALS):  # perhaps of groupings
        parts = [_copied(part) for part in value]
        return parts if isinstance(value, list) else tuple(parts)
    editable = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list | dict)
    return copy.copy(value) if editable else value
