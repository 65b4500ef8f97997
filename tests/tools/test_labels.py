"""Values for the coefficients are read by their labels, and a combination has its own clusters."""

import numpy as np
import pandas as pd
import pytest

from dyadic_econ import errors

from support import MODELS, build, close, dummies, fit, graph, span

ONE_VECTOR = [name for name in MODELS if name != "distribution_regression"]


@pytest.mark.parametrize("model", ONE_VECTOR)
def test_restrictions_follow_their_labels(model):
    res = fit(model, graph(16))
    expected = res.t_test("x + 2 * z = 0")
    series = pd.Series({"z": 2.0, "x": 1.0})
    for given in (series, series.to_frame().T, [series], (series, 0)):
        close(res.t_test(given).tvalue, expected.tvalue)
    close(res.cov_params(series), expected.sd.item() ** 2)
    rows = pd.DataFrame({"z": [1, 0], "x": [0, 1]}, ["first", "second"])
    values = pd.Series({"second": 0.5, "first": -0.2})
    close(res.wald_test((rows, values)).pvalue, res.wald_test("z = -0.2, x = 0.5").pvalue)
    reversed_covariance = res.cov_params().iloc[::-1, ::-1]
    close(res.t_test(series, cov_p=reversed_covariance).sd, expected.sd)


def test_unlabelled_restrictions_go_by_position():
    res = fit("ols", graph())
    for given in (pd.Series([0, 1]), pd.DataFrame([[0, 1]]), pd.Series(["z = 0"])):
        close(res.t_test(given).effect, [res.params["z"]])


def test_constraints_and_likelihood_ratios_follow_labels():
    model, rows = build("logit", graph()), pd.DataFrame({"z": [1.0], "x": [0.0]})
    close(model.fit_constrained(rows).params, model.fit_constrained("z = 0").params)
    close(model.fit().lr_test(rows).statistic, model.fit().lr_test("z = 0").statistic)


def test_labels_that_name_no_coefficient_are_refused():
    res = fit("ols", graph().eval("size = 1.0 * a"), "x + z + size")
    for given, word in [
        (pd.Series({"x": 1, "zz": 1}), "no coefficient 'zz'"),
        (pd.Series({"x": 1, "size": 1}), "absorbed"),
        (pd.Series([1, 1], ["x", "x"]), "repeated"),
        (pd.DataFrame([{"x": 1}, {"z": 1}]), "fillna"),
    ]:
        with pytest.raises(errors.OptionError, match=word):
            res.t_test(given)
    close(res.t_test(pd.Series({"size": 0, "z": 1})).effect, [res.params["z"]])
    with pytest.raises(errors.OptionError, match="lacks 'z'"):
        res.model.loglike(pd.Series({"x": 0.1, "other": 0.2}))


def test_a_distribution_regressions_likelihood_follows_labels():
    res = fit("distribution_regression", graph(16))
    close(res.model.loglike(res.params.iloc[::-1, ::-1]), res.llf)


def test_a_prediction_is_tested_against_its_own_rows_value():
    frame = graph()
    found = fit("ols", frame).get_prediction()
    close(found.t_test(frame["level"][::-1]), found.t_test(frame["level"].to_numpy()))


def own_degrees(frame, regressors, gradients):
    """Carter, Schnepel and Steigerwald's count less one, by pair, with explicit dummies."""
    z = np.c_[frame[regressors], span(dummies(frame))]
    pairs = [np.minimum(frame["a"], frame["b"]), np.maximum(frame["a"], frame["b"])]
    gamma = pd.DataFrame((gradients(z) @ np.linalg.pinv(z)).T ** 2).groupby(pairs).sum()
    return np.maximum(gamma.sum() ** 2 / (gamma**2).sum() - 1, 1)


def test_a_combination_has_its_own_degrees_of_freedom():
    frame = graph(12).eval("rare = 1.0 * (a + b < 3)")
    res = fit("ols", frame, "x + rare", cov_type="pair", small_sample=True)
    rows = np.array([[1, 1e-7], [1, 0.2], [0, 1]])
    expected = own_degrees(frame, ["x", "rare"], lambda z: rows @ np.eye(2, z.shape[1]))
    close(res.t_test(rows).df_denom, expected)
    for joint in (np.eye(2), rows[:2]):  # one hypothesis, however it is written
        close(res.wald_test(joint).df_denom, expected[2])
    res.remove_data()  # then the fewest among the terms that matter
    close(res.t_test(rows).df_denom, expected[[0, 2, 2]], 1e-5)


def test_a_prediction_has_its_own_degrees_of_freedom():
    frame = graph(12).eval("rare = 1.0 * (a + b < 3)")
    res = fit("ols", frame, "x + rare", cov_type="pair", small_sample=True)
    close(res.get_prediction().df, own_degrees(frame, ["x", "rare"], lambda z: z), 1e-6)


@pytest.mark.parametrize("name", ["HC0", "dyadic"])
def test_one_prediction_equals_the_average_of_it_alone(name):
    frame = graph(10)
    res = fit("ppml", frame, cov_type=name, small_sample=True)
    one, average = (res.get_prediction(frame[3:4], average=each) for each in (False, True))
    close([one.se, one.df], [average.se, average.df], 1e-6)


def test_values_that_are_labelled_by_coefficient_follow_their_labels():
    res = fit("ols", graph())
    close(res.t_test((np.eye(2), res.params[::-1])).tvalue, [0, 0])
    with pytest.raises(errors.OptionError, match="exactly one"):
        res.wald_test((np.array([[1, 1], [0, 1]]), res.params))
