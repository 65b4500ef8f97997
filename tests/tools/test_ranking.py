"""Ranks and their intervals, against tests of each difference on explicit dummies."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dyadic_econ as de
from dyadic_econ import errors

from support import TWO_WAY, close, graph, quietly

FORMULA = "result ~ home + versus(home_team, away_team)"


@pytest.mark.parametrize("simultaneous", [False, True])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "pair"])
@pytest.mark.parametrize(("effects", "effect"), [("versus(a, b)", None), (TWO_WAY, "receiver")])
def test_it_equals_a_test_of_each_difference(effects, effect, cov_type, simultaneous):
    frame = graph(7, periods=6, loops=False).eval("level = level - b / 3")
    res = de.ols(f"level ~ x + {effects}", frame, weights="weight").fit(cov_type, use_t=False)
    sign = {
        k: 1.0 * (frame["b"] == k) if effect else 1.0 * (frame["a"] == k) - (frame["b"] == k)
        for k in range(1, 7)
    }
    terms = " + ".join(f"n{k}" for k in sign) + (
        " + sender(a) + dyad(a, b)" if effect else " + dyad(a, b) - 1"
    )
    wide = frame.assign(**{f"n{k}": values for k, values in sign.items()})
    explicit = de.ols(f"level ~ x + {terms}", wide, weights="weight").fit(cov_type)
    values, matrix = (
        np.r_[0, explicit.params[1:]],
        np.pad(explicit.cov_params().iloc[1:, 1:], (1, 0)),
    )
    spread = np.sqrt(matrix.diagonal()[:, None] + matrix.diagonal() - 2 * matrix + np.eye(7))
    above = (values[:, None] - values) / spread > stats.norm.isf(0.1 / (42 if simultaneous else 12))
    found = res.ranking(0.1, simultaneous, effect)
    assert found["rank"].tolist() == list(range(1, 8)) and above.any()
    expected = [stats.rankdata(-values), 1 + above.sum(axis=0), 7 - above.sum(axis=1)]
    close(found.sort_index()[["rank", "best", "worst"]].T, expected)
    table = res.get_effects(se=True)[effect or "versus"]
    close(found[["estimate", "std_err"]], table.loc[found.index], 1e-6)


def test_the_english_league_alone_and_among_the_others():
    games = de.datasets.load_football()
    res = de.logit(FORMULA, games.query("division == 'English Premier League'")).fit("HC0")
    table, teams = quietly(res.ranking), ["Chelsea", "Manchester City", "Arsenal", "Everton"]
    assert table.loc[teams, ["best", "worst"]].to_numpy().tolist() == [[1, 6]] * 3 + [[4, 17]]
    (ax,) = de.coefplot(table).axes
    close(ax.containers[0][0].get_xdata(), table["rank"])
    close(np.array(ax.collections[0].get_segments())[:, :, 0], table[["best", "worst"]])
    with pytest.warns(errors.DisconnectedWarning, match="5 components"):
        every = de.logit(FORMULA, games).fit("HC0").ranking()
    assert (every.groupby("component")["rank"].min() == 1).all()
    assert every.groupby("component")["worst"].max().equals(every.groupby("component").size())
    assert "(component 0)" in de.coefplot(every).axes[0].get_yticklabels()[0].get_text()


def league(*beaten):
    games = ["ab", "ba", "ab", "bc", "cb", "bc", "ca", "ac", *beaten]
    frame = pd.DataFrame([(*game, 1) for game in games], columns=["i", "j", "won"])
    frame.loc[0] = "b", "a", 0
    return de.logit("won ~ versus(i, j)", frame)


@pytest.mark.parametrize(
    ("games", "order", "infinite"),
    [
        (["Ua", "cz"], "Uabcz", {"U": np.inf, "z": -np.inf}),
        (["UV", "Va"], "UVabc", {"U": np.inf, "V": np.inf}),
        (["UV", "VU", "Va"], "UVabc", {"U": np.inf, "V": np.inf}),
    ],
)
def test_the_runner_up_does_not_pass_for_first(games, order, infinite):
    with pytest.warns(errors.SeparationWarning, match="firth"):
        table = league(*games).fit().ranking()
    assert "".join(table.index) == order and table.loc["a", "rank"] == order.index("a") + 1
    assert table.loc[np.isinf(table["estimate"]), "estimate"].to_dict() == infinite
    assert (table["component"] == 0).all() and (table["worst"] == 5).all()
    assert np.isfinite(quietly(league(*games).fit(bias_correction="firth").ranking)).all(axis=None)


def test_a_node_without_links_is_last_and_ties_share_a_rank():
    club = de.datasets.load_karate().eval("link = link * (j != 11) * (i != 11)")
    table = de.logit("link ~ node(i, j)", club).fit().ranking()
    degree = pd.concat([club.groupby(end)["link"].sum() for end in "ij"]).groupby(level=0).sum()
    close(table["rank"].sort_index(), degree.rank(method="min", ascending=False))
    assert table.loc[11, "estimate"] == -np.inf


@pytest.mark.parametrize(
    ("effects", "effect", "cause"),
    [
        (TWO_WAY, None, "effect=, one of 'sender', 'receiver'"),
        (TWO_WAY, "node", "not valid"),
        ("dyad(a, b)", None, "no effects"),
        (f"{TWO_WAY} + absorb(a, b)", "sender", "not identified"),
    ],
)
def test_what_cannot_be_ranked_is_refused(effects, effect, cause):
    with pytest.raises(de.DyadicError, match=cause):
        de.ols(f"level ~ x + {effects}", graph(6, periods=3)).fit().ranking(effect=effect)
