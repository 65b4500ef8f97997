"""Jeong and Lee's second condition for a unique equilibrium.

A change in the log flows moves the trade costs through the lags, those move the resistances so that
every total stays as it was, and the multiplier turns that into new log flows. The condition is that
this map's largest absolute row sum is below one.

In go the weights W, the three lambdas and the fitted flows. Out comes that row sum.
"""

import numpy as np
import pandas as pd

from dyadic_econ._effects.dense import invert
from dyadic_econ._network.estimate import NetworkEstimate
from dyadic_econ._network.multiplier import lagged, on_effects
from dyadic_econ._network.stability import Region
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.progress import track
from dyadic_econ._util.typing import Floats


def conditions(estimate: NetworkEstimate) -> pd.Series:
    """The stability condition, and this one if every node has flows and they are connected."""
    w, layout = estimate.network.w, estimate.fit.problem.layout
    flows, bound = np.zeros(w.shape), np.nan
    flows.flat[estimate.cells] = estimate.family.mean(estimate.eta)
    if np.count_nonzero(layout.counts) == 2 * len(w) and layout.n_components == 1:
        bound = contraction(w, estimate.lam, flows)
    load = float(Region(np.linalg.eigvals(w)).load(estimate.lam))
    return pd.Series([load, bound], ["stability", "contraction"])


def contraction(w: Floats, lam: Floats, flows: Floats) -> float:
    """The map's largest absolute row sum. flows (N, N) has zeros in the absent cells."""
    size = len(w)
    require_memory(f"The uniqueness condition on {size:,} nodes", 4.0 * size**3)
    gram = np.block([[np.diag(flows.sum(axis=1)), flows], [flows.T, np.diag(flows.sum(axis=0))]])
    responses = np.linalg.solve(on_effects(w, lam), invert(gram, gram.diagonal().copy()))
    # For each effect after the multiplier, its derivative in every log flow.
    rows = np.empty((2 * size, size**2))
    for k, response in enumerate(responses):
        by_cell = flows * np.add.outer(response[:size], response[size:])
        rows[k] = lam @ lagged(w.T, by_cell).reshape(3, -1)
    senders = track(rows[:size], "Uniqueness", size)
    return max(float(np.abs(sender + rows[size:]).sum(axis=1).max()) for sender in senders)
