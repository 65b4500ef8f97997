"""Each bias correction, beside our own plain logit."""

import dyadic_econ as de

from harness import HMR_X, TWO_WAY, hmr, main, race, report


def run():
    trade = hmr()

    def fit(correction=None):
        res = de.logit(f"trade ~ {HMR_X} + {TWO_WAY}", trade).fit(bias_correction=correction)
        assert res.converged and res.bse.notna().all()

    for name, target in [("analytic", 1.5), ("trace", 8), ("logdet", 8), ("jackknife", 60)]:
        times = race(lambda name=name: fit(name), fit, rounds=5 if name == "jackknife" else 11)
        report(f"`{name}` against our plain logit", *times, f"{target}x the time")


if __name__ == "__main__":
    main(run)
