"""Distribution regression with bands, beside one pyfixest logit for each threshold."""

import numpy as np

import dyadic_econ as de

from harness import HMR_X, TWO_WAY, agree, hmr, main, peak_gb, peer_logit, race, report

FORMULA = f"volume ~ {HMR_X} + {TWO_WAY}"
LEVELS = np.linspace(0.55, 0.95, 41)


def analyse(trade, method, quantiles=LEVELS):
    res = de.distribution_regression(FORMULA, trade, quantiles=quantiles).fit(method)
    assert np.isfinite(res.bands(seed=0).critical_value)
    return res


def run():
    trade = hmr()
    plain = analyse(trade, "mle").params.iloc[5]
    agree(plain, peer_logit(trade.assign(trade=1 * (trade["volume"] <= plain.name)))[0])
    # The peer's run is its plain logit of trade, which meets no separation.
    jobs = lambda: analyse(trade, "corrected"), lambda: analyse(trade, "pairwise")
    corrected, pairwise, peer = race(*jobs, lambda: [peer_logit(trade) for _ in LEVELS], rounds=3)
    report("41 thresholds, `corrected`", corrected, peer, "15x faster")
    report("41 thresholds, `pairwise`", pairwise, peer, "4x faster")
    print(f"\nThe default grid peaks at {peak_gb(__file__, 'default'):.2f} GB; the target is 1 GB.")


if __name__ == "__main__":
    main(run, {"default": lambda: analyse(hmr(), "corrected", None)})
