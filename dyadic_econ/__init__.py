"""Econometrics for data about pairs, as a statsmodels plugin.

Examples
--------
>>> import dyadic_econ as de
>>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
>>> res = de.ppml(formula, de.datasets.load_flights()).fit(cov_type="dyadic")
>>> res.params.index.tolist()
['log(distance)']
"""

from dyadic_econ import datasets, errors, simulate
from dyadic_econ._api import (
    distribution_regression,
    glm,
    iv,
    logit,
    negativebinomial,
    network_ppml,
    ols,
    pairwise_gmm,
    pairwise_logit,
    pairwise_ols,
    ppml,
    probit,
    staggered,
    tobit,
)
from dyadic_econ._data.add_nodes import add_nodes
from dyadic_econ._data.connected import connected
from dyadic_econ._data.lag import lag
from dyadic_econ._data.pairs import complete_pairs
from dyadic_econ._data.to_pairs import to_pairs
from dyadic_econ._distribution.band import Band
from dyadic_econ._distribution.model import DistributionRegression
from dyadic_econ._glm.binary import DyadicLogit, DyadicProbit
from dyadic_econ._glm.custom import Family
from dyadic_econ._glm.general import DyadicGLM
from dyadic_econ._glm.negative_binomial import DyadicNegativeBinomial
from dyadic_econ._glm.ols import DyadicOLS
from dyadic_econ._glm.ppml import DyadicPPML
from dyadic_econ._glm.tobit import DyadicTobit
from dyadic_econ._gravity.general import general_equilibrium
from dyadic_econ._gravity.input_output import InputOutput
from dyadic_econ._gravity.trade_elasticities import trade_elasticities
from dyadic_econ._iv.model import DyadicIV
from dyadic_econ._network.connectivity import Connectivity
from dyadic_econ._network.model import NetworkPPML
from dyadic_econ._pairwise.gmm_model import PairwiseGMM
from dyadic_econ._pairwise.model import PairwiseLogit, PairwiseOLS
from dyadic_econ._report import maketables_setup as _maketables_setup
from dyadic_econ._report.coefplot import coefplot
from dyadic_econ._report.tables import summary_col
from dyadic_econ._saving import saving as _saving_entry
from dyadic_econ._saving.saving import load
from dyadic_econ._staggered.model import Staggered
from dyadic_econ._tools.many_fits import fit_each
from dyadic_econ.errors import DyadicError, DyadicWarning

__version__ = "0.2.0"

_restore = _saving_entry.restore  # the one name of ours in a saved file
_saving_entry.answer_to_old_paths()
_maketables_setup.on_import()

__all__ = [
    "Band",
    "Connectivity",
    "DistributionRegression",
    "DyadicError",
    "DyadicGLM",
    "DyadicIV",
    "DyadicLogit",
    "DyadicNegativeBinomial",
    "DyadicOLS",
    "DyadicPPML",
    "DyadicProbit",
    "DyadicTobit",
    "DyadicWarning",
    "Family",
    "InputOutput",
    "NetworkPPML",
    "PairwiseGMM",
    "PairwiseLogit",
    "PairwiseOLS",
    "Staggered",
    "add_nodes",
    "coefplot",
    "complete_pairs",
    "connected",
    "datasets",
    "distribution_regression",
    "errors",
    "fit_each",
    "general_equilibrium",
    "glm",
    "iv",
    "lag",
    "load",
    "logit",
    "negativebinomial",
    "network_ppml",
    "ols",
    "pairwise_gmm",
    "pairwise_logit",
    "pairwise_ols",
    "ppml",
    "probit",
    "simulate",
    "staggered",
    "summary_col",
    "to_pairs",
    "tobit",
    "trade_elasticities",
]
