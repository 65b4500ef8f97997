"""Outcomes that are not flows, scenarios that reach domestic sales, and the default draws."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ.errors import DataWarning

from support import close

pytestmark = pytest.mark.filterwarnings("error::dyadic_econ.errors.DataWarning")
ENDS = ["exporter", "importer"]
PANEL = de.simulate.trade_world(12, 3).draw(seed=0)
RIGHT = "rta + log_distance + international + sender(exporter):year + receiver(importer):year"
NONE = PANEL.assign(rta=0)
NODES = pd.DataFrame({"gdp": np.arange(12.0) + 20}, sorted(set(PANEL["exporter"])))


def share(*by):
    return PANEL["trade"] / PANEL.groupby(list(by))["trade"].transform("sum")


def fit(y=PANEL["trade"], outcome="y"):
    return de.ppml(f"{outcome} ~ {RIGHT}", PANEL.assign(y=y)).fit()


def given(y=PANEL["trade"], shock=0.1, **options):
    frame = PANEL.assign(y=y)
    return de.general_equilibrium(frame, *ENDS, "y", shock, 4, time="year", **options)


HOME = PANEL["trade"].where(PANEL["international"] == 0)
SHARES = {
    "imports": share("importer", "year"),
    "exports": share("exporter", "year"),
    "percent": 100 * share("importer", "year"),
    "per mille": 1000 * share("exporter", "year"),
    "rounded": share("importer", "year").round(2),
    "single": share("importer", "year").astype("float32"),
    "all periods": share("importer"),
    "partners left out": share("importer", "year") * np.linspace(0.85, 1, len(PANEL)),
    "domestic": PANEL["trade"] / HOME.groupby([PANEL["importer"], PANEL["year"]]).transform("max"),
}
TOOLS = {
    "equilibrium": lambda y: fit(y).equilibrium(NONE, 4),
    "fitted": lambda y: fit(y).equilibrium(NONE, 4, 2002, baseline="fitted"),
    "general_equilibrium": given,
    "counterfactual": lambda y: fit(y).counterfactual(NONE),
    "resistances": lambda y: fit(y).resistances(),
    "node_regression": lambda y: fit(y).node_regression("C(year)", NODES, "gdp"),
}


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("kind", SHARES)
def test_shares_are_not_taken_for_flows(kind, tool):
    with pytest.warns(DataWarning, match="looks like .*share"):
        TOOLS[tool](SHARES[kind])


@pytest.mark.parametrize("outcome", ["np.log1p(y)", "sqrt(y)", "I(y / log_distance)"])
def test_nor_is_a_transformed_outcome(outcome):
    frame = PANEL.assign(y=PANEL["trade"], log_distance=PANEL["log_distance"].abs() + 1)
    with pytest.warns(DataWarning, match="not like flows in levels"):
        de.ppml(f"{outcome} ~ {RIGHT}", frame).fit().equilibrium(frame.assign(rta=0), 4)


def test_shares_by_period_are_found_when_the_effects_have_no_periods():
    frame = PANEL.assign(y=SHARES["imports"]).query("year < 2002 or importer != 'C01'")
    res = de.ppml("y ~ rta + international + sender(exporter) + receiver(importer)", frame).fit()
    with pytest.warns(DataWarning, match="receiver's purchases"):
        res.counterfactual(frame.assign(rta=0))


def test_other_units_are_harmless():
    close(given(share("year")).nodes, given().nodes)
    for outcome in ("I(y / 1e6)", "I(y / y.sum())"):
        close(fit(outcome=outcome).equilibrium(NONE, 4).nodes, fit().equilibrium(NONE, 4).nodes)
    equal = given(np.where(PANEL["international"], 2.0, 78.0))
    assert np.ptp(equal.nodes["welfare"]) < 1e-9
    assert fit(SHARES["imports"]).counterfactual(NONE, False)["change"].any()


def test_a_shock_to_domestic_sales_is_flagged():
    res, everywhere = fit(), PANEL.assign(rta=1)
    with pytest.warns(DataWarning, match="domestic sales for 12 nodes"):
        assert "domestic" in str(res.equilibrium(everywhere, 4).summary(reps=0))
    with pytest.warns(DataWarning, match="domestic sales for 1 node "):
        given(shock=0.1 * (PANEL["exporter"] == "C01"))
    for equilibrium in (True, False):
        with pytest.warns(DataWarning, match="'rta' in domestic"):
            res.counterfactual(everywhere, equilibrium)


def test_so_is_one_through_the_offset_or_in_a_network():
    frame = PANEL.query("year == 2002").assign(cost=0.0)
    formula = "trade ~ rta + international + sender(exporter) + receiver(importer)"
    res = de.ppml(formula, frame, offset="cost").fit()
    with pytest.warns(DataWarning, match="domestic"):
        res.equilibrium(frame.assign(cost=0.1), 4)
    with pytest.warns(DataWarning, match="'offset' in domestic"):
        res.counterfactual(frame.assign(cost=0.1))
    weights = de.Connectivity.from_pairs(frame.query("international == 1"), *ENDS, "trade")
    res = de.network_ppml(formula, frame, connectivity=weights).fit()
    with pytest.warns(DataWarning, match="'rta' in domestic"):
        res.counterfactual(frame.assign(rta=1))


def test_shocks_between_nodes_are_not():
    res = fit()
    assert (res.equilibrium(PANEL.assign(international=0), 4).nodes["real_income"] > 1).all()
    earlier = PANEL.assign(rta=PANEL["international"].where(PANEL["year"] == 2002, 1))
    assert res.equilibrium(earlier, 4, 2002).flows["change"].any()
    # With totals fixed, either dummy removes the border.
    abroad, home = (res.counterfactual(PANEL.assign(international=value)) for value in (0, 1))
    close(home, abroad, 1e-6, 1e-3)


def test_the_table_the_summary_and_the_plot_show_one_interval():
    ge = fit().equilibrium(NONE, 4, 2002)
    edges = 100 * (ge.conf_int(reps=50) - 1)
    text = str(ge.summary(reps=50))
    assert all(f"{edge:.3f}" in text for edge in edges.to_numpy().flat)
    drawn = np.array(ge.plot(reps=50).axes[0].collections[0].get_segments())[:, :, 0]
    close(np.sort(drawn, axis=0), np.sort(edges, axis=0))
    assert not ge.conf_int(reps=50, seed=None).equals(ge.conf_int(reps=50, seed=None))
