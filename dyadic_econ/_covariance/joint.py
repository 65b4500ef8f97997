"""Critical values: for one estimate, and for the largest |t| among correlated ones."""

from typing import Any

import numpy as np
from scipy import stats

from dyadic_econ._messages import check_between, check_count
from dyadic_econ._typing import Floats
from dyadic_econ.errors import OptionError


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise OptionError(f"seed must be a whole number or a Generator, not {seed!r}.") from error


def normal_critical_value(alpha: float) -> float:
    """The half-width of a pointwise interval, in standard errors."""
    return stats.norm.isf(check_between("alpha", alpha, 0, 1) / 2)


def largest_t(covariance: Floats, reps: int, seed: Any) -> Floats:
    """Draw the largest |t| of a normal vector, skipping entries without a positive variance.

    This is the Gaussian multiplier bootstrap, without a multiplier for each row.
    """
    reps, rng = check_count("reps", reps, 1), generator(seed)
    valid = covariance.diagonal() > 0
    if not valid.any():
        return np.full(reps, np.nan)
    scale = np.sqrt(covariance.diagonal()[valid])
    values, vectors = np.linalg.eigh(covariance[np.ix_(valid, valid)] / np.outer(scale, scale))
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    root = vectors * np.sqrt(np.where(values > 1e-10, values, 0.0)) @ vectors.T
    root = (root / np.linalg.norm(root, axis=0)).astype(np.float32)
    sizes = np.diff([*range(0, reps, 2000), reps])
    draws = (rng.standard_normal((size, len(root)), dtype=np.float32) @ root for size in sizes)
    return np.concatenate([np.abs(block).max(axis=1) for block in draws]).astype(float)


def critical_value(covariance: Floats, alpha: float, reps: int, seed: Any) -> float:
    return float(np.quantile(largest_t(covariance, reps, seed), 1 - alpha))
