"""A tariff acts through the model and never as a shock too, and its slope gives theta."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import close

ENDS = "exporter", "importer"
EFFECTS = "sender(exporter):year + receiver(importer):year + absorb(exporter, importer)"
OPTIONS = {"tariff": "tariff", "period": 2002}


def make_panel(theta=5, seed=0):
    panel, rng = de.simulate.trade_world(8, 3).draw(seed=0), np.random.default_rng(seed)
    panel["tariff"] = rng.uniform(0, 0.3, len(panel)) * panel["international"]
    panel["trade"] = (
        panel["mean"] * (1 + panel["tariff"]) ** (-theta - 1) * rng.gamma(200, 1 / 200, len(panel))
    )
    return panel.assign(factor=np.log1p(panel["tariff"]).astype(np.float32))


PANEL = make_panel()
SCENARIO = PANEL.eval("tariff = tariff + 0.2 * international * (importer == 'C1')").assign(rta=0)


def fit(terms="np.log1p(tariff) + rta", panel=PANEL, **options):
    return de.ppml(f"trade ~ {terms} + {EFFECTS}", panel).fit("pair", **options)


def by_hand(slopes, **options):
    given = {"tariff": "tariff", "new_tariff": SCENARIO["tariff"], "theta": -slopes[0] - 1}
    given |= {"shock": -slopes[1] * PANEL["rta"], "time": "year", "period": 2002}
    return de.general_equilibrium(PANEL, *ENDS, "trade", **given | options).nodes


@pytest.mark.parametrize(
    "terms", ["np.log1p(tariff) + rta", "log(1 + tariff) + rta", "factor + rta"]
)
@pytest.mark.parametrize("options", [{}, {"theta": 3}, {"deficits": "zero"}])
def test_it_equals_the_equilibrium_without_a_fit(terms, options):
    res = fit(terms, bias_correction="analytic")
    ge = res.equilibrium(SCENARIO.sample(frac=1, random_state=0), **OPTIONS, **options)
    close(ge.nodes, by_hand(res.params.to_numpy(), **options), 1e-9)


def test_theta_is_drawn_with_the_other_slopes():
    res = fit()
    values, vectors = np.linalg.eigh(res.cov_params() / np.outer(res.bse, res.bse))
    normal = np.random.default_rng(0).standard_normal((20, 2)) @ (vectors * values**0.5 @ vectors.T)
    each = [by_hand(slopes)["welfare"] for slopes in res.params.values + normal * res.bse.values]
    close(
        res.equilibrium(SCENARIO, **OPTIONS).conf_int(0.2, 20),
        np.quantile(each, [0.1, 0.9], axis=0).T,
        1e-9,
    )
    known = res.equilibrium(SCENARIO.assign(rta=PANEL["rta"]), theta=4, **OPTIONS)
    close(known.conf_int(reps=3), known.nodes[["welfare"] * 2])


def test_without_the_option_a_tariff_stays_a_cost():
    res = fit()
    shock = (np.log1p(SCENARIO["tariff"]) - np.log1p(PANEL["tariff"])) * res.params.iloc[0]
    expected = de.general_equilibrium(PANEL, *ENDS, "trade", shock, 4, time="year", period=2002)
    close(res.equilibrium(SCENARIO.assign(rta=PANEL["rta"]), 4, 2002).nodes, expected.nodes)


@pytest.mark.parametrize(
    ("terms", "scenario", "cause"),
    [
        ("tariff + rta", SCENARIO, "only once.*It has 'tariff'"),
        ("np.log1p(tariff) * rta", SCENARIO, "only once.*:rta"),
        ("rta + offset(-6 * np.log1p(tariff))", SCENARIO, "only once.*offset"),
        ("rta", SCENARIO, "No regressor equals"),
        ("factor + rta", PANEL.eval("factor = 2 * factor"), "no longer log"),
        ("factor + rta", SCENARIO.drop(columns="tariff"), "no column 'tariff'"),
        ("factor + rta", SCENARIO.assign(tariff=0.1), "on domestic sales"),
    ],
)
def test_what_would_count_a_tariff_wrongly_is_refused(terms, scenario, cause):
    with pytest.raises(de.DyadicError, match=cause):
        fit(terms).equilibrium(scenario, **OPTIONS)


def test_another_measure_of_the_tariff_warns():
    res = fit("percent", PANEL.eval("percent = 100 * tariff"))
    with pytest.warns(errors.DataWarning, match="percent in step with the tariff"):
        res.equilibrium(PANEL.assign(tariff=0, percent=0), 4, **OPTIONS)


def test_a_theta_below_zero_is_refused():
    with pytest.raises(errors.EstimationError, match=r"makes theta -0\.\d+"):
        fit(panel=make_panel(-0.7)).equilibrium(SCENARIO, **OPTIONS)


def test_elasticities_by_sector():
    sectors = {"cars": make_panel(3, 1), "coal": make_panel(8, 2)}
    sectors |= {"odd": make_panel(-0.7), "untaxed": PANEL.assign(tariff=0.0)}
    panel = pd.concat(sectors, names=["sector"]).reset_index("sector").reset_index(drop=True)
    formula = f"trade ~ np.log1p(tariff) + rta + {EFFECTS}"
    options = {"cov_type": "pair", "small_sample": True}
    fits = de.fit_each(de.ppml, formula, panel, "sector", fit=options)
    with pytest.warns(errors.DataWarning) as caught:
        theta = de.trade_elasticities(fits)
    assert [str(each.message).split(",")[0][24:] for each in caught] == [
        "'untaxed' has no estimate",
        "'odd' is not above zero",
    ]
    slope = fits["coal"].tidy().iloc[0]
    close(
        theta.loc["coal", ["estimate", "upper", "lower"]],
        -1 - slope[["estimate", "lower", "upper"]],
    )
    options = {"theta": theta, "sector": "sector", "tariff": "tariff", "new_tariff": 0}
    last = panel.query("year == 2002")
    with pytest.raises(errors.DataError, match="theta is missing for 'untaxed'"):
        de.general_equilibrium(last, *ENDS, "trade", **options)
    ge = de.general_equilibrium(last.query("sector < 'd'"), *ENDS, "trade", **options)
    lower, upper = ge.conf_int(reps=20).to_numpy().T
    assert ((lower < ge.nodes["welfare"]) & (ge.nodes["welfare"] < upper)).all()


def test_a_rate_that_is_missing_in_another_period_does_not_hide_the_regressor():
    gap = (PANEL["year"] == 2000) & (PANEL["exporter"] == "C1")
    res = fit("factor + rta", PANEL.assign(tariff=PANEL["tariff"].mask(gap)))
    new = SCENARIO.assign(factor=np.log1p(SCENARIO["tariff"]))
    close(res.equilibrium(new, **OPTIONS).nodes, by_hand(res.params.to_numpy()), 1e-9)


def test_the_new_rates_may_come_beside_the_scenario():
    res, rates = fit(), SCENARIO["tariff"]
    ge = res.equilibrium(PANEL.assign(rta=0), new_tariff=rates, **OPTIONS)
    close(ge.nodes, res.equilibrium(SCENARIO, **OPTIONS).nodes)
    with pytest.raises(errors.OptionError, match="Give it once"):
        res.equilibrium(SCENARIO, new_tariff=rates, **OPTIONS)


@pytest.mark.parametrize("theta", [None, {"cars": 3, "coal": 7}])
def test_a_fit_that_pools_sectors(theta):
    sectors = [make_panel(5, seed).assign(s=name) for seed, name in enumerate(["coal", "cars"])]
    panel = pd.concat(sectors, ignore_index=True).sample(frac=1, random_state=0)
    formula = f"trade ~ np.log1p(tariff) + rta + {EFFECTS.replace(' +', ':s +')}:s"
    res, last = de.ppml(formula, panel).fit("pair"), panel.query("year == 2002")
    sales = last.groupby(["exporter", "s"])["trade"].sum() / 2
    half = sales.rename_axis(["node", "sector"]).reset_index(name="value")
    options = {"sector": "s", "new_tariff": 0.1, "deficits": "zero"}
    options["production"] = de.InputOutput(half.assign(input="coal"), half, half)
    ge = res.equilibrium(panel.assign(rta=0), theta, **OPTIONS, **options)
    shock, theta = -res.params["rta"] * last["rta"], theta or -res.params.iloc[0] - 1
    expected = de.general_equilibrium(
        last, *ENDS, "trade", shock, theta, tariff="tariff", **options
    )
    close(ge.sectors, expected.sectors, 1e-9)
    assert (ge.conf_int(reps=5).eval("upper - lower") > 0).all()

    untaxed = panel.assign(tariff=panel["tariff"].where(panel["s"] == "cars"))
    with pytest.warns(errors.DataWarning, match="lacks the sectors 'coal'"):
        de.ppml(formula, untaxed).fit().equilibrium(sector="s", new_tariff=0, **OPTIONS)
