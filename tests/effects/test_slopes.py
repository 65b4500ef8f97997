"""Absorbed slopes against explicit dummies and their products with the variable."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ._effects import sloped_rank, sloped_solver

from support import FAMILY, MODELS, OUTCOME, TWO_WAY, build, close, graph, kept, reference, span

pytestmark = pytest.mark.filterwarnings("ignore::dyadic_econ.errors.DyadicWarning")

BY_YEAR = "sender(a):t + receiver(b):t"
# Each formula's terms, as the columns that give their levels and the variable, if there is one.
TERMS = {
    f"{BY_YEAR} + absorb(a, b)[t]": [("at", None), ("bt", None), ("ab", None), ("ab", "t")],
    "sender(a)[s] + receiver(b)": [("a", None), ("a", "s"), ("b", None)],
    "sender(a)[s, t] + receiver(b)[t]": [
        *[("a", None), ("a", "s"), ("a", "t"), ("b", None), ("b", "t")]
    ],
    "sender(a)[[s]] + receiver(b)": [("a", "s"), ("b", None)],
    "dyad(a, b) + absorb(a, b)[[s]]": [("", None), ("ab", "s")],
    "pair(a, b)[t] + absorb(t)": [("p", None), ("p", "t"), ("t", None)],
    "sender(a):t[s] + receiver(b)": [("at", None), ("at", "s"), ("b", None)],
}
TRENDS = next(iter(TERMS))


@pytest.fixture(scope="module")
def panel():
    frame = graph(6, periods=12, keep=0.85, loops=False)
    frame["s"] = 3 + np.sin(100 * frame["shift"])
    frame["p"] = frame[["a", "b"]].min(axis=1) * 10 + frame[["a", "b"]].max(axis=1)
    return frame


def columns(frame, effects):
    parts = []
    for keys, variable in TERMS[effects]:
        levels = frame.groupby(list(keys)).ngroup() if keys else 0 * frame["a"]
        dummies = pd.get_dummies(levels).to_numpy(float)
        parts.append(dummies * frame[[variable]].to_numpy() if variable else dummies)
    return span(np.hstack(parts))


def written_out(model, frame, effects, **options):
    """Our own fit, with a regressor for each absorbed column."""
    basis = columns(frame, effects)
    wide = frame.join(pd.DataFrame(basis, frame.index).add_prefix("d"))
    terms = " + ".join(f"d{k}" for k in range(basis.shape[1]))
    return getattr(de, model)(
        f"{MODELS[model]} ~ 0 + x + z + {terms} + dyad(a, b)", wide, **options
    )


@pytest.mark.parametrize(
    ("family", "effects"),
    # With so many effects, a logit predicts every row perfectly.
    [each for each in product(["ols", "ppml", "logit"], TERMS) if each != ("logit", TRENDS)],
)
def test_they_equal_explicit_dummies_in_statsmodels(panel, family, effects):
    formula = f"{OUTCOME[family]} ~ x + z + {effects}"
    res = getattr(de, family)(formula, panel, weights="weight", offset="shift").fit("HC0")
    rows = kept(panel, res)
    basis = columns(rows, effects)
    options = {"var_weights": rows["weight"], "offset": rows["shift"]}
    model = sm.GLM(rows[OUTCOME[family]], np.c_[rows[["x", "z"]], basis], FAMILY[family], **options)
    expected = model.fit(cov_type="HC0", tol=1e-13)
    close(res.params[["x", "z"]], expected.params[:2], 1e-6)
    close(res.bse[["x", "z"]], expected.bse[:2], 1e-5)
    close(res.predict(rows, offset=rows["shift"]), expected.fittedvalues, 1e-5, 1e-7)
    assert res.df_resid == len(rows) - basis.shape[1] - 2


@pytest.mark.parametrize("effects", list(TERMS)[:3])
@pytest.mark.parametrize("iterates", [False, True])
def test_iteration_and_the_bound_on_the_rank_agree_with_a_factor(
    panel, effects, iterates, monkeypatch
):
    expected = de.ppml(f"flow ~ x + z + {effects}", panel).fit()
    monkeypatch.setattr(sloped_solver, "SMALL", 0)
    monkeypatch.setattr(sloped_solver, "PATIENCE", 400 if iterates else 1)
    monkeypatch.setattr(sloped_rank, "EXACT_RANK", 0)
    res = de.ppml(f"flow ~ x + z + {effects}", panel).fit()
    close([res.params, res.bse], [expected.params, expected.bse], 1e-6)
    assert expected.df_resid - 2 <= res.df_resid <= expected.df_resid


STEPS = pd.DataFrame(np.abs(np.arange(6) - np.arange(6)[:, None]))
COVARIANCES = [
    *((name, None) for name in ("nonrobust", "HC1", "HC3", "pair")),
    # A repair would depend on the dummies, and a factor on whether they are nested in the clusters.
    *((name, {"psd": False}) for name in ("twoway", "dyadic")),
    ("cluster", {"groups": "t", "use_correction": False}),
    ("cluster", {"groups": ["a", "b", "t"], "use_correction": False, "psd": False}),
    ("hac-groupsum", {"time": "t", "maxlags": 2}),
    ("HAC", {"distance": STEPS, "bandwidth": 2}),
]


@pytest.mark.parametrize(("cov_type", "keywords"), COVARIANCES)
@pytest.mark.parametrize("effects", list(TERMS)[:2])
def test_every_covariance(panel, effects, cov_type, keywords):
    model = de.ppml(f"flow ~ x + z + {effects}", panel, weights="weight")
    explicit = written_out("ppml", kept(panel, model.fit()), effects, weights="weight")
    for small_sample in [False, True][: 1 + (cov_type not in ("nonrobust", "HC1", "HC3"))]:
        res, expected = (
            each.fit(cov_type, keywords, small_sample=small_sample) for each in (model, explicit)
        )
        close(res.bse, expected.bse[:2], 1e-5)


@pytest.mark.parametrize(("groups", "counted"), [("a", 6), ("b", 12), ("t", 17)])
def test_slopes_nested_in_the_clusters_leave_the_factor(panel, groups, counted):
    res = de.ols("level ~ x + sender(a)[s] + receiver(b)", panel).fit("cluster", {"groups": groups})
    plain = res.get_robustcov_results("cluster", groups=groups, use_correction=False)
    n, clusters = len(panel), panel[groups].nunique()
    close((res.bse / plain.bse) ** 2, clusters / (clusters - 1) * (n - 1) / (n - 1 - counted))


@pytest.mark.parametrize("covariance", [("pair",), ("HC0",), ("cluster", {"groups": "t"})])
def test_the_wild_bootstrap(panel, covariance):
    res = de.ols(f"level ~ x + z + {TRENDS}", panel).fit(*covariance)
    expected = written_out("ols", panel, TRENDS).fit(*covariance)
    found, wanted = (each.wild_test("x", seed=0, reps=499) for each in (res, expected))
    close(found[["estimate", "std_err"]], wanted[["estimate", "std_err"]], 1e-6)
    if covariance != ("HC0",):  # rows are numbered by their values, which differ
        close(found, wanted, 1e-6)


@pytest.mark.parametrize("model", ["probit", "glm", "negativebinomial", "tobit"])
def test_the_other_likelihoods(panel, model):
    effects = "sender(a)[s] + receiver(b)"
    options = {"family": sm.families.Tweedie(var_power=1.5)} if model == "glm" else {}
    res = getattr(de, model)(f"{MODELS[model]} ~ x + z + {effects}", panel, **options).fit("pair")
    expected = written_out(model, kept(panel, res), effects, **options).fit("pair")
    close(
        [res.params, res.bse],
        [expected.params[res.params.index], expected.bse[res.bse.index]],
        1e-5,
    )


def test_instruments_constraints_and_thresholds(panel):
    rows = panel.assign(v=panel["x"] + np.sin(100 * panel["weight"]))
    absorbed, explicit = "sender(a)[s] + receiver(b)", f"C(a):s + {TWO_WAY}"
    fits = [
        lambda terms: de.iv(f"level ~ [x ~ v] + z + {terms}", rows).fit("pair"),
        lambda terms: de.ppml(f"flow ~ x + z + {terms}", rows).fit_constrained("x + z = 0.1"),
        lambda terms: (
            de.distribution_regression(f"level ~ x + z + {terms}", rows, thresholds=[0.0])
            .fit(method="mle")
            .at(0.0)
        ),
    ]
    for fit in fits:
        res, expected = fit(absorbed), fit(explicit)
        names = res.params.index
        close([res.params, res.bse], [expected.params[names], expected.bse[names]], 1e-5)


def test_the_slopes_their_errors_and_predictions(panel):
    res = de.ppml("flow ~ x + sender(a)[s] + receiver(b)", panel).fit("HC0")
    expected = de.ppml(f"flow ~ x + C(a):s + {TWO_WAY}", panel).fit("HC0")
    tables = res.get_effects(se=True)
    close(tables["sender(a)[[s]]"].T, [expected.params[1:], expected.bse[1:]], 1e-5)
    close(tables["sender"], expected.get_effects(se=True)["sender"], 1e-5, 1e-7)
    new = panel[:9].assign(s=7.0)
    close(*(each.get_prediction(new).summary_frame() for each in (res, expected)), 1e-5)
    close(*(each.get_margeff().summary_frame().loc["x"] for each in (res, expected)), 1e-5)
    close(*(each.counterfactual(panel.assign(x=0)) for each in (res, expected)), 1e-5)
    close(res.node_influence()["x"], expected.node_influence()["x"], 1e-5)
    loaded = pickle.loads(pickle.dumps(res))
    loaded.remove_data()
    close(loaded.predict(new), res.predict(new))


def test_every_spelling_gives_the_same_fit(panel):
    rows = panel.assign(id=panel["a"] * 10 + panel["b"], square=panel["t"] ** 2)
    spellings = [
        "+ absorb(a, b)[t, square]",
        "| id[t, t**2]",
        "+ absorb(id) + absorb(a, b)[[t]] + absorb(id)[[I(t * t)]]",
    ]
    fits = [de.ols(f"level ~ x {terms}", rows).fit() for terms in spellings]
    close(
        [[*each.params, *each.bse, each.df_resid] for each in fits],
        [[*fits[0].params, *fits[0].bse, fits[0].df_resid]] * 3,
    )


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([1e-6, 1.0, 1e8]), st.sampled_from([0, 1986, -1e5]))
def test_row_order_labels_units_and_origin_do_not_matter(panel, seed, unit, origin):
    expected = de.ppml(f"flow ~ x + z + {TRENDS}", panel).fit("pair")
    rows = panel.sample(frac=1, random_state=seed).assign(u=lambda d: (d["t"] + origin) * unit)
    rows[["a", "b"]] = rows[["a", "b"]].map(list("fbdace").__getitem__)
    res = de.ppml(f"flow ~ x + z + {BY_YEAR} + absorb(a, b)[u]", rows).fit("pair")
    close([res.params, res.bse], [expected.params, expected.bse], 1e-6)
    assert (res.nobs, res.df_resid) == (expected.nobs, expected.df_resid)


@pytest.mark.parametrize(("positive", "dropped"), [(0, True), (11, True), (5, False)])
def test_a_lone_flow_at_either_end_has_no_finite_trend(positive, dropped):
    frame = graph(5, periods=12, keep=1, loops=False).eval("flow = flow + 0.1")
    zeros = frame.query("a == 0 and b == 1 and t != @positive").index
    frame.loc[zeros, "flow"] = 0
    res = de.ppml(f"flow ~ x + {TRENDS}", frame).fit()
    assert res.converged and res.dropped.index.tolist() == (zeros.tolist() if dropped else [])


def test_a_pair_too_short_for_its_trend_is_named(panel):
    rows = panel.drop(panel.query("a == 0 and b == 1").index[1:])
    with pytest.warns(errors.OmittedRegressorWarning, match=r"No slope on t for 1 level.*\(0, 1\)"):
        res = de.ols("level ~ x + absorb(a, b)[t]", rows).fit()
    assert res.df_resid == len(rows) - 1 - 2 * 30 + 1
    assert res.get_effects()["absorb(a, b)[[t]]"]["effect"].isna().sum() == 1
    later = rows.query("a == 0 and b == 1").eval("t = t + 1")
    assert res.predict(later).isna().all()


def test_a_missing_variable_drops_its_row(panel):
    rows = panel.assign(s=panel["s"].mask(panel.index == 3))
    assert de.ols("level ~ x + sender(a)[s]", rows).fit().dropped.index.tolist() == [3]


def test_a_regressor_that_the_slopes_span_is_omitted(panel):
    assert "s" in de.ols("level ~ x + s + sender(a)[s]", panel).fit().omitted


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("sender(a)[group]", "group is a category"),
        ("sender(a)[C(t)]", "is a category"),
        ("sender(a)[one]", "one, which is constant"),
        ("sender(a)[a]", "constant within each of its levels"),
        ("sender(a)[poly(s, 2)]", "one column of numbers"),
        ("sender(a)[0]", "malformed"),
        ("sender(a)[s][t]", "a term of its own"),
        ("node(a, b)[s]", "cannot be absorbed"),
    ],
)
def test_bad_slopes_are_refused(panel, terms, cause):
    with pytest.raises(de.DyadicError, match=cause):
        de.ols(f"level ~ x + {terms}", panel.assign(one=1.0))


@pytest.mark.parametrize("name", ["analytic", "jackknife", "trace", "logdet"])
def test_no_correction_is_derived(panel, name):
    with pytest.raises(errors.UnsupportedError, match="absorbed slopes"):
        de.logit("link ~ x + sender(a)[s] + receiver(b)", panel).fit(bias_correction=name)


@pytest.mark.parametrize("model", ["pairwise_logit", "pairwise_ols", "network_ppml"])
def test_models_without_a_projection_refuse_them(model):
    with pytest.raises(errors.FormulaError):
        build(model, graph(16), "x + sender(a)[[shift]]")


def test_a_table_gives_them_a_row(panel):
    terms = ["absorb(a, b)", "absorb(a, b)[t]", "sender(a)[[t]]"]
    fits = [de.ols(f"level ~ x + {each}", panel).fit() for each in terms]
    table = de.summary_col([*fits, fits[1].tidy()]).tables[0]
    rows = {label: list(cells) for label, cells in table.iterrows()}
    assert rows["absorb(a, b)"] == ["Yes", "Yes", "No", "Yes"]
    assert rows["absorb(a, b)[[t]]"] == ["No", "Yes", "No", "Yes"]
    assert rows["sender(a)[[t]]"] == ["No", "Implied", "Yes", "Implied"]


def test_the_values_of_fixest():
    trade = reference("wto_agtpa_panel.csv.gz").eval("t = year - 1986").query("t % 4 == 0")
    terms = "rta + sender(exporter):year + receiver(importer):year + absorb(exporter, importer)[t]"
    res = de.ppml(f"trade ~ {terms}", trade).fit("pair")
    close([res.params, res.bse], [[0.16230093], [0.067635117]], 1e-6)
    res = de.ols(f"log(trade) ~ {terms}", trade.query("trade > 0")).fit("pair")
    close([res.params, res.bse], [[0.052908956], [0.052455235]], 1e-6)
    formula = "trade ~ rta + cntg + lang + sender(exporter)[log(dist)] + receiver(importer)"
    res = de.ppml(formula, trade.query("year == 2006 and exporter != importer")).fit("pair")
    close([*res.params, res.bse["rta"]], [0.15753093, 0.18739955, 0.31578834, 0.058441033], 1e-6)


def test_a_slope_alone_that_rounding_would_hide_is_refused(panel):
    def fit(effects, origin):
        rows = panel.assign(month=panel["t"] + origin)
        return de.ols(f"{MODELS['ols']} ~ x + {effects}", rows).fit()

    beside = "absorb(a, b) + pair(a, b)[[month]]"
    with pytest.raises(errors.DataError, match="Subtract a typical value"):
        fit(beside, 202401)
    for effects, origin in [(beside, 2024), ("pair(a, b)[month]", 202401)]:
        far, near = fit(effects, origin), fit(effects, 0)
        close(far.params, near.params, 1e-6)
        assert far.df_resid == near.df_resid
    assert fit("absorb(b) + absorb(a)[[month]]", 202401).converged


def test_extreme_values_in_dropped_rows_warn(panel):
    rows = panel.eval("flow = flow * (b != 2)").eval("s = s * (1 + 1e9 * (b == 2))")
    with pytest.warns(errors.DataWarning, match="rounding may spoil the fit"):
        de.ppml("flow ~ x + sender(a)[s] + receiver(b)", rows).fit()
