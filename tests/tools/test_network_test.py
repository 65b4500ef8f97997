"""Draws from a fit, and the tests and the plot of a network that rest on them."""

from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ._index.estimate import IndexEstimate

from support import TWO_WAY, build, close, fit, graph, reference


def counts(frame, values, directed=True):
    """By a loop over all pairs and triples, in each period."""
    mutual = triples = 0
    for _, rows in frame.assign(value=values).query("a != b").groupby("t"):
        link = dict(zip(zip(rows["a"], rows["b"], strict=True), rows["value"], strict=True))
        link |= {} if directed else {(j, i): value for (i, j), value in link.items()}
        mutual += sum(value * link.get((j, i), 0) for (i, j), value in link.items()) / 2
        for i, j, k in permutations({*rows["a"], *rows["b"]}, 3):
            triples += link.get((i, j), 0) * link.get((j, k), 0) * link.get((i, k), 0)
    return np.array([mutual, triples] if directed else [triples / 6])


@pytest.mark.parametrize(
    ("model", "effects", "options"),
    [
        ("logit", TWO_WAY, {}),
        ("probit", "node(a, b)", {}),
        ("logit", "sender(a):t + receiver(b):t", {}),
        ("logit", TWO_WAY, {"bias_correction": "analytic"}),
        ("logit", "node(a, b) + absorb(t)", {"bias_correction": "firth"}),
    ],
)
def test_it_equals_a_literal_bootstrap(model, effects, options):
    directed = not effects.startswith("node")
    frame = graph(11, undirected=not directed, periods=1 + ("t" in effects))
    frame = frame.eval("link = link * (a != 0)")

    def statistic(y):
        res = getattr(de, model)(f"y ~ x + {effects}", frame.assign(y=y)).fit(**options)
        observed = counts(frame, y, directed)
        expected = counts(frame, res.fittedvalues.reindex(frame.index).fillna(y), directed)
        return res, observed, expected, (observed - expected) / np.sqrt(expected)

    res, *columns = statistic(frame["link"])
    streams = np.random.default_rng(5).spawn(19)
    draws = np.array([statistic(res.simulate(seed=rng)[0])[-1] for rng in streams])
    tail = np.minimum((draws >= columns[-1]).sum(axis=0), (draws <= columns[-1]).sum(axis=0))
    found = res.network_test(reps=19, seed=5)
    assert found.index.tolist() == ["reciprocity", "transitivity"][not directed :]
    close(found.T, [*columns, np.minimum((1 + tail) / 10, 1)], 1e-6)


def test_lazegas_lawyers():
    terms = "same_status + same_gender + same_office + diff_tenure + diff_age"
    formula = f"advice ~ {terms} + sender(sender) + receiver(receiver)"
    found = de.logit(formula, reference("lazega.csv.gz")).fit().network_test(reps=39, seed=0)
    close(found[["observed", "expected"]], [[175, 120.318], [5075, 4426.94]], 2e-6)
    close(found["pvalue"], 0.05)


def test_row_order_and_workers_do_not_matter():
    frame = graph()
    res, shuffled = fit("logit", frame), fit("logit", frame.sample(frac=1, random_state=0))
    assert res.simulate(3, 0).equals(shuffled.simulate(3, 0).sort_index())
    close(res.network_test(reps=60, seed=1), shuffled.network_test(reps=60, seed=1, n_jobs=2))


def test_one_row_for_each_pair_is_undirected_without_node_effects():
    frame = graph(undirected=True)
    found = de.logit("link ~ x + dyad(a, b)", frame).fit().network_test(reps=3)
    close(found["observed"], counts(frame, frame["link"], False))


@pytest.mark.parametrize(
    ("terms", "data", "options", "cause"),
    [
        ("node(a, b)", {"undirected": True}, {"statistics": "reciprocity"}, "needs directed rows"),
        (TWO_WAY, {"undirected": True}, {}, "in which reciprocity could show"),
        (TWO_WAY, {"periods": 2}, {}, "time="),
        (TWO_WAY, {"periods": 2}, {"time": "z"}, "time="),
        ("versus(a, b)", {"loops": False}, {}, "contest"),
        ("absorb(a)", {}, {}, "network_test"),
        (TWO_WAY, {}, {"statistics": ["stars"]}, "stars"),
    ],
)
def test_a_test_that_the_layout_does_not_allow_is_refused(terms, data, options, cause):
    with pytest.raises(de.DyadicError, match=cause):
        de.logit(f"link ~ x + {terms}", graph(**data)).fit().network_test(**options)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("ppml", {}, "logit or a probit"),
        ("logit", {"bipartite": True}, "bipartite"),
        ("logit", {"sampling_weights": "weight"}, "no weights"),
    ],
)
def test_other_models_are_refused(model, options, cause):
    with pytest.raises(errors.UnsupportedError, match=cause):
        build(model, graph(), **options).fit().network_test()


def test_failed_refits_are_counted(monkeypatch):
    res, real, calls = fit("logit", graph()), IndexEstimate.means_for, iter(range(99))
    monkeypatch.setattr(IndexEstimate, "means_for", lambda *a: real(*a) if next(calls) else None)
    with pytest.warns(errors.ConvergenceWarning, match="failed for 1 draw of 20"):
        assert res.network_test(reps=20).attrs == {"reps": 19, "failed": 1}
    monkeypatch.setattr(IndexEstimate, "means_for", lambda *_: None)
    with pytest.raises(errors.EstimationError, match="no test"):
        res.network_test(reps=20)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("ols", {"weights": "weight"}),
        ("probit", {"offset": "shift"}),
        ("ppml", {"exposure": "weight"}),
        ("negativebinomial", {}),
        ("glm", {"family": sm.families.Gamma(sm.families.links.Log())}),
    ],
)
def test_draws_have_the_fits_mean_and_variance(model, options):
    res = build(model, graph(6, keep=1).eval("flow = flow + 0.5"), **options).fit()
    draws, law = res.simulate(1000, 0).drop(res.dropped.index), res.get_distribution()
    close((draws.mean(axis=1) - law.mean()) / law.std(), 0, 0, 0.14)
    close(draws.var(axis=1).sum() / law.var().sum(), 1, 0.06)


def test_censoring_trials_and_rows_that_were_not_used():
    frame = graph(7).eval("flow = flow * (a != 0)").assign(trials=4)
    frame.loc[9, "x"] = np.nan
    res = fit("tobit", frame)
    draws = res.simulate(1000, 0)
    assert draws.index.equals(frame.index) and draws.loc[9].isna().all()
    assert (draws[frame["a"] == 0] == 0).all(axis=None)
    close((draws.drop(res.dropped.index) == 0).mean(axis=1), res.get_distribution().cdf(0), 0, 0.07)
    res = de.logit(f"I(link / 2 + z / 4) ~ x + {TWO_WAY}", frame, weights="trials").fit()
    assert set(res.simulate(20, 0).drop(9).to_numpy().ravel()) == {0, 0.25, 0.5, 0.75, 1}


def test_draws_that_could_mislead():
    with pytest.warns(errors.DataWarning, match="Poisson counts"):
        fit("ppml", graph()).simulate()
    with pytest.raises(errors.UnsupportedError, match="freq_weights"):
        build("logit", graph().assign(n=2), freq_weights="n").fit().simulate()
    with pytest.raises(errors.UnsupportedError, match="no likelihood"):
        fit("iv", graph()).simulate()


def test_the_plot_shows_what_networkx_counts():
    figure = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit().plot_fit(9)
    club = nx.karate_club_graph()
    lengths = [d for i, row in nx.shortest_path_length(club) for j, d in row.items() if i < j]
    partners = [len(list(nx.common_neighbors(club, *edge))) for edge in club.edges]
    for ax, values in zip(
        figure.axes, [dict(club.degree).values(), partners, lengths], strict=True
    ):
        x, y = ax.lines[-1].get_data()
        assert (
            dict(zip(x[y > 0], y[y > 0], strict=True)) == pd.Series(values).value_counts().to_dict()
        )
    assert len(fit("logit", graph()).plot_fit(5).axes) == 4


def test_directed_rows_under_an_undirected_model_get_their_own_remedy():
    res = de.logit("link ~ x + node(a, b)", graph(8, loops=False)).fit()
    with pytest.raises(errors.OptionError, match="the model is undirected"):
        res.network_test(reps=3)
