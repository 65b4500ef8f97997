"""Large and many-part layouts: the compiled factorisation, and pieces on threads."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ._effects import direct, pieces, projection
from dyadic_econ._effects.layout import Layout
from dyadic_econ._inference.inference import inference_of
from dyadic_econ._kernels import runtime

from support import close, graph, span

SECTORS = "sender(a):t:s + receiver(b):t:s + absorb(a, b, s)"


@pytest.fixture(params=[1, 2])
def threads(request, monkeypatch):
    real = runtime.threads
    monkeypatch.setattr(runtime, "_cores", lambda: request.param)
    monkeypatch.setattr(runtime.cpu, "max_threads", lambda: request.param)
    monkeypatch.setattr(runtime, "threads", lambda rows: real(1e9))


@pytest.mark.parametrize("spread", [1, 12], ids=["even weights", "weights over 30 powers of ten"])
def test_a_block_wider_than_a_panel(threads, spread):
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 600, 9000), rng.integers(0, 530, 9000)
    layout = Layout.stack(len(a), [("single", [a], 600), ("single", [b], 530)])
    w, fitted = rng.lognormal(0, spread, len(a)), rng.normal(size=600)[a] + np.sin(b)
    solver = direct.DirectSolver(direct.direct_plan(layout), w)
    found = layout.spread(solver.solve(layout.total((w * fitted)[:, None]))[:, 0])
    assert w @ (found - fitted) ** 2 < 1e-12 * w.sum()


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("piece", [1, 250])
def test_sectors_in_pieces_equal_dummies(monkeypatch, threads, piece, shuffled):
    for module in (direct, projection):
        monkeypatch.setattr(module, "is_cheap", lambda layout: len(layout.signs) < 3)
    monkeypatch.setattr(pieces, "PIECE", piece)
    parts = [graph(5 + s % 3, seed=s, periods=4, keep=0.8).assign(s=s) for s in range(5)]
    frame = pd.concat(parts, ignore_index=True).eval("trips = (trips + 1) * 10.0 ** s")
    frame = frame.sample(frac=1, random_state=0) if shuffled else frame
    res = de.ppml(f"trips ~ x + z + {SECTORS}", frame).fit()
    assert len(inference_of(res).estimate.fit.problem.layout.memo["split"]) > 1

    rows = frame.loc[res.resid.index]
    keys = (list(key) for key in ("ats", "bts", "abs"))
    effects = np.hstack([pd.get_dummies(rows.groupby(key).ngroup(), dtype=float) for key in keys])
    x, mean = np.c_[rows[["x", "z"]], span(effects)], res.fittedvalues.to_numpy()
    close(x @ np.linalg.lstsq(x, np.log(mean))[0], np.log(mean), 0, 1e-9)
    influence = x * (rows["trips"].to_numpy() - mean)[:, None] @ np.linalg.inv(x.T * mean @ x)
    close(influence.sum(axis=0), 0, 0, 1e-7)  # the Newton step that remains
    close(res.bse, np.linalg.norm(influence[:, :2], axis=0), 1e-6)
