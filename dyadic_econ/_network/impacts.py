"""How much the network adds to the flows, and to the effect of each regressor.

In goes the fit of a network PPML. With S the operator that takes M to M less its lags, a
regressor's direct impact is beta times the mean diagonal of inv(S), and its total one beta / (1 -
sum(lambda)).
"""

import numpy as np
import pandas as pd

from dyadic_econ._inference.inference import Inference
from dyadic_econ._network.estimate import NetworkEstimate
from dyadic_econ._network.multiplier import divisors
from dyadic_econ._util.messages import count, warn
from dyadic_econ.errors import NotIdentifiedWarning


def spillovers(estimate: NetworkEstimate) -> pd.Series:
    estimate.warn_of_boundary()
    problem, base = estimate.fit.problem, estimate.data.base
    effects = problem.layout.spread(estimate.effect_values())
    eta_without = base.problem.x[:, base.columns] @ estimate.beta + effects
    known = ~np.isnan(eta_without)
    if not known.all():
        text = f"Left out {count(int((~known).sum()), 'row')} whose effects are not identified."
        warn(NotIdentifiedWarning, text)
    flows = pd.Series(problem.family.mean(estimate.eta[known]))
    flows_without = pd.Series(problem.family.mean(eta_without[known]))
    with np.errstate(all="ignore"):
        values = {
            "multiplier": estimate.multiplier,
            "average_improvement": (flows / flows_without).mean(),
            "heterogeneity": np.divide(flows.std(), flows_without.std()),
        }
    return pd.Series(values, name="the last two depend on the outcome's units")


def impacts(inference: Inference[NetworkEstimate]) -> pd.DataFrame:
    estimate = inference.estimate
    estimate.warn_of_boundary()
    beta, eigenvalues = estimate.beta, np.linalg.eigvals(estimate.network.w)
    inverse = 1 / divisors(eigenvalues, estimate.lam)
    loads = eigenvalues[:, None], eigenvalues, np.outer(eigenvalues, eigenvalues)
    # Each holds the factor on beta, and then that factor's derivatives in the three lambdas.
    direct = np.real([inverse.mean(), *((load * inverse**2).mean() for load in loads)])
    total = np.r_[estimate.multiplier, np.full(3, estimate.multiplier**2)]
    estimates, errors = {}, {}
    for name, factor in [("direct", direct), ("indirect", total - direct), ("total", total)]:
        gradient = np.c_[np.outer(beta, factor[1:][estimate.lags]), factor[0] * np.eye(len(beta))]
        variance = np.where(gradient.any(axis=1), inference.covariance_of(gradient).diagonal(), 0.0)
        estimates[name], errors[f"{name}_bse"] = beta * factor[0], np.sqrt(variance)
    return pd.DataFrame({**estimates, **errors}, estimate.names[len(estimate.lags) :])
