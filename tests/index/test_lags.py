"""The analytic correction for lagged outcomes, against alpaca's values and a literal sum."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import close, dummies, graph, kept, reference

THREE = "sender(a):t + receiver(b):t + absorb(a, b)"


def corrected(model, lags, time="t"):
    return model.fit(bias_correction="analytic", correction_kwds={"lags": lags, "time": time})


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("logit", [[0.992684, -0.842624], [1.680792, -0.775576], [1.757954, -0.791577]]),
        ("probit", [[0.613853, -0.494503], [1.016087, -0.453894], [1.062123, -0.465457]]),
    ],
)
def test_psid(family, expected):
    frame = reference("psid.csv.gz")
    frame = frame.assign(past=frame.groupby("id")["lfp"].shift()).dropna()
    model = getattr(de, family)("lfp ~ past + kid1 + kid2 + kid3 + log(inch) | id + time", frame)
    fits = [corrected(model, lags, "time") for lags in range(3)]
    assert fits[0].nobs == 4792
    close([res.params[:2] for res in fits], expected, 0, 2e-6)
    if family == "logit":
        close(fits[1].get_margeff().margeff[1], -0.061078, 0, 1e-6)


def test_a_dynamic_network():
    frame = reference("dynamic_network_sim.csv.gz").rename(columns={"i": "a", "j": "b", "lag": "p"})
    fits = [corrected(de.logit(f"y ~ p + x + {THREE}", frame), lags) for lags in range(3)]
    expected = [[0.294449, 0.835327], [0.740271, 0.842699], [0.752283, 0.843235]]
    close([res.params for res in fits], expected, 0, 2e-6)
    close(fits[1].get_margeff().margeff[1], 0.149324, 0, 1e-6)


def test_gaps_and_the_order_of_rows():
    frame = graph(8, keep=0.8, periods=8).sample(frac=1, random_state=0).eval("year = 1990 + 5 * t")
    model = de.logit(f"link ~ x + z + {THREE}", frame)
    plain = model.fit()
    rows = kept(frame, plain).assign(s=plain.resid, w=plain.mu * (1 - plain.mu))
    root, x, d = np.sqrt(rows[["w"]].to_numpy()), rows[["x", "z"]].to_numpy(), dummies(rows, THREE)
    rows[["x", "z"]] = x - d @ np.linalg.lstsq(d * root, x * root, rcond=1e-10)[0]
    total = np.zeros(2)
    for _, unit in rows.groupby(["a", "b"]):
        for lag in (1, 2):
            both = unit.merge(unit[["s"]].assign(t=unit["t"] + lag), on="t", suffixes=("", "0"))
            factor = len(unit) / max(len(both), 1) / unit["w"].sum()
            total += factor * (both["s0"] * both["w"]).to_numpy() @ both[["x", "z"]].to_numpy()
    found = corrected(model, 2, "year").params - corrected(model, 0).params
    close(found, plain.cov_params() @ total, 1e-6)


@pytest.mark.parametrize("name", ["ols", "tobit"])
def test_it_removes_most_of_nickells_bias(name):
    rng, y = np.random.default_rng(0), np.zeros((31, 1500))
    effect = rng.normal(size=1500)
    for t in range(1, 31):
        y[t] = 0.3 * y[t - 1] + effect + rng.normal(size=1500)
    t, unit = np.indices((15, 1500)).reshape(2, -1)
    frame = pd.DataFrame({"y": y[16:].ravel(), "past": y[15:-1].ravel(), "t": t, "unit": unit})
    model = getattr(de, name)(
        "y ~ past | unit + t", frame, **{"left": -2.5} if name == "tobit" else {}
    )
    res = corrected(model, 3)
    assert abs(res.params["past"] - 0.3) < 0.3 * abs(res.params_uncorrected["past"] - 0.3)


@pytest.mark.parametrize(
    ("effects", "options", "message"),
    [
        (THREE, {"lags": 1}, "needs the periods"),
        (THREE, {"lag": 1, "time": "t"}, "Did you mean 'lags'"),
        (THREE, {"lags": -1, "time": "t"}, "whole number"),
        ("sender(a) + receiver(b)", {"lags": 1, "time": "t"}, "one set of effects that lasts"),
    ],
)
def test_refusals(effects, options, message):
    model = de.logit(f"link ~ x + {effects}", graph(8, periods=3))
    with pytest.raises(de.DyadicError, match=message):
        model.fit(bias_correction="analytic", correction_kwds=options)
    with pytest.raises(errors.OptionError):
        model.fit(correction_kwds=options)


def test_effects_by_period_alone_need_no_more():
    model = de.logit("link ~ x + sender(a):t + receiver(b):t", graph(10, periods=3))
    close(corrected(model, 1).params, corrected(model, 0).params)
