"""The pseudo-likelihood along one lambda, with every other parameter at its best."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize

from dyadic_econ._network.search import Search, Trial
from dyadic_econ._network.stability import MARGIN, Region
from dyadic_econ._util.plotting import literal, panels
from dyadic_econ._util.typing import Floats, Ints

WIDEST = 3.0  # the stable region can be unbounded, and no lambda beyond this is plausible
TOL, MAXITER = 1e-5, 30  # enough for a picture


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
