"""The cells and their averages, against explicit dummies in statsmodels and fixest's values."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import dyadic_econ as de
from dyadic_econ import errors

from support import FAMILY, OUTCOME, close, dummies, graph, kept, quietly, reference, span

THREE_WAY = "sender(a):t + receiver(b):t + absorb(a, b)"
NEVER = 99
FAMILIES = {"poisson": "ppml", "gaussian": "ols", "logit": "logit"}


def make_panel(starts=(2, 3, 5, NEVER, NEVER), nodes=9):
    frame = graph(nodes, periods=7, keep=0.95, loops=False)
    start = np.random.default_rng(1).choice(starts, (nodes, nodes))[frame["a"], frame["b"]]
    frame = frame.assign(on=1 * (frame["t"] >= start), copies=1 + frame.index % 3)
    first_treated = frame["t"].where(frame["on"] == 1, NEVER)
    return frame.assign(cohort=first_treated.groupby([frame["a"], frame["b"]]).transform("min"))


@pytest.fixture(scope="module")
def panel():
    frame = make_panel()
    return frame[frame["cohort"].isin([2, 3, 5, NEVER])]


def model(frame, terms=f"x + {THREE_WAY}", family="poisson", **options):
    options = {"treatment": "on", "time": "t", "family": family, **options}
    return de.staggered(f"{OUTCOME[FAMILIES[family]]} ~ {terms}", frame, **options)


def with_dummies(frame, control):
    """The frame with a column for each cell, and the cells with their numbers of rows."""
    ever = frame["cohort"] < NEVER
    inside = ever & (frame["t"] != frame["cohort"] - 1) if control == "never" else frame["on"] == 1
    cells = frame[inside].groupby(["cohort", "t"]).size().rename("rows").reset_index()
    cells["event"], cells["time"] = cells["t"] - cells["cohort"], cells["t"]
    cells.index = [f"c{c}_{t}" for c, t in zip(cells["cohort"], cells["t"], strict=True)]
    columns = {
        name: 1.0 * (frame["cohort"] == cell.cohort) * (frame["t"] == cell.t)
        for name, cell in cells.iterrows()
    }
    return frame.assign(**columns), cells


def weights_of(cells, by):
    rows = cells["rows"] * ((cells["event"] >= 0) | (by == "event"))
    table = pd.get_dummies(cells[by] if by else 0 * rows).mul(rows, axis=0).T
    return table.div(table.sum(axis=1), axis=0).dropna()


@pytest.mark.parametrize("control", ["not yet", "never"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_averages_equal_those_of_explicit_dummies(panel, family, control):
    effects = "absorb(t) + absorb(a, b)" if family == "logit" else THREE_WAY
    options = {"control": control, "weights": "weight", "offset": "shift"}
    res = model(panel, f"x + dyad(a, b) + {effects}", family, **options).fit("pair")
    rows, cells = with_dummies(kept(panel, res), control)
    x = np.c_[rows[cells.index], rows["x"], span(dummies(rows, effects))]
    name, options = FAMILIES[family], {"var_weights": rows["weight"], "offset": rows["shift"]}
    pairs = rows[["a", "b"]].max(axis=1) * 99 + rows[["a", "b"]].min(axis=1)
    expected = sm.GLM(rows[OUTCOME[name]].to_numpy(), x, FAMILY[name], **options).fit(
        cov_type="cluster", cov_kwds={"groups": pairs, "use_correction": False}, tol=1e-13
    )
    for by in (None, "event", "cohort", "time"):
        weights, found = weights_of(cells, by), res.att(by)
        test = expected.t_test(np.pad(weights, [(0, 0), (0, x.shape[1] - len(cells))]))
        assert found.index.tolist() == (weights.index.tolist() if by else ["on"])
        close(found[["estimate", "std_err"]].T, [test.effect, np.ravel(test.sd)], 1e-5, 1e-7)
    close(res.predict(rows, offset=rows["shift"]), expected.fittedvalues, 1e-5)
    if control == "never":
        before = weights_of(cells, "event").loc[:-1]
        test = expected.wald_test(
            np.pad(before, [(0, 0), (0, x.shape[1] - len(cells))]), scalar=True
        )
        close(
            [res.pretrend_test().statistic, res.pretrend_test().pvalue],
            [test.statistic, test.pvalue],
            1e-5,
        )


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "nonrobust"},
        {"cov_type": "HC3"},
        {"cov_type": "pair", "small_sample": True},
        {"cov_type": "cluster", "cov_kwds": {"groups": "a"}, "use_t": True},
        {"cov_type": "dyadic", "cov_kwds": {"psd": False}},
        {"cov_type": "hac-groupsum", "cov_kwds": {"time": "t", "maxlags": 1}},
        {"cov_type": "weidner-zylkin", "cov_kwds": {"psd": False}, "bias_correction": "analytic"},
    ],
    ids=lambda options: options["cov_type"],
)
def test_every_covariance_and_the_correction(panel, options):
    res = model(panel).fit(**options)
    rows, cells = with_dummies(kept(panel, res), "not yet")
    expected = de.ppml(f"flow ~ {' + '.join(cells.index)} + x + {THREE_WAY}", rows).fit(**options)
    test = expected.t_test(np.c_[weights_of(cells, None), 0])
    close(
        res.att()[["estimate", "pvalue", "lower", "upper"]],
        np.c_[test.effect, test.pvalue, test.conf_int()],
        1e-5,
    )


def test_the_bootstrap_and_percentages_take_the_average(panel):
    res = model(panel).fit("pair")
    rows, cells = with_dummies(kept(panel, res), "not yet")
    expected = de.ppml(f"flow ~ x + {' + '.join(cells.index)} + {THREE_WAY}", rows).fit("pair")
    text = " + ".join(f"{w:.17f} * {name}" for name, w in weights_of(cells, None).iloc[0].items())
    close(res.wild_test(reps=199, seed=0), expected.wild_test(text, reps=199, seed=0), 1e-6)
    for by in (None, "event"):
        att = res.att(by)[["estimate", "lower", "upper"]]
        close(res.percent_effects(by=by).loc[att.index], 100 * np.expm1(att))


def test_constraints_reach_the_averages(panel):
    res = model(panel).fit_constrained("x = 0.5", cov_type="pair")
    close(
        res.att("event"),
        model(panel, f"offset(0.5 * x) + {THREE_WAY}").fit("pair").att("event"),
        1e-6,
    )


def test_frequencies_count_as_rows(panel):
    repeated = panel.loc[panel.index.repeat(panel["copies"])].reset_index(drop=True)
    close(
        model(panel, freq_weights="copies").fit("pair").att(),
        model(repeated).fit("pair").att(),
        1e-6,
    )


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from(["numbers", "fractions", "dates", "text", "months"]))
def test_row_order_labels_and_kinds_of_time_do_not_matter(panel, seed, kind):
    times = {
        "numbers": list(range(1990, 2018, 4)),
        "fractions": [0.1 * k for k in range(7)],
        "dates": list(pd.date_range("2020-01-01", periods=7, freq="MS")),
        "months": list(pd.period_range("2020-10", periods=7, freq="M")),
        "text": pd.Categorical(list("zyxabcd"), list("zyxabcd"), ordered=True),
    }[kind]
    rows = panel.sample(frac=1, random_state=seed)
    rows = rows.assign(when=pd.Series(times).take(rows["t"]).array, on=rows["on"] == 1)
    rows[["a", "b"]] = rows[["a", "b"]].map(list("fbdaceihg").__getitem__)
    res, expected = (
        model(rows, time="when", control="never").fit(),
        model(panel, control="never").fit(),
    )
    for by in (None, "event", "cohort", "time"):
        close(res.att(by), expected.att(by), 1e-6)
    step = {"numbers": 4, "fractions": 0.1}.get(kind, 1)
    close(res.att("event").index, step * expected.att("event").index)


@pytest.mark.parametrize("step", [0.1, 1 / 12, 0.25])
@pytest.mark.parametrize("dtype", ["float32", "Float32", "float64"])
def test_single_precision_does_not_split_an_event_time(panel, step, dtype):
    rows = panel.query("t != 5")
    rows = rows.assign(when=(2000 + step * rows["t"]).astype("float32").astype(dtype))
    found, expected = (model(rows, time=time).fit().att("event") for time in ("when", "t"))
    close(found, expected, 1e-6)
    close(found.index, step * expected.index, 1e-3)


def test_periods_in_which_every_unit_is_treated_leave_the_average():
    frame = make_panel(starts=(2, 3, 5))
    frame = frame[frame["cohort"].isin([2, 3, 5])]
    late = np.count_nonzero(frame["t"] >= 5)
    with pytest.warns(errors.OmittedRegressorWarning, match=f"leave out 6 cells with {late} rows"):
        res = model(frame, family="gaussian").fit()
    close(
        res.att()["estimate"],
        model(frame.query("t < 5"), family="gaussian").fit().att()["estimate"],
        0,
        0.05,
    )
    assert res.att("time").index.tolist() == [2, 3, 4]
    shifted = frame.eval("level = level + 3 * on * (t >= 5) * cohort")
    close(model(shifted, family="gaussian").fit().att(), res.att(), 1e-6)


def test_a_separated_cell_leaves_the_average(panel):
    zeros = (panel["cohort"] == 3) & (panel["t"] == 4)
    with pytest.warns(errors.OmittedRegressorWarning, match=f"1 cell with {zeros.sum()} rows"):
        res = model(panel.assign(flow=panel["flow"].mask(zeros, 0))).fit()
    close(res.att(), model(panel[~zeros]).fit().att(), 1e-6)


def test_units_treated_from_the_start_and_gaps_are_recorded(panel):
    always = (panel["a"] == 0) & (panel["b"] == 1)
    rows = panel.assign(on=panel["on"].mask(always, 1).mask(panel.index == panel.index[-1]))
    with pytest.warns(errors.DataWarning, match=r"1 unit \(\(0, 1\)\), treated from their first"):
        res = model(rows, family="gaussian").fit()
    assert res.dropped.value_counts().to_dict() == {"always treated": always.sum(), "missing": 1}
    close(res.att(), model(panel[~always][:-1], family="gaussian").fit().att())
    with pytest.raises(errors.DataError, match="is missing"):
        model(rows, missing="raise")


def test_a_row_without_an_outcome_still_dates_the_start(panel):
    gap = panel.query("cohort == 2 and t == 2").index[0]
    res = model(panel.assign(level=panel["level"].drop(gap)), family="gaussian").fit()
    rows, cells = with_dummies(panel.drop(gap), "not yet")
    expected = de.ols(f"level ~ x + {' + '.join(cells.index)} + {THREE_WAY}", rows).fit()
    close(res.params, expected.params)


def test_units_of_ones_own_and_undirected_pairs(panel):
    sectors = pd.concat([panel.assign(s=0), panel.assign(s=1, on=0)], ignore_index=True)
    with pytest.raises(errors.DataError, match=r"switches off.*unit="):
        model(sectors)
    assert model(sectors, f"{THREE_WAY}:s", unit=["a", "b", "s"]).fit().converged
    half = panel.query("a < b")
    odd = half["t"] % 2 == 1
    flipped = half.assign(a=half["a"].mask(odd, half["b"]), b=half["b"].mask(odd, half["a"]))
    close(
        *(
            model(each, "node(a, b):t + pair(a, b)", "gaussian").fit().att()
            for each in (half, flipped)
        )
    )


def test_without_the_treatment_a_prediction_is_the_untreated_outcome(panel):
    res = model(panel, family="gaussian", control="never").fit()
    gaps = res.predict(panel) - res.predict(panel.assign(on=0))
    close(gaps[panel["on"] == 1].mean(), res.att()["estimate"])
    close(gaps[panel["on"] == 0], 0)
    assert res.predict(panel.query("on == 0").assign(on=1)).isna().all()


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ("on = on * (t < 6)", {}, r"switches off for \d+ units \(\(0, "),
        ("on = on * (1 + (a == 3))", {}, r"must be 0 or 1, and is 2.0.* units \(\(3, "),
        ("on = 0", {}, "nothing to estimate"),
        ("on = 1", {}, "no control group"),
        ("on = t > 2", {}, "no control group"),
        ("on = t > 2 + a % 2", {"control": "never"}, "no control group"),
        ("copy = on", {"terms": f"copy + {THREE_WAY}"}, "No effect of the treatment is identified"),
        ("z = z", {"terms": f"x:on + {THREE_WAY}"}, "holds the treatment"),
        ("z = z", {"terms": "absorb(a, b) + absorb(t)"}, "unit="),
        ("z = z", {"control": "always"}, "control="),
        ("z = z", {"treatment": "treated"}, "no column 'treated'"),
        ("z = z", {"time": 3}, "time= must be"),
        ("flow = flow - 1", {}, "negative"),
    ],
)
def test_bad_input_is_refused(panel, change, options, cause):
    with pytest.raises(de.DyadicError, match=cause):
        model(panel.eval(change), **options).fit()


def test_missing_effects_warn(panel):
    with pytest.warns(errors.DataWarning, match="no effects for the units,"):
        model(panel, "sender(a):t + receiver(b):t")
    with pytest.warns(errors.DataWarning, match="no effects for the periods,"):
        model(panel, "pair(a, b) + absorb(a, b)")
    quietly(lambda: model(panel, "C(t) + C(cohort) + dyad(a, b)"))


def test_there_is_no_pretrend_among_controls(panel):
    with pytest.raises(errors.UnsupportedError, match="control='never'"):
        model(panel).fit().pretrend_test()


def test_the_summary_the_table_the_plot_and_the_saved_file(panel):
    res = model(panel, control="never").fit("pair", small_sample=True)
    assert [row[0] for row in res.summary().tables[1].data[1:]] == ["on", "x"]
    assert res.summary2().tables[1].index.tolist() == ["on", "x"] and "cohort::" not in repr(res)
    single = de.ppml(f"flow ~ on + {THREE_WAY}", panel).fit("pair")
    assert de.summary_col([single, res.att()]).tables[0].loc["on"].ne("").all()

    (ax,) = de.coefplot(res).axes
    events = res.att("event")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list(map(str, range(-5, 5)))
    close(ax.containers[0][0].get_ydata(), events["estimate"].reindex(range(-5, 5), fill_value=0))
    band = np.delete(np.array(ax.collections[1].get_segments())[:, :, 1], 4, axis=0)
    assert (band[:, 0] < events["lower"]).all() and (band[:, 1] > events["upper"]).all()

    loaded = pickle.loads(pickle.dumps(res))
    loaded.remove_data()
    close(loaded.att("event"), events)
    close(loaded.pretrend_test().pvalue, res.pretrend_test().pvalue)
    close(loaded.predict(panel), res.predict(panel))


@pytest.mark.parametrize(
    ("control", "average", "events"),
    [
        (
            "not yet",
            [0.45787406, 0.050376649],
            {0: [0.22270252, 0.043489415], 4: [0.53272334], 8: [0.65445005], 16: [0.15218357]},
        ),
        (
            "never",
            [0.42130499, 0.03938295],
            {-8: [-0.06935452, 0.050976372], 0: [0.19063036, 0.026860715], 4: [0.48446976]},
        ),
    ],
)
def test_the_values_of_fixest(control, average, events):
    trade = reference("wto_agtpa_panel.csv.gz").query("year % 4 == 2")
    trade = trade.eval("intl = 1 * (exporter != importer)")
    effects = "sender(exporter):year + receiver(importer):year + absorb(exporter, importer)"
    formula = f"trade ~ i(year, intl, ref=1986) + {effects}"
    res = de.staggered(formula, trade, treatment="rta", time="year", control=control).fit("pair")
    assert res.nobs == 28_236
    close(res.att().iloc[0, :2], average, 1e-6)
    for event, values in events.items():
        close(res.att("event").loc[event].iloc[: len(values)], values, 1e-6)
