"""After remove_data, no row is left in a result or in its file, and predictions still work."""

import gc
import pickle
import types

import numpy as np
import pandas as pd
import patsy
import pytest

import dyadic_econ as de
from dyadic_econ.errors import DataError, DataWarning, SavedResultsError

from support import MODELS, TWO_WAY, build, close, graph, instrumented, quietly

CONTINUOUS = ["x", "level", "flow", "weight", "shift"]


def cube(values):
    return values**3


def reachable_bytes(root):
    """The memory of every array that an object keeps alive, and its texts and floats."""
    seen, waiting, parts = {}, [root], []
    while waiting:
        value = waiting.pop()
        if id(value) in seen or isinstance(value, type | types.ModuleType):
            continue
        seen[id(value)] = value
        if isinstance(value, np.ndarray):
            parts.append(value.tobytes())
            waiting += [value.base, *(value.ravel() if value.dtype == object else [])]
        elif isinstance(value, str | float):
            parts.append(value.encode() if isinstance(value, str) else np.float64(value).tobytes())
        elif isinstance(value, types.FunctionType):
            waiting += value.__closure__ or []
        else:
            waiting += gc.get_referents(value)
    return b"".join(parts)


def traces(res, values):
    """How many of these values are in the result or in its pickle."""
    data = reachable_bytes(res) + pickle.dumps(res)
    values = np.ravel(values).astype(float)
    return sum(v.tobytes() in data or v.byteswap().tobytes() in data for v in values[values != 0])


@pytest.mark.parametrize("model", MODELS)
def test_no_model_keeps_a_value(model):
    frame = graph(16)
    groups = np.random.default_rng(0).normal(size=20)[np.arange(len(frame)) % 20]
    built = build(model, frame, "cube(x) + center(shift) + weight", eval_env={"cube": cube})
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    res = built.fit(**({} if model.startswith("pairwise") else options))
    res.summary()
    predicts = not model.startswith(("pairwise", "distribution"))
    before = res.predict(instrumented(frame)) if predicts else None
    secret = np.r_[frame[CONTINUOUS].to_numpy().ravel(), cube(frame["x"]), groups]
    secret = np.setdiff1d(secret, getattr(built, "thresholds", []))
    assert traces(res, frame["x"]) == len(frame)
    quietly(res.remove_data)
    assert traces(res, secret) == 0
    if before is not None:
        close(pickle.loads(pickle.dumps(res)).predict(instrumented(frame)), before)
    assert traces(built, frame["x"]) == len(frame)  # the model may have other results


def test_weights_offsets_limits_and_outside_arrays_go():
    frame = graph()
    arrays = {name: frame[name].to_numpy() for name in CONTINUOUS}
    names = {"cube": cube, "other": arrays["x"], "table": frame}
    formula = f"I(table['flow']) ~ cube(other) + offset(cube(shift)) + {TWO_WAY}"
    results = [
        de.ppml(formula, frame, weights=arrays["weight"], eval_env=names).fit(),
        de.tobit(f"level ~ x + {TWO_WAY}", frame, left=arrays["shift"]).fit(),
        de.iv(
            f"level ~ [x ~ cube(shift) + I(table['weight'])] + {TWO_WAY}", frame, eval_env=names
        ).fit(),
    ]
    for res in results:
        quietly(res.remove_data)
        assert traces(res, frame[CONTINUOUS]) == 0


def test_a_corrections_periods_go():
    frame = graph(8, periods=4)
    options = {"lags": 1, "time": frame["t"].to_numpy() + 1990.0}
    model = de.logit("link ~ x + absorb(a, b) + absorb(t)", frame)
    res = model.fit(bias_correction="analytic", correction_kwds=options)
    res.remove_data()
    assert res.correction_kwds == {"lags": 1} and traces(res, options["time"]) == 0


def test_rows_that_a_subclass_keeps_are_named():
    class Own(de.DyadicOLS):
        pass

    frame = graph()
    model = Own.from_formula(f"level ~ x + {TWO_WAY}", frame)
    quietly(model.fit().remove_data)
    model._table = frame
    with pytest.warns(DataWarning, match=r"model\._table"):
        model.fit().remove_data()


@pytest.mark.parametrize("term", ["I(table['w'])", "scaled(x)"])
def test_an_object_that_serves_only_the_fits_rows_goes(term):
    frame = graph()
    weight = frame["weight"].to_numpy()
    names = {"table": {"w": weight}, "scaled": lambda v: v * weight}
    res = build("ols", frame, term, eval_env=names).fit()
    quietly(res.remove_data)
    assert traces(res, weight) == 0
    with pytest.raises(SavedResultsError, match=r"remove_data.*column of the data"):
        res.predict(frame)


def test_labels_of_rows_go():
    frame = graph()
    frame["name"] = [f"person {k:0{3 + k % 4}d}." for k in range(len(frame))]
    frame.loc[0, "x"] = np.nan
    frame = frame.set_index(["name", "weight"], drop=False).rename_axis(["n", "w"])
    names = {"size": lambda v: v.str.len()}
    res = build("ols", frame, "x + size(name)", eval_env=names).fit()
    dropped, fitted = res.dropped, res.fittedvalues
    res.remove_data()
    assert res.dropped.to_dict() == dropped.to_dict()
    assert not any(name.encode() in pickle.dumps(res) for name in frame["name"][1:])
    assert traces(res, frame["weight"][1:]) == 0
    close(res.predict(frame[1:]), fitted)


@pytest.mark.parametrize(
    ("column", "function"),
    [
        ("x", lambda v, k: v.clip(k - 1)),
        ("year", lambda v, k: 1.0 * (v > 2001 + k)),
        ("group", lambda v, k: v.map({"p": 0.0, "q": 1.0, "r": 2.0 + k})),
        ("kind", lambda v, k: 1.0 * (v == "pq"[k])),
        ("day", lambda v, k: 1.0 * (v.dt.month > 3 + k)),
        ("truth", lambda v, k: v * (1.0 + k)),
    ],
)
@pytest.mark.parametrize("changed_first", [False, True])
def test_a_changed_function_is_still_noticed(column, function, changed_first):
    frame, setting = graph(), [0]
    steps = np.random.default_rng(0).integers(200, size=len(frame))
    frame = frame.assign(
        year=2000 + steps % 5,
        kind=frame["group"].astype("category"),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(steps, unit="D"),
        truth=frame["z"] > 0,
    )
    names = {"own": lambda v: function(v, setting[0])}
    res = build("ols", frame, f"own({column})", eval_env=names).fit()
    fitted, setting[0] = res.fittedvalues, int(changed_first)
    res.remove_data()
    if not changed_first:
        close(res.predict(frame), fitted)
    setting[0] = 1
    with pytest.raises((DataError, SavedResultsError), match="what it gave in the fit"):
        res.predict(frame)


def test_a_function_that_refuses_made_up_values_still_predicts():
    frame = graph().eval("code = a * b % 7 * 1000")
    names = {"look": lambda v: np.array([{1000 * k: k**2 for k in range(7)}[c] for c in v])}
    res = build("ols", frame, "look(code)", eval_env=names).fit()
    fitted = res.fittedvalues
    quietly(res.remove_data)
    close(res.predict(frame), fitted)


def test_rows_that_the_callers_objects_need_are_named():
    frame = graph()

    class Rank:
        def memorize_chunk(self, values):
            self.sorted = np.sort(values)

        def memorize_finish(self):
            pass

        def transform(self, values):
            return np.searchsorted(self.sorted, values)

    class Normal(de.Family):
        def loglike(self, y, eta):
            return -((y - eta) ** 2) / frame["weight"].mean()

    names = {"rank": patsy.stateful_transform(Rank), "gap": lambda v: v - frame["x"].mean()}
    formula = f"level ~ rank(x) + gap(shift) + {TWO_WAY}"
    res = de.glm(formula, frame, family=Normal(), eval_env=names).fit()
    before = res.predict(frame, which="linear")
    with pytest.warns(DataWarning, match=r"rank\(x\).*gap.*family"):
        res.remove_data()
    close(res.predict(frame, which="linear"), before)
