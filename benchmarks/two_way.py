"""Two-way PPML and logit, and their covariances, beside pyfixest."""

import numpy as np
import pandas as pd

import dyadic_econ as de

from harness import (
    HMR_X,
    TWO_WAY,
    agree,
    gravity,
    hmr,
    main,
    peak_gb,
    peer_logit,
    peer_ppml,
    race,
    report,
)


def ppml(frame, **options):
    res = de.ppml(f"volume ~ {HMR_X} + {TWO_WAY}", frame).fit(**options)
    return res.params, res.bse


def logit(frame):
    res = de.logit(f"trade ~ {HMR_X} + {TWO_WAY}", frame).fit()
    return res.params, res.bse


def dyadic_share(name, frame, rounds):
    res = de.ppml(f"volume ~ {HMR_X} + {TWO_WAY}", frame).fit()
    jobs = lambda: res.get_robustcov_results("dyadic").bse, lambda: ppml(frame)
    report(f"`dyadic` covariance against our fit, {name}", *race(*jobs, rounds=rounds), "5x faster")


def run():
    trade = hmr()
    agree(ppml(trade), peer_ppml(trade))
    times = race(lambda: ppml(trade), lambda: peer_ppml(trade), rounds=21)
    report("`ppml`, 157 countries", *times, "10x faster")
    agree(logit(trade)[0], peer_logit(trade)[0])
    times = race(lambda: logit(trade), lambda: peer_logit(trade), rounds=21)
    report("`logit`, 157 countries", *times, "7x faster")
    dyadic_share("157 countries", trade, 21)

    nodes, rng = trade["exporter"].unique(), np.random.default_rng(0)
    places = rng.uniform([-60, -180], [60, 180], (len(nodes), 2))
    hac = {"coords": pd.DataFrame(places, nodes, ["latitude", "longitude"])}
    times = race(lambda: ppml(trade, cov_type="HAC", cov_kwds=hac), lambda: peer_ppml(trade))
    report("`ppml` with `HAC`, 157 countries", *times, "2x the time")

    large = gravity(1000)
    agree(ppml(large), peer_ppml(large))
    times = race(lambda: ppml(large), lambda: peer_ppml(large), rounds=3)
    memory = f", {peak_gb(__file__, 'large'):.2f} GB"
    report("`ppml`, 1,000 nodes", *times, "5x faster, 1 GB", memory)
    dyadic_share("1,000 nodes", large, 3)


if __name__ == "__main__":
    main(run, {"large": lambda: ppml(gravity(1000))})
