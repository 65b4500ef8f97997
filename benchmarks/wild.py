"""The wild bootstrap with its interval, beside our own plain fit."""

import dyadic_econ as de

from harness import HMR_X, TWO_WAY, Race, answers, hmr, main

FORMULA = f"volume ~ {HMR_X} + {TWO_WAY}"


def same_estimate(table, plain):
    assert abs(table.loc["fta", "estimate"] - plain["fta"]) < 1e-9


def race(*covariance):
    frame = hmr()
    return Race(
        lambda: de.ppml(FORMULA, frame).fit(*covariance).wild_test("fta", seed=0),
        lambda: answers(de.ppml(FORMULA, frame).fit())[0],
        same_estimate,
    )


if __name__ == "__main__":
    main(
        {
            "157 countries, by pair": lambda: race("pair"),
            "157 countries, by exporter": lambda: race("cluster", {"groups": "exporter"}),
        }
    )
