"""A refit carries every option of the fit, and equals a fit from the formula."""

import numpy as np
import pytest

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ._estimate.features import Feature
from dyadic_econ._inference.inference import inference_of, with_covariance
from dyadic_econ._tools import measures, prediction

from support import MODELS, close, fit, graph

EFFECTS = "sender(a) + receiver(b)"


@pytest.fixture
def frame():
    return graph(16)


def estimate_of(results):
    return inference_of(results).estimate


@pytest.mark.parametrize("name", MODELS)
def test_a_refit_on_the_same_design_gives_the_same_estimate(name, frame):
    estimate = estimate_of(fit(name, frame))
    close(estimate.refit(estimate.given).params, estimate.params, 1e-6)


@pytest.mark.parametrize("correction", ["analytic", "jackknife", "trace", "logdet"])
def test_a_refit_keeps_the_correction(correction, frame):
    def fitted(right):
        return de.logit(f"link ~ {right} + {EFFECTS}", frame).fit(bias_correction=correction)

    estimate = estimate_of(fitted("x"))
    larger = estimate.refit(estimate.given.with_column("z", frame["z"].to_numpy()))
    close(larger.params, fitted("x + z").params, 1e-6)


def test_a_refit_keeps_the_constraints(frame):
    def fitted(right, rows):
        return de.ppml(f"flow ~ {right} + {EFFECTS}", rows).fit_constrained("x = 0.25")

    estimate = estimate_of(fitted("x", frame))
    design = estimate.given.with_column("z", frame["z"].to_numpy()).without_node(0)
    first = estimate.design.ends.labels[0]
    rest = frame[(frame["a"] != first) & (frame["b"] != first)]
    close(estimate.refit(design).params, fitted("x + z", rest).params, 1e-7)


def test_an_edit_leaves_the_design_as_it_was(frame):
    design = estimate_of(fit("ppml", frame)).design
    y, x, names, notes = design.y.copy(), design.x.copy(), [*design.schema.names], [*design.notes]
    design.with_column("one", np.ones(len(y))).with_outcome(2 * y).with_note("New.").without_node(0)
    assert np.array_equal(design.y, y) and np.array_equal(design.x, x)
    assert (design.schema.names, design.notes) == (names, notes)


def test_a_tool_is_refused_without_its_feature(frame):
    pairwise, iv = (estimate_of(fit(name, frame)) for name in ("pairwise_logit", "iv"))
    assert Feature.PREDICTION in iv.supports - pairwise.supports
    with pytest.raises(errors.UnsupportedError, match="estimates no effects"):
        prediction.predict(pairwise)
    with pytest.raises(errors.UnsupportedError, match="no likelihood"):
        measures.llf(iv)


@pytest.mark.parametrize("small_sample", [False, True])
def test_the_error_of_a_function_is_that_of_its_t_test(small_sample, frame):
    res = de.ppml(f"flow ~ x + z + {EFFECTS}", frame).fit("pair", small_sample=small_sample)
    inference = with_covariance(estimate_of(res), "pair", small_sample=small_sample)
    gradient = np.array([[1.0, -2.0]])
    interval = inference.of(gradient).around(gradient @ res.params.to_numpy())
    close(interval, res.t_test("x - 2 * z").conf_int())


def test_a_refit_without_any_uncensored_row_has_no_estimate(frame):
    rows = frame.assign(y=frame["shift"] + frame["weight"] * (frame["a"] == 1))
    res = de.tobit("y ~ x + dyad(a, b)", rows, left="shift").fit()
    with pytest.warns(errors.NotIdentifiedWarning, match="without 1 node"):
        assert res.node_influence().loc[1].isna().all()


def test_a_refit_keeps_thresholds_that_now_split_the_data_alike():
    club, formula = de.datasets.load_karate(), "weight ~ same_club + node(i, j)"
    res = de.distribution_regression(formula, club, thresholds=range(8)).fit()
    rest = club[(club["i"] != 25) & (club["j"] != 25)]
    by_hand = de.distribution_regression(formula, rest, thresholds=[0]).fit().params
    close(res.node_influence().loc[25].iloc[0], (by_hand - res.params).iloc[0, 0], 1e-6)


def test_a_models_options_cannot_be_changed_behind_its_estimator(frame):
    model = fit("pairwise_gmm", frame).model
    with pytest.raises(AttributeError):
        model.moments = 2
    assert model.moments == 1


def test_tests_follow_the_names_that_the_user_gives_the_model(frame):
    res = fit("ppml", frame)
    expected = res.t_test("x = z").pvalue
    res.model.data.xnames = ["A", "B"]
    assert res.t_test("A = B").pvalue == expected
    for table in (res.tidy(), res.percent_effects(), res.effective_clusters):
        assert table.index.tolist() == ["A", "B"]
