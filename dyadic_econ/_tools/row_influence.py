"""Each row's influence on each parameter, as a labelled frame."""

from typing import Any

import pandas as pd

from dyadic_econ._inference.inference import Inference


def influence_function(inference: Inference[Any]) -> pd.DataFrame:
    """Each row's influence on each parameter. Its cross-product is the HC0 covariance.

    So with ``freq_weights``, a row holds one copy's influence times the root of its count.
    """
    estimate = inference.estimate
    influence = estimate.influence(inference.cov_kwds.get("information") == "observed")
    if estimate.free_slopes:
        influence = influence @ estimate.free_slopes[1].T
    values = inference.covariance.rows.spread(influence)
    return pd.DataFrame(values, estimate.row_labels, estimate.names, copy=True)
