"""Reproduce the papers' simulations, and measure the coverage of each covariance.

Usage: python benchmarks/simulations.py [papers | coverage] [a multiple of the replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import dyadic_econ as de
from dyadic_econ import simulate

TWO_WAY = "sender(i) + receiver(j)"
DEPENDENCE = ["HC0", "pair", "twoway", "dyadic", "cluster", "HAC", "hac-groupsum"]


def papers(multiple):
    def run(title, design, estimators, reps, **options):
        reps = int(reps * multiple)
        table = simulate.monte_carlo(design, estimators, reps, seed=0, n_jobs=-1, **options)
        print(f"\n{title}; {reps} replications\n{table.round(4).to_string()}", flush=True)

    run("Jochmans, A1, N = 50", simulate.jochmans(), ["mle", "trace", "logdet"], 1000, test="lr")
    for sparsity in (0, np.log(100)):
        design = simulate.szini_sparse(100, sparsity)
        run(f"Szini, C = {sparsity:.2f}", design, ["mle", "analytic", "pairwise"], 500)
        fits = [design.estimators["pairwise"](design.draw(seed)) for seed in range(20)]
        print(f"informative: {np.mean([f.n_informative / f.n_quadruples for f in fits]):.2%}")
    run(
        "Censored logistic, N = 157",
        simulate.censored_logistic(thresholds=5),
        ["mle", "corrected"],
        200,
    )
    run("Jeong and Lee, N = 49", simulate.jeong_lee(), ["HAC"], 200)


def dependent_rows(kind, size, rng):
    """Rows with a regressor x and a standard normal error e, dependent as the covariance allows."""
    nodes, periods = (8, size) if kind == "hac-groupsum" else (size, 1)
    t, i, j = np.nonzero(np.broadcast_to(~np.eye(nodes, dtype=bool), (periods, nodes, nodes)))
    fields, (u, v) = rng.normal(size=(2, nodes, nodes)), rng.normal(size=(2, nodes))
    x, shared, options = rng.normal(size=len(i)), rng.normal(size=len(i)), {}
    symmetric = (fields[:, i, j] + fields[:, j, i]) / np.sqrt(2)
    group = rng.integers(size, size=len(i))
    if kind == "pair":
        x, shared = symmetric
    elif kind in ("twoway", "dyadic"):  # slopes that vary by node, which no effect absorbs
        x = symmetric[0]
        shared = np.sign(x) * (u[i] + (u if kind == "dyadic" else v)[j]) / np.sqrt(2)
    elif kind == "cluster":
        x, shared, options = (x + u[group]) / np.sqrt(2), v[group], {"groups": "group"}
    elif kind == "HAC":  # moving averages around a circle of nodes
        steps = np.abs(np.arange(nodes)[:, None] - np.arange(nodes))
        steps = np.minimum(steps, nodes - steps)
        x, shared = ((steps <= 1) @ fields @ (steps <= 1))[:, i, j] / 3
        options = {"distance": pd.DataFrame(steps)}
    elif kind == "hac-groupsum":  # common shocks that last two periods
        common = rng.normal(size=(2, periods + 1))
        common = (common[:, t] + common[:, t + 1]) / np.sqrt(2)
        x, shared, options = (x + common[0]) / np.sqrt(2), common[1], {"time": "t", "maxlags": 3}
    e = 0.6 * shared + 0.8 * rng.normal(size=len(i))
    return pd.DataFrame({"i": i, "j": j, "t": t, "group": group, "x": x, "e": e}), options


def covered(kind, size, seed):
    """Whether the 95% intervals hold the slope, the average effect, the effects and the path."""
    warnings.simplefilter("ignore", de.DyadicWarning)
    rng = np.random.default_rng([DEPENDENCE.index(kind), size, seed])
    rows, options = dependent_rows(kind, size, rng)
    effect = rng.normal(0, 0.3, rows["i"].max() + 1)
    index = 0.3 * rows["x"] + effect[rows["i"]] + effect[rows["j"]]
    rows["flow"] = np.exp(index + 0.5 * rows["e"] - 0.125)
    rows["level"] = index + special.logit(special.ndtr(rows["e"]))

    res = de.ppml(f"flow ~ x + {TWO_WAY}", rows).fit(kind, options)
    out = [abs(res.params["x"] - 0.3) <= 1.96 * res.bse["x"]]
    margin = res.get_margeff()
    out.append(abs(margin.margeff[0] - 0.3 * np.exp(index).mean()) <= 1.96 * margin.margeff_se[0])
    if kind == "HAC" and size > 50 and seed % 10:  # costly, and each draw gives many intervals
        out.append(np.nan)
    else:
        found = res.get_effects(se=True)["sender"]
        out.append(np.mean(abs(found["effect"] - effect) <= 1.96 * found["bse"]))
    path = de.distribution_regression(f"level ~ x + {TWO_WAY}", rows, thresholds=[-1, 0, 1])
    band = path.fit("corrected", kind, options).bands(reps=2000, seed=seed).frame
    return [*out, ((band["lower"] <= -0.3) & (band["upper"] >= -0.3)).all()]


def coverage(multiple):
    reps = int(200 * multiple)
    print(
        f"{reps} replications\n\n| Covariance | Size | Slope | Marginal effect | Effects | Band |"
    )
    print("|---|---|---|---|---|---|")
    for kind in DEPENDENCE:
        for size in (25, 50, 100):
            found = Parallel(-1)(delayed(covered)(kind, size, seed) for seed in range(reps))
            shares = " | ".join(
                f"{share:.2f}" for share in np.nanmean(np.array(found, float), axis=0)
            )
            print(f"| `{kind}` | {size} | {shares} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", de.DyadicWarning)
    for part in sys.argv[1:2] or ["papers", "coverage"]:
        {"papers": papers, "coverage": coverage}[part](float(sys.argv[2]) if sys.argv[2:] else 1.0)
