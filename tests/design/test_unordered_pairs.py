"""Under node(), no number depends on which end of a row is listed first."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import dyadic_econ as de
from dyadic_econ._data.ids import code
from dyadic_econ._design.effects import Effect, code_effects, recode_effects
from dyadic_econ._formula.terms import parse
from dyadic_econ._util.saved import from_state

from support import OUTCOME, close, graph, quietly

PANEL = graph(8, keep=1, loops=False, undirected=True, periods=8).eval("sector = t % 2")
PANEL["pair"] = 10 * PANEL["a"] + PANEL["b"]


def swapped(frame, rows):
    return frame.assign(a=frame["a"].mask(rows, frame["b"]), b=frame["b"].mask(rows, frame["a"]))


MIXED = swapped(PANEL, np.random.default_rng(0).random(len(PANEL)) < 0.5)


@pytest.mark.parametrize(
    ("effect", "dummies"),
    [
        ("+ absorb(a, b)", "C(pair)"),
        ("+ absorb(b, a)", "C(pair)"),
        ("| a:b", "C(pair)"),
        ("+ absorb(a):b", "C(pair)"),
        ("+ absorb(b, sector, a)", "C(pair):C(sector)"),
    ],
)
@pytest.mark.parametrize("label", [int, "n{}".format])
def test_a_pair_has_one_effect(effect, dummies, label, tmp_path):
    frame = MIXED.assign(a=MIXED["a"].map(label), b=MIXED["b"].map(label))
    res = de.ols(f"level ~ x + node(a, b) {effect}", frame).fit("nonrobust")
    right = smf.ols(f"level ~ x + {dummies}", PANEL).fit()
    close([res.params["x"], res.bse["x"]], [right.params["x"], right.bse["x"]])
    res.save(tmp_path / "fit")
    for each in (res, de.load(tmp_path / "fit")):
        close(each.predict(swapped(frame, frame["t"] >= 0)), right.fittedvalues)


@pytest.mark.parametrize("model", OUTCOME)
def test_swapping_ends_changes_nothing(model):
    formula = f"{OUTCOME[model]} ~ x + node(a, b):sector + absorb(a, b)"
    one, other = (getattr(de, model)(formula, d).fit("pair") for d in (PANEL, MIXED))
    close(np.r_[one.params, one.bse, one.nobs], np.r_[other.params, other.bse, other.nobs])
    assert one.get_effects()["absorb(a, b)"].index.equals(other.get_effects()["absorb(a, b)"].index)


def test_an_effect_saved_without_its_unordered_columns_keeps_their_order():
    structure = parse("level ~ x + node(a, b) + absorb(a, b)", [], {}).structure
    ids = {end: code(PANEL[end]) for end in "ab"}
    (_, effect), _ = code_effects(structure, structure.effects, ids, len(PANEL), False)
    older = from_state(Effect, {"term": effect.term, "labels": effect.labels})
    ids = {"a": code(pd.Series([0, 1])), "b": code(pd.Series([1, 0]))}
    assert recode_effects([older], ids, 2)[1].tolist() == [True, False]
    assert recode_effects([effect], ids, 2)[1].tolist() == [True, True]


def test_a_table_in_both_orders_counts_each_pair_once():
    both = pd.concat([PANEL, swapped(PANEL, PANEL["t"] >= 0)], ignore_index=True)
    with pytest.warns(de.errors.MirroredRowsWarning, match="were dropped"):
        res = de.ols("level ~ x + node(a, b):t + absorb(a, b)", both).fit()
    assert res.nobs == len(PANEL)


@pytest.mark.parametrize(
    "effects",
    [
        "node(a, b) + absorb(a)",
        "node(a, b) + absorb(b, t)",
        "node(a, b) + absorb(route)",
        "node(a, b) + absorb(route, sector)",
        "versus(a, b) + absorb(a, b)",
        "versus(a, b) + absorb(route)",
    ],
)
def test_an_effect_that_depends_on_the_order_warns(effects):
    with pytest.warns(de.errors.DataWarning, match="which end is listed first"):
        de.ols(f"level ~ x + {effects}", MIXED.eval("route = 10 * a + b"))


def test_effects_whose_meaning_is_clear_do_not_warn():
    quietly(lambda: de.ols("level ~ x + node(a, b) + absorb(pair) + absorb(t)", MIXED))
    quietly(lambda: de.ols("level ~ x + versus(a, b) + absorb(a, b)", PANEL))
    quietly(lambda: de.ols("level ~ x + versus(a, b) + absorb(a)", MIXED))


def test_a_contests_pair_effect_can_change_sign_with_the_order():
    sign = np.where(MIXED["a"] == PANEL["a"], 1, -1)
    games = MIXED.assign(level=sign * PANEL["level"], x=sign * PANEL["x"])
    res = de.ols("level ~ x + versus(a, b):pair", games).fit()
    close(res.params["x"], smf.ols("level ~ x + C(pair)", PANEL).fit().params["x"])
