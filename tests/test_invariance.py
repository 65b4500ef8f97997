"""No reported number depends on the order or the names of the rows, nodes, terms or ends."""

import random

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from reported import COVARIANCES, TOOLS, UNWEIGHTED, attempt, report, with_clusters

import dyadic_econ as de

from support import MODELS, graph, instrumented

NODES = 11
# The effect terms, and the arguments of graph.
DESIGNS = {
    "two-way": (["sender(a)", "receiver(b)"], {}),
    "no loops": (["sender(a)", "receiver(b)"], {"loops": False}),
    "thin": (["sender(a)", "receiver(b)"], {"nodes": 18, "keep": 0.4}),
    "node": (["node(a, b)"], {"undirected": True, "loops": False, "nodes": 15}),
    "versus": (["versus(a, b)"], {"undirected": True, "loops": False, "nodes": 15}),
    "periods": (["sender(a)", "receiver(b)", "absorb(t)"], {"periods": 2, "nodes": 8}),
    "panel": (["sender(a):t", "receiver(b):t", "absorb(a, b)"], {"periods": 4, "nodes": 8}),
}
ONLY_TWO_WAY = ("pairwise_logit", "pairwise_ols", "pairwise_gmm", "network_ppml")
CORRECTIONS = {
    "logit": ["analytic", "jackknife", "logdet"],
    "probit": ["analytic", "jackknife", "logdet"],
    "ppml": ["analytic", "weidner-zylkin"],
}
CHANGES = ("rows", "nodes", "regressors", "effects", "ends")
# Under versus(), these describe the side that is listed first, and so must change with it.
ONE_SIDED = ("margins at the mean", "average")


def designs_of(model):
    if model in ONLY_TWO_WAY:
        return ["two-way", "no loops", "thin"]
    symmetric = model in ("ols", "logit", "probit", "iv")
    return [name for name in DESIGNS if name != "versus" or symmetric]


def swap_ends(frame, design, chosen):
    swapped = frame.assign(a=frame["b"], b=frame["a"])
    if design == "versus":
        odd = ["x", "z", "d", "v", "w", "level", "shift"]
        swapped = swapped.assign(**{name: -frame[name] for name in odd}, link=1 - frame["link"])
    return pd.concat([frame[~chosen], swapped[chosen]]).loc[frame.index]


def numbers(model, design, seed, changes, weights, options):
    """Fit after the changes. Return each number under the labels that it had before them."""
    effects, shape = DESIGNS[design]
    frame = with_clusters(instrumented(graph(**{"nodes": NODES, "seed": seed, **shape})))
    rng = np.random.default_rng(seed)
    size = frame[["a", "b"]].to_numpy().max() + 1
    before = names = np.array([f"n{node:02}" for node in range(size)])
    regressors = ["x", "z", "I(x * weight)"]
    if design == "versus":
        frame["z"] *= frame["weight"]  # mirroring would turn a dummy into something else
    elif model != "network_ppml":
        regressors.append("C(group)")
    if "ends" in changes and design in ("node", "versus"):
        frame = swap_ends(frame, design, rng.random(len(frame)) < 0.5)
    if "rows" in changes:
        frame = frame.sample(frac=1, random_state=seed)
    if "nodes" in changes:
        names = rng.permutation(names)
    frame = frame.assign(a=names[frame["a"]], b=names[frame["b"]])
    if model == "iv":
        regressors.append("[d ~ w + v]" if "regressors" in changes else "[d ~ v + w]")
    if "regressors" in changes:
        regressors.reverse()
    terms = effects[::-1] + regressors if "effects" in changes else regressors + effects

    own = {weights: "copies" if weights == "freq_weights" else "weight"} if weights else {}
    if model == "network_ppml":
        circle = np.roll(np.eye(size), 1, axis=1)
        order = np.argsort(names)
        own["connectivity"] = de.Connectivity((circle + circle.T)[np.ix_(order, order)], before)
    if model == "distribution_regression":
        own["quantiles"] = [0.4, 0.6]
    if model == "glm":
        own["family"] = sm.families.Tweedie(var_power=1.5)
    formula = f"{MODELS[model]} ~ {' + '.join(terms)}"
    res = attempt(lambda: getattr(de, model)(formula, frame, **own).fit(tol=1e-11, **options))
    if isinstance(res, str):
        return {("refused", res): 0.0}
    if not np.all(res.converged) or res.omitted:
        return {("refused", "no unique estimate"): 0.0}

    old_name = dict(zip(names, before, strict=True))
    rows = frame.index.drop(res.dropped.index.unique(-1), errors="ignore")
    found = {}
    answers = report(res, frame, [t for t in TOOLS if design != "versus" or t not in ONE_SIDED])
    if model == "ols":  # the quickest to refit
        answers["node_influence",] = attempt(res.node_influence)
    for path, value in answers.items():
        if design == "versus" and np.ndim(value) and len(value) == len(rows):
            value = unsigned(path, value)
        for labels, number in cells(value, rows, res.model.exog_names):
            found[tuple(old_name.get(label, label) for label in (*path, *labels))] = number
    return found


def unsigned(path, by_row):
    """What is left of values by row when either side may be listed first."""
    if path == ("prediction", "table"):
        return by_row["mean_se"]
    signed = path[0] in ("fittedvalues", "mu", "null", "predict", "predict new rows")
    return None if signed or path == ("prediction", "values") else abs(by_row)


def cells(value, rows, slopes):
    """Each value with its labels. A bare array runs over the rows or the slopes."""
    if isinstance(value, np.ndarray) and value.size > 1:
        axes = [{len(rows): rows, len(slopes): slopes}.get(size) for size in value.shape]
        if any(axis is None for axis in axes):
            value = np.sort(value.ravel())
            axes = [None]
        value = pd.Series(value, *axes) if value.ndim == 1 else pd.DataFrame(value, *axes)
    if isinstance(value, pd.DataFrame):
        for name, column in value.items():
            for labels, number in cells(column, rows, slopes):
                yield (*flat(name), *labels), number
    elif isinstance(value, pd.Series):
        yield from ((flat(label), number) for label, number in value.items())
    else:
        yield (), np.ravel(value)[0]


def flat(label):
    return label if isinstance(label, tuple) else (label,)


def same(first, second):
    if isinstance(first, str | None) or isinstance(second, str | None):
        return first == second
    first, second = float(np.ravel(first)[0]), float(np.ravel(second)[0])
    both_missing = first != first and second != second
    return both_missing or first == second or abs(first - second) <= 1e-7 + 1e-5 * abs(first)


def differences(model, design, seed, changes, weights, options):
    plain, changed = (numbers(model, design, seed, c, weights, options) for c in ((), changes))
    return len(plain), {
        key: (plain.get(key, "none"), changed.get(key, "none"))
        for key in {**plain, **changed}
        if not same(plain.get(key, "none"), changed.get(key, "none"))
    }


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 9999))
def test_no_number_depends_on_order_or_names(model, seed):
    choose = random.Random(f"{model} {seed}").choice  # each model gets its own cases
    kinds = [None] if model in UNWEIGHTED else [None, "freq_weights", "sampling_weights"]
    for _ in range(20):  # a model refuses some options, and must then refuse them in any order
        design, weights, options = choose(designs_of(model)), choose(kinds), choose(COVARIANCES)
        if correction := choose([None, *CORRECTIONS.get(model, [])]):
            options = {**options, "bias_correction": correction}
        compared, different = differences(model, design, seed, CHANGES, weights, options)
        assert not different, (design, weights, options)
        if compared > 1:
            break
    assert compared > 100


@pytest.mark.parametrize(
    ("model", "design", "cov_type", "correction"),
    [
        ("ols", "versus", "dyadic", None),
        ("logit", "versus", "HC1", "analytic"),
        ("probit", "node", "dyadic", "jackknife"),
        ("ppml", "panel", "pair", "analytic"),
        ("iv", "panel", "twoway", None),
        ("distribution_regression", "node", "dyadic", None),
    ],
)
def test_adjusted_errors_on_each_kind_of_design(model, design, cov_type, correction):
    options = {"cov_type": cov_type, "small_sample": True}
    options |= {"bias_correction": correction} if correction else {}
    compared, different = differences(model, design, 1, CHANGES, None, options)
    assert compared > 100
    assert not different
