"""Data as people really have it, for every model."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import ABSORBED, MODELS, TWO_WAY, build, close, fit, graph, quietly, ring

every_model = pytest.mark.parametrize("model", MODELS)
NODES = 16


@pytest.fixture
def frame():
    return graph(NODES)


def same(first, second, rtol=1e-6):
    close(first.params, second.params, rtol, 1e-8)
    close(first.bse, second.bse, rtol, 1e-8)


def relabelled(frame, labels):
    return frame.assign(a=labels[frame["a"]], b=labels[frame["b"]]), labels


NUMBERS = np.arange(NODES)
TEXT = np.array(["NA", *(f"n{n}" for n in NUMBERS[:0:-1])], dtype=object)
CLEAN = {
    "shuffled": lambda d: (d.sample(frac=1, random_state=0), NUMBERS),
    "repeated index": lambda d: (d.set_axis(d["a"].to_numpy()), NUMBERS),
    "multiindex": lambda d: (d.set_index(["a", "b"], drop=False), NUMBERS),
    "text with NA": lambda d: relabelled(d, TEXT),
    "negative": lambda d: relabelled(d, -NUMBERS),
    "huge": lambda d: relabelled(d, 2**62 + NUMBERS),
    "fractions": lambda d: relabelled(d, NUMBERS / 7),
    "dates": lambda d: relabelled(d, pd.date_range("2020", periods=NODES)),
    "int and float": lambda d: (d.astype({"b": float}), NUMBERS),
    "categoricals": lambda d: (
        d.assign(a=pd.Categorical(d["a"], [99, *NUMBERS[::-1]]), b=pd.Categorical(d["b"])),
        NUMBERS,
    ),
    "small dtypes": lambda d: (d.astype({"z": bool, "link": "uint8", "a": "int8"}), NUMBERS),
    "objects": lambda d: (d.astype(object), NUMBERS),
    "nullable": lambda d: (relabelled(d, TEXT)[0].convert_dtypes(), TEXT),
    "arrow": lambda d: (relabelled(d, TEXT)[0].convert_dtypes(dtype_backend="pyarrow"), TEXT),
    "polars": lambda d: (pl.from_pandas(relabelled(d, TEXT)[0]), TEXT),
}


@every_model
@pytest.mark.parametrize("case", CLEAN)
def test_the_same_answer_as_clean_data(model, case, frame):
    data, labels = CLEAN[case](frame)
    before = pickle.dumps(data)
    res = fit(model, data, "x + z + group", labels, cov_type="pair")
    same(res, fit(model, frame, "x + z + group", cov_type="pair"))
    pd.testing.assert_frame_equal(pd.DataFrame(data), pd.DataFrame(pickle.loads(before)))
    if model in (*ABSORBED, "network_ppml") and case != "polars":
        assert res.fittedvalues.index.equals(data.index)
        close(res.predict(data[::-1])[::-1], res.fittedvalues)
        close(res.predict(data.iloc[[3]]), res.fittedvalues.iloc[3])


@every_model
@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_one_mask_for_all_missing_values(model, backend, frame):
    data = frame.set_axis(frame.index * 2).assign(cluster=lambda d: d.index % 25)
    holes = {2: "x", 10: "a", 20: "group", 30: "z"}
    holes |= {} if model == "network_ppml" else {40: MODELS[model]}
    options = {"weights": "weight"} if model in ABSORBED else {}
    holes |= {50: "weight"} if options else {}
    for row, column in holes.items():
        data[column] = data[column].mask(data.index == row)
    data["cluster"] = data["cluster"].mask(data.index == 2)
    data = data.convert_dtypes(dtype_backend=backend) if backend else data
    cov = {} if "pairwise" in model else {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
    with pytest.warns(errors.MissingIdWarning, match="keep_default_na"):
        res = build(model, data, "center(x) + z + group", **options).fit(**cov)
    same(res, build(model, data.drop(list(holes)), "center(x) + z + group", **options).fit(**cov))
    assert res.dropped.to_dict() == dict.fromkeys(holes, "missing")
    with pytest.raises(errors.DataError, match="missing"):
        build(model, data, missing="raise")


def test_arrays_follow_the_subset_and_series_their_labels(frame):
    chosen = frame["x"] > -1
    expected = de.ppml(f"flow ~ x + {TWO_WAY}", frame[chosen], weights="weight").fit()
    outside = frame["x"].to_numpy()  # noqa: F841  # the formula finds it
    for weights in (
        frame["weight"].to_numpy(),
        frame["weight"][::-1],
        frame["weight"][chosen].to_numpy(),
    ):
        for subset in (chosen, frame.index[chosen]):
            same(
                de.ppml(f"flow ~ outside + {TWO_WAY}", frame, subset, weights=weights).fit(),
                expected,
            )


@every_model
@pytest.mark.parametrize(("scale", "origin"), [(1e9, 0), (1e-9, 0), (1, 1e6)])
def test_units_and_origin_of_a_regressor(model, scale, origin, frame):
    res, other = fit(model, frame), fit(model, frame.assign(x=frame["x"] * scale + origin))
    close(other.params["x"] * scale, res.params["x"], 1e-6)
    close(other.bse["x"] * scale, res.bse["x"], 1e-6)


@pytest.mark.parametrize("model", ["ppml", "network_ppml", "ols", "pairwise_ols"])
@pytest.mark.parametrize("scale", [1e12, 1e-12])
def test_units_of_the_outcome(model, scale, frame):
    res, other = (
        fit(model, frame),
        fit(model, frame.assign(flow=frame["flow"] * scale, level=frame["level"] * scale)),
    )
    factor = scale if "ols" in model else 1
    close(other.params / factor, res.params, 1e-6)
    close(other.bse / factor, res.bse, 1e-6)
    assert abs(other.mle_retvals["iterations"] - res.mle_retvals["iterations"]) <= 1


@every_model
def test_odd_but_valid_shapes(model, frame):
    assert fit(model, frame.eval("flow = flow + 0.5")).converged
    bare = fit(model, frame, "1")
    assert bare.params.size == (model in ("negativebinomial", "tobit", "iv"))
    if not bare.params.size:
        with pytest.raises(de.DyadicError, match="table"):
            de.summary_col([bare])
    assert "Observations" in bare.summary().as_html()
    assert fit(model, graph(8, receivers=5, keep=1).eval("b = b + 8"), "x", np.arange(13)).nobs > 20


@every_model
def test_pickles_summarise(model, frame):
    res = fit(model, frame, "log(weight) + C(group)")
    text = str(res.summary())
    assert str(pickle.loads(pickle.dumps(res)).summary()) == text
    res.remove_data()
    assert str(pickle.loads(pickle.dumps(res)).summary()) == text
    assert len(pickle.dumps(res)) < 30_000


@pytest.mark.parametrize("model", ["logit", "probit", "ppml", "network_ppml"])
def test_a_sender_with_only_zeros(model, frame):
    y = MODELS[model]
    frame.loc[frame["a"] < 2, y] = 0
    frame.loc[frame.query("a == 1").index[2], y] = 1
    with pytest.warns(errors.NoVariationWarning):
        res = fit(model, frame)
    assert res.dropped.to_dict() == dict.fromkeys(frame.query("a == 0").index, "no variation")


@pytest.mark.parametrize("model", ["logit", "probit", "ppml", "network_ppml"])
@pytest.mark.parametrize("extra", ["embargo", "I(x + embargo)"])
def test_an_embargo(model, extra, frame):
    rows = frame.index[frame[MODELS[model]] == 0][::12]
    frame["embargo"] = 1.0 * frame.index.isin(rows)
    with pytest.warns(errors.SeparationWarning):
        res = fit(model, frame, f"x + z + {extra}")
    assert res.dropped.to_dict() == dict.fromkeys(rows, "separated")
    assert res.omitted == {extra: "separated"}
    frame.loc[rows, MODELS[model]] = np.nan
    same(res, fit(model, frame))


@pytest.mark.parametrize("model", ["logit", "probit", "ppml"])
def test_two_blocks_joined_by_one_zero(model):
    bridge = graph(10).head(1).assign(b=55, link=0, flow=0)
    frame = pd.concat(
        [graph(10), graph(10, 1).eval("a = a + 50").eval("b = b + 50"), bridge], ignore_index=True
    )
    res = fit(model, frame)
    assert res.dropped[res.dropped == "separated"].index.tolist() == [len(frame) - 1]
    same(res, fit(model, frame[:-1]))


@every_model
def test_node_level_regressors_are_absorbed(model, frame):
    gdp = np.random.default_rng(0).lognormal(20, 1, NODES)
    frame = frame.assign(own=gdp[frame["a"]], both=np.log(gdp[frame["a"]] * gdp[frame["b"]]))
    frame = frame.assign(
        single=frame["both"].astype("float32"), twice=2 * frame["x"] + frame["own"] / 1e9
    )
    with pytest.warns(errors.OmittedRegressorWarning):
        res = fit(model, frame, "own + x + both + z + single + twice")
    assert res.omitted == {
        **dict.fromkeys(["own", "both", "single"], "absorbed"),
        "twice": "collinear",
    }
    kept = res.params.dropna(axis=1) if model == "distribution_regression" else res.params
    close(kept, fit(model, frame).params, 1e-6)


@pytest.mark.parametrize("model", ["ols", "ppml", "pairwise_ols"])
@pytest.mark.parametrize("nodes", [200, 1500])
def test_absorbed_on_a_ring(model, nodes):
    frame = ring(nodes).assign(
        gdp=lambda d: 1e6 + np.sin(d["a"] / 30) + d["b"] / 9, x=lambda d: d["x"] * 1e-9
    )
    res = fit(model, frame, "x + gdp")
    assert res.converged
    assert res.omitted == {"gdp": "absorbed"}
    assert abs(res.params["x"] * 1e-9 - 0.5) < 0.15


@pytest.mark.parametrize("seed", range(8))
def test_flows_over_fifteen_orders_of_magnitude(seed):
    frame, rng = graph(25, seed), np.random.default_rng(seed)
    size = rng.uniform(-9, 9, (2, 25))
    frame["x"] = rng.standard_t(2, len(frame)) ** 2
    frame["flow"] *= np.exp(size[0, frame["a"]] + size[1, frame["b"]] - frame["x"].clip(0, 10) / 4)
    res = fit("ppml", frame)
    assert res.converged
    for end in "ab":
        close(
            res.fittedvalues.groupby(frame[end]).sum(),
            frame["flow"].groupby(frame[end]).sum(),
            1e-7,
            0,
        )


@pytest.mark.parametrize("model", [m for m in MODELS if "ols" not in m and m != "iv"])
def test_the_iteration_limit(model, frame):
    with pytest.warns(errors.ConvergenceWarning):
        assert not fit(model, frame, maxiter=1).converged


@every_model
def test_lookalike_ids_are_kept_apart(model, frame):
    labels = np.array(["USA", "usa ", *TEXT[2:]], dtype=object)
    with pytest.warns(errors.SimilarIdsWarning, match="'USA', 'usa '"):
        res = fit(model, relabelled(frame, labels)[0], labels=labels)
    same(res, fit(model, frame))


@every_model
@pytest.mark.parametrize(
    ("change", "regressors", "message"),
    [
        (lambda d: d, "log(z)", r"log\(z\) is infinite"),
        (
            lambda d: d.assign(x=d["x"].mask(d.index == 3, -np.inf)),
            "x",
            r"x is infinite in 1 row \(3\)",
        ),
        (lambda d: d.assign(x=d["x"].map("{:,.1f}".format)), "x", r"C\(x\)"),
        (lambda d: d.assign(x=d["x"].astype(str).str.replace(".", ",")), "x:z", r"C\(x\)"),
        (
            lambda d: d.assign(x=d["weight"].astype(object).mask(d.index == 3, ".")),
            "log(x)",
            "as text",
        ),
        (lambda d: d.assign(x=pd.Timestamp("2020")), "x", "must be numbers"),
        (lambda d: d.assign(x=1e200 * d["x"]), "x", "units"),
        (lambda d: d, "wieght", "Did you mean 'weight'"),
        (lambda d: d, "x + sendr(a)", "Did you mean 'sender'"),
        (lambda d: d, "x + sender(a, b)", r"sender\(a\)"),
        (lambda d: d, "x + node(a, b)", r"sender\(a\) \+ receiver\(b\)"),
        (lambda d: d, "x + absorb(a^t)", r"absorb\(a, t\)"),
        (lambda d: d, "x + a^t", r"sender\(a\):t"),
        (lambda d: d, "x + (z", "Cannot read"),
        (lambda d: d.assign(x=np.nan), "x", "No rows"),
        (lambda d: d[:0], "x", "No rows"),
        (lambda d: d.assign(level=2.0, link=0, flow=3, trips=3), "x", "always"),
        (lambda d: d.assign(level="yes", link="yes", flow="yes", trips="yes"), "x", "'yes'"),
        (lambda d: pd.concat([d, d[["x"]]], axis=1), "x", "Several columns"),
    ],
)
def test_refused_by_every_model(model, change, regressors, message, frame):
    with pytest.raises(de.DyadicError, match=message):
        build(model, change(frame), regressors)


def test_refused_outcomes(frame):
    with pytest.raises(errors.DataError, match="ppml"):
        de.ols(f"log(flow) ~ x + {TWO_WAY}", frame)
    for model in ("ppml", "network_ppml"):
        with pytest.raises(errors.DataError, match=r"negative \(-1"):
            build(model, frame.eval("flow = link - 1"))
    for model in ("logit", "probit", "pairwise_logit"):
        with pytest.raises(errors.DataError, match=r"1\.0, 2\.0"):
            build(model, frame.eval("link = link + 1"))
        with pytest.raises(errors.DataError, match="complete_pairs"):
            build(model, frame.query("link == 1"))


@every_model
def test_repeated_pairs(model):
    frame = graph(NODES, periods=2)
    if "pairwise" in model or model == "network_ppml":
        with pytest.raises(errors.DataError, match=r"repeated pairs.*\(0, "):
            build(model, frame)
    else:
        assert fit(model, frame).nobs == len(frame)


def test_refused_covariances(frame):
    res = de.ols("level ~ x | a + b", frame.assign(hole=frame["t"].mask(frame.index == 4))).fit()
    for name in ("dyadic", "pair", "twoway", "HAC"):
        with pytest.raises(de.DyadicError, match=r"dyad\(a, b\)"):
            res.get_robustcov_results(name)
    with pytest.raises(errors.DataError, match=r"'hole' is missing in 1 row \(4\)"):
        res.get_robustcov_results("cluster", groups="hole")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.drop(index=3, columns=3), "lacks 1 node: 3"),
        (lambda m: m.mask(m == 15), r"NaN.*\(0, 15\)"),
        (lambda m: -m, "negative"),
        (lambda m: m.to_numpy(), "frame"),
    ],
)
def test_refused_distances_and_weights(change, message, frame):
    matrix = change(pd.DataFrame(np.abs(NUMBERS[:, None] - NUMBERS)))
    with pytest.raises(errors.DataError, match=message):
        fit("ppml", frame, cov_type="HAC", cov_kwds={"distance": matrix})
    with pytest.raises(errors.DataError, match=message):
        de.network_ppml(f"flow ~ x + {TWO_WAY}", frame, connectivity=matrix)


def test_the_memory_limit(monkeypatch, frame):
    res, network = fit("logit", frame), build("network_ppml", frame)
    coords = pd.DataFrame({"latitude": NUMBERS, "longitude": 0.0})
    monkeypatch.setenv("DYADIC_ECON_MEMORY_GB", "1e-6")
    for action in [
        lambda: fit("pairwise_logit", frame),
        lambda: fit("pairwise_ols", frame),
        lambda: fit("distribution_regression", frame),
        lambda: fit("ols", frame, "C(x)"),
        lambda: de.network_ppml(network.formula, frame, connectivity=network.connectivity),
        lambda: res.model.fit(bias_correction="trace"),
        lambda: res.get_robustcov_results("HAC", coords=coords),
        lambda: de.complete_pairs(frame, "a", "b"),
    ]:
        with pytest.raises(errors.SizeError, match=r"GB.*DYADIC_ECON_MEMORY_GB"):
            action()


def test_rows_that_a_transform_cannot_code_are_recorded(frame):
    with pytest.warns(errors.DataWarning, match=r"log\(x\)"):
        res = fit("ols", frame, "log(x)")
    assert res.dropped.index.equals(frame.query("x < 0").index)
    res = de.ols("level ~ C(pd.cut(x, [-1, 0, 1])) | a", frame).fit()
    assert res.dropped.index.equals(frame.query("abs(x) > 1").index)
    res = de.ols("level ~ x | a", frame, weights=1.0 * (frame.index > 2)).fit()
    assert res.dropped.index.tolist() == [0, 1, 2]


@every_model
def test_clean_data_give_no_warning(model):
    def run():
        warnings.simplefilter("ignore", errors.BoundaryWarning)
        return fit(model, graph(24), labels=np.arange(24))

    assert quietly(run).converged
