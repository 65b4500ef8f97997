"""Three-way gravity and sparse graphs, beside pyfixest."""

import numpy as np
import pandas as pd

import dyadic_econ as de

from harness import TWO_WAY, agree, main, peak_gb, peer_ppml, race, real, report

THREE_WAY = "sender(exporter):year + receiver(importer):year + absorb(pair_id)"
PEER_THREE_WAY = "exporter^year + importer^year + pair_id"


def panel(countries, years):
    """Flows with pair effects, heavy domestic flows and agreements that start in random years."""
    rng = np.random.default_rng(0)
    t, i, j = np.indices((years, countries, countries)).reshape(3, -1)
    pair = i * countries + j
    size = rng.normal(0, 1.5, countries) + rng.normal(0, 0.2, (2, years, countries))
    rta = 1.0 * (t > rng.integers(0, 4 * years, countries**2)[pair])
    index = 0.5 * rta + size[0, t, i] + size[1, t, j] + rng.normal(size=countries**2)[pair]
    flows = rng.poisson(np.exp(index + 4 * (i == j) + 1)) * rng.gamma(4, 0.25, len(t))
    return pd.DataFrame(
        {"exporter": i, "importer": j, "year": t, "pair_id": pair, "rta": rta, "trade": flows}
    )


def links(i, j):
    rng = np.random.default_rng(0)
    x, effects = rng.normal(size=len(i)), rng.normal(0, 0.7, (2, max(i.max(), j.max()) + 1))
    flows = np.exp(0.5 * x + effects[0, i] + effects[1, j]) * rng.gamma(4, 0.25, len(i))
    return pd.DataFrame({"exporter": i, "importer": j, "rta": x, "trade": flows})


def bipartite():
    return links(*np.random.default_rng(1).integers(100_000, size=(2, 1_000_000)))


def fit(frame, effects=THREE_WAY):
    res = de.ppml(f"trade ~ rta + {effects}", frame).fit()
    assert res.converged
    return res.params, res.bse


def compare(work, frame, effects, peer_effects, target, rounds, extra=""):
    def peer():
        return peer_ppml(frame, "rta", "trade", peer_effects)

    try:
        theirs = peer()
    except ValueError as error:
        ours = race(lambda: fit(frame, effects), rounds=rounds)[0]
        print(f"| {work} | {ours:.3g} s | fails: {str(error)[:50]} | | {target} |")
        return
    agree(fit(frame, effects), theirs, 1e-3)
    report(work, *race(lambda: fit(frame, effects), peer, rounds=rounds), target, extra)


def run():
    wto = real("wto_agtpa_panel.csv.gz")
    compare(
        "Three-way, 69 countries x 21 years",
        panel(69, 21) if wto is None else wto,
        THREE_WAY,
        PEER_THREE_WAY,
        "6x faster",
        3,
    )
    large, small = panel(200, 50), panel(89, 25)
    times = race(lambda: fit(large), lambda: fit(small), rounds=1)
    memory = f", {peak_gb(__file__, 'panel'):.2f} GB"
    scaled = times[1] * len(large) / len(small)
    report(
        "200 x 50, against a tenth of the rows scaled up",
        times[0],
        scaled,
        "2x the time, 1.5 GB",
        memory,
    )
    memory = f", {peak_gb(__file__, 'bipartite'):.2f} GB"
    compare(
        "100,000 nodes a side",
        bipartite(),
        TWO_WAY,
        "exporter + importer",
        "1x the time",
        1,
        memory,
    )
    i = np.repeat(np.arange(2000), 4)
    ring = links(i, (i + np.tile([-2, -1, 1, 2], 2000)) % 2000)
    compare("A ring of 2,000 nodes", ring, TWO_WAY, "exporter + importer", "1x the time", 3)


if __name__ == "__main__":
    main(
        run, {"panel": lambda: fit(panel(200, 50)), "bipartite": lambda: fit(bipartite(), TWO_WAY)}
    )
