"""The limits on a formula's terms and nesting."""

import time

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula

import dyadic_econ as de
from dyadic_econ._formula.terms import parse

from support import TWO_WAY, graph

NAMES = [f"x{k}" for k in range(40)]
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 41)), columns=["y", *NAMES])
SUM = f"({' + '.join(NAMES)})"
TOO_LARGE = {
    "power": f"{SUM}**9",
    "caret": f"{SUM}^999999999",
    "power of a power": f"({SUM}**2)**2",
    "computed power": f"{SUM}**(9 + 1)",
    "star": "*".join(NAMES),
    "colon": ":".join([SUM] * 6),
    "slash": f"(x0/{SUM})*({SUM}/x1)*{SUM}",
    "in": f"({SUM} %in% x0)**7",
    "dot": "(.)**8",
    "dots": " * ".join(["(.)"] * 5),
    "after the bar": f"x0 | {SUM}**9",
    "long sum": "+".join(["x0"] * 30_000),
    "long text": "x0 + " * 10**6 + "x1",
    "long product": ":".join(f"v{k}" for k in range(2000)),
    "parentheses": "(" * 40_000 + "x0" + ")" * 40_000,
    "signs": "-" * 5000 + "x0",
    "chained powers": "x0" + "**1" * 4000,
    "bars": "x0" + "|x1" * 4000,
    "signs in code": "I(" + "-" * 9000 + "x0)",
    "powers in code": "I(" + "x0**" * 4000 + "2)",
    "sum in code": "I(" + "x0+" * 4000 + "2)",
    "calls": "abs(" * 3000 + "x0" + ")" * 3000,
    "methods": "x0" + ".abs()" * 3000,
    "categories": ":".join(f"C({name} > 99)" for name in NAMES),
}


@pytest.mark.parametrize("route", TOO_LARGE)
def test_every_route_to_a_blow_up_is_refused_at_once(route):
    start = time.process_time()
    with pytest.raises(de.errors.FormulaError, match="passes the limit of"):
        de.ols(f"y ~ {TOO_LARGE[route]}", FRAME)
    assert time.process_time() - start < 1


@pytest.mark.parametrize("formula", ["y ~ [x0 ~ {}]", "y ~ [{} ~ x0]", "y ~ 1 | x1 | x0 ~ {}"])
def test_instruments_have_the_same_limits(formula):
    with pytest.raises(de.errors.FormulaError, match="passes the limit of"):
        de.iv(formula.format(TOO_LARGE["power"]), FRAME)


def test_a_regression_on_nodes_has_the_same_limits():
    res = de.ppml(f"flow ~ x + {TWO_WAY}", graph()).fit()
    with pytest.raises(de.errors.FormulaError, match="passes the limit of"):
        res.node_regression(TOO_LARGE["power"], FRAME.abs(), size="y")


def test_large_formulas_within_the_limits_are_read():
    assert (
        len(parse("y ~ " + "+".join(f"v{k}" for k in range(1200)) + "-1", [], {}).regressors)
        == 1200
    )
    assert len(parse(f"y ~ {SUM}**2", [], {}).regressors) == 1 + 40 + 40 * 39 // 2
    assert len(parse("y ~ (a + b + c)**500", [], {}).regressors) == 8
    assert len(de.ols("y ~ I(" + "x0 + " * 100 + "x1)", FRAME).fit().params) == 2


@pytest.mark.parametrize("power", range(1, 8))
def test_a_power_has_formulaics_terms_in_their_order(power):
    formula = f"y ~ (d + b:a + c + a)**{power}"
    names = [term.name for term in parse(formula, [], {}).regressors]
    assert names[1:] == [str(term) for term in Formula(formula).rhs][1:]
