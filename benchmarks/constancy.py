"""Measure the size of test_constant's 5% tests, with and without the rules that withhold them.

Usage: python benchmarks/constancy.py [a multiple of the replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import dyadic_econ as de
from dyadic_econ._distribution.constancy import each_regressor
from dyadic_econ._inference.inference import inference_of

DRAWS = {20: 90, 40: 60, 100: 9}  # for each grid, by the number of nodes
GRIDS = {"3": np.linspace(0.25, 0.75, 3), "9": np.linspace(0.1, 0.9, 9), "default": None}
SHARES = {"dummy_02": 0.02, "dummy_10": 0.1, "dummy_25": 0.25, "dummy_50": 0.5}
SLOPES = {"normal": 1.0, "t3": 0.3, "lognormal": 0.3, **dict.fromkeys(SHARES, 0.5)}
FORMULA = f"y ~ {' + '.join(SLOPES)} + sender(i) + receiver(j)"
COVARIANCES = {
    "corrected": ["HC0", "pair", "nonrobust", "dyadic", "twoway", "cluster"],
    "pairwise": ["HC0", "pair"],
}
PAIRWISE_EVERY = 3  # one draw in this many is fitted pairwise, which is slower


def location_model(nodes, rng):
    """Independent rows in which every coefficient is constant, with one cluster for each node."""
    i, j = np.nonzero(~np.eye(nodes, dtype=bool))
    n, effects = len(i), rng.normal(0, 0.5, (2, nodes))
    rows = pd.DataFrame({name: 1.0 * (rng.random(n) < share) for name, share in SHARES.items()})
    rows = rows.assign(
        normal=rng.normal(size=n), t3=rng.standard_t(3, n), lognormal=rng.lognormal(size=n)
    )
    index = rows[list(SLOPES)] @ list(SLOPES.values()) + effects[0, i] + effects[1, j]
    return rows.assign(i=i, j=j, group=rng.integers(nodes, size=n), y=index + rng.logistic(size=n))


def one_draw(nodes, grid, seed):
    rng = np.random.default_rng([nodes, list(GRIDS).index(grid), seed])
    method = "corrected" if (seed + 1) % PAIRWISE_EVERY else "pairwise"
    rows = location_model(nodes, rng)
    fitted = de.distribution_regression(FORMULA, rows, quantiles=GRIDS[grid]).fit(method)
    for kind in COVARIANCES[method]:
        options = {"groups": "group"} if kind == "cluster" else {}
        res = fitted.get_robustcov_results(kind, **options)
        for term, row, reasons in each_regressor(inference_of(res), seed, 1000):
            for test in ("wald", "sup_t"):
                if not np.isnan(row[test]):
                    case = [nodes, grid, method, kind, term, test]
                    yield [*case, row[f"{test}_pvalue"] < 0.05, test not in reasons]


def show(found, by):
    """Print a table of the size without the rules, the share reported, and its size."""
    columns = [
        f"{test}, {what}" for test in ("Wald", "`sup_t`") for what in ("all", "kept", "size")
    ]
    print("\n| " + " | ".join([*map(str.title, by), *columns]) + " |")
    print("|---" * (len(by) + len(columns)) + "|")
    for key, part in found.groupby(by):
        cells = [str(value) for value in key]
        for test in ("wald", "sup_t"):
            tests = part[part["test"] == test]
            kept = tests["rejected"][tests["kept"]]
            size = f"{kept.mean():.2f} ({len(kept)})" if len(kept) else "–"
            cells += [f"{tests['rejected'].mean():.2f}", f"{tests['kept'].mean():.0%}", size]
        print("| " + " | ".join(cells) + " |")


def simulate(multiple):
    records = [
        record
        for nodes, draws in DRAWS.items()
        for grid in GRIDS
        for seed in range(int(draws * multiple))
        for record in one_draw(nodes, grid, seed)
    ]
    columns = ["nodes", "grid", "method", "covariance", "regressor", "test", "rejected", "kept"]
    return pd.DataFrame(records, columns=columns)


def report(found):
    by_row = found["covariance"].isin(["HC0", "pair", "nonrobust"])
    show(found[by_row], ["regressor", "grid"])
    show(found, ["method", "covariance"])
    show(found, ["nodes"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", de.DyadicWarning)
    report(simulate(float(sys.argv[1]) if sys.argv[1:] else 1.0))
