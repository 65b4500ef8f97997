"""The small-sample adjustment, against literal deletion of each block."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import dyadic_econ as de
from dyadic_econ import errors

from support import (
    ABSORBED,
    OUTCOME,
    TWO_WAY,
    build,
    close,
    dummies,
    fit,
    glm,
    graph,
    kept,
    quietly,
    span,
)

THREE_WAY = "sender(a):t + receiver(b):t + absorb(a, b)"
STEPS = pd.DataFrame(np.abs(np.arange(16) - np.arange(16)[:, None]))
OPTIONS = {
    **{name: {} for name in ("HC0", "HC1", "HC2", "pair", "twoway", "dyadic")},
    "cluster": {"groups": "a"},
    "cluster two": {"groups": ["group", "b"]},
    "HAC": {"distance": STEPS, "kernel": "bartlett", "norm": "l1", "bandwidth": 3},
    "hac-groupsum": {"time": "t", "maxlags": 2},
}


def adjusted(res, case):
    return res.get_robustcov_results(case.split()[0], small_sample=True, **OPTIONS[case])


def structure(rows, case, directed=True):
    """Each row's block, the weight of each pair of rows, and the clusters' members."""

    def same(first, second=None):
        return rows[[first]].to_numpy() == rows[second or first].to_numpy()

    def members(*names):
        return [pd.get_dummies(rows[name]).to_numpy(float) for name in names]

    a, b, t = (rows[name].to_numpy() for name in "abt")
    rows = rows.assign(pair=np.maximum(a, b) * 99 + np.minimum(a, b), row=np.arange(len(a)))
    cell = a * 99 + b if directed else rows["pair"]
    if case.startswith("HC"):
        return rows["row"], same("row"), members("row")
    if case in ("pair", "cluster"):
        name = "a" if case == "cluster" else case
        return rows[name], same(name), members(name)
    if case == "cluster two":
        return (
            rows["group"] + rows["b"].astype(str),
            same("group") | same("b"),
            members("group", "b"),
        )
    if case == "twoway" and directed:
        return cell, same("a") | same("b"), members("a", "b")
    if case == "hac-groupsum":
        return t, np.maximum(1 - np.abs(t[:, None] - t) / 3, 0), []
    if case == "HAC":
        steps = np.abs(a[:, None] - a) + np.abs(b[:, None] - b)
        crossed = np.abs(a[:, None] - b) + np.abs(b[:, None] - a)
        return cell, np.maximum(1 - (steps if directed else np.minimum(steps, crossed)) / 3, 0), []
    at = (a[:, None] == np.arange(99)) | (b[:, None] == np.arange(99))
    return rows["pair"], 1.0 * at @ at.T > 0, [1.0 * at]


def literal(z, s, w, k, blocks, kappa, members):
    """The covariance of the first k parameters, and their effective clusters."""
    root, (codes, _) = np.sqrt(w), pd.factorize(np.asarray(blocks))
    steps = []
    for block in range(codes.max() + 1):  # one Newton step, without the block
        rest = codes != block
        steps.append(np.linalg.lstsq(z[rest] * root[rest, None], (s / root)[rest], 1e-9)[0][:k])
    steps, first = np.array(steps), np.unique(codes, return_index=True)[1]
    full, least = steps.T @ kappa[np.ix_(first, first)] @ steps, steps.T @ steps
    values, vectors = linalg.eigh(full - least, least)
    both = least + least @ vectors * values.clip(0) @ vectors.T @ least
    scale = np.sqrt(np.maximum(full.diagonal(), least.diagonal()) / both.diagonal())
    gamma = np.linalg.pinv(z * root[:, None], 1e-9)[:k].T ** 2
    counts = [(m.T @ gamma).sum(0) ** 2 / ((m.T @ gamma) ** 2).sum(0) for m in members]
    counts = counts or [gamma.sum(0) ** 2 / (gamma * (kappa**2 @ gamma)).sum(0)]
    return both * np.outer(scale, scale), np.min(counts, axis=0)


def peer_rows(peer, observed=True):
    model = peer.model
    s = model.score_factor(peer.params, scale=1.0)
    return model.exog, s, model.hessian_factor(peer.params, scale=1.0, observed=observed)


@pytest.mark.parametrize("family", ABSORBED)
@pytest.mark.parametrize("effects", [TWO_WAY, "sender(a)", "node(a, b)", "versus(a, b)", THREE_WAY])
def test_equals_literal_deletion(family, effects):
    directed = not effects.startswith(("node", "versus"))
    shape = {"nodes": 9, "periods": 6, "keep": 0.95} if effects == THREE_WAY else {"periods": 4}
    frame = graph(**{"nodes": 8, **shape}, loops="versus" not in effects, undirected=not directed)
    formula = f"{OUTCOME[family]} ~ x + z + {effects}" + " + dyad(a, b)" * (effects == "sender(a)")
    res = getattr(de, family)(formula, frame, weights="weight").fit()
    rows = kept(frame, res)
    peer = glm(family, rows, effects, weights=rows["weight"].to_numpy())
    parts, expected = peer_rows(peer), peer_rows(peer, observed=False)
    for case in OPTIONS:
        matrix, counts = literal(*parts, 2, *structure(rows, case, directed))
        found = adjusted(res, case)
        close(found.cov_params(), matrix, 1e-5)
        close(found.effective_clusters, counts, 1e-6)
        close(
            res.get_robustcov_results(case.split()[0], **OPTIONS[case]).effective_clusters,
            literal(*expected, 2, *structure(rows, case, directed))[1]
            if family == "probit"
            else counts,
            1e-6,
        )
        reach = stats.t.isf(0.025, np.maximum(counts - 1, 1)) * np.sqrt(matrix.diagonal())
        close(found.conf_int()[1], res.params + reach, 1e-5)


def test_least_squares_is_the_exact_jackknife():
    frame = graph(7, receivers=9)
    res = build("ols", frame, bipartite=True).fit("cluster", {"groups": "b"}, small_sample=True)
    changes = np.array([fit("ols", frame[frame["b"] != b]).params - res.params for b in range(9)])
    close(res.cov_params(), changes.T @ changes)


@pytest.mark.parametrize("name", ["HC2", "HC3"])
def test_hc2_and_hc3_equal_statsmodels(name):
    frame = graph(9, periods=3)
    for effects in (TWO_WAY, THREE_WAY):
        res = de.ols(f"level ~ x + z + {effects}", frame, weights="weight").fit(name)
        rows = frame[frame.groupby(["a", "b"])["x"].transform("size") > (effects == THREE_WAY)]
        x = np.c_[rows[["x", "z"]], span(dummies(rows, effects))]
        peer = sm.WLS(rows["level"], x, rows["weight"])
        peer = sm.OLS(peer.wendog, peer.wexog).fit(cov_type=name)
        close(res.cov_params(), peer.cov_params()[:2, :2])
        assert not res.use_t


def test_network_ppml_deletes_from_its_linearisation():
    frame = graph(16, keep=1)
    res = fit("network_ppml", frame, cov_type="dyadic", small_sample=True)
    mean, k = res.fittedvalues.to_numpy(), len(res.params)
    moves = 1e-5 * np.eye(k)
    index = [
        [res.model.predict(res.params + s * m, which="linear") for s in (1, -1)] for m in moves
    ]
    z = np.c_[np.transpose([(up - down) / 2e-5 for up, down in index]), span(dummies(frame))]
    parts = z, frame["flow"].to_numpy() - mean, mean
    matrix, counts = literal(*parts, k, *structure(frame, "dyadic"))
    close(res.cov_params(), matrix, 1e-4)
    close(res.effective_clusters, counts, 1e-4)
    assert "Prob > F" in str(res.summary())
    assert (res.impacts()["total_bse"] > fit("network_ppml", frame).impacts()["total_bse"]).all()


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("name", ["HC3", "dyadic"])
def test_distribution_regression_is_adjusted_at_each_threshold(link, name):
    frame, small = graph(16), name == "dyadic"
    model = build("distribution_regression", frame, link=link)
    res = model.fit(cov_type=name, small_sample=small)
    for threshold in res.params.index:
        formula = f"I(level <= {threshold}) ~ x + z + {TWO_WAY}"
        single = getattr(de, link)(formula, frame).fit(
            name, small_sample=small, bias_correction="analytic"
        )
        for each in (single, res.at(threshold)):
            close(res.bse.loc[threshold], each.bse, 1e-6)
            close(res.pvalues.loc[threshold], each.pvalues, 1e-4)
            close(res.effective_clusters.loc[threshold], each.effective_clusters, 1e-6)
            close(res.conf_int().xs(threshold, level=1), each.conf_int(), 1e-5)
    close(np.diag(res.cov_params()), np.ravel(res.bse) ** 2)


def test_bands_and_counterfactuals_use_students_t():
    frame = graph(16)
    model = de.distribution_regression(f"level ~ x + {TWO_WAY}", frame, thresholds=[0.0])
    res = model.fit(cov_type="dyadic", small_sample=True)
    df = res.effective_clusters.iloc[0, 0] - 1
    close(res.bands(reps=400_000, seed=0).critical_value, stats.t.isf(0.025, df), 0.01)

    model, moved = build("distribution_regression", frame), frame.assign(x=frame["x"] + 1)
    plain, res = (model.fit(cov_type="pair", small_sample=small) for small in (False, True))
    before, after = (each.counterfactual(moved) for each in (plain, res))
    assert (
        after.distribution(seed=0).frame["bse"] > before.distribution(seed=0).frame["bse"]
    ).all()
    effect = after.average_effect()
    assert (effect["upper"] - effect["estimate"]) / effect["bse"] > 1.97
    assert (res.test_constant(seed=0)["sup_t"] < plain.test_constant(seed=0)["sup_t"]).all()
    assert res.ratio("z", "x", seed=0).critical_value > plain.ratio("z", "x", seed=0).critical_value
    assert res.plot() is not None


def test_effects_and_averages_take_the_adjusted_scores():
    frame = graph(9)
    res = fit("ppml", frame, cov_type="HC0", small_sample=True)
    peer = glm("ppml", frame)
    z, s, w = peer_rows(peer)
    impact = z @ np.linalg.inv(z.T * w @ z)
    psi = impact * (s / (1 - w * (impact * z).sum(axis=1)))[:, None]
    average = peer.params[0] * w @ z / len(w) + w.mean() * np.eye(z.shape[1])[0]
    effect = np.linalg.pinv(dummies(frame), 1e-9)[0] @ (z * (np.arange(z.shape[1]) > 1))
    margins, effects = res.get_margeff(), res.get_effects(se=True)["sender"].iloc[0]
    found = [(margins.margeff_se[0], margins.df[0]), (effects["bse"], effects["df"])]
    for gradient, (error, df) in zip([average, effect], found, strict=True):
        gamma = (impact @ gradient) ** 2 * w
        close(
            [error, df],
            [np.linalg.norm(psi @ gradient), gamma.sum() ** 2 / (gamma @ gamma) - 1],
            1e-6,
        )
    assert "P>|t|" in str(margins.summary())
    assert res.plot_effects() is not None


@pytest.mark.parametrize("case", OPTIONS)
def test_linear_margins_are_the_slopes(case):
    res = adjusted(fit("ols", graph(8, periods=5)), case)
    close(res.get_margeff().conf_int(), res.conf_int(), 1e-6)
    close(res.get_margeff().pvalues, res.pvalues, 1e-5)


def test_tests_use_the_fewest_degrees_among_their_terms():
    frame = graph(12).eval("rare = 1.0 * (a + b < 4)")
    res = fit("ppml", frame, "x + z + rare", cov_type="pair", small_sample=True)
    df = res.effective_clusters - 1
    close(res.t_test(np.eye(3)).pvalue, res.pvalues)
    close(res.t_test(np.eye(3)).conf_int(), res.conf_int())
    close(res.t_test("rare = 0").pvalue, res.pvalues["rare"])
    test = res.wald_test("x = 0, rare = 0")
    close(test.pvalue, stats.f.sf(test.statistic, test.df_num, df[["x", "rare"]].min()))
    same = fit("ppml", frame, "x + I(x + z) + rare", cov_type="pair", small_sample=True)
    close(res.wald_test("x = z").pvalue, same.pvalues["x"], 1e-6)  # whose slope is x less z
    close(res.wald_test_terms().table["pvalue"], res.pvalues)
    normal = res.model.fit("pair", use_t=False, small_sample=True)
    close(normal.pvalues, 2 * stats.norm.sf(res.tvalues.abs()))
    assert "P>|t|" in str(res.t_test(np.eye(3))) and "P>|t|" in str(res.summary2())


@pytest.mark.parametrize("case", OPTIONS)
def test_counts_equal_repeated_rows(case):
    frame = graph(7, periods=4).assign(count=lambda d: 1 + d.index % 3)
    repeated = fit("ppml", frame.loc[frame.index.repeat(frame["count"])].reset_index())
    found, expected = (
        adjusted(build("ppml", frame, freq_weights="count").fit(), case),
        adjusted(repeated, case),
    )
    close(found.conf_int(), expected.conf_int(), 1e-6)
    close(found.get_margeff().conf_int(), expected.get_margeff().conf_int(), 1e-6)


@given(
    st.integers(0, 99), st.sampled_from(["HC0", "pair", "dyadic", "cluster"]), st.integers(-8, 8)
)
def test_order_labels_and_units_do_not_matter(seed, case, power):
    frame = graph(9, seed).assign(flow=lambda d: d["flow"] * np.exp(d["a"] * d["b"] / 8))
    other = frame.sample(frac=1, random_state=seed).eval(
        f"x = x * 1e{power}\nflow = flow / 1e{power}"
    )
    other = other.assign(a=-other["a"], b=-other["b"])
    first, second = (adjusted(fit("ppml", data), case) for data in (frame, other))
    close(first.pvalues, second.pvalues, 1e-5)


@pytest.mark.parametrize(("name", "small"), [("HC3", False), ("dyadic", True), ("cluster", True)])
def test_a_slope_that_one_block_identifies_has_no_error(name, small):
    frame = graph(9, keep=1).eval("one = 1.0 * (a == 2) * (b == 5)\nnearly = z + one")
    options = {"cov_type": name, "cov_kwds": OPTIONS.get(name), "small_sample": small}
    with pytest.warns(errors.CovarianceWarning, match="'one' is NaN: one .* alone identifies it"):
        res = fit("ols", frame, "x + one", **options)
    close(res.bse, [fit("ols", frame.query("one == 0"), "x", **options).bse["x"], np.nan])
    close(res.get_margeff().margeff_se, res.bse)
    assert fit("ols", frame, "x + z + nearly", **options).bse.isna().tolist() == [False, True, True]


def test_what_the_summary_says():
    many, some, few = (
        fit("ols", graph(n), "x", cov_type=c)
        for n, c in [(40, "HC0"), (40, "dyadic"), (12, "dyadic")]
    )
    assert f"{some.effective_clusters.min():.1f}" in str(some.summary())
    assert ["small_sample=True" in str(res.summary()) for res in (many, some, few)] == [
        False,
        True,
        True,
    ]
    quietly(lambda: some.get_robustcov_results("dyadic"))
    with pytest.warns(errors.CovarianceWarning, match="effective clusters"):
        few.get_robustcov_results("dyadic")
    res = quietly(lambda: few.get_robustcov_results("dyadic", small_sample=True))
    assert (res.small_sample, res.get_robustcov_results("dyadic").small_sample) == (True, False)
    assert few.get_robustcov_results("nonrobust").effective_clusters is None
    close(res.influence_function, few.influence_function)


@pytest.mark.parametrize("model", ["ppml", "distribution_regression"])
def test_the_adjustment_is_saved(model):
    res = fit(model, graph(), cov_type="dyadic", small_sample=True)
    expected = res.conf_int(), res.effective_clusters
    for _ in range(2):
        loaded = pickle.loads(pickle.dumps(res))
        close(loaded.conf_int(), expected[0])
        close(loaded.effective_clusters, expected[1])
        res.remove_data()


def test_refusals(monkeypatch):
    frame = graph()
    for model, options, word in [
        ("ols", {}, "robust covariance"),
        ("distribution_regression", {"cov_type": "nonrobust"}, "robust covariance"),
        ("pairwise_ols", {}, "pairwise models"),
        ("distribution_regression", {"method": "pairwise"}, "pairwise models"),
        ("ppml", {"cov_kwds": {"small_sample": True}}, "argument of fit"),
    ]:
        with pytest.raises(de.DyadicError, match=word):
            fit(model, frame, small_sample=True, **options)
    res = fit("ppml", frame)
    monkeypatch.setenv("DYADIC_ECON_MEMORY_GB", "1e-6")
    with pytest.raises(errors.SizeError, match=r"leverage .* GB"):
        res.get_robustcov_results("pair", small_sample=True)


def test_the_smaller_side_of_a_bipartite_graph_counts():
    """Counting each row at both ends would give four markets more than twelve clusters."""
    res = build("ols", graph(60, receivers=4), bipartite=True).fit("dyadic", small_sample=True)
    assert (res.effective_clusters <= 4).all()
    close(res.conf_int(), adjusted(res, "twoway").conf_int())


@pytest.mark.parametrize("case", ["HC0", "dyadic"])
def test_an_effect_that_one_block_identifies_has_no_error(case):
    res = adjusted(fit("ols", graph(9, keep=1).query("a != 2 or b == 5")), case)
    assert res.get_effects(se=True)["sender"]["bse"].isna().tolist() == [k == 2 for k in range(9)]


def test_an_average_effect_has_the_degrees_of_freedom_of_the_difference():
    frame = graph(16).assign(rare=lambda d: 1.0 * (d.index % 25 == 0))
    model = de.distribution_regression("level ~ x + rare + dyad(a, b)", frame, thresholds=[0, 0.5])
    res = model.fit("mle", "dyadic", small_sample=True)
    effect = res.counterfactual(frame.assign(rare=0)).average_effect()
    df = res.effective_clusters.loc[0, "rare"] - 1
    close((effect["upper"] - effect["estimate"]) / effect["bse"], stats.t.isf(0.025, df), 0.02)
    by_pair = model.fit("mle", "pair", small_sample=True).counterfactual(frame.assign(rare=0))
    assert effect["bse"] >= by_pair.average_effect()["bse"] * (1 - 1e-9)
