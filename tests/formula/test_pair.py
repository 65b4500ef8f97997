"""pair(a, b) gives one effect to each unordered pair."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import dyadic_econ as de
from dyadic_econ import errors

from support import close, graph

BY_YEAR = "sender(a):year + receiver(b):year"


@pytest.fixture(scope="module")
def panel():
    frame = graph(9, periods=3, loops=False).rename(columns={"t": "year", "level": "y"})
    low, high = np.minimum(frame["a"], frame["b"]), np.maximum(frame["a"], frame["b"])
    return frame.assign(both=100 * low + high, half=frame["year"] > frame["year"].min())


@pytest.mark.parametrize("term, columns", [("", ["both"]), (":half", ["both", "half"])])
def test_it_equals_explicit_dummies(panel, term, columns):
    res = de.ols(f"y ~ x + sender(a) + receiver(b) + pair(a, b){term}", panel).fit()
    groups = [panel["a"], panel["b"], panel.groupby(columns).ngroup()]
    x = np.column_stack([panel["x"], *map(pd.get_dummies, groups)]).astype(float)
    expected = sm.OLS(panel["y"].to_numpy(), x).fit()
    close([res.params["x"], res.bse["x"]], [expected.params[0], expected.bse[0]])
    assert res.df_resid == expected.df_resid


@pytest.mark.parametrize("cov_type", ["HC0", "pair", "dyadic"])
@pytest.mark.parametrize("spelling", ["+ pair(a, b)", "+ pair(b, a)", "| pair(a, b)"])
def test_it_equals_an_id_of_the_pair(panel, cov_type, spelling):
    fits = [
        de.ppml(f"flow ~ x + {BY_YEAR} {term}", panel, weights="weight").fit(cov_type)
        for term in (spelling, "+ absorb(both)")
    ]
    close(fits[0].tidy(), fits[1].tidy())


def test_it_names_the_ends(panel):
    named = de.ols("y ~ x + pair(a, b)", panel).fit("dyadic")
    close(named.bse, de.ols("y ~ x + absorb(both) + dyad(a, b)", panel).fit("dyadic").bse)
    assert "pair(a, b) (36 levels)" in str(named.summary())
    assert named.get_effects()["pair"].index.names == ["a", "b"]


def test_new_rows_may_list_the_ends_in_either_order(panel):
    res = pickle.loads(pickle.dumps(de.ols("y ~ x + pair(a, b)", panel).fit()))
    close(res.predict(panel.rename(columns={"a": "b", "b": "a"})), res.fittedvalues)


def test_two_kinds_of_node_do_not_share_pairs(panel):
    ours, ordered = (
        de.ols(f"y ~ x + {term}", panel, bipartite=True).fit()
        for term in ("pair(a, b)", "absorb(a, b) + dyad(a, b)")
    )
    close(ours.tidy(), ordered.tidy())


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_labels_and_row_order_do_not_matter(panel, seed):
    names = dict(enumerate(np.random.default_rng(seed).permutation(list("abcdefghi"))))
    other = panel.assign(a=panel["a"].map(names), b=panel["b"].map(names))
    fits = [
        de.ols("y ~ x + sender(a) + pair(b, a)", rows).fit("dyadic")
        for rows in (panel, other.sample(frac=1, random_state=seed))
    ]
    close(fits[0].tidy(), fits[1].tidy())


def test_the_callers_function_and_column_keep_working(panel):
    rows = panel.assign(pair=panel["both"])
    expected = de.ols("y ~ x + pair(a, b)", rows).fit()
    close(de.ols("y ~ x | pair", rows).fit().params, expected.params)

    def pair(first, second):
        return first * second

    own = de.ols("y ~ pair(x, z) + I(2 * pair(x, x))", rows, eval_env={"pair": pair}).fit()
    close(own.params, de.ols("y ~ I(x * z) + I(2 * x * x)", rows).fit().params)


@pytest.mark.parametrize(
    "terms, cause",
    [
        ("pair(a)", "Write pair\\(a, b\\)"),
        ("pair(a, a)", "two different columns"),
        ("log(pair(a, b))", "a term of its own"),
        ("sender(a) + receiver(b) + pair(a, year)", "same two columns"),
        ("pair(a, b):sender(a)", "only with plain columns"),
        ("pair(a, b):a", "one of its own ends"),
        ("absorb(b, year):pair(a, b)", "one of its own ends"),
    ],
)
def test_a_malformed_term_is_refused(panel, terms, cause):
    with pytest.raises(errors.FormulaError, match=cause):
        de.ols(f"y ~ x + {terms}", panel)
