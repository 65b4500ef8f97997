"""The table of covariances. No other file compares a covariance's name: each asks its row here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from dyadic_econ._estimate.features import Feature
from dyadic_econ._inference import ties
from dyadic_econ._inference.fitted_rows import FittedRows
from dyadic_econ._util.messages import check_choice
from dyadic_econ.errors import OptionError


class OverQuadruples(Enum):
    """How a covariance serves a pairwise model."""

    AS_IT_IS = "a quadruple has at most one row in a cluster"
    HALVED = "a quadruple has two rows at each node, whose sum is halved"
    HALVED_BY_SIDE = "the same, if the caller's groups are the senders or the receivers"


NO_LEVERAGE = "they estimate no effects, and so have no leverage"
SHARED_NODES = (
    "rows that share a node are dependent. Bootstraps for that reject too often, so use "
    "small_sample=True, or cov_type='pair' if pairs are independent"
)
NEARBY = "nearby rows are dependent, and form no clusters. Use small_sample=True"
TWICE = "its weights would count some quadruples twice"


@dataclass(frozen=True)
class CovType:
    """One covariance."""

    ties: Callable[[FittedRows], ties.Ties]  # its clusters, its sum, and its sentence
    options: Mapping[str, Any] = field(default_factory=dict)  # and their defaults
    block: str = "row"  # the smallest set of rows that it ties together
    robust: bool = True  # whether it is a sandwich, or else takes the model for true
    leverage_power: float | None = None  # of one less the leverage, by which scores are divided
    one_sided: bool = False  # whether the adjusted scores are multiplied by the plain ones
    centred_by_row: bool = False  # whether a score test takes the scores' sample covariance
    shares_node_shocks: bool = False  # whether it allows for shocks that the effects take up
    remark_on_effects: str = ""
    over_quadruples: OverQuadruples | str = OverQuadruples.AS_IT_IS  # or why it is not valid
    against_wild: str = ""  # why the wild bootstrap does not cover it
    needs: frozenset[Feature] = frozenset()
    refusal: str = ""  # for a model that lacks those


LAGGED = {"time": None, "maxlags": None, "use_correction": False, "df_correction": True}
KERNEL = {"distance": None, "coords": None, "kernel": "parzen", "norm": "l2", "bandwidth": None}

COV_TYPES: dict[str, CovType] = {
    "nonrobust": CovType(
        ties.by_row, robust=False, over_quadruples="their objective is not a likelihood"
    ),
    "HC0": CovType(ties.by_row, centred_by_row=True),
    "HC1": CovType(ties.by_row_with_factor),
    "robust": CovType(ties.by_row_with_factor),  # Stata's name for HC1
    "HC2": CovType(ties.by_row, leverage_power=0.5, over_quadruples=NO_LEVERAGE),
    "HC3": CovType(ties.by_row, leverage_power=1.0, over_quadruples=NO_LEVERAGE),
    "pair": CovType(ties.by_pair, {"use_correction": False}, block="pair"),
    "twoway": CovType(
        ties.by_sender_or_receiver,
        {"use_correction": False, "psd": True},
        block="pair",
        shares_node_shocks=True,
        over_quadruples=OverQuadruples.HALVED,
        against_wild=SHARED_NODES,
    ),
    "dyadic": CovType(
        ties.by_node,
        {"use_correction": False, "psd": True},
        block="pair",
        shares_node_shocks=True,
        over_quadruples=OverQuadruples.HALVED,
        against_wild=SHARED_NODES,
    ),
    "weidner-zylkin": CovType(
        ties.by_ordered_pair,
        {"psd": True},
        block="pair",
        leverage_power=1.0,
        one_sided=True,
        over_quadruples=TWICE,
        needs=frozenset({Feature.GRAVITY, Feature.NO_SPILLOVERS}),
        refusal="cov_type='weidner-zylkin' is only for ppml. Use 'pair'. Except in pairwise "
        "models, small_sample=True then corrects for leverage.",
    ),
    "cluster": CovType(
        ties.by_groups,
        {"groups": None, "use_correction": True, "psd": True, "df_correction": True},
        block="cluster",
        over_quadruples=OverQuadruples.HALVED_BY_SIDE,
    ),
    "HAC": CovType(
        ties.by_distance,
        {**KERNEL, "psd": True},
        block="pair",
        shares_node_shocks=True,
        remark_on_effects=" HAC tends to understate the errors of effects.",
        over_quadruples=TWICE,
        against_wild=NEARBY,
    ),
    "hac-groupsum": CovType(
        ties.by_period, LAGGED, block="period", over_quadruples=TWICE, against_wild=NEARBY
    ),
    "hac-panel": CovType(
        ties.by_unit_and_period,
        {"groups": None, **LAGGED, "use_correction": "hac"},
        over_quadruples=TWICE,
        against_wild=NEARBY,
    ),
}
REPORTED_AS = {"robust": "HC1"}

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


def find_name(cov_type: Any) -> str:
    """The table's spelling of a name in any case, or an error that lists the names."""
    spelling = {name.lower(): name for name in COV_TYPES}
    name = spelling.get(cov_type.lower(), cov_type) if isinstance(cov_type, str) else cov_type
    if isinstance(name, str) and name.lower() in ELSEWHERE:
        raise OptionError(f"cov_type={name!r} is not valid. Use {ELSEWHERE[name.lower()]}.")
    check_choice("cov_type", name, COV_TYPES)
    return name


def is_robust(cov_type: str) -> bool:
    """For any results, since statsmodels has covariances that the table does not."""
    return cov_type not in COV_TYPES or COV_TYPES[cov_type].robust
