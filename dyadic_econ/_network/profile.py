"""The pseudo-likelihood along one lambda, with every other parameter at its best.

In goes the Inference of a network PPML. Out comes twice the fall from the maximum, times the ratio
of the model's variance of that lambda to the fit's.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize

from dyadic_econ._inference.inference import Inference
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._network.estimate import NetworkEstimate
from dyadic_econ._network.search import Search, Trial
from dyadic_econ._network.stability import MARGIN, Region
from dyadic_econ._util.messages import check_count
from dyadic_econ._util.plotting import literal, panels
from dyadic_econ._util.progress import track
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import UnsupportedError

WIDEST = 3.0  # the stable region can be unbounded, and no lambda beyond this is plausible
TOL, MAXITER = 1e-5, 30  # enough for a picture


@serial_blas()
def falls(inference: Inference[NetworkEstimate], points: int) -> pd.Series:
    estimate, bse = inference.estimate, inference.bse
    lam, lags = estimate.lam, estimate.lags
    if not len(lags) or np.isnan(bse[: len(lags)]).any():
        raise UnsupportedError("A profile needs lambdas that have estimates and errors.")
    check_count("points", points, 3)
    search, origin, _, region, _ = estimate.start()
    best, out = search.move(origin, None, lam[lags], 1e-8), {}
    for k, lag in enumerate(lags):
        name, free = estimate.names[k], np.delete(lags, k)
        far = WIDEST if estimate.on_boundary else min(4 * bse[k], WIDEST)
        ends = [reach(region, lam, lag, free, sign * far) for sign in (-1, 1)]
        fall = {lam[lag]: 0.0}
        for end in filter(None, ends):
            steps = max(round((points - 1) * abs(end) / np.ptp(ends)), 1)
            values = lam[lag] + np.linspace(0, end, steps + 1)[1:]
            found = track(along(search, region, best, lag, values), name, steps)
            fall |= {v: best.loglike - loglike for v, loglike in zip(values, found, strict=True)}
        twice = 2 * pd.Series(fall).sort_index()
        out[name] = twice * estimate.inverse_information[k, k] / bse[k] ** 2
    return pd.concat(out, names=["term", "value"]).rename("fall")


def _inside(region: Region, lam: Floats, free: Ints) -> Floats | None:
    """A stable point that differs from lam only in the free lambdas, if there is one."""

    def moved(step: Floats) -> Floats:
        return lam + np.eye(3)[:, free] @ step

    limit, step = 1 - 10 * MARGIN, np.zeros(len(free))
    if region.load(lam) > limit and len(free):
        options = {"initial_simplex": np.eye(len(free) + 1)[:, 1:] / 2}
        step = minimize(
            lambda step: max(float(region.load(moved(step))), 0.9) + 1e-3 * step @ step,
            step,
            method="Nelder-Mead",
            options=options,
        ).x
    return moved(step) if region.load(moved(step)) <= limit else None


def reach(region: Region, lam: Floats, lag: int, free: Ints, distance: float) -> float:
    """How far a lambda can go towards this signed distance, and stay in the stable region."""
    near, far, axis = 0.0, distance, np.eye(3)[lag]
    if _inside(region, lam + far * axis, free) is not None:
        return far
    for _ in range(10):
        middle = (near + far) / 2
        stable = _inside(region, lam + middle * axis, free) is not None
        near, far = (middle, far) if stable else (near, middle)
    return near


def along(search: Search, region: Region, start: Trial, lag: int, values: Floats) -> Any:
    """Yield the likelihood at each value in turn, starting each search from the last."""
    rest, trial = copy.copy(search), start
    rest.lags = search.lags[search.lags != lag]
    for value in values:
        lam = _inside(region, np.where(np.arange(3) == lag, value, trial.lam), rest.lags)
        found = None if lam is None else search.move(trial, None, (lam - trial.lam)[search.lags])
        if found and np.isfinite(found.loglike) and len(rest.lags):
            found = rest.climb(found, None, TOL, MAXITER)[0]
        known = found is not None and np.isfinite(found.loglike)
        trial = found if found and known else trial
        yield trial.loglike if known else np.nan


def plot(table: pd.Series, estimates: pd.Series, alpha: float, ax: Any) -> Any:
    terms = list(table.index.unique(0))
    axes, critical = panels(ax, len(terms)), stats.chi2.isf(alpha, 1)
    for term, where in zip(terms, axes, strict=True):
        where.plot(table[term].index, table[term], marker=".")
        where.plot(estimates[term], 0, "o", color="C3")
        where.axhline(critical, color="0.5", lw=0.8, ls="--")
        top = 1.05 * np.clip(table[term].max(), critical, 4 * critical)
        where.set(xlabel=literal(term), ylim=(min(-0.05 * top, table[term].min()), top))
    axes[0].set_ylabel("Scaled fall in the likelihood")
    return axes[0].figure
