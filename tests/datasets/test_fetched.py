"""What each loader makes of its keeper's file. These skip without the files."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import rdata
from pandas.testing import assert_frame_equal

import dyadic_econ as de
from dyadic_econ.datasets import _sources

from support import close, quietly, reference

THREE_WAY = "sender(exporter):year + receiver(importer):year + absorb(exporter, importer)"


@pytest.fixture
def fetched(cache, server):
    """Copy a loader's file into the scratch cache, and call it."""

    def fetch(name):
        source, folder = getattr(_sources, name.upper()), os.environ.get("DYADIC_ECON_DATA")
        if not folder or not Path(folder, "upstream", source.name).exists():
            pytest.skip(f"upstream/{source.name} is not in DYADIC_ECON_DATA; see docs/data.md")
        cache.mkdir(parents=True)
        copy = shutil.copyfile(Path(folder, "upstream", source.name), cache / source.name)
        assert copy.stat().st_size == source.size
        return quietly(getattr(de.datasets, f"fetch_{name}"))

    yield fetch
    assert not server.asked


def kinds(frame):
    """A letter for each column: O for text, i for whole numbers, f for doubles."""
    assert all(kind.kind == "O" or kind.itemsize == 8 for kind in frame.dtypes)
    assert frame.notna().all(axis=None)
    return " ".join(f"{name}:{kind.kind}" for name, kind in frame.dtypes.items())


def test_trade_panel(fetched):
    panel = fetched("trade_panel")
    assert len(panel) == 99_981 == 69 * 69 * 21
    assert_frame_equal(panel, reference("wto_agtpa_panel.csv.gz"), rtol=1e-12, atol=0)


def test_trade_1986(fetched):
    pairs = fetched("trade_1986")
    assert len(pairs) == 24_492 and pairs["trade"].sum() == 11_108
    assert_frame_equal(pairs, reference("hmr1986.csv.gz"), rtol=1e-12, atol=0)


def test_tariffs(fetched):
    panel = fetched("tariffs")
    assert kinds(panel) == "exporter:O importer:O year:i trade:f rta:i tariff:f"
    assert len(panel) == 18_928 == 52 * 52 * 7
    domestic = panel["exporter"] == panel["importer"]
    assert (panel.loc[domestic, "tariff"] == 0).all()
    formula = f"trade ~ np.log1p(tariff) + rta + {THREE_WAY}"
    res = de.ppml(formula, panel).fit()
    assert res.nobs == 18_886
    close(res.params["np.log1p(tariff)"], -7.375919, 1e-6)
    assert round(de.ppml(formula, panel[~domestic]).fit().params["np.log1p(tariff)"], 1) == 0.3


def test_nafta(fetched):
    world = fetched("nafta")
    trade = world.trade
    assert kinds(trade) == "sector:O exporter:O importer:O value:f tariff:f new_tariff:f"
    assert kinds(world.intermediate) == "node:O input:O sector:O value:f"
    assert kinds(world.final) == kinds(world.value_added) == "node:O sector:O value:f"
    assert world.theta["Agriculture"] == 9.11 and set(world.theta.index) == set(trade["sector"])
    cut = trade[trade["tariff"] != trade["new_tariff"]]
    assert {*cut["exporter"], *cut["importer"]} == {"Canada", "Mexico", "USA"}
    assert (trade.query("exporter == importer")["value"] == 0).sum() == 26
    assert (world.intermediate["value"] < 0).sum() == 1
    close(world.value_added["value"].iloc[0], 1.243473e10, 1e-6)
    close(world.final["value"].iloc[0], 7.156688e9, 1e-6)
    assert repr(world).split() == de.datasets.fetch_nafta.__doc__.split("+SKIP")[1].split()
    world.theta.iloc[0] = 0
    assert de.datasets.fetch_nafta().theta["Agriculture"] == 9.11


def test_lawyers(fetched, cache):
    pairs, nodes = fetched("lawyers")
    assert kinds(pairs) == "source:i target:i advice:i friendship:i cowork:i"
    assert kinds(nodes) == "status:i female:i office:i seniority:i age:i practice:i school:i"
    assert nodes.index.name == "node" and nodes.index.tolist() == list(range(1, 72))
    assert pairs[["advice", "friendship", "cowork"]].sum().tolist() == [609, 854, 756]
    links = rdata.read_rda(cache / "lazegalaw.RData")["lazegalaw"]["Y"].to_numpy()
    close(pairs.pivot(index="source", columns="target", values="advice"), links[..., 0])
    other = reference("lazega.csv.gz")
    close(pairs[["source", "target", "cowork"]], other[["sender", "receiver", "cowork"]])
    assert (other["advice"] @ pairs[["advice", "friendship"]]).tolist() == [296, 730]
    ages = [nodes.loc[pairs[end], "age"].to_numpy() for end in ("source", "target")]
    close(np.abs(ages[0] - ages[1]), other["diff_age"])


def test_cold_war(fetched, cache):
    pairs, nodes = fetched("cold_war")
    assert kinds(pairs) == "source:O target:O year:i cc:i distance:f"
    assert kinds(nodes) == "gdp:f polity:i" and nodes.index.names == ["node", "year"]
    assert len(pairs) == 17_160 and (pairs["source"] < pairs["target"]).all()
    assert not pairs.duplicated(["source", "target", "year"]).any()
    assert nodes.index.levshape == (66, 8) and nodes.loc[("USA", 1950), "polity"] == 10
    war = rdata.read_rda(cache / "coldwar.RData")["coldwar"]
    states = war["cc"].indexes["dim_0"]
    i, j = (states.get_indexer(pairs[end]) for end in ("source", "target"))
    for a, b in [(i, j), (j, i)]:  # so nothing is lost by listing each pair once
        close(pairs["cc"], war["cc"].to_numpy()[a, b, (pairs["year"] - 1950) // 5])
        close(pairs["distance"], war["distance"].to_numpy()[a, b])
    for name in nodes:
        close(nodes[name].unstack().loc[states], war[name])


def test_wages(fetched):
    wages = fetched("wages")
    assert kinds(wages) == "worker:i firm:i year:i log_wage:f" and len(wages) == 71_614
    assert wages[["worker", "firm", "year"]].nunique().tolist() == [35_807, 5_301, 2]
    close(wages.iloc[0], [13736, 9475, 1999, 4.913220], 1e-6)
