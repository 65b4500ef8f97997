"""Leaving nodes out, placebo agreements, and the uneven world of trade."""

import numpy as np
import pytest

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ.simulate import _placebo, placebo, trade_world

from support import MODELS, build, close, fit, graph


@pytest.mark.parametrize("model", MODELS)
def test_node_influence_equals_a_fit_without_the_node(model):
    frame, options = graph(16), {"bias_correction": "analytic"} if model == "logit" else {}
    res = fit(model, frame, **options)
    touched = (frame["a"] == 3) | (frame["b"] == 3)
    if model == "network_ppml":
        other = fit(model, frame.assign(flow=frame["flow"].mask(touched)))
    elif model == "distribution_regression":
        thresholds = res.model.thresholds
        other = de.distribution_regression(
            res.model.formula, frame[~touched], thresholds=thresholds
        ).fit()
    else:
        other = fit(model, frame[~touched], **options)
    changes = res.node_influence()
    assert changes.index.tolist() == list(range(16))
    close(changes.loc[3], np.ravel(other.params - res.params), 1e-5, 1e-6)


def test_a_slope_that_rests_on_one_node():
    frame = graph(10).eval("own = (a == 2) * weight\nnearly = z + own")
    for terms, lost in [("x + own", ["own"]), ("x + z + nearly", ["z", "nearly"])]:
        res = fit("ppml", frame, terms)
        with pytest.warns(errors.NotIdentifiedWarning, match=r"without 1 node \(2\)"):
            changes = res.node_influence()
        assert changes.columns[changes.isna().any()].tolist() == lost
        assert changes.drop(2).notna().all().all()


def test_the_plot_puts_the_driving_node_first():
    frame = graph(10, receivers=12)
    frame["level"] += 5 * frame["x"] * (frame["b"] == 7)
    res = build("ols", frame, bipartite=True).fit()
    assert res.node_influence(n_jobs=2)["x"].idxmin() == ("receiver", 7)
    (ax,) = res.plot_influence("x", top=4).axes
    assert [label.get_text() for label in ax.get_yticklabels()][:1] == ["receiver, 7"]
    with pytest.raises(errors.FormulaError, match="two ends"):
        de.ols("level ~ x | a", frame).fit().node_influence()


@pytest.mark.parametrize("years", [1, 4])
def test_trade_world_is_a_gravity_model(years):
    world = trade_world(30, years)
    data = world.draw(0)
    res = de.ppml(world.formula, data.assign(trade=data["mean"])).fit()
    close(res.params, list(world.truth.values()), 1e-6)
    sales = data.groupby("exporter")["mean"].sum()
    assert 0.4 < sales.nlargest(3).sum() / sales.sum() < 0.7
    assert 0.01 < (data["trade"] == 0).mean() < 0.2
    assert (data.query("exporter == importer")["trade"] > 0).sum() == 30 * years
    draws = np.mean([world.draw(seed)["trade"] for seed in range(200)], axis=0)
    close((draws / data["mean"]).mean(), 1, 0.02)


def test_plain_intervals_fail_on_trade_world_and_adjusted_ones_hold():
    table = de.simulate.monte_carlo(trade_world(25, 1), reps=60, seed=0)
    coverage = table["coverage"].groupby("estimator").mean()
    assert coverage["dyadic"] < 0.87
    assert coverage["adjusted"] > 0.93


@pytest.mark.parametrize("kind", ["pairs", "blocs"])
@pytest.mark.parametrize("years", [1, 4])
def test_a_placebo_is_an_ordinary_fit(kind, years):
    world = trade_world(20, years)
    data = world.draw(0)
    model, rejected = de.ppml(world.formula, data), []
    periods = _placebo._periods(model._design, None)
    for rng in np.random.default_rng(0).spawn(8):
        data["fake"] = _placebo._agreement(model._design, kind, periods, rng)
        cube = data["fake"].to_numpy().reshape(years, 20, 20)
        assert (cube == cube.transpose(0, 2, 1)).all() and not cube[0].any() * (years > 1)
        assert cube[-1].sum() in ([60] if kind == "blocs" else range(30, 43))
        other = de.ppml(f"{world.formula} + international:I(year - 2000) + fake", data)
        fits = [other.fit("pair", small_sample=small) for small in (False, True)]
        rejected.append([each.pvalues["fake"] < 0.4 for each in fits])
    tests = {"mine": {"cov_type": "pair"}, "cluster": {"groups": "exporter"}}
    table = placebo(model, tests, kind, reps=8, seed=0, alpha=0.4)
    close(table.loc["mine", ["rejected", "adjusted"]], np.mean(rejected, axis=0))
    assert model.exog_names == list(world.truth)


@pytest.mark.parametrize("model", ["logit", "pairwise_ols", "network_ppml"])
def test_placebos_for_other_models(model):
    res = fit(model, graph(16))
    one, two = (placebo(res, ["dyadic"], reps=4, seed=1, n_jobs=n, alpha=0.5) for n in (1, 2))
    assert one.equals(two)
    assert one["adjusted"].isna().item() == (model == "pairwise_ols")


def test_placebo_refusals():
    frame = graph(8, periods=3)
    model = de.ols("level ~ x + absorb(a, b) + dyad(a, b)", frame)
    assert placebo(model, "pair", reps=3, time="t", seed=0)["failed"].item() == 0
    for arguments, word in [
        ((model,), "time="),
        ((frame,), "model must be"),
        ((build("ols", frame), ["dyadc"]), "not valid"),
        ((build("ols", frame), ["HC0"], "bloc"), "not valid"),
        ((build("distribution_regression", frame),), "threshold"),
    ]:
        with pytest.raises(de.DyadicError, match=word):
            placebo(*arguments)


@pytest.mark.parametrize("model", ["logit", "pairwise_logit", "distribution_regression"])
def test_separation_without_a_node_spoils_only_its_own_term(model):
    frame = graph(16, keep=1).eval("level = 0.5 - link")
    rare = (frame["link"] == 1) & (frame.index % 9 == 0) | (frame["a"] == 3) & (frame["b"] < 8)
    frame = frame.assign(rare=1.0 * rare, kind=frame["group"].mask(rare, "base"))
    for term, lost in [("rare", 1), ("kind", 3)]:
        options = {"thresholds": [0.0]} if model == "distribution_regression" else {}
        formula = f"{MODELS[model]} ~ {term} + x + sender(a) + receiver(b)"
        changes = getattr(de, model)(formula, frame, **options).fit().node_influence()
        assert changes.loc[3].isna().tolist() == [True] * lost + [False]


def test_a_trend_that_the_model_omits_is_no_placebo_effect():
    world = trade_world(30, 4)
    data = world.draw(0).eval("trade = trade * exp(0.5 * international * (year - 2000))")
    assert placebo(de.ppml(world.formula, data), "pair", reps=20, seed=0)["adjusted"].item() <= 0.1
