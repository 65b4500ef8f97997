"""Network PPML and structural gravity against the literal Kronecker model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dyadic_econ as de
from dyadic_econ import errors

from support import HMR_TWO_WAY, TWO_WAY, close, dummies, gradient, graph, reference

N = 12
FORMULA = f"flow ~ x + z + {TWO_WAY}"
TRUE = np.array([0.35, -0.15, 0.2])


def weights(kind):
    rng = np.random.default_rng(3)
    if kind == "symmetric":
        raw = np.triu(rng.random((N, N)) * (rng.random((N, N)) < 0.3) + np.eye(N, k=1), 1)
        return de.Connectivity(pd.DataFrame(raw + raw.T))
    places = pd.DataFrame(rng.uniform(0, 9, (N, 2)), columns=["latitude", "longitude"])
    return de.Connectivity.from_coords(places, k=3)


def operator(connectivity, lam):
    w, eye = connectivity.matrix.to_numpy(), np.eye(N)
    return (
        np.eye(N**2) - lam[0] * np.kron(w, eye) - lam[1] * np.kron(eye, w) - lam[2] * np.kron(w, w)
    )


def flows(connectivity):
    frame, rng = graph(N, keep=1), np.random.default_rng(1)
    index = 0.6 * frame["x"] - 0.4 * frame["z"] + dummies(frame) @ rng.normal(0.3, 0.3, 2 * N)
    frame["flow"] = np.exp(np.linalg.solve(operator(connectivity, TRUE), index)) * rng.gamma(
        50, 0.02, N**2
    )
    return frame


@pytest.mark.parametrize("kind", ["symmetric", "nearest"])
@pytest.mark.parametrize("absent", [None, "neutral", "zero", "outcome"])
def test_equals_the_kronecker_model(kind, absent):
    connectivity = weights(kind)
    frame = flows(connectivity)
    seen = (frame["a"] != frame["b"]).to_numpy() | (absent is None)
    data = frame.assign(flow=frame["flow"].where(seen)) if absent == "outcome" else frame[seen]
    fill = "zero" if absent == "zero" else "neutral"
    res = de.network_ppml(FORMULA, data[::-1], connectivity=connectivity, fill=fill).fit()
    x, d = frame[["x", "z"]].to_numpy(copy=True), dummies(frame)
    if absent in ("neutral", "zero"):
        x[~seen] = d[~seen] @ np.linalg.lstsq(d[seen], x[seen])[0] * (absent == "neutral")

    def index(p):
        return np.linalg.solve(operator(connectivity, p), np.c_[x, d] @ p[3:])[seen]

    effects = pd.concat(res.get_effects(se=True))
    at = np.r_[res.params, effects["effect"]]
    mean, jacobian = np.exp(index(at)), gradient(index, at).T
    scores = jacobian * (frame["flow"][seen].to_numpy() - mean)[:, None]
    psi = scores @ np.linalg.pinv(jacobian.T * mean @ jacobian, 1e-10)
    assert res.converged and not res.on_boundary
    close(res.fittedvalues[::-1], mean)
    close(psi.sum(axis=0), 0, atol=1e-7)
    close(np.r_[res.bse, effects["bse"]], np.linalg.norm(psi, axis=0), 1e-6)
    close(res.params[:3], TRUE, 0, 0.2)

    changed = data.assign(z=data["z"] + (data["a"] == 2) * (data["b"] == 5))
    x[2 * N + 5, 1] += 1
    if absent != "neutral":
        close(res.predict(changed)[seen if absent == "outcome" else slice(None)], np.exp(index(at)))
        close(res.counterfactual(changed[::-1], False)["counterfactual"][::-1], np.exp(index(at)))
    close(res.predict(data.iloc[[5]]), res.fittedvalues[data.index[5]])


@pytest.mark.parametrize("kind", ["symmetric", "nearest"])
def test_derivatives_impacts_and_spillovers(kind):
    connectivity = weights(kind)
    frame = flows(connectivity)
    model = de.network_ppml(FORMULA, frame, connectivity=connectivity.matrix.iloc[::-1])
    res = model.fit()
    at = res.params.to_numpy() + 0.03
    close(model.score(at), gradient(model.loglike, at), 1e-6)
    close(model.hessian(at), gradient(model.score, at), 1e-6)
    close(model.predict(res.params), res.fittedvalues)

    def impacts(p):
        inverse = np.linalg.inv(operator(connectivity, p))
        direct, total = p[3] * np.trace(inverse) / N**2, p[3] * inverse.sum() / N**2
        return np.array([direct, total - direct, total])

    slope = gradient(impacts, res.params)
    close(
        res.impacts().loc["x"],
        np.r_[impacts(res.params.to_numpy()), np.diag(slope.T @ res.cov_params() @ slope) ** 0.5],
        1e-6,
    )
    plain = np.exp(operator(connectivity, res.params.to_numpy()) @ np.log(res.fittedvalues))
    close(
        res.spillovers(),
        [
            1 / (1 - res.params[:3].sum()),
            (res.fittedvalues / plain).mean(),
            res.fittedvalues.std(ddof=0) / plain.std(),
        ],
    )
    steps = res.get_robustcov_results("HAC", distance=connectivity.step_distances())
    close(res.get_robustcov_results("HAC").bse, steps.bse)
    text = str(res.summary())
    assert "Multiplier" in text and "lambda = 0" in text
    res.remove_data()
    close(pickle.loads(pickle.dumps(res)).predict(frame), model.predict(res.params))


def test_subsets_of_lags_and_shifted_regressors():
    connectivity = weights("nearest")
    frame = flows(connectivity).query("a != b")
    none, plain = (
        de.network_ppml(FORMULA, frame, connectivity=connectivity, lags=()).fit(),
        de.ppml(FORMULA, frame).fit(),
    )
    close(none.params, plain.params)
    close(none.bse, plain.bse)
    close(pd.concat(none.get_effects(se=True)), pd.concat(plain.get_effects(se=True)))
    first, second = (
        de.network_ppml(FORMULA, data, connectivity=connectivity, lags=("both", "sender")).fit()
        for data in (frame, frame.eval("x = x + 1000"))
    )
    assert list(first.params.index) == ["lambda_sender", "lambda_both", "x", "z"]
    close(first.params, second.params)


def test_a_dropped_node_leaves_its_neighbours_effects_unknown():
    connectivity = weights("symmetric")
    frame = flows(connectivity).eval("flow = flow * (a != 4)")
    res = de.network_ppml(FORMULA, frame, connectivity=connectivity).fit()
    effects = res.get_effects(se=True)
    assert effects["sender"]["effect"].isna().equals((connectivity.matrix[4] > 0).drop(4))
    assert effects["receiver"].notna().all(axis=None)
    assert (res.predict(frame)[res.dropped.index] == 0).all()


@pytest.mark.parametrize("formula", [FORMULA, f"flow ~ I(a + b) + {TWO_WAY}"])
def test_unidentified_lambda_is_reported(formula):
    frame = flows(weights("symmetric"))
    connectivity = pd.DataFrame(1 - np.eye(N)) if formula == FORMULA else weights("symmetric")
    with pytest.warns(de.errors.NotIdentifiedWarning, match="lambda_sender"):
        res = de.network_ppml(formula, frame, connectivity=connectivity).fit()
    close(res.params, de.ppml(formula, frame).fit().params)
    assert "Not identified" in str(res.summary())


@pytest.mark.parametrize("kind", ["symmetric", "nearest"])
def test_a_maximum_on_the_edge_is_the_best_point_inside(kind):
    connectivity = weights(kind)
    frame = graph(N, keep=1)
    frame["flow"] = np.exp(
        np.linalg.solve(operator(connectivity, [0.6, 0.55, -0.1]), 0.1 * frame["x"]).clip(-50, 50)
    )
    res = de.network_ppml(f"flow ~ x + {TWO_WAY}", frame, connectivity=connectivity).fit()
    assert res.on_boundary and res.converged
    for move in np.random.default_rng(0).normal(0, 1e-3, (20, 4)):
        move[:3] -= max(move[:3].mean(), 0)
        assert res.model.loglike(res.params + move) <= res.llf


def test_connectivity():
    pairs = pd.DataFrame({"a": list("xxyz"), "b": list("yzxy"), "w": [1.0, 4, 3, 2]})
    connectivity = de.Connectivity.from_pairs(pairs, "a", "b", "w")
    close(connectivity.matrix, [[0, 0.5, 0.5], [2 / 3, 0, 1 / 3], [2 / 3, 1 / 3, 0]])
    path = de.Connectivity(sparse.diags([[1.0] * 3] * 2, [-1, 1]), list("dcba"))
    close(path.eigenvalues, [1, 0.5, -0.5, -1])
    assert path.step_distances().loc["a", "d"] == 3
    assert "0.5000" in str(path.summary())
    assert path.plot_admissible().axes[0].get_xlabel() == "lambda_sender"
    with pytest.warns(de.DyadicWarning, match="diagonal"):
        de.Connectivity(pd.DataFrame(np.ones((3, 3))))
    frame = graph(N)
    for action, word in [
        (lambda: de.Connectivity(pd.DataFrame(np.eye(3, k=1))), "No neighbours"),
        (lambda: de.Connectivity(pd.DataFrame(np.eye(3) - 1)), "negative"),
        (lambda: de.Connectivity(np.ones((3, 3))), "label"),
        (lambda: de.Connectivity.from_pairs(pd.concat([pairs, pairs]), "a", "b"), "repeated"),
        (lambda: de.network_ppml(FORMULA, frame, connectivity=path), "lacks 12 nodes"),
        (
            lambda: de.network_ppml(FORMULA, graph(N, periods=2), connectivity=weights("nearest")),
            "repeated",
        ),
    ]:
        with pytest.raises(de.DyadicError, match=word):
            action()


def fixed_point(tau, sales, purchases):
    """The papers' iteration for the resistances, each to the power of elasticity - 1."""
    inward = np.ones(N)
    for _ in range(3000):
        outward = 1 / (tau @ (inward * purchases / sales.sum()))
        inward = 1 / (tau.T @ (outward * sales / sales.sum()))
    return outward * inward[0], inward / inward[0]


@pytest.mark.parametrize("network", [False, True])
def test_equilibrium_equals_the_fixed_point(network):
    connectivity = weights("nearest")
    frame = flows(connectivity)
    res = (
        de.network_ppml(FORMULA, frame, connectivity=connectivity)
        if network
        else de.ppml(FORMULA, frame)
    ).fit()
    lam, fitted = (
        res.params.to_numpy()[:3] if network else np.zeros(3),
        res.fittedvalues.to_numpy().reshape(N, N),
    )
    new = frame.assign(z=1 - frame["z"])
    tau = np.exp(
        np.linalg.solve(operator(connectivity, lam), new[["x", "z"]] @ res.params[-2:])
    ).reshape(N, N)
    sales, purchases = fitted.sum(axis=1), fitted.sum(axis=0)
    outward, inward = fixed_point(tau, sales, purchases)
    expected = np.outer(sales * outward, purchases * inward) * tau / sales.sum()
    close(res.counterfactual(new)["counterfactual"], expected.ravel())

    effects, size = res.get_effects(), np.linspace(1, 3, N)
    tau = fitted / np.exp(
        np.add.outer(*(effects[side]["effect"].to_numpy() for side in ("sender", "receiver")))
    )
    close(res.resistances(pd.Series(size)[::-1], 4, 0).T ** 3, fixed_point(tau, size, size))
    close(res.resistances(reference=0).T ** 4, fixed_point(tau, sales, purchases))
    close(np.log(res.resistances()["inward"]).mean(), 0)


def test_node_regression_recovers_known_coefficients():
    frame, rng = graph(N, keep=1), np.random.default_rng(0)
    nodes = pd.DataFrame({"gdp": rng.uniform(1, 5, N), "income": rng.uniform(1, 9, N)})
    tau, size, income = np.exp(-0.5 * frame["x"].to_numpy()).reshape(N, N), *nodes.to_numpy().T
    outward, inward = fixed_point(tau, size, size)
    frame["flow"] = (
        np.outer(size * outward * income**0.7, size * inward * income**-0.2) * tau
    ).ravel()
    found = (
        de.ppml(f"flow ~ x + {TWO_WAY}", frame)
        .fit()
        .node_regression("log(income)", nodes[::-1], size="gdp")
    )
    close([found[side].params["log(income)"] for side in ("sender", "receiver")], [0.7, -0.2])


def test_each_period_is_solved_on_its_own():
    frame = graph(8, periods=3, keep=1)
    res = de.ppml("flow ~ x + z + sender(a):t + receiver(b):t + absorb(a, b)", frame).fit()
    result = res.counterfactual(frame.assign(z=frame["z"] * (frame["t"] != 1))).join(frame)
    close(result.query("t != 1")["change"], 0)
    for end in "ab":
        close(result.groupby([end, "t"])["change"].sum(), 0)
    assert result["change"].abs().max() > 0.01
    close(np.log(res.resistances(pd.Series(np.ones(8)))["inward"]).groupby("t").mean(), 0)


def test_paris():
    commutes = reference("paris_commute.csv.gz").eval("neighbour = w_contiguity > 0")
    connectivity = de.Connectivity.from_pairs(commutes, "origin", "destination", "neighbour")
    formula = (
        "commute_flow ~ log(distance + 1) + I(origin == destination) + sender(origin) + "
        "receiver(destination)"
    )
    res = de.network_ppml(formula, commutes, connectivity=connectivity).fit()
    close(res.params, [0.3112, 0.1306, 0.4353, -0.1168, 1.6255], 0, 6e-5)
    close(res.bse, [0.0830, 0.0801, 0.0482, 0.0284, 0.2334], 0, 6e-5)


def test_trade_is_on_the_boundary():
    trade = reference("hmr1986.csv.gz")
    connectivity = de.Connectivity.from_pairs(trade, "exporter", "importer", "volume_lag")
    with pytest.warns(de.errors.BoundaryWarning):
        res = de.network_ppml(f"volume ~ {HMR_TWO_WAY}", trade, connectivity=connectivity).fit()
    assert res.on_boundary and res.converged
    assert "boundary" in str(res.summary())


def test_domestic_flows_bring_the_peak_inside():
    panel = reference("wto_agtpa_panel.csv.gz").eval("intl = 1 * (exporter != importer)")
    before = panel.query("1993 <= year <= 1996 and intl == 1")
    means = before.groupby(["exporter", "importer"], as_index=False)["trade"].mean()
    weights = de.Connectivity.from_pairs(means, "exporter", "importer", "trade")
    formula = "trade ~ log(dist) + cntg + lang + clny + rta + sender(exporter) + receiver(importer)"
    flows = panel.query("year == 1997")
    res = de.network_ppml(f"{formula} + intl", flows, connectivity=weights).fit()
    assert not res.on_boundary
    close(res.params.iloc[[0, 1, 2, 3, -1]], [0.5893, 0.5796, -0.4365, -0.2854, -3.6816], 0, 6e-5)
    with pytest.warns(errors.BoundaryWarning, match="no domestic flows: add them"):
        edge = de.network_ppml(formula, flows.query("intl == 1"), connectivity=weights).fit()
    with pytest.warns(errors.BoundaryWarning, match="mean nothing"):
        edge.impacts()
