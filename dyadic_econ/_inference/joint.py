"""Critical values: for one estimate, and for the largest |t| among correlated ones.

In go a level alpha, degrees of freedom, and for a joint band the covariance of the estimates. Out
comes c such that estimate +- c * se covers with probability 1 - alpha: each estimate on its own for
a pointwise value, and all of them at once for a joint one.
"""

from typing import Any

import numpy as np
from scipy import stats

from dyadic_econ._util.messages import check_between, check_count
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import OptionError

DRAWS_AT_ONCE = 2000  # bounds the memory that the draws take
LEAST_EIGENVALUE = 1e-10  # in a correlation matrix, a smaller one is rounding


def generator(seed: Any) -> np.random.Generator:
    """The random generator for a user's seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise OptionError(f"seed must be a whole number or a Generator, not {seed!r}.") from error


def normal_critical_value(alpha: float) -> float:
    """The half-width of a pointwise interval, in standard errors."""
    return stats.norm.isf(check_between("alpha", alpha, 0, 1) / 2)


def pointwise_critical_value(alpha: float, df: Any) -> Any:
    """The same for Student's t, which is the normal distribution where df is infinite."""
    normal = normal_critical_value(alpha)
    return np.where(np.isinf(df), normal, stats.t.isf(alpha / 2, df))[()]


def two_sided_pvalue(t: Floats, df: Any) -> Floats:
    """The p-value of t under Student's distribution, or the normal where df is infinite."""
    return 2 * np.where(np.isinf(df), stats.norm.sf(np.abs(t)), stats.t.sf(np.abs(t), df))


def largest_t(covariance: Floats, reps: int, seed: Any, df: Any = np.inf) -> Floats:
    """Draw the largest |t| of a normal vector, skipping entries without a positive variance.

    This is the Gaussian multiplier bootstrap, without a multiplier for each row. Given the entries'
    degrees of freedom, the vector is Student's, with the fewest of them.
    """
    reps, rng = check_count("reps", reps, 1), generator(seed)
    valid = covariance.diagonal() > 0
    if not valid.any():
        return np.full(reps, np.nan)
    scale = np.sqrt(covariance.diagonal()[valid])
    root = _root(covariance[np.ix_(valid, valid)] / np.outer(scale, scale))
    root = (root / np.linalg.norm(root, axis=0)).astype(np.float32)
    sizes = np.diff([*range(0, reps, DRAWS_AT_ONCE), reps])
    draws = (rng.standard_normal((size, len(root)), dtype=np.float32) @ root for size in sizes)
    largest = np.concatenate([np.abs(block).max(axis=1) for block in draws]).astype(float)
    fewest = np.broadcast_to(df, valid.shape)[valid].min()
    if np.isinf(fewest):
        return largest
    # Evenly spread quantiles, since few draws of so long a tail would be noisy.
    return largest / np.sqrt(stats.chi2.ppf((np.arange(reps) + 0.5) / reps, fewest) / fewest)


def draw_errors(covariance: Floats, reps: int, seed: Any, df: float = np.inf) -> Floats:
    """Draw rows from the normal distribution, or from Student's, with this matrix as its scale."""
    rng, scale = generator(seed), np.sqrt(covariance.diagonal())
    unit = np.where(scale > 0, scale, 1.0)
    draws = rng.standard_normal((reps, len(scale))) @ _root(covariance / np.outer(unit, unit))
    spread = 1.0 if np.isinf(df) else np.sqrt(rng.chisquare(df, (reps, 1)) / df)
    return draws * scale / spread


def _root(correlation: Floats) -> Floats:
    """The symmetric root, which does not depend on the signs that LAPACK gives eigenvectors."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.where(values > LEAST_EIGENVALUE, values, 0.0)) @ vectors.T


def critical_value(
    covariance: Floats, alpha: float, reps: int, seed: Any, df: Any = np.inf
) -> float:
    """The joint critical value: the 1 - alpha quantile of the largest |t|, over reps draws."""
    return float(np.quantile(largest_t(covariance, reps, seed, df), 1 - alpha))
