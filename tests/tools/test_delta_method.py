"""The delta method, against gradients by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, build, close, fit, graph


@pytest.fixture(scope="module")
def frame():
    return graph(16)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "distribution_regression"])
def test_it_equals_the_t_test_of_its_gradient(name, frame):
    res = build(name, frame).fit("pair", small_sample=not name.startswith("pairwise"))
    x, z = res.params[["x", "z"]]
    row = res.delta_method("exp(x) / z", alpha=0.1).iloc[0]
    test = res.t_test(pd.Series({"x": np.exp(x) / z, "z": -np.exp(x) / z**2}))
    close(row[["estimate", "std_err"]], [np.exp(x) / z, test.sd.item()], 1e-8)
    close(row["upper"] - row["lower"], np.ptp(test.conf_int(0.1)), 1e-8)


@pytest.mark.parametrize("units", [1e-9, 1.0, 1e9])
def test_units_do_not_matter(frame, units):
    plain, scaled = (fit("ols", rows) for rows in (frame, frame.assign(x=units * frame["x"])))
    close(scaled.delta_method(f"log({units} * x) + z"), plain.delta_method("log(x) + z"), 1e-8)


def test_expressions_functions_and_dicts_agree(frame):
    res = fit("ppml", frame, "x + I(x**2) + x:z")
    expected = res.delta_method("-x / (2 * `I(x ** 2)`) + np.sqrt(abs(`x:z`))")

    def peak(b):
        return -b["x"] / (2 * b.iloc[1]) + abs(b["x:z"]) ** 0.5

    close(res.delta_method(peak), expected)
    table = res.delta_method({"peak": peak, "all": lambda b: 2 * b, "one": "x"})
    assert table.index.tolist() == ["peak", *(f"all[{name}]" for name in res.params.index), "one"]
    pd.testing.assert_frame_equal(res.delta_method(lambda b: b), res.tidy())


def test_without_the_data_it_takes_the_fewest_degrees_of_freedom(frame):
    res = build("ols", frame).fit("pair", small_sample=True)
    whole = res.delta_method("x + z")
    res.remove_data()
    bare = pickle.loads(pickle.dumps(res)).delta_method("x + z")
    close(bare["std_err"], whole["std_err"])
    close(bare["df"], res.tidy()["df"].min())


def test_a_fixed_slope_adds_no_variance(frame):
    res = build("ppml", frame).fit_constrained("z = 2", cov_type="pair", small_sample=True)
    close(res.delta_method("x * z")[["std_err", "df"]], res.tidy().iloc[:1, 1:3] * [2, 1])
    with pytest.warns(errors.CovarianceWarning, match="'z' is NaN"):
        assert res.delta_method("z")["std_err"].isna().all()


@pytest.mark.parametrize(
    "given, cause",
    [
        ("w + 1", "no coefficient 'w'"),
        ("x ^ 2", "as \\*\\*"),
        ("x +", "Cannot read"),
        ("exp(x)", "`exp\\(x\\)` in backticks"),
        ("twice", "since it is collinear"),
        ("log(-abs(x))", "not a finite number"),
        ("x > 0", "not numbers"),
        (lambda b: b["w"], "cannot be evaluated"),
        (3, "takes an expression"),
    ],
)
def test_bad_input_is_refused(frame, given, cause):
    res = fit("ols", frame.eval("twice = 2 * x"), "x + exp(x) + twice")
    with pytest.raises(errors.DyadicError, match=cause):
        res.delta_method(given)


def test_a_jump_at_the_estimate_is_refused(frame):
    res = fit("ols", frame)
    with pytest.raises(errors.EstimationError, match="not smooth"):
        res.delta_method(lambda b: 1.0 * (b["x"] > res.params["x"]))


def test_rounding_never_drops_a_term():
    rows = graph(16)
    res = de.ols("level ~ x", rows.eval("level = level + 1e11")).fit()
    error = res.t_test("Intercept + x").sd.item()
    close(res.delta_method("(Intercept - 1e11) + x")["std_err"], error, 1e-6)
    with pytest.raises(errors.EstimationError, match="changes too little"):
        res.delta_method("Intercept + x")


def test_a_function_whose_rows_change_with_a_step_keeps_its_labels():
    res = de.ols("level ~ x + z + shift", graph(16)).fit()
    edge = res.params.sort_values().iloc[1] - 1e-4
    table = res.delta_method(lambda params: params[params > edge])
    close(table["std_err"], res.bse[table.index])
