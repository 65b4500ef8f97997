"""Equilibria with tariffs and sectors, against a plain root finder and against published values."""

import os
import pickle
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import dyadic_econ as de
from dyadic_econ import errors

from support import close, quietly

ENDS = "exporter", "importer"
TARIFFS = {"tariff": "tariff", "new_tariff": "new_tariff"}


def long(values, *keys):
    places = np.indices(values.shape).reshape(len(keys), -1)
    return pd.DataFrame({**dict(zip(keys, places, strict=True)), "value": values.ravel()})


def economy(seed=0, nodes=4, sectors=3):
    """Tables with zeros, a sector that is not traded, a subsidy, and a negative input."""
    rng, home = np.random.default_rng(seed), np.eye(nodes)
    shape = sectors, nodes, nodes
    flows = rng.lognormal(size=shape) * (rng.random(shape) < 0.8) + 5 * home + np.roll(home, 1, 0)
    flows[0, 0, 0] *= sectors == 1
    if sectors > 2:
        flows[-1] *= home
    old, new = rng.uniform(-0.05, 0.4, (2, *shape)) * (1 - home)
    sales = flows.sum(axis=2).T
    inputs = rng.uniform(0, 1 / sectors, (nodes, sectors, sectors)) * sales[:, None]
    inputs[0, 0, -1] = -0.01
    trade = long(flows, "sector", *ENDS).assign(tariff=old.ravel(), new_tariff=new.ravel())
    trade["shock"] = (rng.normal(0, 0.2, shape) * (1 - home)).ravel()
    return SimpleNamespace(
        trade=trade,
        intermediate=long(inputs, "node", "input", "sector"),
        value_added=long(sales * rng.uniform(0.4, 0.6, sales.shape), "node", "sector"),
        final=long(rng.uniform(1, 2, sales.shape), "node", "sector"),
        theta=pd.Series(rng.uniform(2, 9, sectors)),
    )


def solve(world, tables=True, **options):
    production = de.InputOutput(world.intermediate, world.value_added, world.final)
    usual = {"theta": world.theta, "sector": "sector", "production": production if tables else None}
    return de.general_equilibrium(world.trade, *ENDS, "value", **usual | TARIFFS | options)


def by_root_finder(world, tables, balanced):
    """Every equation as it is printed, with all the unknowns at once."""
    sectors, theta = len(world.theta), world.theta.to_numpy()[:, None]
    nodes = round((len(world.trade) / sectors) ** 0.5)
    names = "value", "tariff", "new_tariff", "shock"
    m, old, new, shock = (world.trade[k].to_numpy().reshape(sectors, nodes, nodes) for k in names)
    paid = m * (1 + old)
    inputs, added, final = np.zeros((nodes, sectors, sectors)), m.sum(2).T, paid.sum(1).T
    if tables:
        inputs = world.intermediate["value"].to_numpy().reshape(inputs.shape)
        added, final = (
            t["value"].to_numpy().reshape(nodes, -1) for t in (world.value_added, world.final)
        )
    costs, v = inputs.sum(1) + added, added.sum(1)
    gamma, labour, alpha = inputs / costs[:, None], added / costs, final / final.sum(1)[:, None]
    deficit = (m.sum((0, 1)) - m.sum((0, 2))) * (not balanced)

    def state(unknown, t, b):
        log_w, log_p, log_x = np.split(unknown, [nodes, nodes + nodes * sectors])
        w, log_p, x = (
            np.exp(log_w),
            log_p.reshape(sectors, nodes),
            np.exp(log_x).reshape(sectors, nodes),
        )
        c = np.exp(labour.T * log_w + np.einsum("nkj,kn->jn", gamma, log_p))
        z = (
            paid
            / paid.sum(1)[:, None]
            * b
            * (c[:, :, None] * (1 + t) / (1 + old)) ** -theta[:, None]
        )
        flows = z / z.sum(1)[:, None] * x[:, None] / (1 + t)
        revenue, y = (t * flows).sum((0, 1)), flows.sum(2)
        income = w * v + revenue + deficit
        demand = np.einsum("njk,kn->jn", gamma, y) + alpha.T * income
        market = np.r_[w @ v / v.sum() - 1, ((labour.T * y).sum(0) / (w * v) - 1)[1:]]
        error = np.r_[market, (log_p + np.log(z.sum(1)) / theta).ravel(), (demand / x - 1).ravel()]
        index = np.exp((alpha.T * log_p).sum(0))
        return SimpleNamespace(**locals())

    def root(t, b):
        start = np.r_[np.zeros(nodes + nodes * sectors), np.log(paid.sum(1)).ravel()]
        found = state(optimize.root(lambda u: state(u, t, b).error, start, tol=1e-13).x, t, b)
        close(found.error, 0, 0, 1e-10)
        return found

    a, b = root(old, 1.0), root(new, np.exp(shock))
    index, c = b.index / a.index, (b.c / a.c)[:, :, None]
    table = {
        "welfare": b.income / a.income / index,
        "real_income": (b.income - deficit) / (a.income - deficit) / index,
        "price": b.w / a.w,
        "price_index": index,
        "real_wage": b.w / a.w / index,
        "revenue": (b.revenue - a.revenue) / a.income,
        "terms_of_trade": ((a.flows * (c - 1)).sum((0, 2)) - (a.flows * (c - 1)).sum((0, 1)))
        / a.income,
        "volume_of_trade": (old * (b.flows - a.flows * c)).sum((0, 1)) / a.income,
    }
    by_sector = {
        "output": b.y / a.y / c[:, :, 0],
        "price": c[:, :, 0],
        "price_index": np.exp(b.log_p - a.log_p),
    }
    by_sector = pd.DataFrame({name: values.T.ravel() for name, values in by_sector.items()})
    return pd.DataFrame(table), by_sector, np.c_[a.flows.ravel(), b.flows.ravel()]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tables", [False, True])
@pytest.mark.parametrize("deficits", ["additive", "zero"])
def test_it_equals_a_root_finder(seed, tables, deficits):
    world = economy(seed, 3 + seed, 1 + seed)
    ge = solve(world, tables, shock="shock", deficits=deficits)
    nodes, sectors, flows = by_root_finder(world, tables, deficits == "zero")
    close(ge.nodes[nodes.columns], nodes, 1e-8)
    close(ge.sectors[sectors.columns], sectors, 1e-8)
    close(ge.flows[["baseline", "counterfactual"]], flows, 1e-8)


def test_no_change_gives_ones():
    with pytest.warns(errors.DataWarning, match="nothing else does"):
        ge = solve(economy(), new_tariff=None, deficits="zero")
    close(ge.nodes, [[1] * 9 + [0] * 3] * 4, 1e-10, 1e-10)
    assert "baseline was solved first" in str(ge.summary())


def test_without_tariffs_one_sector_is_the_plain_model():
    trade = economy(sectors=1, nodes=6).trade
    trade.loc[1, "shock"] = -np.inf
    plain = de.general_equilibrium(trade, *ENDS, "value", "shock", 5)
    assert plain.nodes.shape == (6, 8)
    for options in ({"tariff": 0.0}, {"sector": "sector"}):
        ge = de.general_equilibrium(trade, *ENDS, "value", "shock", 5, **options)
        close(ge.nodes[plain.nodes.columns], plain.nodes, 1e-9)
        close(ge.flows, plain.flows, 1e-9)


def test_splitting_a_sector_changes_nothing():
    def split(frame, *columns):
        for column in columns:
            frame = frame.assign(value=frame["value"] / (1 + (frame[column] == 0)))
            frame = pd.concat([frame, frame[frame[column] == 0].assign(**{column: 3})])
        return frame

    world = economy()
    halves = {
        name: split(getattr(world, name), "sector") for name in ("trade", "value_added", "final")
    }
    halves["intermediate"] = split(world.intermediate, "sector", "input")
    halves["theta"] = pd.Series([*world.theta, world.theta[0]])
    close(solve(SimpleNamespace(**halves)).nodes, solve(world).nodes, 1e-9)


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([1e-9, 1.0, 1e12]))
def test_row_order_labels_and_units_do_not_matter(seed, unit):
    def changed(frame):
        keys = frame.columns.intersection([*ENDS, "node", "sector", "input"])
        renamed = {key: frame[key].map("zyxw".__getitem__) for key in keys}
        return frame.assign(**renamed, value=frame["value"] * unit).sample(
            frac=1, random_state=seed
        )

    world = economy(seed)
    other = {name: changed(frame) for name, frame in vars(world).items() if name != "theta"}
    ge, expected = (
        solve(SimpleNamespace(**other, theta=world.theta.set_axis([*"zyx"])), deficits="zero"),
        solve(world, deficits="zero"),
    )
    close(ge.nodes[::-1], expected.nodes, 1e-8)
    close(ge.sectors[::-1], expected.sectors, 1e-8)
    close(ge.flows.sort_index() / unit, expected.flows, 1e-8)


def test_prohibitive_tariffs_and_steep_demand_still_clear():
    world = economy()
    world.theta[0], world.trade["new_tariff"] = 65, world.trade.eval("0.9 * (exporter != importer)")
    flows = world.trade.join(solve(world, deficits="zero").flows).query("exporter != importer")
    close(*(flows.groupby(end)["counterfactual"].sum() for end in ENDS), 1e-8, 0)


def test_each_period_is_solved_on_its_own():
    worlds = [economy(seed) for seed in (0, 1)]
    both = pd.concat([w.trade.assign(year=k) for k, w in enumerate(worlds)], ignore_index=True)
    worlds[1].theta = worlds[0].theta
    panel = SimpleNamespace(**vars(worlds[0]) | {"trade": both})
    ge, second = solve(panel, False, time="year"), solve(worlds[1], False)
    close(ge.nodes.xs(1, level="year"), second.nodes)
    close(ge.sectors.xs(1, level="year"), second.sectors)
    assert len(ge.plot_sectors(2, period=0).axes[0].patches) == 3
    with pytest.raises(errors.OptionError, match="period="):
        solve(panel, time="year")


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        (
            "trade",
            lambda d: d.eval("new_tariff = new_tariff - (exporter == 1) * importer"),
            "-1 or less",
        ),
        ("trade", lambda d: d.eval("tariff = tariff + 0.1"), "tariff on domestic sales"),
        ("trade", lambda d: d.assign(tariff=d["tariff"].drop(1)), "tariff is missing"),
        ("trade", lambda d: d.assign(sector=d["sector"].drop(1)), "sector is missing"),
        ("trade", lambda d: d.drop(17), r"no row in sector 1 for 1 pair: \(0, 1\)"),
        (
            "trade",
            lambda d: d.eval("value = value * (exporter == importer)"),
            "no purchases|no trade joins",
        ),
        (
            "final",
            lambda d: d.query("sector != 1"),
            r"sectors of final differ.*only in the flows: 1",
        ),
        ("intermediate", lambda d: d.replace({"node": {3: 7}}), "only in intermediate: 7"),
        ("intermediate", lambda d: d.drop(columns="input"), "lacks 'input'"),
        ("value_added", lambda d: d.drop(4), r"no row.*\(1, 1\)"),
        ("value_added", lambda d: pd.concat([d, d[:1]]), "repeats"),
        ("value_added", lambda d: d.eval("value = value * 1000"), "same units"),
        ("final", lambda d: d.assign(value=d["value"].drop(1)), "value is missing"),
        ("theta", lambda s: s.drop(2), "theta is missing for 2"),
        ("theta", lambda s: s.mask(s.index == 1, -0.5), "above zero, and is -0.5 for 1"),
    ],
)
def test_bad_tables_are_refused(table, change, cause):
    world = economy()
    setattr(world, table, change(getattr(world, table)))
    with pytest.raises(de.DyadicError, match=cause):
        solve(world)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"deficits": "proportional"}, "deficits='proportional' is not derived"),
        ({"productivity": {0: 1.1}}, "productivity is not derived"),
        ({"supply_elasticity": 1}, "supply_elasticity is not derived"),
        ({"theta": None}, "no default"),
        ({"sector": None}, "sector="),
        ({"production": "tables"}, "de.InputOutput"),
        ({"shock": -np.inf}, "no trade joins"),
        ({"shock": -25}, "no equilibrium: markets clear only up to"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(de.DyadicError, match=cause):
        solve(economy(), **options)


def test_a_surplus_beyond_a_nodes_income_is_named():
    with pytest.raises(errors.EstimationError, match=r"even in the baseline.* 1 cannot earn"):
        solve(economy(29))
    assert solve(economy(29), deficits="zero").nodes.notna().all(axis=None)


def test_percentages_warn():
    world = economy()
    world.trade["tariff"] = 20 * world.trade["tariff"].abs()
    with pytest.warns(errors.DataWarning, match="look like percentages"):
        solve(world, False, deficits="zero")


def test_the_summary_the_plots_and_the_saved_file():
    world = economy()
    theta = pd.DataFrame({"estimate": world.theta, "std_err": 0.3})
    ge = pickle.loads(pickle.dumps(quietly(lambda: solve(world, theta=theta))))
    summary = ge.summary(reps=10)
    table = summary.tables[1].sort_index()
    close(table[["welfare", "revenue"]], 100 * (ge.nodes[["welfare", "revenue"]] - [1, 0]))
    close(table["first order"], table["terms of trade"] + table["volume of trade"])
    assert "each sector's theta on its own" in " ".join(summary.extra_txt)
    (ax,) = ge.plot("revenue", reps=0).axes
    close([bar.get_width() for bar in ax.patches], np.sort(100 * ge.nodes["revenue"]))
    assert "% of baseline income" in ax.get_xlabel()
    (ax,) = ge.plot_decomposition().axes
    close(ax.lines[0].get_xdata(), np.sort(table["welfare"]))
    (ax,) = ge.plot_sectors(1).axes
    close([bar.get_width() for bar in ax.patches], np.sort(100 * (ge.sectors.loc[1, "output"] - 1)))


def test_an_interval_follows_theta_through_both_solutions():
    world = economy(sectors=1)
    ge = solve(world, theta=pd.DataFrame({"estimate": [5.0], "std_err": 0.5}), deficits="zero")
    draws = 5 + 0.5 * np.random.default_rng(0).standard_normal(30)
    each = [solve(world, theta=theta, deficits="zero").nodes["revenue"] for theta in draws]
    close(ge.conf_int(0.2, 30, column="revenue"), np.quantile(each, [0.1, 0.9], axis=0).T)
    with pytest.raises(errors.EstimationError, match="a theta of zero or less"):
        solve(world, theta=pd.DataFrame({"estimate": [1.0], "std_err": 2})).conf_int(reps=20)
    with pytest.raises(errors.UnsupportedError, match="trade_elasticities"):
        solve(world).conf_int()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """With the keepers' files, so that nothing is downloaded."""
    for name in ("cp2015_nafta.rda", "Chapter1Exercise2.dta"):
        file = Path(os.environ.get("DYADIC_ECON_DATA", ""), "upstream", name)
        if not file.exists():
            pytest.skip(f"upstream/{name} is not in DYADIC_ECON_DATA; see docs/data.md")
        shutil.copyfile(file, tmp_path / name)
    monkeypatch.setenv("DYADIC_ECON_CACHE", str(tmp_path))


def test_nafta(cache):
    world, members = de.datasets.fetch_nafta(), ["Mexico", "Canada", "USA"]
    found = 100 * quietly(lambda: solve(world, deficits="zero")).nodes.loc[members]
    close(found["welfare"] - 100, [0.007323, -0.110104, 0.074146], 0, 1e-6)
    close(found["real_wage"] - 100, [1.715323, 0.322829, 0.112443], 0, 1e-6)
    close(found["terms_of_trade"], [-0.411771, -0.108102, 0.043532], 0, 1e-6)
    close(found["volume_of_trade"], [1.723885, 0.044286, 0.041222], 0, 1e-6)
    found = 100 * solve(world).nodes.loc[members]
    close(found["welfare"] - 100, [-0.045060, -0.082107, 0.075831], 0, 1e-6)
    close(found.eval("terms_of_trade + volume_of_trade"), [1.174264, -0.040515, 0.084957], 0, 1e-6)


def test_the_united_states_raises_its_tariffs(cache):
    panel, nodes = de.datasets.fetch_tariffs(), ["USA", "CAN", "MEX", "CHN", "ARG"]
    raised = panel["tariff"] + 0.25 * panel.eval("importer == 'USA' != exporter")
    effects = "sender(exporter):year + receiver(importer):year + absorb(exporter, importer)"
    res = de.ppml(f"trade ~ np.log1p(tariff) + rta + {effects}", panel).fit("pair")
    assert res.nobs == 18_886
    close(de.trade_elasticities(res).iloc[0, :2], [6.375919, 0.625504], 1e-6)

    def changes(new):
        ge = res.equilibrium(panel.assign(tariff=new), 6, 2006, tariff="tariff")
        return 100 * (ge.nodes.loc[nodes] - 1)

    close(
        changes(raised)["welfare"], [0.845930, -3.843025, -3.291936, -0.685445, -0.691161], 0, 1e-6
    )
    close(
        changes(raised)["real_wage"],
        [-1.354118, -4.053878, -3.412494, -0.223863, -0.488892],
        0,
        1e-6,
    )
    close(changes(0)["welfare"], [-0.005191, -0.066206, -0.191331, 0.229234, -0.070589], 0, 1e-6)


@pytest.mark.parametrize("key", ["input", "sector"])
def test_a_sector_may_be_absent_from_the_inputs(key):
    world = economy()
    used = world.intermediate[key] != 1
    world.intermediate["value"] *= used
    with_zeros = solve(world, deficits="zero").nodes
    world.intermediate = world.intermediate[used]
    close(solve(world, deficits="zero").nodes, with_zeros)


def test_a_frame_of_theta_goes_by_its_column_of_sectors():
    world = economy()
    frame = pd.DataFrame({"sector": [2, 0, 1], "estimate": world.theta[[2, 0, 1]].to_numpy()})
    close(solve(world, False, theta=frame).nodes, solve(world, False).nodes)
    with pytest.raises(errors.DataError, match="df must be above zero"):
        solve(world, False, theta=frame.assign(std_err=0.1, df=0))
