"""Following the advice in the gravity tools' errors and warnings works."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ.errors import CovarianceWarning, DataWarning

from support import close

pytestmark = pytest.mark.filterwarnings("error::dyadic_econ.errors.DataWarning")
ENDS = ["exporter", "importer"]
PANEL = de.simulate.trade_world(12, 3).draw(seed=0)
RIGHT = "rta + international + sender(exporter):year + receiver(importer):year"
NONE = PANEL.assign(rta=0)


@pytest.fixture(scope="module")
def res():
    return de.ppml(f"trade ~ {RIGHT}", PANEL).fit()


def given(frame=PANEL, shock=0.1, **options):
    return de.general_equilibrium(frame, *ENDS, "trade", shock, time="year", **options).nodes


def follow(tool, **options):
    """Call again with the keyword that the error spells out."""
    with pytest.raises(de.errors.OptionError) as caught:
        tool(**options)
    assert isinstance(caught.value, TypeError)
    code = re.search(r"[Pp]ass (\w+=.*)\.$", str(caught.value))[1]
    return eval(f"tool({code})", {"tool": tool, **options})


@pytest.mark.parametrize(
    "option",
    [{"sigma": 5}, {"elasticity_of_substitution": 5}, {"trade_elasticity": 4}, {"epsilon": -4}],
    ids=str,
)
def test_other_names_for_the_elasticity(res, option):
    close(follow(partial(res.equilibrium, NONE), **option).nodes, res.equilibrium(NONE, 4).nodes)
    close(follow(given, **option), given(theta=4))
    close(follow(res.resistances, **option), res.resistances(elasticity=5))


def test_each_tools_name_in_the_other(res):
    close(follow(res.resistances, theta=3), res.resistances(elasticity=4))
    close(follow(given, elasticity=4), given(theta=3))
    close(follow(partial(given, theta=4), psi=1), given(theta=4, supply_elasticity=1))
    with pytest.raises(TypeError, match="Did you mean 'deficits'"):
        res.equilibrium(NONE, 4, deficit="additive")


def test_absent_pairs_are_completed():
    frame = PANEL.assign(shock=0.1 * PANEL["rta"]).drop(PANEL.query("international == 1").index[0])
    with pytest.raises(de.DyadicError, match=r"complete_pairs .* outcome= .* time=.* fill in"):
        given(frame, "shock", theta=4)
    whole = de.complete_pairs(frame, *ENDS, outcome="trade", time="year").fillna({"shock": 0})
    assert given(whole, "shock", theta=4).notna().all(axis=None)


def test_a_subset_is_not_blamed_alone_for_absent_domestic_rows():
    abroad = PANEL.query("international == 1")
    res = de.ppml(f"trade ~ {RIGHT}", abroad, subset=abroad["year"] > 2000).fit()
    with pytest.raises(de.DyadicError, match="Add any absent ones, with output less exports"):
        res.equilibrium(abroad.assign(rta=0), 4)


def test_domestic_rows_keep_their_values(res):
    with pytest.warns(DataWarning, match="keep the data's values"):
        res.equilibrium(PANEL.assign(rta=1), 4)
    kept = PANEL.assign(rta=PANEL["rta"].where(PANEL["international"] == 0, 1))
    shock = res.params["rta"] * (kept["rta"] - PANEL["rta"])
    close(res.equilibrium(kept, 4).nodes, given(shock=shock, theta=4))


def test_a_dummy_for_each_period_ends_the_warning(res):
    nodes = pd.DataFrame({"gdp": np.arange(12.0) + 20}, sorted(set(PANEL["exporter"])))
    with pytest.warns(DataWarning, match="a dummy for each"):
        res.node_regression("log(gdp)", nodes, "gdp")
    assert len(res.node_regression("log(gdp) + C(year)", nodes, "gdp")["sender"].params) == 4


def test_reset_asks_for_more_rows_to_an_effect():
    few = de.simulate.trade_world(8, 3).draw(seed=0)
    with pytest.warns(DataWarning, match="each effect has 10 rows or more"):
        de.ppml(f"trade ~ {RIGHT}", few).fit().reset_test()
    pooled = de.ppml(f"trade ~ {RIGHT.replace(':year', '')}", few).fit()
    assert np.isfinite(pooled.reset_test().statistic)


@pytest.mark.parametrize("right", ["rta", RIGHT])
def test_the_robust_errors_on_offer_exist(right):
    model = de.ppml(f"trade ~ {right}", PANEL)
    with pytest.warns(CovarianceWarning) as seen:
        model.fit("nonrobust")
    for name in re.search(r"For flows, use (.*)\.", str(seen[0].message))[1].split(" or "):
        assert model.fit(name).cov_type == name
