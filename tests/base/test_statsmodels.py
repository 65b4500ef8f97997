"""Members that statsmodels users know are right, or say that they are not."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.outliers_influence import reset_ramsey

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, build, close, fit, graph


@pytest.fixture
def frame():
    return graph(16)


@pytest.mark.parametrize("terms", ["0 + group + x", "0 + z + I(1 - z)", "0 + x + z"])
def test_a_constant_that_the_regressors_span(terms, frame):
    ours, theirs = (each.ols(f"level ~ {terms}", frame).fit() for each in (de, smf))
    close(*([res.rsquared, res.rsquared_adj, res.df_model] for res in (ours, theirs)))


def test_predict_takes_an_offset_without_new_rows(frame):
    res = build("ppml", frame, offset="shift").fit()
    for offset in (0, "weight", frame["z"].to_numpy()):
        close(res.predict(offset=offset), res.predict(frame, offset=offset))


@pytest.mark.parametrize("model", ["ols", "ppml", "pairwise_logit"])
def test_an_explicit_use_t_carries_over(model, frame):
    res = fit(model, frame, use_t=True)
    assert res.get_robustcov_results("HC1").get_robustcov_results("pair").use_t
    assert not res.get_robustcov_results("pair", use_t=False).use_t
    assert not fit(model, frame).get_robustcov_results("pair").use_t


def test_tables_take_a_dict_and_show_absorbed_effects(frame):
    results = {"with": fit("ols", frame), "without": de.ols("level ~ x", frame).fit()}
    assert de.summary_col(results).tables[0].columns.tolist() == ["with", "without"]
    table = de.summary_col(results, fixed_effects=["a"], fe_absent="No").tables[0]
    assert table.loc["a FE"].tolist() == ["Yes", "No"]


def test_reset_is_refused_where_it_would_drop_the_effects(frame):
    with pytest.raises(errors.UnsupportedError, match="without the effects"):
        reset_ramsey(fit("ols", frame), 3)
    close(*(reset_ramsey(each.ols("level ~ x", frame).fit(), 3).pvalue for each in (de, smf)))


def test_cov_params_takes_a_scale(frame):
    res = fit("ols", frame)
    close(res.cov_params(scale=2.0), 2 * res.normalized_cov_params)
    with pytest.warns(errors.CovarianceWarning, match="scale="):
        res.get_robustcov_results("HC0").cov_params(scale=2.0)


def test_pairwise_results_have_a_real_scale_and_curvature():
    complete = graph(12, keep=1)
    res = fit("pairwise_ols", complete)
    close(res.scale, fit("ols", complete).ssr / 11**2)
    close(res.normalized_cov_params, np.linalg.inv(-res.model.hessian(res.params)))


@pytest.mark.parametrize("model", MODELS)
def test_exog_matches_its_names(model, frame):
    built = build(model, frame.eval("gdp = 2.0 * a"), "x + gdp + z")
    extra = getattr(built, "k_extra", 0)  # as in statsmodels, these have a name but no column
    assert built.exog.shape[1] + extra == len(built.exog_names)
    built.fit()
    assert built.exog.shape == (len(built.endog), len(built.exog_names) - extra)


def test_network_exog_gives_the_structural_equation(frame):
    res = fit("network_ppml", frame)
    effects = res.get_effects()
    index = res.model.exog @ res.params + effects["sender"]["effect"][frame["a"]].to_numpy()
    close(
        index + effects["receiver"]["effect"][frame["b"]].to_numpy(),
        np.log(res.fittedvalues),
        1e-6,
        1e-7,
    )


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("np.log(`odd name`)", "np.log(`odd name`)"),
        ("`odd name`", "`odd name`"),
        ('C(z, Treatment(1.0)):I(group=="q")', 'C(z,Treatment(1.0))[0.0]:I(group=="q")'),
        ("I(x**2)", "I(x**2)"),
    ],
)
def test_restrictions_take_the_formulas_own_spelling(term, name, frame):
    res = fit("ols", frame.rename(columns={"weight": "odd name"}), term)
    for given in (f"{name} = 0", [f"{name} = 0"], {name: 0}):
        close(res.t_test(given).tvalue.item(), res.tvalues.iloc[0])
