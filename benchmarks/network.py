"""Network PPML, beside pyfixest's plain PPML."""

import numpy as np

import dyadic_econ as de

from harness import HMR_X, TWO_WAY, agree, gravity, hmr, main, peak_gb, peer_ppml, race, report


def with_weights(frame):
    if "volume_lag" not in frame:
        frame["volume_lag"] = 1.0 * (np.random.default_rng(0).random(len(frame)) < 0.04)
    return frame


def fit(frame, **options):
    weights = de.Connectivity.from_pairs(frame, "exporter", "importer", "volume_lag")
    formula = f"volume ~ {HMR_X} + {TWO_WAY}"
    res = de.network_ppml(formula, frame, connectivity=weights, **options).fit()
    assert res.converged
    return res.params, res.bse


def compare(work, frame, target, rounds, extra=""):
    agree(fit(frame, lags=()), peer_ppml(frame))
    report(work, *race(lambda: fit(frame), lambda: peer_ppml(frame), rounds=rounds), target, extra)


def run():
    compare("`network_ppml`, 157 countries", with_weights(hmr()), "1x the time", 9)
    memory = f", {peak_gb(__file__, 'large'):.2f} GB"
    compare("`network_ppml`, 500 nodes", with_weights(gravity(500)), "5x the time, 1 GB", 1, memory)


if __name__ == "__main__":
    main(run, {"large": lambda: fit(with_weights(gravity(500)))})
