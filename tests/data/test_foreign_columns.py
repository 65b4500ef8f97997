"""Expressions and other libraries' arrays, given in place of a column."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de

from support import TWO_WAY, close, glm, graph

pl = pytest.importorskip("polars")
FRAME = graph()
POLARS = pl.DataFrame(FRAME.to_dict("list"))
FORMULA = f"flow ~ x + z + {TWO_WAY}"


@pytest.mark.parametrize("data", [POLARS, POLARS.lazy()], ids=["eager", "lazy"])
@pytest.mark.parametrize("subset", [pl.col("x") > -1, lambda _: pl.col("x") > -1])
def test_expressions_choose_and_weigh_rows(data, subset):
    weights = pl.when(pl.col("z") > 0).then(pl.col("weight")).otherwise(1.0)
    res = de.ppml(FORMULA, data, subset=subset, weights=weights, offset=pl.col("shift")).fit()
    part = FRAME[FRAME["x"] > -1]
    right = glm("ppml", part, weights=part["weight"].where(part["z"] > 0, 1), offset=part["shift"])
    close(res.params, right.params[:2], 1e-6)


def test_a_null_leaves_its_row_out_of_the_subset():
    subset = pl.when(pl.col("x") > -1).then(True)
    assert de.ols(FORMULA, POLARS, subset=subset).fit().nobs == (FRAME["x"] > -1).sum()


def test_a_fit_with_an_expression_is_saved(tmp_path):
    res = de.ppml(FORMULA, POLARS, offset=pl.col("shift") * 2).fit()
    res.save(tmp_path / "fit")
    close(de.load(tmp_path / "fit").predict(FRAME, offset=2 * FRAME["shift"]), res.fittedvalues)


@pytest.mark.skipif(not hasattr(pd, "col"), reason="pandas 3 has expressions")
def test_a_pandas_expression():
    res = de.ols(FORMULA, FRAME, subset=pd.col("x") > -1, weights=pd.col("weight") * 2).fit()
    part = FRAME[FRAME["x"] > -1]
    close(res.params, glm("ols", part, weights=part["weight"], y=part["flow"]).params[:2], 1e-6)


@pytest.mark.parametrize("keyword", ["subset", "weights", "freq_weights", "offset", "exposure"])
@pytest.mark.parametrize(
    ("data", "given"),
    [
        (FRAME, pl.col("z")),
        (POLARS, pl.col("absent")),
        (POLARS, pl.col("x", "z")),
        (POLARS, POLARS.lazy().select("z")),
        (POLARS, lambda d: d.select("z")),
        (FRAME, object()),
    ],
)
def test_what_cannot_be_computed_is_refused(keyword, data, given):
    with pytest.raises(de.errors.DataError):
        de.ppml(FORMULA, data, **{keyword: given})


@pytest.mark.parametrize("groups", [pl.col("a"), [pl.col("a"), pl.col("b")]])
def test_an_expression_for_clusters_is_refused(groups):
    with pytest.raises(de.DyadicError):
        de.ols(FORMULA, POLARS).fit("cluster", {"groups": groups})


def test_a_masked_value_is_missing():
    weights = np.ma.masked_array(FRAME["weight"].to_numpy(), FRAME.index == 4)
    assert de.ols(FORMULA, FRAME, weights=weights).fit().dropped.to_dict() == {4: "missing"}


def test_pyarrow_columns():
    pa = pytest.importorskip("pyarrow")
    chosen = FRAME["x"] > -1
    res = de.ols(FORMULA, FRAME, subset=pa.array(chosen), weights=pa.array(FRAME["weight"])).fit()
    close(res.params, de.ols(FORMULA, FRAME[chosen], weights="weight").fit().params)
