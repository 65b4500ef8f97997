"""Tables and plots for a paper."""

import maketables
import numpy as np
import pytest
import statsmodels.formula.api as smf

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, close, fit, graph


@pytest.fixture
def frame():
    return graph(16)


def test_labels(frame):
    results = [fit("ppml", frame, "x*z"), fit("ppml", frame)]
    labels = {"x": "Distance", "z": "Border", "flow": "Trade", "sender(a)": "Exporter effects"}
    table = de.summary_col(results, labels=labels).tables[0]
    assert table.columns.tolist() == ["Trade I", "Trade II"]
    assert {"Distance", "Distance x Border", "Exporter effects"} <= set(table.index)


def test_a_distribution_regression_gets_a_column_for_each_threshold(frame):
    paths = fit("distribution_regression", frame, cov_type="pair")
    thresholds = paths.grid.index
    singles = de.summary_col([paths.at(t) for t in thresholds], stars=True).tables[0]
    paths.remove_data()
    table = de.summary_col({"DR": paths, "OLS": fit("ols", frame)}, stars=True).tables[0]
    assert table.columns.tolist() == [*(f"DR <= {t:.5g}" for t in thresholds), "OLS"]
    alone = de.summary_col(paths, stars=True).tables[0]
    assert alone.to_numpy().tolist() == singles.to_numpy().tolist()
    assert de.summary_col(paths, thresholds=thresholds[1]).tables[0].shape[1] == 1
    with pytest.raises(errors.OptionError, match="grid"):
        de.summary_col(paths, thresholds=[99])


def test_maketables_shows_the_effects_and_the_covariance(frame):
    results = [
        fit(model, frame, cov_type="pair") for model in MODELS if "distribution" not in model
    ]
    results[0] = de.ols("level ~ x + sender(a) + dyad(a, b)", frame).fit(
        "dyadic", small_sample=True
    )
    table = maketables.ETable(results).df.droplevel(0)
    assert table.loc["receiver(b)"].tolist() == ["-"] + ["x"] * (len(results) - 1)
    assert table.loc["S.E. type"].tolist() == ["dyadic, adjusted"] + ["pair"] * (len(results) - 1)
    assert f"{results[3].bse['x']:.3f}" in table.loc["x"].iloc[3]


@pytest.mark.parametrize("horizontal", [True, False])
def test_coefplot_draws_each_fits_own_intervals(horizontal, frame):
    results = {
        "ours": fit("ppml", frame, "x + group", cov_type="dyadic", small_sample=True),
        "theirs": smf.ols("level ~ x + z", frame).fit(),
    }
    figure = de.coefplot(
        results, ["group", "x"], labels={"x": "X"}, alpha=0.1, horizontal=horizontal
    )
    (ax,) = figure.axes
    ticks = ax.get_yticklabels() if horizontal else ax.get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["group[T.q]", "group[T.r]", "X"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(results)
    for container, res in zip(ax.containers, results.values(), strict=True):
        segment = np.array(container.lines[2][0].get_segments()[-1])
        close(segment[:, 1 - horizontal], res.conf_int(0.1).loc["x"])


def test_coefplot_refusals(frame):
    for arguments, word in [
        ((fit("ols", frame), "w"), "No coefficient"),
        ((fit("distribution_regression", frame),), "res.plot"),
        ((frame,), "fitted results"),
    ]:
        with pytest.raises(de.DyadicError, match=word):
            de.coefplot(*arguments)
