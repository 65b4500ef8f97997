"""The wild bootstrap, against a literal version that deletes each cluster."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ._inference import wild

from support import (
    FAMILY,
    MODELS,
    OUTCOME,
    TWO_WAY,
    build,
    close,
    dummies,
    fit,
    graph,
    quietly,
    span,
)


@pytest.fixture(scope="module")
def frame():
    frame = graph(16)
    return frame.assign(cluster=(frame["a"] + 3 * frame["b"]) % 7)


def literal(x, y, clusters, value, multipliers):
    """The p-value for the first slope of least squares, with every deletion a regression."""

    def fit_without(columns, outcome, cluster):
        return np.linalg.lstsq(columns[clusters != cluster], outcome[clusters != cluster], None)[0]

    def statistic(outcome, null):
        whole = fit_without(x, outcome, -1)[0]
        deleted = np.array([fit_without(x, outcome, g)[0] for g in np.unique(clusters)])
        return np.abs(whole - null) / np.sqrt(((deleted - whole) ** 2).sum(axis=0))

    restricted, residuals = y - value * x[:, 0], np.zeros(len(y))
    for g in np.unique(clusters):
        own = clusters == g
        residuals[own] = restricted[own] - x[own, 1:] @ fit_without(x[:, 1:], restricted, g)
    draws = statistic(residuals[:, None] * multipliers[clusters], 0.0)
    return np.mean(draws >= statistic(y, value))


def working_regression(name, frame, weights):
    """The weighted least squares on which statsmodels' fit with dummies ends."""
    x = np.c_[frame[["x", "z"]], span(dummies(frame))]
    model = sm.GLM(frame[OUTCOME[name]].to_numpy(), x, FAMILY[name], var_weights=weights)
    params = model.fit(tol=1e-13).params
    w, s = model.hessian_factor(params, 1.0, observed=True), model.score_factor(params, 1.0)
    return x * np.sqrt(w)[:, None], (x @ params + s / w) * np.sqrt(w)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dense", [0, wild.DENSE])
@pytest.mark.parametrize("name", ["ols", "probit", "ppml"])
def test_it_equals_the_literal_bootstrap(name, dense, frame, monkeypatch):
    monkeypatch.setattr(wild, "DENSE", dense)
    res = build(name, frame, weights="weight").fit("cluster", {"groups": "cluster"}, tol=1e-12)
    assert res.dropped.empty
    x, y = working_regression(name, frame, frame["weight"].to_numpy())
    signs = np.transpose(list(itertools.product([-1, 1], repeat=7)))

    def pvalue(value):
        return literal(x, y, frame["cluster"].to_numpy(), value, signs)

    row = res.wild_test("x", 0.4, alpha=0.1).loc["x"]
    assert row["pvalue"] == pvalue(0.4) and np.isnan(row["df"])
    step = 1e-4 * row["std_err"]
    assert pvalue(row["lower"] - step) < 0.1 <= pvalue(row["lower"] + step)
    assert pvalue(row["upper"] + step) < 0.1 <= pvalue(row["upper"] - step)


def test_webbs_weights_equal_the_literal_bootstrap(frame):
    rows = frame.assign(cluster=frame["cluster"] % 4)
    res = build("ols", rows).fit("cluster", {"groups": "cluster"})
    values = [sign * np.sqrt(square) for square in (0.5, 1, 1.5) for sign in (-1, 1)]
    x, y = working_regression("ols", rows, np.ones(len(rows)))
    every = np.transpose(list(itertools.product(values, repeat=4)))
    exact = res.wild_test("x", 0.5, weights="webb")["pvalue"].item()
    close(exact, literal(x, y, rows["cluster"].to_numpy(), 0.5, every))
    drawn = res.wild_test("x", 0.5, reps=1200, weights="webb", seed=0)["pvalue"].item()
    assert drawn != exact and abs(drawn - exact) < 0.04


def test_the_reference_values():
    flights = de.datasets.load_flights()
    hubs = flights.groupby("origin")["flights"].sum().nlargest(12).index
    rows = flights[flights["origin"].isin(hubs) & flights["destination"].isin(hubs)]
    model = de.ppml("flights ~ log(distance) + sender(origin) + receiver(destination)", rows)
    res = model.fit("cluster", {"groups": "origin"})
    row = res.wild_test().loc["log(distance)"]
    close(row[["estimate", "lower", "upper"]], [-0.55331363, -0.652306, -0.466964], atol=5e-7)
    assert row["pvalue"] == 2 / 4096 and res.wild_test(value=-0.5)["pvalue"].item() == 912 / 4096
    assert res.wild_test(reps=4095, value=-0.5, seed=0)["pvalue"].item() == pytest.approx(
        912 / 4096, abs=0.02
    )


@pytest.mark.parametrize("cov_type, groups", [("HC1", None), ("pair", None), ("cluster", "a")])
@pytest.mark.parametrize("name", [*OUTCOME, "glm", "tobit", "negativebinomial"])
def test_the_error_is_the_jackknifes(name, cov_type, groups, frame):
    model, options = build(name, frame, sampling_weights="weight"), groups and {"groups": groups}
    table = model.fit(cov_type, options).wild_test(reps=199, seed=0)
    adjusted = model.fit(cov_type, options, small_sample=True).tidy().loc[["x", "z"]]
    close(table[["estimate", "std_err"]], adjusted[["estimate", "std_err"]])
    ratio = (table["upper"] - table["lower"]) / (adjusted["upper"] - adjusted["lower"])
    assert ratio.between(0.6, 1.3).all()


def test_a_restriction_is_a_slope_of_another_formula(frame):
    options = {"reps": 499, "seed": 1}
    summed = fit("ppml", frame).get_robustcov_results("pair").wild_test("x + z = 0.3", **options)
    both = fit("ppml", frame, "I(x - z) + z").get_robustcov_results("pair")
    close(summed, both.wild_test("z", 0.3, **options), 1e-6)


def test_constraints_equal_an_offset(frame):
    with pytest.warns(errors.CovarianceWarning, match="'z': a constraint fixes it"):
        table = build("ppml", frame).fit_constrained("z = 1").wild_test(reps=199, seed=0)
    expected = fit("ppml", frame, "x + offset(z)").wild_test(reps=199, seed=0)
    close(table.loc[["x"], ["estimate", "std_err"]], expected[["estimate", "std_err"]], 1e-6)
    assert table.loc["z"].isna().tolist() == [False, *[True] * 5]


def test_a_correction_moves_the_interval(frame):
    model = build("logit", frame)
    plain, corrected = (
        model.fit("pair", bias_correction=name).wild_test(reps=199, seed=0)
        for name in (None, "analytic")
    )
    assert (plain["estimate"] != corrected["estimate"]).all()
    close(*(each["upper"] - each["estimate"] for each in (plain, corrected)))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["nonrobust", "pair", "cluster"]))
def test_a_seed_serves_any_row_order_units_and_threads(frame, seed, cov_type):
    def test(rows, terms):
        options = {"groups": "b"} if cov_type == "cluster" else None
        res = de.ols(f"level ~ x + z + {TWO_WAY}", rows).fit(cov_type, options)
        return res.wild_test(terms, 0, 2999, seed=seed).loc["z"]

    other = frame.sample(frac=1, random_state=seed).eval("z = 1000 * z")
    with threadpool_limits(1):
        scaled = test(other, "z")
    close(scaled * [1000, 1000, 1, 1, 1000, 1000], test(frame, None), 1e-6)


def test_it_is_a_column_of_a_table(frame):
    res = fit("ppml", frame).get_robustcov_results("pair")
    table = de.summary_col({"plain": res, "wild": res.wild_test(reps=99, seed=0)}).tables[0]
    assert table.loc["Covariance"].tolist() == ["pair", "wild, pair"]


@pytest.mark.parametrize(
    "cov_type, options, cause",
    [
        ("dyadic", {}, "rows that share a node"),
        ("twoway", {}, "rows that share a node"),
        ("hac-groupsum", {"time": "cluster", "maxlags": 1}, "form no clusters"),
        ("cluster", {"groups": ["a", "b"]}, "several groupings"),
        ("cluster", {"groups": ["a", "b", "cluster"]}, "several groupings"),
    ],
)
def test_a_covariance_without_independent_clusters_is_refused(frame, cov_type, options, cause):
    with pytest.raises(errors.UnsupportedError, match=cause):
        build("ols", frame).fit(cov_type, options).wild_test()


@pytest.mark.parametrize("name", [n for n in MODELS if n.startswith(("pair", "dist", "net", "iv"))])
def test_other_models_are_refused(name, frame):
    with pytest.raises(errors.UnsupportedError):
        fit(name, frame).wild_test()


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"terms": "w"}, "The coefficients are"),
        ({"terms": "x = 0, z = 0"}, "no joint test"),
        ({"terms": "x = 0", "value": 1}, "a value of its own"),
        ({"terms": "sigma"}, "not for 'sigma'"),
        ({"terms": 0}, "takes a name"),
        ({"weights": "mammen"}, "Choose from"),
        ({"reps": 0}, "reps must be"),
        ({"value": np.nan}, "value must be"),
    ],
)
def test_bad_arguments_are_refused(frame, options, cause):
    with pytest.raises(errors.DyadicError, match=cause):
        fit("tobit", frame).wild_test(**options)


def test_what_has_no_rows_to_draw_is_refused(frame):
    with pytest.raises(errors.UnsupportedError, match="freq_weights"):
        build("ols", frame, freq_weights=frame["a"] + 1).fit().wild_test()
    with pytest.raises(errors.EstimationError, match="not converged"):
        build("logit", frame).fit(maxiter=1).wild_test()
    res = fit("ols", frame)
    res.remove_data()
    with pytest.raises(errors.SavedResultsError, match="remove_data"):
        res.wild_test()


def test_a_slope_that_one_cluster_identifies_has_no_test(frame):
    res = build("ols", frame, "x + I(x * (a == 3))").fit("cluster", {"groups": "a"})
    with pytest.warns(errors.CovarianceWarning, match="one cluster alone"):
        table = res.wild_test(seed=0)
    assert table["pvalue"].isna().tolist() == [False, True]


def test_too_few_clusters_or_draws_warn(frame):
    res = build("ols", frame).fit("cluster", {"groups": frame["cluster"] % 5})
    with pytest.warns(errors.CovarianceWarning, match="too few clusters.*webb"):
        res.wild_test()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res.wild_test(weights="webb")
    with pytest.warns(errors.CovarianceWarning, match="reps=9 is too few"):
        fit("ols", frame).wild_test(reps=9)


def test_an_interval_without_an_end_is_infinite():
    # A t that grows faster than tau, as when a draw's error does not grow with the hypothesis.
    draws = wild.Draws(np.array([[0.5], [2.0]]), np.array([[1.0], [0.0], [0.0]]))
    assert draws.accepted(0.05) == (-np.inf, np.inf) and draws.pvalue(1e3) == 1


def test_a_placebo_tries_the_bootstrap_where_it_applies():
    world = de.simulate.trade_world(nodes=15, years=1)
    model, options = de.ppml(world.formula, world.draw(seed=0)), {"reps": 12, "seed": 0}
    plain = de.simulate.placebo(model, ["pair", "dyadic"], "one bloc", **options)
    table = de.simulate.placebo(model, ["pair", "dyadic"], "one bloc", wild=True, **options)
    assert table["wild"].isna().tolist() == [False, True]
    assert table.loc["pair", "wild"] <= table.loc["pair", "rejected"]
    pd.testing.assert_frame_equal(table.drop(columns=["wild", "wild_se"]), plain)


def test_a_placebo_draws_enough_for_its_level(frame, monkeypatch):
    asked, draw = [], wild.Bootstrap.draw

    def record(self, law, reps, entropy):
        asked.append(reps)
        return draw(self, law, reps, entropy)

    monkeypatch.setattr(wild.Bootstrap, "draw", record)
    for alpha in (0.05, 0.001):
        de.simulate.placebo(build("ols", frame), "pair", reps=1, seed=0, alpha=alpha, wild=True)
    assert asked == [399, 19999]


@pytest.mark.parametrize(
    "constraints, term",
    [
        ("0.3*x + 0.7*z + 0.1*shift = 1", "3*x + 7*z + shift = 10"),
        ("0.3*x + 0.7*z + 0.1*shift = 1, 3*x + 0.9*z + 0.9*shift/7 = 2", "x"),
    ],
)
def test_what_constraints_fix_but_for_rounding_has_no_test(frame, constraints, term):
    res = build("ols", frame, "x + z + shift").fit_constrained(constraints)
    with pytest.warns(errors.CovarianceWarning, match="a constraint fixes it"):
        table = res.wild_test([term, "z"], reps=99, seed=0)
    assert table["pvalue"].isna().tolist() == [True, False]


@pytest.mark.parametrize("name, outcome", [("ols", "2*x + a/10"), ("ppml", "exp(x/2 + a/10)")])
def test_an_exact_fit_has_no_test(frame, name, outcome):
    res = fit(name, frame.assign(**{OUTCOME[name]: frame.eval(outcome)}))
    with pytest.warns(errors.CovarianceWarning, match="fits its rows exactly"):
        assert res.wild_test(reps=99, seed=0)["pvalue"].isna().all()


def test_small_residuals_are_no_exact_fit(frame):
    near, far = (fit("ols", frame.eval(f"level = level + {shift}")) for shift in (0, 1e10))
    close(far.wild_test(reps=99, seed=0), near.wild_test(reps=99, seed=0), 1e-4)


@pytest.mark.parametrize("name", ["ols", "tobit"])
def test_a_sum_is_tested_if_what_one_cluster_identifies_cancels(frame, name):
    rows, options = frame.eval("u = x * (cluster != 3)"), {"groups": "cluster"}
    res = build(name, rows, "x + u").fit("cluster", options)
    with pytest.warns(errors.CovarianceWarning, match="'x - u': one cluster alone"):
        table = res.wild_test(["x + u", "x - u"])
    expected = build(name, rows, "I(x - u) + u").fit("cluster", options).wild_test("u")
    close(table.iloc[[0]], expected, 1e-6)
    assert np.isnan(table.loc["x - u", "pvalue"])


def test_clusters_that_do_not_bear_on_a_slope_do_not_count(frame):
    model = de.ols("level ~ u + z + absorb(a)", frame.eval("u = x * (a < 3)"))
    res = model.fit("cluster", {"groups": "a"})
    with pytest.warns(errors.CovarianceWarning, match="test of 'u'.*3 of the 16.*webb"):
        res.wild_test("u", reps=99, seed=0)
    quietly(lambda: res.wild_test("z", reps=99, seed=0))
    quietly(lambda: res.wild_test("u", reps=99, weights="webb", seed=0))


def test_a_value_may_be_any_distance_away(frame):
    assert fit("ols", frame).wild_test("x", 1e200, reps=99, seed=0)["pvalue"].item() == 0


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["ols", "ppml"])
def test_a_draw_that_gives_the_data_back_counts(frame, name, seed):
    def fit_in(clusters):
        rows = frame.assign(c=frame["a"] % clusters).sample(frac=1, random_state=seed)
        model = getattr(de, name)(f"{OUTCOME[name]} ~ x + absorb(c)", rows)
        return model.fit("cluster", {"groups": "c"})

    res = fit_in(6)
    row = res.wild_test().loc["x"]
    assert row["pvalue"] == 2 / 64
    for edge, outward in (row["lower"], -1e-5), (row["upper"], 1e-5):
        inside, outside = (res.wild_test(value=edge + step) for step in (-outward, outward))
        assert outside["pvalue"].item() == 2 / 64 and inside["pvalue"].item() == 4 / 64
    res = fit_in(4)
    with pytest.warns(errors.CovarianceWarning) as caught:
        row = res.wild_test().loc["x"]
    assert row[["pvalue", "lower", "upper"]].tolist() == [2 / 16, -np.inf, np.inf]
    assert "has no end" in str(caught[-1].message)
