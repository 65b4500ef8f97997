"""Errors of effects and averages where the effects take up a cluster's noise, or a row's."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import TWO_WAY, build, close, fit, graph, quietly

THREE_WAY = "sender(a):t + receiver(b):t + absorb(a, b)"
STEPS = pd.DataFrame(np.abs(np.arange(16) - np.arange(16)[:, None]))
COVARIANCES = [
    ("pair", None),
    ("dyadic", None),
    ("twoway", None),
    ("cluster", {"groups": "a:b"}),
    ("cluster", {"groups": "a"}),
    ("HAC", {"distance": STEPS, "bandwidth": 3}),
    ("hac-panel", {"groups": "a:b", "time": "t", "maxlags": 5}),
    ("hac-groupsum", {"time": "t", "maxlags": 1}),
]


@pytest.mark.parametrize("covariance", COVARIANCES, ids=lambda each: each[0])
@pytest.mark.parametrize("small_sample", [False, True])
def test_the_mean_outcome_keeps_its_error_under_pair_effects(covariance, small_sample):
    frame = graph(12, periods=6, keep=1)
    res = de.ols(f"level ~ x + z + {THREE_WAY}", frame).fit(*covariance, small_sample=small_sample)
    with pytest.warns(errors.CovarianceWarning, match="all their rows in one cluster"):
        found = res.get_prediction(average=True)
    close(found.se, [1 / np.sqrt(len(frame))], 0.2)  # the noise has a variance of one


def test_a_pair_effect_has_the_error_of_its_rows_mean():
    frame = graph(6, periods=5, keep=1)
    res = de.ols("level ~ absorb(a, b) + dyad(a, b)", frame).fit("pair")
    expected = frame.groupby(["a", "b"])["level"].sem()
    close(res.get_effects(se=True)["absorb(a, b)"]["bse"], expected)
    close(res.get_prediction(frame.query("t == 0")).se, expected)


def test_counts_equal_repeated_rows():
    frame = graph(7, periods=3).assign(count=lambda d: 1 + d.index % 3)
    formula = f"flow ~ x + {THREE_WAY}"
    counted = de.ppml(formula, frame, freq_weights="count").fit("pair")
    repeated = de.ppml(formula, frame.loc[frame.index.repeat(frame["count"])]).fit("pair")
    close(counted.get_margeff().margeff_se, repeated.get_margeff().margeff_se, 1e-6)


def test_a_marginal_effect_counts_the_noise_of_the_mean_flow():
    frame = graph(10, periods=20, keep=1)
    rng = np.random.default_rng(0)
    frame["x"] = rng.uniform(0, 2, len(frame))
    frame["y"] = rng.poisson(np.exp(2 * frame["x"]))
    model = de.ppml(f"y ~ x + {THREE_WAY}", frame)
    mean = frame["y"].mean()  # the effect is the slope times this, and both are uncertain
    for res in map(model.fit, ["pair", "weidner-zylkin"]):
        expected = np.hypot(mean * res.bse, res.params * np.sqrt(mean / len(frame)))
        close(res.get_margeff().margeff_se, expected, 0.1)


@pytest.mark.parametrize("name", ["HC0", "HC1", "pair", "dyadic"])
def test_a_nodes_only_row_gives_its_effect_no_error(name):
    frame = graph(9, keep=1).query("a != 2 or b == 5")
    res = fit("ols", frame, cov_type=name)
    with pytest.warns(errors.CovarianceWarning, match="NaN for 1 prediction"):
        assert np.isnan(res.get_prediction().se).tolist() == (frame["a"] == 2).tolist()
    assert res.get_effects(se=True)["sender"]["bse"].isna().tolist() == [k == 2 for k in range(9)]


def test_an_average_over_many_singletons_warns():
    frame = graph(12, keep=1)
    frame["a"] = frame["a"].where(frame.index % 2 == 0, 100 + frame.index.to_numpy())
    res = build("ols", frame, bipartite=True).fit("HC0")
    with pytest.warns(errors.CovarianceWarning, match="fits exactly"):
        res.get_prediction(average=True)


def test_ordinary_averages_are_quiet():
    res = fit("ppml", graph(25, periods=2), cov_type="pair")
    assert quietly(res.get_margeff).margeff_se.all()
    assert quietly(res.get_prediction).se.all()


def turned(frame):
    rows = frame.index % 3 == 0
    return frame.assign(a=frame["a"].mask(rows, frame["b"]), b=frame["b"].mask(rows, frame["a"]))


@pytest.mark.parametrize(
    ("effects", "covariance"),
    [
        ("dyad(a, b)", ("twoway", None)),
        ("dyad(a, b)", ("HAC", {"distance": STEPS, "bandwidth": 3})),
        ("dyad(a, b)", ("cluster", {"groups": ["a", "b"]})),
        ("node(a, b)", ("cluster", {"groups": ["a", "b"]})),
        ("node(a, b)", ("cluster", {"groups": "b:t"})),
        ("versus(a, b)", ("cluster", {"groups": "a"})),
    ],
)
def test_a_covariance_that_follows_the_order_of_undirected_ends_warns(effects, covariance):
    frame = turned(graph(16, loops=False, undirected=True))
    with pytest.warns(errors.CovarianceWarning, match="which end is listed first"):
        de.ols(f"level ~ x + {effects}", frame).fit(*covariance)


def test_other_clusters_of_undirected_rows_do_not_warn():
    frame = graph(16, loops=False, undirected=True, periods=3)
    leagues = frame[frame["a"] % 2 == frame["b"] % 2].eval("league = a % 2")
    for rows, effects, groups in [
        (frame, "node(a, b)", "a:b"),
        (frame, "node(a, b)", "t"),
        (leagues, "node(a, b)", "league"),
        (graph(), "dyad(a, b)", "a"),
        (graph(), TWO_WAY, "a"),
    ]:
        res = de.ols(f"level ~ x + {effects}", rows).fit("cluster", {"groups": groups})
        assert "listed first" not in str(res.summary())
    with pytest.warns(errors.CovarianceWarning, match="listed first"):
        de.ols("level ~ x + node(a, b)", turned(frame)).fit("cluster", {"groups": "a:b"})


def test_clusters_by_period_carry_the_average_under_pair_effects():
    frame = graph(8, periods=40, keep=1)
    model = de.ols("level ~ x + z + absorb(a, b) + dyad(a, b)", frame)
    found = model.fit("cluster", {"groups": ["a:b", "t"]}).get_prediction(average=True)
    close(found.se, [1 / np.sqrt(len(frame))], 0.25)


def test_a_row_with_a_dummy_of_its_own_has_no_error():
    frame = graph().assign(own=lambda d: 1.0 * (d.index == 7))
    found = fit("ols", frame, "x + own", cov_type="HC0").get_prediction()
    assert np.flatnonzero(np.isnan(found.se)).tolist() == [7]
