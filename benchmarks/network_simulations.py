"""Tests of networks, variance components and ranks, where the truth is known.

Usage: python benchmarks/network_simulations.py [draws]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from networks import WAGES, jobs, lawyers
from scipy import special

import dyadic_econ as de

REFITS = 79  # so that a p-value can be exactly 0.05


def worlds():
    """For each, a formula, the rows, and each row's true probability of a link."""
    formula, frame = lawyers()
    res = de.logit(formula, frame).fit(bias_correction="firth")
    ends = ["sender", "receiver"] if "sender" in frame else ["exporter", "importer"]
    frame[["i", "j"]] = frame[ends].rank(method="dense").astype(int) - 1
    formula, index = f"link ~ {formula.split('~')[1]}", res.predict(which="linear")
    yield "71 lawyers", formula, frame, special.expit(index)
    yield "The same, thinned", formula, frame, special.expit(index - 2.2)
    rng, (i, j) = np.random.default_rng(0), np.triu_indices(80, 1)
    effect, x = rng.normal(-1.8, 0.5, 80), rng.normal(size=len(i))
    frame = pd.DataFrame({"i": i, "j": j, "x": x})
    yield (
        "80 nodes, undirected",
        "link ~ x + node(i, j)",
        frame,
        special.expit(effect[i] + effect[j] + x),
    )


def links(frame, chance, planted, rng):
    """Independent links. Then some are returned, or some paths of two steps are closed."""
    i, j = frame["i"], frame["j"]
    matrix = np.zeros((max(i.max(), j.max()) + 1,) * 2)
    matrix[i, j] = rng.random(len(frame)) < chance
    both = matrix if (i > j).any() else matrix + matrix.T
    more = {"": 0 * matrix, "reciprocity": 0.1 * matrix.T, "transitivity": 0.05 * both @ both}
    drawn = np.maximum(matrix, rng.random(matrix.shape) < more[planted])
    return frame.assign(link=drawn[i, j], paths=(both @ both)[i, j])


def rejects(formula, frame, chance, planted, seed):
    frame = links(frame, chance, planted, rng := np.random.default_rng(seed))
    found = de.logit(formula, frame).fit().network_test(reps=REFITS, seed=rng)["pvalue"] <= 0.05
    naive = de.logit(f"{formula} + paths", frame).fit().pvalues["paths"] <= 0.05
    return {**found, "paths": naive, "links": frame["link"].sum() / (frame["j"].max() + 1)}


def component_errors(frame, seed):
    frame = frame.assign(
        wage=np.random.default_rng(seed).normal(frame.eval("skill + premium"), frame["noise"])
    )
    res = de.ols(WAGES, frame, bipartite=True).fit()
    truth = frame[["skill", "premium"]].cov().to_numpy()[[0, 1, 0], [0, 1, 1]]
    return {
        (method, row): 100 * (value / true - 1)
        for method in ("plug-in", "homoskedastic", "leave-out")
        for (row, value), true in zip(
            res.variance_components(method)["estimate"][:3].items(), truth, strict=True
        )
    }


def covered_ranks(spread, meetings, seed):
    """Twenty teams that each meet every other at home so many times."""
    home, away = (np.tile(each, meetings) for each in np.nonzero(~np.eye(20, dtype=bool)))
    ability = np.linspace(spread, -spread, 20)
    won = np.random.default_rng(seed).logistic(0.3 + ability[home] - ability[away]) > 0
    games = {"i": home, "j": away, "won": won, "home": np.ones(len(won))}
    res, truth = de.logit("won ~ home + versus(i, j)", games).fit("HC0"), np.arange(1, 21)
    each, joint = (res.ranking(simultaneous=flag).sort_index() for flag in (False, True))
    covers = [(table["best"] <= truth) & (truth <= table["worst"]) for table in (each, joint)]
    return {**covers[0], "all": covers[1].all(), "width": (each["worst"] - each["best"]).mean()}


def replicate(design, reps, *options):
    def quietly(seed):
        warnings.simplefilter("ignore")
        return design(*options, seed)

    return pd.DataFrame(Parallel(-1)(delayed(quietly)(seed) for seed in range(reps))).astype(float)


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 500
    for name, *world in worlds():
        size = replicate(rejects, reps, *world, "").mean()
        print(name, "size", size.round(3).to_dict())
        for planted in size.index.intersection(["reciprocity", "transitivity"]):
            power = replicate(rejects, reps // 10, *world, planted)[planted].mean()
            print(f"  planted {planted}: {power:.2f}", flush=True)
    frame = jobs(2000, 200, 2, 0.3, np.random.default_rng(0))
    movers = (frame.groupby("worker")["firm"].nunique() > 1).sum()
    print(
        f"Bias in percent, with {len(frame)} rows, {frame['firm'].nunique()} firms, {movers} movers"
    )
    print(replicate(component_errors, reps, frame).agg(["mean", "sem"]).T.round(1))
    for spread, meetings in [(1.0, 1), (1.0, 10), (0.01, 1)]:
        found = replicate(covered_ranks, reps, spread, meetings).mean()
        print(
            f"Ranks, {spread=}, {meetings=}: least {found.iloc[:20].min():.3f},",
            found.iloc[20:].round(3).to_dict(),
        )
