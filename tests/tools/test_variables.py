"""The marginal effect of a variable, against predictions from explicit dummies."""

import numpy as np
import patsy
import pytest
import statsmodels.formula.api as smf

import dyadic_econ as de
from dyadic_econ import errors

from support import ABSORBED, FAMILY, OUTCOME, build, close, fit, gradient, graph, quietly

TERMS = "x + I(x**2) + x:z + np.log(weight)*C(group, Treatment('q'))"


@pytest.fixture
def frame():
    return graph(14, seed=1, periods=2).assign(flag=lambda d: d["z"] == 1, k=lambda d: d.index % 4)


@pytest.mark.parametrize("family", ABSORBED)
@pytest.mark.parametrize("held", [{}, {"z": 1.0, "weight": 1.2}])
def test_against_the_delta_method(family, held, frame):
    right = f"C(a) + C(b) + {TERMS}"
    peer = smf.glm(f"{OUTCOME[family]} ~ {right}", frame, family=FAMILY[family]).fit(tol=1e-13)
    coding, base = patsy.dmatrix(right, frame).design_info, frame.assign(**held)

    def rows(**values):
        return np.asarray(patsy.dmatrix(coding, base.assign(**values)))

    pairs = [
        (rows(**{v: base[v] + 1e-5}), rows(**{v: base[v] - 1e-5}), 2e-5) for v in ("x", "weight")
    ]
    pairs += [(rows(z=1.0), rows(z=0.0), 1), *((rows(group=g), rows(group="q"), 1) for g in "pr")]

    def effects(params):
        mean = peer.family.link.inverse
        return np.array(
            [(mean(up @ params) - mean(down @ params)).mean() / h for up, down, h in pairs]
        )

    res = fit(family, frame, TERMS, cov_type="nonrobust")
    found = res.get_margeff(variables=["x", "weight", "z", "group"], dummy=True, atexog=held)
    jacobian = gradient(effects, peer.params, 1e-4)
    assert found.names == ["x", "weight", "z", "group[T.p]", "group[T.r]"]
    close(found.margeff, effects(peer.params.to_numpy()), 1e-5)
    close(found.margeff_cov, jacobian.T @ peer.cov_params() @ jacobian, 1e-3, 1e-7)


@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
@pytest.mark.parametrize("correction", [None, "analytic", "trace"])
def test_a_plain_variable_is_its_column(method, correction, frame):
    frame.loc[frame["a"] == 3, "link"] = 0
    model = build("probit", frame, sampling_weights="weight")
    res = model.fit("dyadic", bias_correction=correction, small_sample=True)
    found, expected = (res.get_margeff(method=method, variables=v) for v in (["x", "z"], None))
    close(found.conf_int(), expected.conf_int(), 1e-6)


def test_the_way_that_a_model_is_written_does_not_matter(frame):
    def effects(terms, names, **options):
        res = fit("logit", frame, terms, bias_correction="analytic")
        return res.get_margeff(variables=names, **options).conf_int()

    close(effects("poly(x, 2)", "x"), effects("x + I(x**2)", "x"), 1e-6)
    close(effects("bs(x, df=3)", "x"), effects("poly(x, 3)", "x"), 1e-5)
    close(effects("x*flag", "flag"), effects("x*z", "z", dummy=True), 1e-6)
    close(effects("C(z):x + C(z)", "z"), effects("x*z", "z", dummy=True), 1e-6)
    counted = fit("logit", frame, "k", bias_correction="analytic").get_margeff(count=True)
    close(effects("I(2 * k)", "k", count=True), counted.conf_int(), 1e-6)


def test_an_elasticity_through_a_logarithm_and_an_offset(frame):
    frame["size"] = np.exp(6 * frame["x"])
    res = fit("ppml", frame, "log(size) + offset(log(size))")
    close(res.get_margeff(variables="size", method="eyex").conf_int(), res.conf_int() + 1, 1e-6)
    assert res.get_margeff(variables="size", at="all").margeff.shape == (res.nobs, 1)


def test_refusals(frame):
    frame["gdp"] = 1.0 + frame["a"]
    for terms, options, word in [
        ("x*gdp", {"variables": "gdp"}, "absorbed"),
        ("x + lag(x)", {"variables": "x"}, "other rows"),
        ("x:a", {"variables": "a"}, "sets the effects"),
        ("k + I(k > 1)", {"variables": "k"}, "jumps"),
        ("x", {"variables": "z"}, "not valid"),
        ("x", {"variables": "x", "at": "mean"}, "atexog"),
        ("group", {"variables": "group", "method": "eyex"}, "category"),
    ]:
        with pytest.raises(de.DyadicError, match=word):
            fit("ppml", frame, terms).get_margeff(**options)
    with pytest.warns(errors.PerColumnWarning, match="only in jumps"):
        fit("ppml", frame, "x + I(x > 0)").get_margeff(variables="x")


def test_a_small_effect_keeps_its_digits_in_the_summary():
    frame = graph().eval("x = x * 1e6")
    margins = fit("logit", frame).get_margeff(variables="x")
    assert f"{margins.margeff[0]:.5g}" in str(margins.summary())


@pytest.mark.parametrize(
    ("term", "draw", "slope"),
    [
        ("log(1 - v)", lambda u: 1 - 1e-9**u, lambda v: -1 / (1 - v)),
        ("log(v - 202000)", lambda u: 202001 + np.floor(3 * u), lambda v: 1 / (v - 202000)),
        ("log(v)", lambda u: 1e-10 * 1e20**u, lambda v: 1 / v),
        ("log(1 + v)", lambda u: (u > 0.3) * 1e-20 * 1e28**u, lambda v: 1 / (1 + v)),
        ("center(v)", lambda u: (u > 0.3) * 1e-12 * 1e15**u, np.ones_like),
        ("np.abs(v)", lambda u: (u - 0.5) ** 5, np.sign),
        ("I((v - 2e6)**3)", lambda u: 2e6 + np.round(30 * u), lambda v: 3 * (v - 2e6) ** 2),
    ],
)
def test_derivatives_hold_at_any_scale(term, draw, slope):
    frame = graph()
    frame["v"] = draw(np.random.default_rng(0).random(len(frame)))
    res = fit("ols", frame, term)
    found = res.get_margeff(variables="v", at="all").margeff[:, 0] / res.params.iloc[0]
    close(found, slope(frame["v"]), 1e-5, 1e-7)


def test_an_interaction_at_its_reference_level_does_not_warn():
    res = fit("ppml", graph(), "x * group")
    margins = quietly(lambda: res.get_margeff(variables="x", atexog={"group": "p"}, method="eydx"))
    close(margins.margeff, res.params["x"])
    with pytest.raises(errors.DataError, match="level that the fit did not have"):
        res.get_margeff(variables="x", atexog={"group": "typo"})


def test_a_separated_level_and_a_variable_in_the_offset():
    frame = graph()
    frame.loc[frame.index[frame["flow"] == 0][:3], "group"] = "rare"
    res = fit("ppml", frame, "x * group + offset(log(weight))")
    slopes = (res.predict(frame) / frame["weight"]).mean()
    close(res.get_margeff(variables="weight").margeff, slopes, 1e-6)
    rest = fit("ppml", frame.query("group != 'rare'"), "x * group + offset(log(weight))")
    close(
        res.get_margeff(variables="x").margeff * len(frame),
        rest.get_margeff(variables="x").margeff * (len(frame) - 3),
        1e-6,
    )
