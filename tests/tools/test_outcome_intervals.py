"""Predictions for an outcome under each kind of weight, and statsmodels' older spellings."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from dyadic_econ import errors

from support import build, close, fit, graph


@pytest.mark.parametrize("keyword", ["weights", "var_weights"])
def test_new_rows_bring_their_own_precision(keyword):
    frame = graph().eval("weight = 50 * weight")
    res, new = build("ols", frame, **{keyword: "weight"}).fit(), frame[:6]
    peer = smf.wls("level ~ x + z + C(a) + C(b)", frame, weights=frame["weight"]).fit()
    close(res.get_prediction(new).se_obs, peer.get_prediction(new, weights=new["weight"]).se_obs)
    close(res.get_distribution(new).var(), peer.scale / new["weight"])
    bare = new.drop(columns="weight")
    with pytest.warns(errors.DataWarning, match="pass weights="):
        res.get_prediction(bare)
    close(res.get_prediction(bare, weights=new["weight"]).se_obs, res.get_prediction(new).se_obs)
    close(res.get_distribution(bare, weights=new["weight"]).var(), peer.scale / new["weight"])


@pytest.mark.parametrize("keyword", ["sampling_weights", "freq_weights"])
def test_a_share_or_a_count_is_no_precision(keyword):
    frame = graph().assign(count=lambda d: 1 + d.index % 4)
    res = build("ols", frame, **{keyword: "count"}).fit()
    for rows in (None, frame):
        found = res.get_prediction(rows)
        close(found.se_obs**2 - found.se**2, np.full(len(frame), res.scale))
        close(res.get_distribution(rows).var(), np.full(len(frame), res.scale))


@pytest.mark.parametrize(("model", "which"), [("tobit", "mean"), ("ppml", "linear")])
def test_an_infinite_average_is_refused(model, which):
    frame = graph()
    frame.loc[frame["a"] == 0, "flow"] = 0
    res = fit(model, frame)
    with pytest.raises(errors.DataError, match="infinite for"):
        res.get_prediction(frame, which=which, average=True)
    rest = res.get_prediction(frame, which=which, average=True, agg_weights=1.0 * (frame["a"] > 0))
    close(rest.predicted, [res.predict(which=which).mean()])


def test_linear_is_read_as_in_older_statsmodels():
    res = fit("ppml", graph())
    close(res.predict(linear=True), np.log(res.predict(linear=False)))
    close(res.get_prediction(linear=True).predicted, res.predict(which="linear"))
    with pytest.raises(errors.OptionError, match="which="):
        res.get_distribution(which="linear")


def test_predictions_and_marginal_effects_print_their_numbers():
    res = fit("logit", graph())
    assert f"{res.get_margeff().margeff[0]:.5g}" in repr(res.get_margeff())
    assert "each row" in repr(res.get_margeff("all"))
    assert "mean_ci_lower" in repr(res.get_prediction())
