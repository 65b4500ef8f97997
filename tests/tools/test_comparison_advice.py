"""The advice that comes with a refused comparison works when it is followed."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de

from support import close, fit, graph


def test_fitting_both_to_the_larger_models_rows():
    frame = graph()
    frame.loc[::11, "z"] = np.nan
    res = fit("ols", frame)
    with pytest.raises(de.DyadicError, match=r"data\.drop\(res\.dropped\.index\)"):
        res.compare_f_test(fit("ols", frame, "x"))
    data = frame.drop(res.dropped.index)
    close(fit("ols", data).compare_f_test(fit("ols", data, "x")).statistic, res.tvalues["z"] ** 2)


@pytest.mark.parametrize("correction", ["trace", "logdet"])
def test_a_ratio_test_after_a_correction(correction):
    res = fit("logit", graph(), bias_correction=correction)
    with pytest.raises(de.DyadicError, match=f"lr_test after .*{correction}"):
        res.compare_lr_test(fit("logit", graph(), "x"))
    close(res.lr_test({"z": res.params["z"]}).statistic, 0, atol=1e-6)
    assert res.lr_test("z = 0").pvalue < 0.05


def test_a_score_test_under_a_robust_covariance():
    full, restricted = (fit("ols", graph(), terms, cov_type="HC0") for terms in ("x + z", "x"))
    with pytest.raises(de.DyadicError, match=r"restricted\.score_test\(exog_extra\)"):
        full.compare_lm_test(restricted)
    close(restricted.score_test("z").statistic, full.wald_test("z = 0").statistic, 0.2)


@pytest.mark.parametrize("dtype", ["category", "str"])
def test_a_score_test_of_a_category(dtype):
    frame = graph().astype({"group": dtype})
    res, column = fit("ols", frame), frame["group"]
    with pytest.raises(de.DyadicError, match=r"pd\.get_dummies\(column, drop_first=True\)"):
        res.score_test("group")
    found = res.score_test(pd.get_dummies(column, drop_first=True))
    close(found.statistic, (res.ssr - fit("ols", frame, "x + z + group").ssr) / res.scale)
