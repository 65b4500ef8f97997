"""Equilibria with tariffs and sectors, baseline included, beside our plain three-way fit.

NAFTA is fetched, so it is left out unless DYADIC_ECON_CACHE names a folder for its file.
"""

import os
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
from panel import wto

import dyadic_econ as de

from harness import Race, agree, answers, main

THREE_WAY = "sender(exporter):year + receiver(importer):year + absorb(exporter, importer)"


def long(values, *keys):
    places = np.indices(values.shape).reshape(len(keys), -1)
    columns = {key: pd.Index(place).astype(str) for key, place in zip(keys, places, strict=True)}
    return pd.DataFrame({**columns, "value": values.ravel()})


def large(nodes=80, sectors=45):
    """Uneven nodes, a third of the flows zero, and a trade war between the two largest."""
    rng, home = np.random.default_rng(0), np.eye(nodes)
    size, shape = np.sort(rng.lognormal(0, 1.5, nodes))[::-1], (sectors, nodes, nodes)
    flows = (
        np.outer(size, size) / size.sum() * rng.lognormal(0, 1, shape) * (rng.random(shape) < 0.67)
    )
    flows += 3 * home * size * rng.lognormal(0, 0.5, (sectors, 1, nodes))
    old = rng.exponential(0.05, shape) * (1 - home)
    new = old.copy()
    new[:, [0, 1], [1, 0]] += 0.5
    sales = flows.sum(axis=2).T
    inputs = rng.dirichlet(np.full(sectors, 0.3), (nodes, sectors)).transpose(0, 2, 1)
    trade = long(flows, "sector", "exporter", "importer")
    return SimpleNamespace(
        trade=trade.assign(tariff=old.ravel(), new_tariff=new.ravel()),
        intermediate=long(0.55 * inputs * sales[:, None], "node", "input", "sector"),
        value_added=long(0.45 * sales, "node", "sector"),
        final=long(flows.sum(axis=1).T, "node", "sector"),
        theta=pd.Series(rng.lognormal(1.8, 0.7, sectors)).rename(str),
    )


def race(load):
    world, panel = load(), wto()

    def solve():
        production = de.InputOutput(world.intermediate, world.value_added, world.final)
        options = {"tariff": "tariff", "new_tariff": "new_tariff", "deficits": "zero"}
        options |= {"theta": world.theta, "sector": "sector", "production": production}
        return de.general_equilibrium(world.trade, "exporter", "importer", "value", **options)

    def clears(ge, plain):
        flows = world.trade.join(ge.flows).query("exporter != importer")
        agree(
            *(flows.groupby(end)["counterfactual"].sum() for end in ("exporter", "importer")), 1e-8
        )

    return Race(solve, lambda: answers(de.ppml(f"trade ~ rta + {THREE_WAY}", panel).fit()), clears)


if __name__ == "__main__":
    races = {"80 nodes and 45 sectors": partial(race, large)}
    if os.environ.get("DYADIC_ECON_CACHE"):
        races = {
            "NAFTA, 31 regions and 40 sectors": partial(race, de.datasets.fetch_nafta),
            **races,
        }
    main(races)
