"""Read cov_type and cov_kwds."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._util.messages import (
    check_choice,
    check_flag,
    check_keywords,
)
from dyadic_econ.errors import OptionError

DEFAULTS: dict[str, dict[str, Any]] = {
    "nonrobust": {},
    "HC0": {},
    "HC1": {},
    "robust": {},
    "HC2": {},
    "HC3": {},
    "pair": {"use_correction": False},
    "twoway": {"use_correction": False, "psd": True},
    "dyadic": {"use_correction": False, "psd": True},
    "weidner-zylkin": {"psd": True},
    "cluster": {"groups": None, "use_correction": True, "psd": True, "df_correction": True},
    "HAC": {
        "distance": None,
        "coords": None,
        "kernel": "parzen",
        "norm": "l2",
        "bandwidth": None,
        "psd": True,
    },
    "hac-groupsum": {"time": None, "maxlags": None, "use_correction": False, "df_correction": True},
    "hac-panel": {
        "groups": None,
        "time": None,
        "maxlags": None,
        "use_correction": "hac",
        "df_correction": True,
    },
}


INFORMATION = ("expected", "observed")

# Other packages' names, and what to write here.
JACKKNIFE = (
    "cov_type='cluster' with small_sample=True, which deletes each cluster in turn. Pairwise "
    "models take 'dyadic' instead"
)
ELSEWHERE = {
    **dict.fromkeys(["cr2", "cr3", "crv2", "crv3", "cv2", "cv3", "jackknife"], JACKKNIFE),
    **dict.fromkeys(["cr0", "cr1", "crv1", "cv1", "clustered"], "cov_type='cluster'"),
    **dict.fromkeys(["iid", "unadjusted"], "cov_type='nonrobust'"),
    **dict.fromkeys(["hetero", "white"], "cov_type='HC1'"),
    **dict.fromkeys(["dk", "driscoll-kraay"], "cov_type='hac-groupsum'"),
    **dict.fromkeys(["nw", "newey-west"], "cov_type='hac-panel'"),
    "conley": "cov_type='HAC'",
}


@dataclass(frozen=True)
class Request:
    """A covariance's name and its complete options."""

    name: str
    options: dict[str, Any]
    small_sample: bool = False
    quadruples: bool = False  # whether each row's influence is a sum over its quadruples
    observed: bool = False  # whether the bread is the observed information, and not the expected

    @classmethod
    def of(cls, cov_type: Any, cov_kwds: Any, small_sample: Any = False) -> "Request":
        spelling = {name.lower(): name for name in DEFAULTS}
        name = spelling.get(cov_type.lower(), cov_type) if isinstance(cov_type, str) else cov_type
        if isinstance(name, str) and name.lower() in ELSEWHERE:
            raise OptionError(f"cov_type={name!r} is not valid. Use {ELSEWHERE[name.lower()]}.")
        check_choice("cov_type", name, DEFAULTS)
        if not isinstance(cov_kwds, Mapping | None):
            raise OptionError("cov_kwds must be a dict, such as {'groups': 'pair_id'}.")
        if "small_sample" in (cov_kwds or {}):
            raise OptionError("small_sample is an argument of fit itself, and not of cov_kwds.")
        valid = [*DEFAULTS[name], *["information"] * (name != "nonrobust")]
        if name == "nonrobust" and "information" in (cov_kwds or {}):
            raise OptionError(
                "information is an option of the robust covariances. Use cov_type='HC0' or another."
            )
        check_keywords(f"cov_type={name!r}", cov_kwds or {}, valid)
        if (small_sample := check_flag("small_sample", small_sample)) and name == "nonrobust":
            raise OptionError(
                "small_sample=True adjusts a robust covariance, and this one is 'nonrobust'. "
                "Choose a cov_type such as 'HC0', 'pair' or 'dyadic'."
            )
        options = DEFAULTS[name] | {key: _own(value) for key, value in (cov_kwds or {}).items()}
        check_choice("information", options.get("information", "observed"), INFORMATION)
        if small_sample and options.get("information") == "expected":
            raise OptionError(
                "small_sample=True is a jackknife, and so always uses the observed information. "
                "Leave information='expected' out."
            )
        observed = small_sample or options.get("information") == "observed"
        return cls("HC1" if name == "robust" else name, options, small_sample, observed=observed)


def _own(value: Any) -> Any:
    """A copy, since first stages and single thresholds read the options long after the fit."""
    if isinstance(value, list | tuple) and len(value) <= 2:  # one array for each way of clustering
        parts = [_own(part) for part in value]
        return parts if isinstance(value, list) else tuple(parts)
    editable = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list | dict)
    return copy.copy(value) if editable else value
