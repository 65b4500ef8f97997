"""Effects that cannot be compared are marked, whatever other effects join their rows."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import TWO_WAY, close, graph, quietly


@pytest.fixture
def leagues():
    north, south = (graph(6, seed, periods=3, loops=False) for seed in range(2))
    return pd.concat([north, south.eval("a = a + 10\nb = b + 10")], ignore_index=True)


@pytest.mark.parametrize("effects", ["versus(a, b)", TWO_WAY, "absorb(a) + absorb(b)"])
@pytest.mark.parametrize("more", ["absorb(t)", "absorb(t) + absorb(group)"])
def test_other_effects_do_not_join_two_leagues(effects, more, leagues):
    with pytest.warns(errors.DisconnectedWarning, match="2 disconnected"):
        res = de.ols(f"level ~ x + {more} + {effects}", leagues).fit()
    for name, table in res.get_effects().items():
        if name not in more:
            assert table["component"].groupby(table.index >= 10).unique().tolist() == [0, 1]


def test_effects_by_period_keep_their_components(leagues):
    res = de.ols("level ~ x + versus(a, b):t + absorb(group)", leagues).fit()
    assert res.get_effects()["versus"]["component"].nunique() == 6


@pytest.mark.parametrize(
    "effects",
    [
        f"{TWO_WAY} + absorb(t)",
        f"{TWO_WAY} + absorb(region)",
        f"{TWO_WAY} + absorb(a, b)",
        "absorb(at) + absorb(bt) + absorb(ab)",
    ],
)
def test_one_graph_is_one_component(effects):
    frame = graph(8, periods=3).eval(
        "at = 9 * a + t\nbt = 9 * b + t\nab = 9 * a + b\nregion = a % 2"
    )
    res = quietly(de.ols(f"level ~ x + {effects}", frame).fit)
    assert not any("component" in table for table in res.get_effects().values())


@pytest.mark.parametrize("model", ["logit", "probit"])
def test_a_contests_yardstick_is_an_even_chance(model):
    games = graph(10, loops=False).assign(won=lambda d: 1.0 * (d.index % 7 > 0))
    lost = games["won"] == 0
    winner_first = games.assign(
        a=games["a"].mask(lost, games["b"]),
        b=games["b"].mask(lost, games["a"]),
        x=games["x"].mask(lost, -games["x"]),
        won=1.0,
    )
    res, other = (
        getattr(de, model)("won ~ x + versus(a, b)", d).fit() for d in (games, winner_first)
    )
    close(res.llnull, res.nobs * np.log(0.5))
    close(res.prsquared, other.prsquared)
    assert res.prsquared > 0


def test_a_second_set_of_contest_effects_does_not_hide_the_leagues(leagues):
    with pytest.warns(errors.DisconnectedWarning, match="2 disconnected"):
        de.ols("level ~ x + versus(a, b) + versus(a, b):z + absorb(t)", leagues).fit()
