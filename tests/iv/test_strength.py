"""The first stage's tests, against a literal version with explicit dummies."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import dyadic_econ as de
from dyadic_econ.errors import WeakInstrumentWarning

from support import TWO_WAY, close, dummies, graph, instrumented, quietly, span

TWO = f"level ~ x + [d + e ~ v + w + z] + {TWO_WAY}"
CONDITIONAL = ["conditional_f", "conditional_pvalue"]


@pytest.fixture
def frame():
    return instrumented(graph(16, periods=2)).eval("e = v - w + x + link")


def net_of_the_other(frame, own, other, weights):
    """The residual of one endogenous regressor on the other, by two-stage least squares."""
    rest = np.c_[frame["x"], span(dummies(frame))]
    z = np.c_[frame[["v", "w", "z"]], rest]
    fitted = sm.WLS(frame[other], z, weights).fit().fittedvalues
    slopes = sm.WLS(frame[own], np.c_[fitted, rest], weights).fit().params
    return frame[own] - np.c_[frame[other], rest] @ slopes, z


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC3", "cluster"])
def test_the_conditional_f_equals_explicit_dummies(frame, cov_type, weights):
    options = {"groups": frame.index.to_numpy() % 40} if cov_type == "cluster" else {}
    res = de.iv(TWO, frame, weights=weights).fit(cov_type, options)
    precision = frame[weights] if weights else 1.0
    for own, other in ("de", "ed"):
        peer = sm.WLS(*net_of_the_other(frame, own, other, precision), precision)
        test = peer.fit(cov_type=cov_type, cov_kwds=options).f_test(np.eye(peer.exog.shape[1])[:3])
        statistic = test.fvalue * 3 / 2
        expected = [statistic, stats.f.sf(statistic, 2, test.df_denom)]
        close(res.first_stage.loc[own, CONDITIONAL], expected, 1e-6, 0)


@pytest.mark.parametrize("kind", ["freq_weights", "sampling_weights"])
@pytest.mark.parametrize("cov_type", ["HC1", "pair", "dyadic"])
def test_the_conditional_f_under_small_sample(frame, cov_type, kind):
    frame["count"] = 1 + frame.index % 3
    res = de.iv(TWO, frame, **{kind: "count"}).fit(cov_type, small_sample=True)
    frame["rest"] = net_of_the_other(frame, "d", "e", frame["count"])[0]
    peer = de.ols(f"rest ~ v + w + z + x + {TWO_WAY}", frame, **{kind: "count"})
    test = peer.fit(cov_type, small_sample=True).f_test(np.eye(4)[:3])
    expected = [test.fvalue * 3 / 2, stats.f.sf(test.fvalue * 3 / 2, 2, test.df_denom)]
    close(res.first_stage.loc["d", CONDITIONAL], expected, 1e-6, 0)


def test_with_one_regressor_the_conditional_f_is_the_wald_f(frame):
    table = de.iv(f"level ~ [d ~ v + w] + {TWO_WAY}", frame).fit("pair").first_stage
    assert table.columns[-2:].tolist() == CONDITIONAL
    close(table[CONDITIONAL], table[["wald", "pvalue"]], 0, 0)


def test_instruments_that_move_two_regressors_alike_are_weak(frame):
    assert "Conditional F" in str(quietly(de.iv(TWO, frame).fit).summary())
    with pytest.warns(WeakInstrumentWarning, match="'d', 'e'.*conditional F"):
        res = de.iv(TWO, frame.eval("e = v + w + link")).fit()
    assert res.first_stage["wald"].min() > 100 > 10 > res.first_stage["conditional_f"].max()


def test_results_without_the_conditional_f_have_a_summary(frame):
    res = de.iv(TWO, frame).fit()
    del res.first_stage["conditional_f"], res.first_stage["conditional_pvalue"]
    assert "First-Stage Wald F" in str(pickle.loads(pickle.dumps(res)).summary())


def irrelevant(frame, number, seed):
    names = [f"noise{k}" for k in range(number)]
    frame[names] = np.random.default_rng(seed).normal(size=(len(frame), number))
    return de.iv(f"level ~ [d ~ {' + '.join(names)}] + {TWO_WAY}", frame)


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("number", [4, 7])
def test_there_is_no_f_without_more_clusters_than_instruments(frame, number, small_sample):
    model = irrelevant(frame, number, 0)
    with pytest.warns(WeakInstrumentWarning, match="singular"):
        res = model.fit("cluster", {"groups": frame.index % 4}, small_sample=small_sample)
    assert res.first_stage[["wald", "pvalue", *CONDITIONAL]].isna().all(axis=None)


def test_an_f_that_few_clusters_give_by_chance_is_doubted(frame):
    large = 0
    for seed in range(8):
        with pytest.warns(WeakInstrumentWarning):
            res = irrelevant(frame, 3, seed).fit("cluster", {"groups": frame.index % 4})
        large += res.first_stage.loc["d", "wald"] > 10
    assert large


@pytest.mark.parametrize("cov_type", ["HC0", "pair"])
def test_another_groups_instrument_does_not_make_the_covariance_singular(frame, cov_type):
    model = de.iv("level ~ group + [d:group ~ v:group] + dyad(a, b)", frame)
    res = quietly(lambda: model.fit(cov_type))
    alone = de.iv("level ~ [d ~ v] + dyad(a, b)", frame.query("group == 'p'")).fit(cov_type)
    rtol = 1e-7 if cov_type == "HC0" else 0.02  # the clusters' correction depends on their number
    close(res.first_stage["conditional_f"].iloc[0], alone.first_stage["wald"].iloc[0], rtol)
