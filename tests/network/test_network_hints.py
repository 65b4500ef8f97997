"""Following the advice in network PPML's errors works."""

import re

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de

from support import TWO_WAY, close, fit, graph

N = 10
FORMULA = f"flow ~ x + {TWO_WAY}"
RING = np.roll(np.eye(N), 1, axis=1) + np.roll(np.eye(N), -1, axis=1)


def test_a_bare_matrix_is_given_its_labels():
    with pytest.raises(de.DyadicError) as caught:
        de.network_ppml(FORMULA, graph(N), connectivity=RING)
    code = re.search(r"de\.Connectivity\(.*?\)", str(caught.value))[0]
    weights = eval(code, {"de": de, "matrix": RING, "nodes": range(N)})
    close(de.network_ppml(FORMULA, graph(N), connectivity=weights).connectivity.matrix, RING / 2)


def test_a_node_without_neighbours_is_left_out():
    weights = pd.DataFrame(RING)
    weights.loc[0] = 0.0
    with pytest.raises(de.DyadicError, match="both the weights and the data"):
        de.network_ppml(FORMULA, graph(N), connectivity=weights)
    rest = graph(N).query("a > 0 and b > 0")
    assert de.network_ppml(FORMULA, rest, connectivity=weights.iloc[1:, 1:]).fit().converged


@pytest.mark.parametrize(
    ("tool", "named"),
    [
        ("get_prediction", ["predict", "impacts"]),
        ("get_margeff", ["impacts"]),
        ("score_test", ["wald_test"]),
        ("lr_test", ["wald_test", "conf_int"]),
        ("equilibrium", ["counterfactual", "impacts"]),
        ("percent_effects", ["counterfactual", "impacts"]),
    ],
)
def test_a_refusal_names_tools_that_work(tool, named):
    frame = graph(N)
    res = fit("network_ppml", frame, labels=range(N))
    with pytest.raises(de.errors.UnsupportedError) as caught:
        getattr(res, tool)()
    arguments = {"wald_test": ["z = 0"], "counterfactual": [frame.assign(z=0)]}
    for name in named:
        assert name in str(caught.value)
        assert getattr(res, name)(*arguments.get(name, [])) is not None


def test_reset_is_sent_to_plain_ppml():
    with pytest.raises(de.errors.UnsupportedError, match=r"de\.ppml"):
        fit("network_ppml", graph(N), labels=range(N)).reset_test()
    assert 0 < fit("ppml", graph(N)).reset_test().pvalue < 1
