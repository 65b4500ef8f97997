"""Firth's logit, against its penalised likelihood on explicit dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import dyadic_econ as de
from dyadic_econ import errors

from support import TWO_WAY, close, dummies, graph, quietly, span

FIRTH = {"bias_correction": "firth"}


def sparse(effects=TWO_WAY):
    """Node 0 has no link, node 1 sends every one, and banned separates its rows."""
    frame = graph(7, periods=2, loops=False, undirected=effects.startswith("node"))
    frame["link"] = frame.eval("(link > 0 or a == 1) and a != 0 and b != 0") * 1.0
    return frame.eval("banned = (link == 0) * (shift > 0.1) * 1.0")


def literal(y, z, trials, offset):
    def information(theta):
        p = special.expit(z @ theta + offset)
        return p, z.T @ (z * (trials * p * (1 - p))[:, None])

    def objective(theta):
        p, matrix = information(theta)
        loglike = trials @ (y * np.log(p) + (1 - y) * np.log1p(-p))
        return -loglike - np.linalg.slogdet(matrix)[1] / 2

    found = optimize.minimize(objective, np.zeros(z.shape[1]), jac="3-point", tol=1e-9).x
    p, matrix = information(found)
    return found, np.sqrt(np.linalg.inv(matrix).diagonal()), p


@pytest.mark.parametrize(
    "effects", [TWO_WAY, "node(a, b)", "versus(a, b)", "sender(a):t + receiver(b):t + absorb(a, b)"]
)
@pytest.mark.parametrize("outcome", ["link", "share"])
def test_it_maximises_the_penalised_likelihood(effects, outcome):
    frame = sparse(effects).assign(trials=lambda d: 1 + d.index % 3 * (outcome == "share"))
    frame["share"] = frame["link"].mask(frame["z"] > 0, 0.5)
    options = {"weights": "trials", "offset": "shift"}
    res = de.logit(f"{outcome} ~ x + banned + {effects}", frame, **options).fit(**FIRTH)
    z = np.c_[frame[["x", "banned"]], span(dummies(frame, effects))]
    y, trials, offset = frame[[outcome, "trials", "shift"]].to_numpy(float).T
    params, bse, p = literal(y, z, trials, offset)
    assert res.converged and res.dropped.empty and res.nobs == len(frame)
    close([res.params, res.bse], [params[:2], bse[:2]], 1e-5, 1e-6)
    close([res.fittedvalues, res.predict(frame)], [p, p], 1e-5)


def test_without_effects_and_with_absorbed_slopes():
    frame = sparse()
    absorbed = de.logit("link ~ z + sender(a)[x]", frame).fit(**FIRTH)
    written = de.logit("link ~ z + C(a) + C(a):x", frame).fit(**FIRTH)
    close([absorbed.params["z"], absorbed.bse["z"]], [written.params["z"], written.bse["z"]], 1e-6)
    table = {"y": [1, 1, 1, 0, 1, 0, 0], "x": [1, 1, 1, 0, 0, 0, 0]}  # a half is added to each cell
    close(de.logit("y ~ x", table).fit(**FIRTH).params["x"], np.log(3.5 / 0.5 * 3.5 / 1.5), 1e-7)


def test_the_karate_club():
    res = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit(**FIRTH)
    close([res.params, res.params_uncorrected], [[2.78471115], [3.20075513]], 1e-8)


def test_frequencies_are_repeated_rows():
    frame = sparse().assign(copies=lambda d: 1 + d.index % 3)
    repeated = frame.loc[frame.index.repeat(frame["copies"])]
    res = de.logit(f"link ~ x + {TWO_WAY}", frame, freq_weights="copies").fit("pair", **FIRTH)
    expected = de.logit(f"link ~ x + {TWO_WAY}", repeated).fit("pair", **FIRTH)
    close([res.params, res.bse], [expected.params, expected.bse], 1e-6)


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from([1e-6, 1e6]))
def test_order_labels_and_units_do_not_matter(seed, unit):
    frame = sparse()
    other = frame.sample(frac=1, random_state=seed).eval("x = x * @unit")
    other[["a", "b"]] = other[["a", "b"]].map("gfedcba".__getitem__)
    res, expected = (
        de.logit(f"link ~ x + {TWO_WAY}", each).fit(**FIRTH) for each in (other, frame)
    )
    close(res.params * unit, expected.params, 1e-6)


def test_what_follows_the_fit_and_the_plain_model_beside_it():
    frame = sparse()
    model = de.logit(f"link ~ x + banned + {TWO_WAY}", frame)
    res = quietly(lambda: model.fit(**FIRTH))
    assert np.isnan(res.params_uncorrected["banned"]) and "Firth" in str(res.summary())
    assert np.isfinite(pd.concat(res.get_effects(se=True))).all(axis=None)
    close(
        res.get_margeff().margeff, res.params * (res.fittedvalues * (1 - res.fittedvalues)).mean()
    )
    without = de.logit(f"link ~ x + banned + {TWO_WAY}", frame.query("a != 3 and b != 3"))
    close(res.node_influence().loc[3], without.fit(**FIRTH).params - res.params, 1e-6)
    assert model.nobs == model.fit().nobs < res.model.nobs == len(frame)
    loaded = pickle.loads(pickle.dumps(res))
    close(loaded.get_robustcov_results("pair").bse, model.fit("pair", **FIRTH).bse, 1e-6)
    with pytest.raises(errors.UnsupportedError, match="wald_test"):
        res.lr_test("x = 0")


def test_other_models_are_refused():
    with pytest.raises(errors.UnsupportedError, match="for the logit"):
        de.probit(f"link ~ x + {TWO_WAY}", sparse()).fit(**FIRTH)
    with pytest.raises(errors.UnsupportedError, match="sampling weights"):
        de.logit(f"link ~ x + {TWO_WAY}", sparse(), sampling_weights="weight").fit(**FIRTH)


def test_robust_errors_warn_where_only_the_penalty_gives_an_estimate():
    model = de.logit(f"link ~ x + {TWO_WAY}", sparse())
    robust = model.fit("HC0", **FIRTH)
    assert "far too small" not in str(robust.summary())
    with pytest.warns(errors.CovarianceWarning, match="far too small"):
        isolated = robust.ranking(effect="sender")["std_err"][0]
    assert isolated < model.fit(**FIRTH).ranking(effect="sender")["std_err"][0] / 2
    with pytest.warns(errors.CovarianceWarning, match="far too small"):
        de.logit("link ~ x + banned", sparse()).fit("HC0", **FIRTH)
