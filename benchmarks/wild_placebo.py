"""The size, width and power of three intervals, for placebo agreements in real gravity models.

Needs DYADIC_ECON_DATA; see docs/data.md. Usage: python benchmarks/wild_placebo.py [draws] [kinds]

The ideal interval has one width in every draw, and just covers zero in 95% of them. A width is the
median over the draws, against that one. Power is against an effect of 1.43 ideal half-widths in
either direction, which a normal estimate with a known variance would find in 80% of the draws.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from placebo import models

from dyadic_econ._inference.inference import inference_of, with_covariance
from dyadic_econ._tools.wild_test import wild_test
from dyadic_econ.simulate._placebo import NAME, _agreement, _periods, _with_chance

EFFECT = (1.96 + 0.84) / 1.96
WILD_DRAWS = 499


def many(estimate, kind, streams):
    warnings.simplefilter("ignore")
    periods = _periods(estimate.given, None)
    design = _with_chance(estimate.given, periods)
    agreements = ((_agreement(design, kind, periods, rng), rng) for rng in streams)
    return [intervals(estimate.refit(design.with_column(NAME, x)), rng) for x, rng in agreements]


def intervals(estimate, seed):
    """The estimate, and the two ends of each interval."""
    if NAME not in estimate.names:
        return np.full(7, np.nan)
    place = estimate.names.index(NAME)
    pair, dyadic = (with_covariance(estimate, c, small_sample=True) for c in ("pair", "dyadic"))
    wild = wild_test(pair, NAME, reps=WILD_DRAWS, seed=seed)[["lower", "upper"]].iloc[0]
    return np.r_[estimate.params[place], wild, pair.conf_int()[place], dyadic.conf_int()[place]]


def cells(draws):
    draws = draws[~np.isnan(draws).any(axis=1)]
    ideal = np.quantile(np.abs(draws[:, 0]), 0.95)
    for lower, upper in draws[:, 1:].T.reshape(3, 2, -1):
        size, *power = (
            np.mean((lower > x) | (upper < x)) for x in EFFECT * ideal * np.r_[0, -1, 1]
        )
        yield f"{size:.1%}, {np.median(upper - lower) / 2 / ideal:.2f}, {np.mean(power):.0%}"


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 500
    print("| Data | Kind | wild, by pair | `pair`, adjusted | `dyadic`, adjusted |")
    print("|---|---|---|---|---|")
    for name, model in models():
        estimate = inference_of(model.fit()).estimate
        for kind in sys.argv[2:] or ("pairs", "blocs", "one bloc"):
            streams = np.random.default_rng(0).spawn(reps)
            jobs = (delayed(many)(estimate, kind, streams[k::10]) for k in range(10))
            found = np.vstack(Parallel(-1)(jobs))
            print(f"| {name} | {kind} | {' | '.join(cells(found))} |", flush=True)
