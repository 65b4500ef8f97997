"""Three or more sets of effects, and the iterative solver."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ._effects import direct, iterative, pieces, projection
from dyadic_econ._inference.inference import inference_of

from support import (
    OUTCOME,
    TWO_WAY,
    close,
    dummies,
    glm,
    glm_influence,
    graph,
    kept,
    reference,
    span,
)

THREE_WAY = "sender(a):t + receiver(b):t + absorb(a, b)"


@pytest.fixture(params=["direct", "iterative", "sparse", "pieces"])
def solver(request, monkeypatch):
    if request.param != "direct":
        for module in (direct, projection):
            monkeypatch.setattr(module, "is_cheap", lambda layout: False)
    if request.param == "sparse":
        monkeypatch.setattr(iterative, "PATIENCE", 1)
    if request.param == "pieces":
        monkeypatch.setattr(pieces, "PIECE", 1)


@pytest.mark.parametrize("family", OUTCOME)
@pytest.mark.parametrize("effects", [THREE_WAY, TWO_WAY, f"{TWO_WAY} + absorb(t)", "node(a, b)"])
def test_equals_explicit_dummies(solver, family, effects):
    frame = graph(9, periods=7).eval("gdp = a * 1.5 + b * 1.5")
    res = getattr(de, family)(f"{OUTCOME[family]} ~ x + gdp + z + {effects}", frame).fit()
    rows = kept(frame, res)
    peer = glm(family, rows, effects)
    assert (res.converged, res.df_resid, res.omitted) == (True, peer.df_resid, {"gdp": "absorbed"})
    close(res.params, peer.params[:2])
    close(res.influence_function, glm_influence(peer)[:, :2], 1e-6)
    close(res.predict(rows), peer.fittedvalues)
    to_effects = np.linalg.pinv(dummies(rows, effects), 1e-9) @ peer.model.exog[:, 2:]
    found = res.get_robustcov_results("HC0").get_effects(se=True).values()
    close(np.concatenate([f["effect"] for f in found]), to_effects @ peer.params[2:], 1e-6, 1e-8)
    errors = np.linalg.norm(glm_influence(peer)[:, 2:] @ to_effects.T, axis=0)
    close(np.concatenate([f["bse"] for f in found]), errors, 1e-5)


def test_three_way_analytic_correction(solver):
    frame = graph(9, periods=7)
    res = de.logit(f"link ~ x + z + {THREE_WAY}", frame).fit(bias_correction="analytic")
    rows = kept(frame, res)
    peer, member = glm("logit", rows, THREE_WAY), dummies(rows, THREE_WAY)
    p, d, x = peer.fittedvalues, span(member), rows[["x", "z"]].to_numpy()
    w = p * (1 - p)
    x = x - d @ np.linalg.solve(d.T * w @ d, d.T * w @ x)
    total = (member.T * (w * (1 - 2 * p)) @ x / (member.T @ w)[:, None]).sum(axis=0)
    close(res.params, peer.params[:2] + np.linalg.solve(x.T * w @ x, total) / 2)


def test_effects_are_labelled_by_node_and_period():
    frame = graph(6, periods=3, keep=1)
    res = de.ols(f"level ~ x + {THREE_WAY}", frame).fit()
    effects = res.get_effects()
    keys = {"sender": ["a", "t"], "receiver": ["b", "t"], "absorb(a, b)": ["a", "b"]}
    total = sum(
        effects[k]["effect"].loc[pd.MultiIndex.from_frame(frame[c])].to_numpy()
        for k, c in keys.items()
    )
    close(total + res.params["x"] * frame["x"], res.fittedvalues)
    assert res.predict(frame.assign(t=9)).isna().all()
    close(de.ols("level ~ x | a:t + b:t + a:b", frame).fit().bse, res.bse)


def test_a_large_sparse_graph_gets_no_dense_matrix():
    rng = np.random.default_rng(0)
    a, b = rng.integers(20_000, size=(2, 120_000))
    x = rng.normal(size=len(a))
    frame = pd.DataFrame({"a": a, "b": b, "x": x, "y": rng.poisson(np.exp(0.5 * x + np.sin(a)))})
    res = de.ppml(f"y ~ x + {TWO_WAY}", frame, bipartite=True).fit()
    assert res.converged
    assert "split" in inference_of(res).estimate.fit.problem.layout.memo
    for end in "ab":
        close(res.resid.groupby(frame[end]).sum(), 0, atol=1e-7)
    close(res.resid @ frame["x"][res.resid.index], 0, atol=1e-6)


def test_wto_panel():
    panel = reference("wto_agtpa_panel.csv.gz").query("year % 4 == 2")
    formula = "trade ~ rta + sender(exporter):year + receiver(importer):year + absorb(pair_id)"
    res = de.ppml(formula, panel).fit("cluster", {"groups": "pair_id", "use_correction": False})
    assert res.nobs == 28_482
    close([res.params["rta"], res.bse["rta"]], [0.557185, 0.102214], 0, 1e-6)
