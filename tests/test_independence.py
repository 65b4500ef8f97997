"""Nothing that is done with a model or its results changes another result, or a later fit."""

import copy
import io
import pickle
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from reported import (
    COVARIANCES,
    MODEL_MEMBERS,
    TOOLS,
    UNWEIGHTED,
    attempt,
    leaves,
    report,
    with_clusters,
)

import dyadic_econ as de

from support import MODELS, build, graph, instrumented

NODES = 9
WEIGHTS = [{}, {"freq_weights": "copies"}, {"sampling_weights": "weight"}, {"weights": "copies"}]
CORRECTIONS = ["analytic", "jackknife", "logdet", "trace"]
FITS = [
    *({"bias_correction": name} for name in CORRECTIONS),
    {"method": "pairwise"},
    {"method": "uncorrected"},
    {"maxiter": 1},
    {"tol": 0.01},
    {"use_t": True},
    {"start_params": pd.Series({"x": 0.3, "z": 0.2})},
    {"constraints": "x + z = 0.5"},
]


def data(seed):
    """A sender of only zeros and a redundant regressor make a fit drop rows and a column."""
    frame = with_clusters(instrumented(graph(NODES, seed, keep=1.0)))
    frame.loc[frame["a"] == 0, ["link", "flow", "trips"]] = 0.0
    return frame.assign(twice=2 * frame["x"])


def model_on(name, frame, weights):
    if name in UNWEIGHTED or ("weights" in weights and name in ("tobit", "negativebinomial")):
        weights = {}
    if name == "network_ppml":
        return build(name, frame, labels=range(NODES))
    own = "[d ~ v + w] + " if name == "iv" else ""
    return build(name, frame, f"{own}x + z + twice", **weights)


def fitted(model, options):
    if "constraints" in options and hasattr(model, "fit_constrained"):
        return attempt(model.fit_constrained, **options)
    return attempt(model.fit, **options)


def returned(res, new, tools=TOOLS):
    members = {name: attempt(getattr, res.model, name) for name in MODEL_MEMBERS}
    return report(res, new, tools) | dict(leaves({"model": members}))


def snapshot(res, new, tools=TOOLS):
    if isinstance(res, str):
        return {"refused": res}
    return copy.deepcopy(returned(res, new, tools)) | {"summary": str(res.summary())}


def same(first, second):
    if isinstance(first, pd.Series | pd.DataFrame):
        return first.equals(second)
    if isinstance(first, np.ndarray | float):
        return not isinstance(second, str) and np.array_equal(first, second, equal_nan=True)
    return first == second


def changed(before, after):
    return [name for name in {**before, **after} if not same(before.get(name), after.get(name))]


def overwrite(value):
    """Change a value in place, unless it is read-only."""
    with suppress(ValueError):
        if isinstance(value, pd.DataFrame):
            value.iloc[:] = value.iloc[::-1].to_numpy()
            value.drop(value.index[:1], inplace=True)
        elif isinstance(value, pd.Series):
            value.iloc[:] = value.to_numpy()[::-1].copy()
            value.drop(value.index[:1], inplace=True)
        elif isinstance(value, np.ndarray):
            value[...] = 7
        elif isinstance(value, dict):
            value.clear()


def overwrite_all(res, new):
    for value in [*returned(res, new).values(), res.omitted, res.cov_kwds]:
        overwrite(value)


def at_other_params(res, new):
    for name in ("loglike", "score", "hessian", "predict", "score_obs"):
        if hasattr(res.model, name):
            overwrite(attempt(getattr(res.model, name), 0.9 * res.params))


def sibling(res):
    return res.get_robustcov_results("pair")


# Each takes a result and some rows to predict.
ACTIONS = {
    "other parameters": at_other_params,
    "covariance": lambda res, new: res.get_robustcov_results("dyadic", small_sample=True).summary(),
    "node_influence": lambda res, new: overwrite(res.node_influence()),
    "placebo": lambda res, new: de.simulate.placebo(res, ["HC0"], reps=2, seed=0),
    "tables": lambda res, new: (res.summary2(), de.summary_col([res, res])),
    "save": lambda res, new: overwrite_all(pickle.loads(pickle.dumps(res)), new),
    "save another without data": lambda res, new: sibling(res).save(io.BytesIO(), True),
    "remove another's data": lambda res, new: sibling(res).remove_data(),
    "remove a copy's data": lambda res, new: copy.copy(res).remove_data(),
    "overwrite another's members": lambda res, new: overwrite_all(sibling(res), new),
    "overwrite the tools' answers": lambda res, new: [
        overwrite(value) for tool in TOOLS.values() for _, value in leaves(attempt(tool, res, new))
    ],
}


def check(name, weights, steps, tools):
    """Take each step, a fit and an action on its result. Then look at every result again."""
    frame, new, earlier = data(1), data(1), []
    model = model_on(name, frame, weights)
    frame.iloc[:, :5] = frame.iloc[::-1, :5].to_numpy()  # the model must have its own values
    frame.loc[:, ["weight", "copies", "cluster"]] = 1
    for options, actions in steps:
        res = fitted(model, options)
        before = snapshot(res, new, tools)
        fresh = fitted(model_on(name, data(1), weights), options)
        assert not changed(snapshot(fresh, new, tools), before)
        if not isinstance(res, str):
            earlier.append((res, before))
            for action in actions:
                attempt(ACTIONS[action], res, new)
    for res, before in earlier:
        assert not changed(before, snapshot(res, new, tools))
    return len(earlier)


@pytest.mark.filterwarnings("ignore:covariance of constraints does not have full rank")
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 9999))
def test_any_sequence_leaves_results_as_on_a_fresh_model(name, seed):
    rng = random.Random(f"{name} {seed}")  # each model gets its own cases
    fits = [rng.choice(FITS) | rng.choice([{}, rng.choice(COVARIANCES)]), {}]
    steps = [(options, [rng.choice(list(ACTIONS))]) for options in rng.sample(fits, len(fits))]
    assert check(name, rng.choice(WEIGHTS), steps, rng.sample(list(TOOLS), 4))


@pytest.mark.parametrize("name", MODELS)
def test_a_result_shares_nothing_that_can_be_changed(name):
    actions = ["overwrite another's members", "remove another's data", "other parameters"]
    assert check(name, WEIGHTS[1], [({}, actions)], ["cov_params", "effects", "one threshold"]) == 1


@pytest.mark.parametrize(
    ("name", "tool"), [("iv", "first stages"), ("distribution_regression", "one threshold")]
)
@pytest.mark.parametrize("nested", [False, True])
def test_later_errors_use_the_groups_as_they_were_in_the_fit(name, tool, nested):
    frame = data(1)
    groups = frame["a"].to_numpy().copy()
    given = [groups, frame["cluster"].to_numpy()] if nested else groups
    res = model_on(name, frame, {}).fit(cov_type="cluster", cov_kwds={"groups": given})
    before = snapshot(res, frame, [tool])
    groups[:] = frame["b"]
    assert not changed(before, snapshot(res, frame, [tool]))
