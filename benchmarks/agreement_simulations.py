"""Two simulations of trade agreements. Usage: python benchmarks/agreement_simulations.py [draws]

The first has effects that grow over time and differ by cohort. The second has symmetric pair
effects, and measures the bias that the three-way correction removes.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

import dyadic_econ as de

BY_YEAR = "sender(exporter):year + receiver(importer):year"
THREE_WAY = f"{BY_YEAR} + absorb(exporter, importer)"


def cohorts(nodes, seed):
    """The errors of the single dummy and of the average, and whether three intervals cover."""
    world = de.simulate.trade_world(nodes, 6)
    panel = world.draw(seed=seed)
    since = panel.groupby(["exporter", "importer"])["rta"].cumsum()
    cohort = panel["year"] - since + 1 - panel["year"].min()
    effect = since * (0.3 - 0.04 * cohort)
    panel["trade"] *= np.exp(effect - world.truth["rta"] * panel["rta"])
    single = de.ppml(world.formula, panel).fit("pair", small_sample=True)
    res = de.staggered(f"trade ~ {THREE_WAY}", panel, treatment="rta", time="year").fit("pair")
    truth = effect.drop(res.dropped.index)[lambda each: each > 0].mean()
    tables = single.tidy(), res.att(), res.get_robustcov_results("pair", small_sample=True).att()
    covers = [table["lower"].item() <= truth <= table["upper"].item() for table in tables]
    return [truth, *(table["estimate"].item() - truth for table in tables[:2]), *covers]


def symmetric(nodes, years, domestic, power, seed):
    """The plain and the corrected slope, whose true value is one, and whether an interval covers.

    As in Weidner and Zylkin's designs, the regressor persists and depends on the effects, and the
    noise is lognormal and persists. The flows' variance is this power of their mean.
    """
    rng = np.random.default_rng(seed)
    t, i, j = np.indices((years, nodes, nodes)).reshape(3, -1)
    sender, receiver = rng.normal(0, 0.25, (2, years, nodes))
    pair = np.triu(rng.normal(0, 0.25, (nodes, nodes)))
    effects = (sender[t, i] + receiver[t, j] + (pair + pair.T)[i, j]).reshape(years, -1)
    x, noise = effects + rng.normal(0, 0.7, effects.shape), rng.normal(size=effects.shape)
    for year in range(1, years):
        x[year] += x[year - 1] / 2
        noise[year] = 0.3 * noise[year - 1] + np.sqrt(1 - 0.3**2) * noise[year]
    spread = np.sqrt(np.log1p(np.exp((power - 2) * (x + effects))))
    flows = np.exp(x + effects + spread * noise - spread**2 / 2).ravel()
    panel = {"exporter": i, "importer": j, "year": t, "x": x.ravel(), "trade": flows}
    formula = f"trade ~ x + {BY_YEAR} + pair(exporter, importer)"
    model = de.ppml(formula, panel, subset=domestic | (i != j))
    res = model.fit("weidner-zylkin", bias_correction="analytic")
    lower, upper = res.conf_int().loc["x"]
    return [res.params_uncorrected["x"] - 1, res.params["x"] - 1, lower <= 1 <= upper]


def replicate(design, reps, *options):
    def quietly(seed):
        warnings.simplefilter("ignore")
        return design(*options, seed)

    draws = np.array(Parallel(-1)(delayed(quietly)(seed) for seed in range(reps)), dtype=float)
    return draws.mean(axis=0), draws.std(axis=0) / np.sqrt(reps)


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 500
    print("| Countries | Truth | Bias: one dummy | `att` | Covers: one dummy | `att` | Adjusted |")
    for nodes in (30, 50):
        means, errors = replicate(cohorts, reps, nodes)
        print(f"| {nodes} |", *(f"{mean:.3f} |" for mean in means), f"error {errors[2]:.3f}")
    print("| Countries | Years | Domestic | Power | Bias, % | Corrected | Removed | Covers |")
    sizes = [(20, 5, False), (20, 5, True), (50, 2, False), (50, 5, False)]
    for options in [(*size, power) for power in (0, 1) for size in sizes] + [(50, 5, False, 2)]:
        (plain, corrected, covers), errors = replicate(symmetric, 2 * reps, *options)
        cells = [*options, f"{100 * plain:.2f}", f"{100 * corrected:.2f} ({100 * errors[1]:.2f})"]
        print(
            "|", *(f"{cell} |" for cell in cells), f"{1 - corrected / plain:.0%} | {covers:.2f} |"
        )
