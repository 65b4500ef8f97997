"""Connected sets against networkx, and variance components against their definition."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dyadic_econ as de
from dyadic_econ import errors

from support import TWO_WAY, close, dummies

SIDES = {"a": "a", "b": "b", "bipartite": True}


def jobs(seed=0, workers=60, firms=8, periods=4, moves=0.25):
    rng = np.random.default_rng(seed)
    firm = rng.integers(firms, size=(workers, periods))
    for t in range(1, periods):
        firm[:, t] = np.where(rng.random(workers) < moves, firm[:, t], firm[:, t - 1])
    a, t = np.indices(firm.shape).reshape(2, -1)
    frame = pd.DataFrame({"a": a, "b": firm.ravel(), "t": t, "x": rng.normal(size=len(a))})
    effects = rng.normal(size=workers)[a] + rng.normal(size=firms)[frame["b"]]
    frame["y"] = 3 + frame["x"] + effects + rng.normal(size=len(a)) * rng.uniform(0.1, 1, len(a))
    return frame[rng.random(len(a)) < 0.9]


def usable(frame):
    return frame[de.connected(frame, **SIDES, leave_out=True)]


def fit(frame, terms=TWO_WAY, **options):
    return de.ols(f"y ~ {terms}", frame, bipartite=True, **options).fit()


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_connected_sets_equal_networkx(seed):
    frame = jobs(seed, 70, 22, 2, 0.5).sample(frac=1, random_state=0)

    def largest(rows, size):
        graph = nx.Graph(zip(-1 - rows["a"], rows["b"], strict=True))
        pieces = [rows[rows["b"].isin(piece)] for piece in nx.connected_components(graph)]
        return max(pieces, key=lambda piece: (size(piece), len(piece), -piece["a"].min()))

    plain = largest(frame, lambda piece: piece["a"].nunique() + piece["b"].nunique())
    assert frame[de.connected(frame, **SIDES)].equals(plain)
    rows, before = frame, 0
    while len(rows) != before:
        rows = largest(rows, lambda piece: piece["b"].nunique())
        cuts = nx.articulation_points(nx.Graph(zip(-1 - rows["a"], rows["b"], strict=True)))
        rows, before = rows[~(-1 - rows["a"]).isin(cuts)], len(rows)
    assert usable(frame).equals(rows[rows.duplicated("a", keep=False)])


def test_strong_components_and_gaps():
    games = pd.DataFrame({"won": [*"abcdaef", None], "lost": [*"bcaaxfe", "a"]}, list("stuvwxyz"))
    with pytest.warns(errors.MissingIdWarning):
        strong = de.connected(games, "won", "lost", strong=True)
    assert strong.index.equals(games.index) and strong.tolist() == [True] * 3 + [False] * 5
    assert de.connected(games, "won", "lost").tolist() == [True] * 5 + [False] * 3
    with pytest.raises(errors.OptionError, match="bipartite=True"):
        de.connected(games, "won", "lost", leave_out=True)


def literal(frame, y, method, unit, scale):
    """Each quadratic form less its bias, with every deletion done by a refit."""
    z, n, workers = dummies(frame), len(frame), frame["a"].nunique()
    inverse, centre = np.linalg.pinv(z.T @ z, hermitian=True), np.eye(n) - 1 / n
    first, second = (
        centre @ (z * part) @ inverse @ z.T
        for part in np.eye(2)[:, 1 * (np.arange(z.shape[1]) >= workers)]
    )
    moves = frame.groupby("a")["b"].transform("nunique") > 1
    block = np.where(
        moves & (unit == "match"), -1 - frame.groupby(["a", "b"]).ngroup(), np.arange(n)
    )
    variance = scale * np.eye(n)
    for label in np.unique(block) if method == "leave-out" else ():
        out = block == label
        missed = y[out] - z[out] @ np.linalg.lstsq(z[~out], y[~out])[0]
        variance[np.ix_(out, out)] = np.outer(y[out] - y.mean(), missed)
    forms = first.T @ first, second.T @ second, (first.T @ second + second.T @ first) / 2
    return np.array([[y @ b @ y - np.vdot(b, variance), y @ b @ y] for b in forms]) / (n - 1)


@pytest.mark.parametrize(
    ("method", "unit"), [("leave-out", "row"), ("leave-out", "match"), ("homoskedastic", "row")]
)
@pytest.mark.parametrize("terms", ["", "x + C(t) +", "x + absorb(t) +"])
def test_they_equal_their_definition(method, unit, terms):
    frame = usable(jobs(workers=40))
    res, y = fit(frame, f"{terms} {TWO_WAY}"), frame["y"].to_numpy()
    if terms:
        written = fit(frame, f"x + C(t) + {TWO_WAY}")
        y = y - written.model.exog @ written.params.to_numpy()
    expected, found = (
        literal(frame, y, method, unit, res.scale),
        res.variance_components(method, leave_out=unit),
    )
    close(found.iloc[:3, :2], expected)
    close(found.iloc[3, :2], expected[2] / np.sqrt(expected[0] * expected[1]))
    close(found["share"][:3], expected[:, 0] * [1, 1, 2] / frame["y"].var())
    close(res.variance_components("plug-in")["estimate"], found["plug_in"])


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from([1e-8, 1e8]), st.sampled_from([None, 20]))
def test_order_sides_and_units_do_not_matter(seed, unit, draws):
    frame = usable(jobs(seed))
    other = frame.sample(frac=1, random_state=0).eval("y = (y + 50) * @unit")
    found = fit(other, "sender(b) + receiver(a)").variance_components(draws=draws, seed=0)
    expected = fit(frame).variance_components(draws=draws, seed=0)
    close(found.iloc[[1, 0, 2], :2] / unit**2, expected.iloc[:3, :2], 1e-6)


@pytest.mark.parametrize("unit", ["row", "match"])
def test_random_projection_finds_the_exact_correction(unit):
    res = fit(usable(jobs(workers=1500, firms=150, moves=0.15)))
    exact, found = (
        res.variance_components(draws=d, seed=0, leave_out=unit)[:3] for d in (None, 400)
    )
    close(found.eval("plug_in - estimate"), exact.eval("plug_in - estimate"), 0.06)


def test_what_cannot_be_split_is_refused():
    frame = usable(jobs())
    bridge = pd.concat([frame, frame[:2].assign(a=-1, b=[0, -1])], ignore_index=True)
    for draws in (None, 20):
        with pytest.raises(errors.EstimationError, match="leverage is one in 2 rows") as caught:
            fit(bridge).variance_components(draws=draws)
    hint = str(caught.value).split("Fit on ")[1].rstrip(".")
    assert len(eval(hint, {"de": de, "data": bridge})) == len(frame)
    apart = pd.concat([frame, frame.eval("a = a + 100").eval("b = b + 100")], ignore_index=True)
    for res, cause in [
        (fit(apart), "2 components"),
        (fit(frame, weights=frame["t"] + 1), "weights"),
        (fit(frame, "sender(a)"), r"sender\(a\) \+ receiver\(b\)"),
        (fit(frame.eval("industry = b % 2"), f"{TWO_WAY} + absorb(industry)"), "not identified"),
    ]:
        with pytest.raises(de.DyadicError, match=cause):
            res.variance_components()


def test_the_assumptions_are_flagged():
    res = fit(usable(jobs()))
    with pytest.warns(errors.DataWarning, match="leave_out='match'"):
        res.variance_components()
    with pytest.warns(errors.DataWarning, match="sender effects is an upper bound"):
        res.variance_components(leave_out="match")


def test_the_authors_example():
    file = Path(os.environ.get("DYADIC_ECON_DATA", ""), "upstream", "test.csv")
    if not file.exists():
        pytest.skip("upstream/test.csv is not in DYADIC_ECON_DATA; see docs/data.md")
    frame = usable(pd.read_csv(file, usecols=range(4), names=["a", "b", "t", "y"]))
    assert (len(frame), frame["b"].nunique()) == (56_044, 1_684)
    found = fit(frame).variance_components()[:3]
    close(found["plug_in"], [0.10353941, 0.01982141, -0.00390911], 0, 1e-8)
    close(found["estimate"], [0.08523318, 0.01028877, 0.00461475], 0, 1e-8)


def test_the_remedy_allows_for_rows_that_the_fit_left_out():
    frame = usable(jobs())
    frame = frame.assign(y=frame["y"].mask(frame.duplicated("a") & (frame["a"] == 5)))
    with pytest.raises(errors.EstimationError, match="after dropping the rows that this fit left"):
        fit(frame).variance_components()
    fit(usable(frame.dropna())).variance_components()
