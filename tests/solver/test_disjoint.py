"""The search for many disjoint dummies gives what the usual one does."""

import numpy as np
import pytest

import dyadic_econ as de
from dyadic_econ._effects import direct
from dyadic_econ._solver import disjoint

from support import OUTCOME, TWO_WAY, close, graph

BY_YEAR = "sender(a):t + receiver(b):t"


@pytest.fixture
def used(monkeypatch):
    """Records whether each attempt was taken."""
    attempts, original = [], disjoint.Disjoint.written_out

    def written_out(self, outcome):
        found = original(self, outcome)
        attempts.append(found is not None)
        return found

    monkeypatch.setattr(disjoint.Disjoint, "written_out", written_out)
    return attempts


def both_ways(monkeypatch, make):
    expected = make()
    monkeypatch.setattr(disjoint, "MANY_ENTRIES", 0)
    res = make()
    assert (res.omitted, res.df_resid) == (expected.omitted, expected.df_resid)
    assert res.dropped.equals(expected.dropped)
    close([res.params, res.bse], [expected.params, expected.bse], 1e-6, 1e-8)
    close(res.fittedvalues, expected.fittedvalues, 1e-6, 1e-8)
    return res, expected


def panel():
    frame = graph(14, periods=8, loops=False).eval("flow = flow * exp(a / 2)")
    return frame.assign(cell=np.random.default_rng(0).integers(45, size=len(frame)))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("family", "effects"),
    [
        ("ppml", f"{BY_YEAR} + absorb(a, b)"),
        ("ppml", "absorb(a, b)[t] + absorb(t) + dyad(a, b)"),
        ("ols", "versus(a, b)"),
        ("logit", TWO_WAY),
        ("probit", "node(a, b)"),
    ],
)
def test_it_equals_the_dense_search(monkeypatch, used, family, effects, exact):
    if not exact:
        monkeypatch.setattr(direct, "CHEAP_FLOPS", 1e4)
        monkeypatch.setattr(direct, "CHEAP_FLOPS_PER_ROW", 10)
    formula, frame = f"{OUTCOME[family]} ~ I(1e6 * x) + z + i(cell, ref=0) + {effects}", panel()

    def make():
        model = getattr(de, family)(formula, frame, weights="weight", offset="shift")
        return model.fit("pair", small_sample=True)

    res, expected = both_ways(monkeypatch, make)
    assert used == [True]
    close(*(each.get_margeff().tidy() for each in (res, expected)), 1e-5, 1e-8)


@pytest.mark.parametrize("terms", ["C(cell) + I(1 * a)", "C(cell) + I(cell < 5)"])
def test_collinear_columns_go_to_the_dense_search(monkeypatch, used, terms):
    res, _ = both_ways(monkeypatch, lambda: de.ppml(f"flow ~ {terms} + {TWO_WAY}", panel()).fit())
    assert used == [False] and len(res.omitted) == 1


def test_separation_is_still_found(monkeypatch):
    frame = panel().eval("flow = flow * (cell != 0)")  # the base level has no column
    res, _ = both_ways(monkeypatch, lambda: de.ppml(f"flow ~ C(cell) + {TWO_WAY}", frame).fit())
    assert set(res.dropped.index) == set(frame.query("cell == 0").index)
