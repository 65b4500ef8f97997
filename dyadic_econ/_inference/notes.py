"""What a covariance has to tell its user, once as a warning and again in the summary."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from dyadic_econ._estimate.notes import Note
from dyadic_econ._inference.request import Request
from dyadic_econ._inference.sandwich import Covariance
from dyadic_econ._util.messages import listing
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import (
    CovarianceWarning,
)

# With fewer effective clusters than the first, plain errors are often too small on real data. With
# fewer than the second they nearly always are.
SOME_CLUSTERS, FEW_CLUSTERS = 200, 20


def covariance_notes(covariance: Covariance, more: Sequence[Note] = ()) -> list[Note]:
    """Describe the covariance, with any notes from the model, and then give its cautions."""
    cautions = [Note(text, CovarianceWarning) for text in covariance.cautions]
    return [*map(Note, covariance.notes), *more, *cautions]


def cluster_notes(counts: Floats, names: Sequence[str], request: Request) -> list[Note]:
    """What to say of the effective clusters, which have a column for each coefficient."""
    if request.small_sample:
        text = "Errors are adjusted for leverage, and each estimate's degrees of freedom are"
        return [Note(f"{text} its effective clusters less one (small_sample=True).")]
    adjustable = not request.quadruples
    if not (counts < (SOME_CLUSTERS if adjustable else FEW_CLUSTERS)).any():
        return []
    fewest, name = np.nanmin(counts), names[int(np.nanargmin(counts)) % len(names)]
    text = f"With only {fewest:.3g} effective clusters (for {name}), the errors"
    advice = " Use small_sample=True." if adjustable else ""
    if fewest < FEW_CLUSTERS:
        return [Note(f"{text} are unreliable.{advice}", CovarianceWarning)]
    return [Note(f"{text} may be too small.{advice}")]


def alone_notes(alone: Mask, names: Sequence[str], covariance: Covariance) -> list[Note]:
    """Explain the errors that leverage leaves undefined."""
    if not alone.any():
        return []
    shown = listing(compress(names, alone), 10)
    text = (
        f"The standard error of {shown} is NaN: one {covariance.type.block} "
        "alone identifies it, so nothing shows how much it would vary."
    )
    return [Note(text, CovarianceWarning)]


def cluster_facts(counts: Floats | None) -> dict[str, str]:
    if counts is None or np.isnan(counts).all():
        return {}
    return {"Effective Clusters": f"{np.nanmin(counts):,.1f}"}
