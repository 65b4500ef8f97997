"""Tests that a coefficient is the same at every threshold, and the rules for when they hold.

A coefficient moves from one threshold to the next through the few rows whose outcome lies in that
step. If the regressor is skewed among them, as a rare dummy is, the move and its estimated variance
err together: a step with none of the dummy's ones looks both unusual and precise. And a covariance
over many thresholds cannot be estimated from a few clusters. benchmarks/constancy.py measures both.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._design.design import Design
from dyadic_econ._distribution.inference import PathInference
from dyadic_econ._effects.basis import LeastSquares
from dyadic_econ._inference.joint import generator, largest_t
from dyadic_econ._inference.sandwich import Covariance
from dyadic_econ._util.messages import listing, warn
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import CovarianceWarning

COLUMNS = ["sup_t", "sup_t_pvalue", "wald", "wald_pvalue", "df"]
ROUNDING = 1e-10  # an eigenvalue or a variance this small, on a scale of one, is zero

# One step has too few rows to show its skewness, so it is measured on this share of all rows.
WINDOW = 0.2
# Skewness may raise the Wald statistic's mean by this many of its standard deviations. Past that,
# a 5% test rejects more than about 10% of true nulls.
MAX_DRIFT = 0.4
# sup_t needs this many effective rows beyond each end of the grid (Cochran's five for a cell), and
# this many in the first step, on which its first difference rests alone.
MIN_TAIL_ROWS, MIN_FIRST_STEP_ROWS = 5.0, 2.0
# Noise in a clustered covariance may raise the size of a test at LEVEL to MAX_SIZE: under double.
LEVEL, MAX_SIZE = 0.05, 0.09
# The differences all share the first threshold, so their largest acts like that of at most this
# many independent ones.
MAX_INDEPENDENT = 10
# Clusters no larger than a pair's two rows behave as single rows do.
PAIR_ROWS = 2

# Each completes "The test is unreliable for <regressors>: ".
NO_VARIANCE = (
    "no difference between thresholds has a positive variance. Use another cov_type, such as 'pair'"
)
SINGULAR = "its covariance is singular. Use sup_t, or fewer thresholds"
THIN_STEPS = (
    "too few rows between neighbouring thresholds carry the regressor, as with a rare dummy or a "
    "long tail, so a true null would be rejected too often. Use fewer thresholds, or sup_t"
)
THIN_ENDS = (
    "too few rows at the ends of the grid carry the regressor, as with a rare dummy or a long "
    "tail, so a true null would be rejected too often. Use fewer thresholds, nearer the median"
)
FEW_CLUSTERS = (
    "the covariance has too few effective clusters for this many thresholds, so a true null would "
    "be rejected too often. Use fewer thresholds, or cov_type='pair' if pairs are independent"
)


def constancy_table(inference: PathInference, seed: Any, reps: int) -> pd.DataFrame:
    """Both tests for each regressor, with a warning where one does not hold its size."""
    table, doubted = {}, defaultdict(list)
    for term, row, reasons in each_regressor(inference, seed, reps):
        for test, reason in reasons.items():
            doubted[test, reason].append(term)
        # The Wald test fails badly where it fails, and sup_t only mildly.
        table[term] = {**row, "wald_pvalue": np.nan} if "wald" in reasons else row
    for (test, reason), terms in doubted.items():
        verdict = "Wald test's p-value is NaN" if test == "wald" else "sup_t test is unreliable"
        warn(CovarianceWarning, f"The {verdict} for {listing(terms, len(terms))}: {reason}.")
    return pd.DataFrame.from_dict(table, orient="index")


def each_regressor(
    inference: PathInference, seed: Any, reps: int
) -> Iterator[tuple[str, dict[str, float], dict[str, str]]]:
    """Yield each regressor's name, its statistics, and why a test of it cannot be trusted."""
    estimate = inference.estimate
    rng, terms, design = generator(seed), inference.terms(), estimate.design
    net, order = _net_regressors(design), np.argsort(design.y, kind="stable")
    rows_up_to = np.searchsorted(design.y[order], estimate.thresholds, side="right")
    start = rng.bit_generator.state
    for column, (term, x) in enumerate(zip(terms, net.T, strict=True)):
        rng.bit_generator.state = start  # the same draws, wherever the term stands in the formula
        valid = ~np.isnan(
            (inference.bse if inference.adjusted_scores else estimate.params)[:, column]
        )
        df = inference.degrees[valid, column].min(initial=np.inf)
        psi, path = inference.stacked([term])[:, valid], estimate.params[valid, column]
        matrix = inference.covariance.estimate(psi[:, 1:] - psi[:, :1]).matrix
        row = _statistics(path[1:] - path[:1], matrix, reps, rng, df)
        reasons = {}
        if row["df"]:
            clusters = covariance_df(inference.covariance, x)
            reasons = _reasons(row, x[order], rows_up_to[valid], clusters, df)
        elif len(path) > 1:
            reasons = {"sup_t": NO_VARIANCE, "wald": NO_VARIANCE}
        yield term, row, reasons


def _statistics(gaps: Floats, matrix: Floats, reps: int, rng: Any, df: float) -> dict[str, float]:
    """Szini's statistics, from the differences from the first threshold and their covariance."""
    usable = matrix.diagonal() > 0
    if not usable.any():
        return {**dict.fromkeys(COLUMNS, np.nan), "df": 0}
    scale, matrix = np.sqrt(matrix.diagonal()[usable]), matrix[np.ix_(usable, usable)]
    t, correlation = gaps[usable] / scale, matrix / np.outer(scale, scale)
    largest, wald = np.abs(t).max(), np.nan
    if np.linalg.eigvalsh(correlation)[0] > ROUNDING:
        wald = float(t @ np.linalg.solve(correlation, t))
    share = np.mean(largest_t(matrix, reps, rng, df) >= largest)
    pvalue = stats.chi2.sf(wald, len(t)) if np.isinf(df) else stats.f.sf(wald / len(t), len(t), df)
    values = [largest, share, wald, pvalue, len(t)]
    return dict(zip(COLUMNS, values, strict=True))


def _reasons(
    row: dict[str, float], x: Floats, cuts: Ints, clusters: float, t_df: float
) -> dict[str, str]:
    """Apply the rules. x is in the outcome's order, and the thresholds cut it at these rows."""
    edges, df, reasons = np.r_[0, cuts, len(x)], row["df"], {}
    rows, nearby = np.diff(edges), _squared_skewness_near(x, edges)

    # Rows over squared skewness are a step's effective rows: for a rare dummy, about its ones.
    needed = nearby[[0, 1, -1]] * [MIN_TAIL_ROWS, MIN_FIRST_STEP_ROWS, MIN_TAIL_ROWS]
    if np.isinf(t_df) and _sup_t_size(df, clusters) > MAX_SIZE:  # Student's t allows for them
        reasons["sup_t"] = FEW_CLUSTERS
    elif (rows[[0, 1, -1]] < needed).any():
        reasons["sup_t"] = THIN_ENDS

    # Each step adds 2 / effective rows to the mean of its squared t. A stretch with none of a
    # dummy's ones shows no skewness, so that of all rows is the least that a step is given.
    excess = 2 * np.maximum(nearby, _squared_skewness(x)) / np.maximum(rows, 1)
    if np.isnan(row["wald"]):
        reasons["wald"] = SINGULAR
    elif _wald_size(df, clusters) > MAX_SIZE:
        reasons["wald"] = FEW_CLUSTERS
    elif excess[1:-1].sum() / np.sqrt(2 * df) > MAX_DRIFT:
        reasons["wald"] = THIN_STEPS
    return reasons


def _net_regressors(design: Design) -> Floats:
    """Each regressor less its fit on the effects and the others, up to a scale."""
    basis, net = LeastSquares(design.layout, design.x, design.traits).basis, np.array(design.x)
    net[:, basis.columns] = basis.z @ basis.transform.T  # z's columns are orthogonal
    size = np.abs(net).max(axis=0)
    return net / np.where(size > 0, size, 1.0)


def _squared_skewness(x: Floats) -> float:
    centred = x - x.mean()
    squares = centred * centred
    if squares.mean() <= ROUNDING * np.mean(x * x):
        return 0.0
    return float(np.mean(squares * centred) ** 2 / squares.mean() ** 3)


def _squared_skewness_near(x: Floats, edges: Ints) -> Floats:
    """The squared skewness of x in a window around each stretch between two edges."""
    widths = np.maximum(np.diff(edges), int(np.ceil(WINDOW * len(x))))
    starts = np.clip((edges[:-1] + edges[1:] - widths) // 2, 0, len(x) - widths)
    windows = zip(starts, starts + widths, strict=True)
    return np.array([_squared_skewness(x[start:stop]) for start, stop in windows])


def covariance_df(covariance: Covariance, x: Floats) -> float:
    """Satterthwaite's degrees of freedom for the covariance of a sum of x times noise.

    It is about G for G equal clusters, and fewer if they are unequal or x is concentrated in some.
    With N nodes it is about N / 2 under twoway and N / 4 under dyadic.
    """

    def over_dependent_rows(values: Floats) -> float:
        return float(covariance.dependence.cross(values[:, None], True)[0])

    if over_dependent_rows(np.ones(len(x))) <= PAIR_ROWS * len(x):
        return np.inf
    variances = x * x
    # A row's product with itself is left out: the rules on skewness answer for it.
    noise = over_dependent_rows(variances) - variances @ variances
    return min(variances.sum() ** 2 / noise if noise > 0 else np.inf, covariance.clusters or np.inf)


def _wald_size(df: float, clusters: float) -> float:
    """How often the chi-squared test rejects a statistic that is Hotelling's T-squared."""
    if np.isinf(clusters):
        return LEVEL
    spare = clusters - df + 1
    if spare <= 0:
        return 1.0
    return stats.f.sf(stats.chi2.isf(LEVEL, df) * spare / (clusters * df), df, spare)


def _sup_t_size(df: float, clusters: float) -> float:
    """How often normal critical values reject the largest of several Student's t."""
    tails = 2 * min(df, MAX_INDEPENDENT)
    return tails * stats.t.sf(stats.norm.isf(LEVEL / tails), clusters)
