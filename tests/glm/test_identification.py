"""What the data cannot tell is refused or flagged."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ._inference.inference import inference_of

from support import MODELS, OUTCOME, build, close, fit, glm, glm_influence, graph, quietly

BY_YEAR = "sender(a):t + receiver(b):t"


@pytest.fixture
def frame():
    return graph(16).eval("double = 2 * x")


@pytest.mark.parametrize("model", [name for name in MODELS if not name.endswith(("ols", "iv"))])
def test_a_separated_base_level_is_named(model, frame):
    frame.loc[frame["group"] == "p", ["flow", "trips", "link", "level"]] = [0, 0, 0, -50]
    if model == "distribution_regression":
        frame = frame.query("group != 'p' or z == 1")
    with pytest.warns(errors.SeparationWarning, match=r"base level 'p'.* against group\[T.r\]"):
        fit(model, frame, "x + group")


def test_another_separated_level_does_not_blame_the_base(frame):
    frame.loc[frame["group"] == "q", "flow"] = 0
    assert "base level" not in str(fit("ppml", frame, "x + group").summary())


@pytest.mark.parametrize("model", ["ppml", "network_ppml"])
@pytest.mark.parametrize("equilibrium", [False, True])
def test_a_scenario_must_keep_collinear_regressors_tied(model, equilibrium, frame):
    res, moved = fit(model, frame, "x + double"), frame.assign(x=frame["x"] + frame["z"])
    with pytest.raises(errors.EstimationError, match="double is collinear"):
        res.counterfactual(moved, equilibrium)
    expected = fit(model, frame, "x").counterfactual(moved, equilibrium)
    close(res.counterfactual(moved.eval("double = 2 * x"), equilibrium), expected, 1e-5, 1e-6)


def test_an_unidentified_distribution_is_nan(frame):
    res, moved = fit("distribution_regression", frame, "x + double"), frame.eval("x = x + 1")
    with pytest.warns(errors.NotIdentifiedWarning, match="double is collinear"):
        found = res.counterfactual(moved).distribution(seed=0).frame
    assert found.loc["treated", "estimate"].isna().all()
    assert found.loc["control", "estimate"].notna().all()
    expected = fit("distribution_regression", frame, "x").counterfactual(moved).average_effect()
    close(res.counterfactual(moved.eval("double = 2 * x")).average_effect(), expected, 1e-6)


def test_resistances_need_costs_that_are_not_pair_effects():
    panel = graph(8, periods=3, keep=1).eval("flow = flow + 0.1")
    res = de.ppml(f"flow ~ x + {BY_YEAR} + absorb(a, b)", panel).fit()
    nodes = pd.DataFrame({"gdp": np.linspace(1, 1.2, 8)})
    for call in (res.resistances, lambda: res.node_regression("gdp", nodes, "gdp")):
        with pytest.warns(errors.NotIdentifiedWarning, match="arbitrary"):
            call()
    quietly(de.ppml(f"flow ~ x + {BY_YEAR} + absorb(group)", panel).fit().resistances)


def test_all_that_rests_on_a_boundary_estimate_warns(frame):
    res = fit("network_ppml", frame)
    object.__setattr__(inference_of(res).estimate, "on_boundary", True)
    for call in (
        lambda: res.predict(frame),
        lambda: res.counterfactual(frame),
        lambda: res.implied_cdf([1], frame),
        res.get_effects,
        res.resistances,
    ):
        with pytest.warns(errors.BoundaryWarning):
            call()


def test_network_predictions_with_no_usable_row(frame):
    res = fit("network_ppml", frame)
    assert res.predict(frame[:2].assign(a=99)).isna().all()
    assert res.predict(frame[:0]).empty


def test_hac_along_dense_weights_warns(frame):
    gaps = np.abs(np.arange(16) - np.arange(16)[:, None])
    dense = de.Connectivity(np.exp(-gaps) * (gaps > 0), range(16))
    with pytest.warns(errors.CovarianceWarning, match="near from far"):
        build("network_ppml", frame, connectivity=dense).fit("HAC")
    quietly(lambda: fit("network_ppml", frame, cov_type="HAC", small_sample=True))


def average_influence(family, frame, effects):
    """Each row's influence on the average effect of x: in all, and through the slopes."""
    peer = glm(family, frame, effects)
    link, exog = peer.family.link, peer.model.exog
    eta, psi = exog @ peer.params, glm_influence(peer)
    gradient = peer.params[0] * link.inverse_deriv2(eta) @ exog / len(eta)
    gradient[0] += link.inverse_deriv(eta).mean()
    information = -peer.model.hessian(peer.params, scale=1.0, observed=False)
    moving = np.linalg.solve(information[2:, 2:], information[2:, :2])
    return psi @ gradient, psi[:, :2] @ (gradient[:2] - gradient[2:] @ moving)


def clustered(values, *keys):
    return (pd.Series(values).groupby([np.asarray(key) for key in keys]).sum() ** 2).sum()


@pytest.mark.parametrize("family", ["logit", "ppml"])
def test_averages_keep_clusters_that_have_no_effects(family):
    frame = graph(16, periods=2, seed=2)
    a, b, pair = frame["a"], frame["b"], np.sort(frame[["a", "b"]], axis=1).T
    total, through = average_influence(family, frame, "sender(a)")
    res = getattr(de, family)(f"{OUTCOME[family]} ~ x + z + sender(a) + dyad(a, b)", frame).fit()

    def variance(cov_type, **options):
        found = res.get_robustcov_results(cov_type, use_correction=False, **options).get_margeff()
        return found.margeff_cov[0, 0]

    close(variance("cluster", groups="b"), clustered(total, b), 1e-5)
    own = total - through
    close(variance("cluster", groups="a"), clustered(through, a) + clustered(own, *pair), 1e-5)
    slopes = clustered(through, a) + clustered(through, b) - clustered(through, a, b)
    effects = clustered(own, b) + clustered(own, *pair) - clustered(own, a, b)
    close(variance("twoway", psd=False), slopes + effects, 1e-5)
