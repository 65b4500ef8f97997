"""A term or a set of effects has one row, with a label and digits that can be read."""

import csv
import io
import subprocess
import sys

import numpy as np
import pytest
import statsmodels.formula.api as smf

import dyadic_econ as de

from support import TWO_WAY, close, fit, graph

FRAME = graph(10, periods=3).assign(
    pair=lambda d: 100 * d.a + d.b,
    region=lambda d: d.a // 4,
    clock=lambda d: d.t.map({0: "9:00", 1: "9:30", 2: "noon:ish"}),
)


def ols(right, frame=FRAME):
    return de.ols(f"level ~ {right}", frame).fit()


def table(results, **options):
    return de.summary_col(results, **options).tables[0]


def ticks(figure):
    return [tick.get_text() for tick in figure.axes[0].get_yticklabels()]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("x:z", "z:x"),
        ("log(weight + 1)", "np.log(1+weight)"),
        ("I(x**2)", "{x ** 2}"),
        ("x", "Q('x')"),
        ("C(group):x", "x:group"),
        ("i(t, z):x", "x:i(t, z)"),
    ],
)
def test_two_spellings_of_a_term_share_a_row(one, other):
    first, second = ols(f"{one} + {TWO_WAY}"), ols(f"{other} + {TWO_WAY}")
    name = second.params.index[0]
    for options in ({}, {"regressor_order": [name], "drop_omitted": True}):
        shown = table([first, second], **options)
        assert shown.iloc[:, 0].tolist() == shown.iloc[:, 1].tolist()
        close(float(shown.iloc[0, 1]), second.params[name], atol=5e-5)
    assert table([first, second], labels={name: "Mine"}).index[0] == "Mine"
    assert ticks(de.coefplot([first, second], horizontal=True)) == list(first.params.index)
    assert ticks(de.coefplot([first, second], name, horizontal=True)) == [first.params.index[0]]


def test_different_terms_keep_their_rows():
    def log(values):
        return np.log10(values)

    fits = [ols("np.log(weight) | a")]
    fits.append(de.ols("level ~ log(weight) | a", FRAME).fit())
    assert {"log(weight)", "np.log(weight)"} <= set(table(fits).index)
    frame = FRAME.rename(columns={"x": "p:q", "z": "q:p"})
    assert {"p:q", "q:p"} <= set(table([ols("`p:q` | a", frame), ols("`q:p` | a", frame)]).index)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("+ sender(a)", "| a", {"sender(a)": "Yes Yes"}),
        ("+ absorb(a, t)", "| t:a", {"absorb(a, t)": "Yes Yes"}),
        ("+ absorb(a, b)", "| pair", {"absorb(a, b)": "Yes Yes"}),
        ("| t", "+ C(t)", {"absorb(t)": "Yes Yes"}),
        ("| t", "+ i(t)", {"absorb(t)": "Yes Yes"}),
        ("| t", "+ C(t):z", {"absorb(t)": "Yes No"}),
        ("| t", "+ i(t, z)", {"absorb(t)": "Yes No"}),
        ("| t", "+ sender(a):t", {"absorb(t)": "Yes Implied", "sender(a):t": "No Yes"}),
        ("| region", "| a", {"absorb(region)": "Yes Implied", "absorb(a)": "No Yes"}),
        ("| a", "| b", {"absorb(a)": "Yes No", "absorb(b)": "No Yes"}),
    ],
)
def test_rows_of_effects(first, second, expected):
    fits = [ols(f"x {first}"), ols(f"x {second}")]
    shown = table(fits).filter(regex=r"^(absorb|sender)\(", axis=0)
    assert {name: " ".join(row) for name, row in shown.iterrows()} == expected


def test_node_effects_arrays_and_dummies_of_statsmodels():
    frame = FRAME.query("a < b")
    shown = table([ols(f"x + {e}", frame) for e in ("node(a, b)", "node(b, a):t", "absorb(t)")])
    assert shown.loc["node(a, b)"].tolist() == ["Yes", "Implied", "No"]
    assert shown.loc["absorb(t)"].tolist() == ["No", "Implied", "Yes"]
    arrays = de.DyadicOLS(FRAME.level, FRAME[["x"]], sender=FRAME.a, receiver=FRAME.b).fit()
    dummies = smf.ols("level ~ x + C(a) + C(b)", FRAME).fit()
    shown = table([ols(f"x + {TWO_WAY}"), arrays, dummies])
    assert shown.loc["sender(a)"].tolist() == ["Yes"] * 3


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("i(t, z, ref=0)", "Year = 2 x Treated"),
        ("i(clock, z)", "Time = noon:ish x Treated"),
        ("C(t)", "Year = 2"),
        ("z:C(clock)", "Treated x Time[noon:ish]"),
    ],
)
def test_a_level_takes_the_label_of_its_variable(term, label):
    res, labels = ols(f"x + {term} | a"), {"t": "Year", "z": "Treated", "clock": "Time"}
    assert label in table(res, labels=labels).index
    assert label in ticks(de.coefplot(res, labels=labels))


def test_columns_have_roman_numbers():
    names = table([ols("x | a")] * 10, labels={"level": "Y"}).columns
    assert list(names[[3, 4, 8, 9]]) == ["Y IV", "Y V", "Y IX", "Y X"]


def test_close_thresholds_have_different_columns():
    frame = FRAME.assign(level=FRAME.level + 1e6)
    res = de.distribution_regression(f"level ~ x + {TWO_WAY}", frame, thresholds=[1e6, 1e6 + 1])
    assert list(table(res.fit()).columns) == ["level <= 1000000", "level <= 1000001"]


@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1, 300, 3000, 1e9])
def test_every_table_shows_a_coefficient_at_any_scale(scale):
    res = ols("x | a", FRAME.assign(x=FRAME.x * scale))
    right = [res.params["x"], res.bse["x"]]
    close([float(cell.strip("()")) for cell in table(res).iloc[:2, 0]], right, 0.05, 0)
    for summary in (res.summary(), res.summary2()):
        for text in (summary.as_text(), summary.as_csv().replace(",", " ")):
            (row,) = [line.split() for line in text.splitlines() if line.startswith("x ")]
            close(row[1:3] + row[5:], [*right, *res.conf_int().loc["x"]], 0.05, 0)
    assert table(res, float_format="%.2f").iloc[0, 0] == f"{right[0]:.2f}"


@pytest.mark.parametrize("name", ["=A1", "+a", "-a", "@a", 'a, "b"'])
def test_csv_keeps_a_label_as_one_cell_of_text(name):
    res = de.DyadicOLS(FRAME.level, -FRAME.x.rename(name), sender=FRAME.a, receiver=FRAME.b).fit()
    for out in (res.summary(), res.summary().tables[1], res.summary2(), de.summary_col(res)):
        cells = {row[0]: row[1:] for row in csv.reader(io.StringIO(out.as_csv())) if row}
        close(float(cells[name if name[0] == "a" else "'" + name][0]), res.params[name], atol=5e-5)


def test_legends_and_axes_show_labels_as_text():
    figure = de.coefplot({"_a": ols("x | a"), "$_$": ols("x | b")}, labels={"x": "$^$"})
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == ["_a", r"\$_\$"]
    band = fit("distribution_regression", graph(16), "x").bands(seed=0)
    ax = band.plot(label="_one").axes[0]
    band.plot(ax, label="_two")
    assert [text.get_text() for text in ax.get_legend().texts] == ["_one", "_two"]

    trade = graph(6, keep=1, periods=2).assign(t=lambda d: d.t.map({0: "$_$", 1: "$^$"}))
    trade["flow"] += 1
    res = de.ppml("flow ~ x + sender(a):t + receiver(b):t", trade).fit()
    figure = res.equilibrium(trade.assign(x=0), theta=4, period="$_$").plot(reps=0)
    figure.canvas.draw()
    assert r"\$_\$" in figure.axes[0].get_xlabel()


@pytest.mark.parametrize(
    "order", ["maketables, dyadic_econ as de", "dyadic_econ as de, maketables"]
)
def test_maketables_sees_through_a_proxy_whichever_is_imported_first(order):
    program = f"""
import {order}
res = de.ols("weight ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
class Proxy:
    def __getattr__(self, name):
        return getattr(res, name)
print(*(maketables.ETable(each).df.index for each in (Proxy(), [Proxy(), res])))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.count("node(i, j)") == 2, done.stderr
