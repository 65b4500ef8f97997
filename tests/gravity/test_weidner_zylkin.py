"""The correction and the errors for three-way PPML, against published values and the formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, close, dummies, fit, graph, kept, reference, span

BY_YEAR = "sender(exporter):year + receiver(importer):year"
TWO = "sender(a):t + receiver(b):t"
THREE = f"{TWO} + absorb(a, b)"
BOTH = {"cov_type": "weidner-zylkin", "bias_correction": "analytic"}


def test_published_three_way_values():
    formula = f"trade ~ fta + {BY_YEAR} + absorb(exporter, importer)"
    res = de.ppml(formula, reference("wz_example.csv.gz")).fit(**BOTH)
    assert res.nobs == 20_600
    close(res.params_uncorrected, 0.1780290, 0, 6e-8)
    close(res.params_uncorrected - res.params, 0.0076568, 0, 6e-8)
    close(res.bse, 0.0419559, 0, 6e-8)
    frame = reference("wz_example.csv.gz")
    plain = res.get_robustcov_results("cluster", groups="exporter:importer", use_correction=False)
    close(plain.bse * np.sqrt(4120 / 4119), 0.0350079, 0, 6e-8)
    close(de.ppml(formula, frame).fit("weidner-zylkin").bse, res.bse)


def test_published_two_way_values():
    formula = f"trade ~ ln_distw + contig + colony + comlang_off + comleg + fta + {BY_YEAR}"
    res = de.ppml(formula, reference("wz_example.csv.gz")).fit(**BOTH)
    close(res.params, [-0.5826890, 0.3690149, -0.0874526, 0.0535707, 0.2485195, 0.8540740], 0, 1e-7)
    close(res.bse, [0.0463104, 0.0734243, 0.1115109, 0.0765570, 0.0490544, 0.0908957], 0, 6e-8)


def test_one_period_is_hc2():
    terms = "log_distance + border + comlang + colony + comfrt_wto"
    formula = f"trade ~ {terms} + sender(exporter) + receiver(importer)"
    res = de.ppml(formula, reference("log_of_gravity.csv.gz")).fit("weidner-zylkin")
    close([res.params.iloc[0], res.bse.iloc[0]], [-0.7500389, 0.0495970], 0, 6e-8)
    close(res.bse, res.get_robustcov_results("HC2").bse * np.sqrt(res.nobs / (res.nobs - 1)))


def literal(frame, effects, res):
    """The bias and the covariance as the paper writes them, with the third derivatives."""
    frame = kept(frame, res)
    frame = frame.assign(mu=res.fittedvalues)
    keys = [["a", "t"], ["b", "t"], ["a", "b"]][: effects.count("+") + 1]
    while (alone := np.any([frame.groupby(k).a.transform("size") == 1 for k in keys], 0)).any():
        frame = frame[~alone]
    mu, x, d = frame["mu"].to_numpy(), frame[["x", "z"]].to_numpy(), dummies(frame, effects)
    root = np.sqrt(mu)[:, None]
    x = x - d @ np.linalg.lstsq(d * root, x * root, rcond=1e-10)[0]
    inverse, size = np.linalg.inv(x.T @ (x * root**2)), frame["t"].max() + 1
    by_period, pairs = dummies(frame, TWO), []
    for (a, b), rows in frame.groupby(["a", "b"]).indices.items():
        place = np.eye(size)[:, frame["t"].to_numpy()[rows]]
        m, e = place @ mu[rows], place @ (frame["flow"].to_numpy() - mu)[rows]
        hessian = np.diag(m) - np.outer(m, m) / m.sum() * (effects == THREE)
        pairs.append((a, b, m, e, place @ x[rows], hessian, place @ by_period[rows]))

    phi = np.linalg.pinv(sum(p[6].T @ p[5] @ p[6] for p in pairs), 1e-11, hermitian=True)
    meat = 0
    for *_, e, xp, hessian, dp in pairs:
        leverage = hessian @ (xp @ inverse @ xp.T + dp @ phi @ dp.T)
        meat += np.outer(xp.T @ np.linalg.solve(np.eye(size) - leverage, e), xp.T @ e)
    covariance = len(pairs) / (len(pairs) - 1) * inverse @ (meat + meat.T) / 2 @ inverse

    total = np.zeros(2)
    for side in (0, 1):
        nodes = {p[side] for p in pairs}
        for node, k in ((node, k) for node in nodes for k in (0, 1)):
            own = [p for p in pairs if p[side] == node]
            plus = np.linalg.pinv(sum(p[5] for p in own), 1e-11, hermitian=True)
            first = sum(np.outer(p[5] @ p[4][:, k], p[3]) for p in own)
            bend = sum(third_derivative(p[2]) @ p[4][:, k] for p in own)
            noise = plus @ sum(np.outer(p[3], p[3]) for p in own) @ plus
            part = np.trace(bend @ noise) / 2 - np.trace(plus @ first)
            total[k] += part * len(nodes) / (len(nodes) - 1)
    return inverse @ total, covariance


def third_derivative(mean):
    share, one = mean / mean.sum(), np.eye(len(mean))
    centred = one - share
    return -mean.sum() * np.einsum("t,tr,ts,tu->rsu", share, centred, centred, centred)


def panel(keep=0.75, seed=0, nodes=9):
    frame = graph(nodes, seed, keep, periods=4)
    return frame.assign(flow=(frame["flow"] + 0.1 * frame["link"]) * np.exp(frame["a"] / 2))


@pytest.mark.parametrize("effects", [TWO, THREE])
@pytest.mark.parametrize("keep", [1.0, 0.75])
def test_equals_the_formulas_on_unbalanced_panels(effects, keep):
    frame = panel(keep).query("not (a == 0 and t == 0 and b > 0) and not (a == 1 and t == 3)")
    model = de.ppml(f"flow ~ x + z + {effects}", frame)
    bias, covariance = literal(frame, effects, model.fit())
    res = model.fit(**BOTH, cov_kwds={"psd": False})
    close(res.cov_params(), covariance, 1e-6)
    close(res.params_uncorrected - res.params, bias if effects == THREE else 0, 1e-6)


def test_a_panel_large_enough_to_be_inverted_by_blocks():
    frame = graph(15, 1, 0.95, periods=8).eval("flow = (flow + 0.1) * exp(a / 2)")
    frame = pd.concat([frame, frame.eval("a = a + 15").assign(x=frame["shift"], z=frame["link"])])
    frame = frame.reset_index(drop=True)
    res = de.ppml(f"flow ~ x + z + {THREE}", frame).fit("weidner-zylkin", {"psd": False})
    close(res.cov_params(), literal(frame, THREE, res)[1], 1e-6)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), unit=st.sampled_from([1e-6, 1.0, 1e9]))
def test_order_labels_and_units_do_not_matter(seed, unit):
    frame = panel(seed=seed)
    res = de.ppml(f"flow ~ x + z + {THREE}", frame).fit(**BOTH)
    other = frame.sample(frac=1, random_state=seed).eval("flow = flow * @unit")
    other = other.assign(a=(20 - other["a"]).astype(str), b=(20 - other["b"]).astype(str))
    other["pair"] = other["a"] + ">" + other["b"]
    again = de.ppml("flow ~ x + z + dyad(a, b) | pair + b:t + a:t", other).fit(**BOTH)
    close(again.params, res.params, 1e-6)
    close(again.bse, res.bse, 1e-5)


def test_the_covariance_reaches_what_follows_the_fit():
    frame = panel(1.0)
    res = de.ppml(f"flow ~ x + z + {THREE}", frame).fit(**BOTH)
    close(res.get_margeff(method="eydx").margeff_cov, res.cov_params(), 1e-6)
    close(
        res.fittedvalues.groupby(frame["a"]).sum(), frame.groupby("a")["flow"].sum()
    )  # the effects follow the corrected slopes
    adjusted = res.get_robustcov_results("weidner-zylkin", small_sample=True)
    close(adjusted.bse, res.get_robustcov_results("cluster", groups="a:b", small_sample=True).bse)


def test_a_regressor_that_one_pair_identifies():
    frame = panel(1.0).eval("one = 1.0 * (a == 2) * (b == 3) * (t > 1)").eval("flow = flow + 1")
    with pytest.warns(errors.CovarianceWarning, match="one pair alone"):
        res = de.ppml(f"flow ~ x + one + {THREE}", frame).fit(**BOTH)
    assert res.bse.isna().tolist() == [False, True]


@pytest.mark.parametrize("option", BOTH.items())
@pytest.mark.parametrize(
    ("effects", "options", "advice"),
    [
        (f"{TWO} + absorb(pair, s)", {}, "gives a pair several effects"),
        ("sender(a):t:s + receiver(b):t:s + absorb(a, b, s)", {}, "With sectors, fit each"),
        (THREE, {}, "With sectors, fit each"),
        (f"{THREE} + absorb(group, z, t)", {"subset": lambda d: d["s"] == 0}, "bias of their own"),
        (THREE, {"weights": "weight"}, "weights"),
        (THREE, {"freq_weights": "two"}, "weights"),
    ],
)
def test_other_models_are_refused(option, effects, options, advice):
    frame = pd.concat([panel(1.0, s).assign(s=s, two=2) for s in (0, 1)], ignore_index=True)
    frame["pair"] = frame[["a", "b"]].max(axis=1) * 100 + frame[["a", "b"]].min(axis=1)
    with pytest.raises(errors.UnsupportedError, match=advice):
        de.ppml(f"flow ~ x + {effects}", frame, **options).fit(**dict([option]))


@pytest.mark.parametrize("model", [name for name in MODELS if name != "ppml"])
def test_only_ppml_has_these_errors(model):
    with pytest.raises(errors.UnsupportedError, match="only for ppml"):
        fit(model, graph(), cov_type="weidner-zylkin")


def test_one_period_leaves_nothing_to_correct():
    res = de.ppml(f"flow ~ x + {THREE}", panel().query("t == 0")).fit(**BOTH)
    assert res.omitted == {"x": "absorbed"}


@pytest.mark.parametrize("effects", [TWO, THREE, f"{TWO} + pair(a, b)"])
def test_border_effects_by_period_equal_their_dummies(effects):
    frame = panel(0.9).eval("intl = 1 * (a != b)")
    absorbed, written = (
        de.ppml(f"flow ~ x + z + {effects} + {border}", frame).fit(**BOTH, cov_kwds={"psd": False})
        for border in ("absorb(intl, t)", "i(t, intl)")
    )
    close([absorbed.params, absorbed.bse], [written.params[:2], written.bse[:2]], 1e-6)


def test_the_guides_specification():
    trade = reference("wto_agtpa_panel.csv.gz").query("year % 4 == 2")
    trade = trade.eval("intl = 1 * (exporter != importer)")
    terms = ["absorb(pair_id) + absorb(intl, year)", "pair(exporter, importer) + i(year, intl)"]
    absorbed, written = (
        de.ppml(f"trade ~ rta + {BY_YEAR} + {t}", trade).fit(**BOTH) for t in terms
    )
    close([absorbed.params, absorbed.bse], [written.params[:1], written.bse[:1]], 1e-6)
    assert "unordered pair" in str(absorbed.summary())


@pytest.mark.parametrize("keep", [1.0, 0.8])
def test_symmetric_pair_effects_by_the_third_derivatives(keep):
    """The paper's form, with one multinomial for both directions and 2T effects for a node."""
    frame = panel(keep).eval("flow = flow + 0.01")
    res = de.ppml(f"flow ~ x + z + {TWO} + pair(a, b)", frame).fit(**BOTH, cov_kwds={"psd": False})
    plain = res.model.fit()
    pair = np.maximum(frame["a"], frame["b"]) * 100 + np.minimum(frame["a"], frame["b"])
    by_node = [pd.get_dummies(frame[end] * 4 + frame["t"]).to_numpy(float) for end in "ab"]
    d = np.hstack([*by_node, pd.get_dummies(pair).to_numpy(float)])
    mu, e, x = plain.fittedvalues.to_numpy(), plain.resid.to_numpy(), frame[["x", "z"]].to_numpy()
    root = np.sqrt(mu)[:, None]
    x = x - d @ np.linalg.lstsq(d * root, x * root, rcond=1e-10)[0]
    inverse, groups = np.linalg.inv(x.T @ (x * root**2)), frame.groupby(pair).indices.values()

    total = np.zeros(2)
    for node, k in np.ndindex(9, 2):
        own = np.hstack([each[:, 4 * node : 4 * node + 4] for each in by_node])
        information, first, bend, scores = np.zeros((4, 8, 8))
        for rows in groups:
            m, hessian = (
                own[rows],
                np.diag(mu[rows]) - np.outer(mu[rows], mu[rows]) / mu[rows].sum(),
            )
            information += m.T @ hessian @ m
            first += np.outer(m.T @ hessian @ x[rows, k], m.T @ e[rows])
            bend += m.T @ (third_derivative(mu[rows]) @ x[rows, k]) @ m
            scores += np.outer(m.T @ e[rows], m.T @ e[rows])
        plus = np.linalg.pinv(information, 1e-11, hermitian=True)
        total[k] += np.trace(bend @ plus @ scores @ plus) / 2 - np.trace(plus @ first)
    close(plain.params - res.params, inverse @ total * 9 / 8, 1e-6)

    basis, meat, used = span(np.c_[x, d] * root), 0, 0
    for rows in (rows for rows in groups if len(rows) > 1):
        left = np.linalg.pinv(np.eye(len(rows)) - basis[rows] @ basis[rows].T, 1e-9, hermitian=True)
        adjusted = root[rows, 0] * (left @ (e / root[:, 0])[rows])
        meat, used = meat + np.outer(adjusted @ x[rows], e[rows] @ x[rows]), used + 1
    close(res.cov_params(), used / (used - 1) * inverse @ (meat + meat.T) / 2 @ inverse, 1e-6)
