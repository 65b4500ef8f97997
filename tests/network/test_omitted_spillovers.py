"""Regressors that plain PPML omits: a warning exactly where spillovers would bring them back."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de

from support import TWO_WAY, close, graph

N = 10
RAW = np.random.default_rng(5).random((N, N)) ** 4 * (1 - np.eye(N))
W = RAW / RAW.sum(axis=1, keepdims=True)
FRAME = graph(N, keep=1)
HOME = FRAME["a"] == FRAME["b"]
RARE = FRAME.index.isin([13, 47])
NODES = np.sin(FRAME["a"]) + np.cos(FRAME["b"])


def fitted(frame, weights=W, **options):
    model = de.network_ppml(
        f"flow ~ x + w + {TWO_WAY}", frame, connectivity=pd.DataFrame(weights), **options
    )
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        res = model.fit()
    assert "w" in res.omitted
    return res, [str(each.message) for each in seen if "changes the lambdas" in str(each.message)]


def exact(w):
    """Flows without noise, in which w has a slope of one."""
    system = np.eye(N**2) - 0.3 * np.kron(W, np.eye(N)) - 0.2 * np.kron(np.eye(N), W)
    return FRAME.assign(w=1.0 * w, flow=np.exp(np.linalg.solve(system, 0.5 * FRAME["x"] + w)))


def unobserved(frame):
    return frame.assign(flow=frame["flow"].mask(HOME))


@pytest.mark.parametrize(
    ("frame", "options", "reason"),
    [
        (exact(NODES)[~HOME], {"fill": "zero"}, "absorbed"),
        (unobserved(exact(HOME)), {}, "absorbed"),
        (unobserved(exact(HOME)), {"lags": "both"}, "absorbed"),
        (unobserved(exact(HOME)).eval("w = w * 1e-9"), {}, "absorbed"),
        (unobserved(exact(2 * FRAME["x"] + HOME)), {}, "collinear"),
        (exact(RARE).assign(flow=lambda d: d["flow"] * ~RARE), {}, "separated"),
    ],
)
def test_an_omission_that_moves_the_lambdas_is_named(frame, options, reason):
    res, said = fitted(frame, **options)
    assert res.omitted["w"] == reason and len(said) == 1 and "'w'" in said[0]
    assert res.deviance > 1e-6  # the model without w cannot fit these exact flows
    res.remove_data()
    assert "Leaving out 'w'" in str(pickle.loads(pickle.dumps(res)).summary())


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (exact(NODES), {}),
        (exact(NODES), {"fill": "zero"}),
        (unobserved(exact(NODES)), {}),
        (unobserved(exact(NODES)).astype({"w": "float32"}), {}),
        (unobserved(exact(NODES)).eval("w = w + 1e7"), {}),
        (unobserved(exact(2 * FRAME["x"] + NODES)), {}),
    ],
)
def test_a_harmless_omission_is_not(frame, options):
    res, said = fitted(frame, **options)
    assert not said
    close(res.params[:3], [0.3, 0.2, 0], atol=1e-6)


def test_nothing_spills_over_without_lags_or_neighbours_or_values():
    frame = unobserved(exact(HOME))
    assert not fitted(frame, lags=())[1]
    assert not fitted(frame, 1 - np.eye(N))[1]
    assert not fitted(frame[~HOME])[1]
    assert not fitted(exact(2 * FRAME["x"])[~HOME], fill="zero")[1]


def test_the_neutral_fill_is_a_way_out():
    frame = exact(NODES)[~HOME]
    assert "fill='neutral'" in fitted(frame, fill="zero")[1][0]
    assert not fitted(frame, fill="neutral")[1]
