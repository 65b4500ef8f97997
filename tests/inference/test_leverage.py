"""The adjusted scores against the hat matrix of explicit dummies."""

import numpy as np
import pytest

import dyadic_econ as de
from dyadic_econ._effects import direct, inverse
from dyadic_econ._inference import leverage
from dyadic_econ._inference.dependence import Groups
from dyadic_econ._inference.inference import inference_of

from support import TWO_WAY, build, close, graph, span

THREE_WAY = "sender(a):t + receiver(b):t + absorb(a, b)"
LAYOUTS = [TWO_WAY, "sender(a)", "dyad(a, b)", "node(a, b)", "versus(a, b)", THREE_WAY]
LAYOUTS += ["sender(a):t + receiver(b):t", "node(a, b) + absorb(t)", "node(a, b):t + absorb(a, b)"]


@pytest.mark.parametrize("effects", LAYOUTS)
@pytest.mark.parametrize("written_out", [False, True])
def test_every_path_gives_the_pseudo_inverse(effects, written_out, monkeypatch):
    monkeypatch.setattr(inverse, "FLOPS_PER_LOOKUP", 1e9 * written_out)
    monkeypatch.setattr(direct, "BLOCK", 4)
    frame = graph(10, periods=4, keep=0.9, loops=False)
    frame["weight"] **= 4
    fit = inference_of(
        de.ppml(f"flow ~ x + z + {effects}", frame, weights="weight").fit()
    ).estimate.fit
    local = fit.local
    scores, rows = local.scores(), frame.iloc[fit.rows]
    root = np.sqrt(scores.information)
    axes = span(root[:, None] * np.c_[local.problem.x, scores.layout.to_sparse().toarray()])
    hat = leverage.Hat(scores)
    close(hat.diagonal(), (axes**2).sum(axis=1), 1e-8)
    for keys in [rows.a * 10 + rows.b, rows.a, rows.t, rows.index // 2]:
        blocks, expected = Groups.of(np.asarray(keys)), np.zeros(len(root))
        for block in range(blocks.size):
            b = blocks.codes[0] == block
            values, vectors = np.linalg.eigh(np.eye(b.sum()) - axes[b] @ axes[b].T)
            vectors, values = vectors[:, values > 1e-9], values[values > 1e-9]
            expected[b] = root[b] * (vectors / values @ vectors.T @ (scores.score / root)[b])
        for small in (0, 1000):
            monkeypatch.setattr(leverage, "SMALL_BLOCK", small)
            found = hat.by_block(blocks)
            close(found.s, expected, 1e-5, 1e-6 * np.abs(expected).max())
            assert not found.alone.any()


@pytest.mark.parametrize("name", ["tobit", "negativebinomial"])
def test_an_extra_parameter_leaves_errors_for_clusters_that_hold_effects(name):
    frame = graph(24)
    res = build(name, frame).fit("cluster", {"groups": "a"}, small_sample=True)
    deleted = [build(name, frame[frame["a"] != a]).fit().params - res.params for a in range(24)]
    close(res.bse[["x", "z"]], np.linalg.norm(deleted, axis=0)[:2], rtol=0.05)


def test_tiny_units_do_not_make_a_slope_look_alone():
    frame = graph(16)
    options = {"cov_kwds": {"groups": (frame["a"] + 3 * frame["b"]) % 7}, "small_sample": True}
    usual, tiny = (
        de.tobit(f"I(flow * {unit}) ~ x + z + {TWO_WAY}", frame).fit("cluster", **options)
        for unit in (1, 1e-100)
    )
    close(tiny.bse * 1e100, usual.bse, 1e-5)
