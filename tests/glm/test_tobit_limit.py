"""Outcomes below the Tobit's limit, which censoring cannot have left there."""

import numpy as np
import pytest

import dyadic_econ as de
from dyadic_econ.errors import DataWarning

from support import TWO_WAY, close, graph, quietly

RIGHT = f"x + {TWO_WAY}"


@pytest.mark.parametrize("outcome", ["log(flow + 0.1)", "log(flow)", "log(trips)", "level"])
def test_the_default_limit_warns_of_outcomes_below_it(outcome):
    with pytest.warns(DataWarning, match="below left, which is 0 by default"):
        de.DyadicTobit.from_formula(f"{outcome} ~ {RIGHT}", graph())


@pytest.mark.parametrize("left", [0, "floor", np.zeros(len(graph()))])
def test_a_code_for_a_missing_value_warns_and_both_remedies_work(left):
    frame = graph().assign(floor=0.0).eval("y = flow")
    frame.loc[::9, "y"] = -99
    with pytest.warns(DataWarning, match="down to -99"):
        res = de.tobit(f"y ~ {RIGHT}", frame, left=left).fit()
    raised = quietly(lambda: de.tobit(f"np.maximum(y, 0) ~ {RIGHT}", frame, left=left))
    close(raised.fit().params, res.params)
    blank = quietly(lambda: de.tobit(f"y ~ {RIGHT}", frame.replace(-99, np.nan), left=left))
    close(blank.fit().params, de.tobit(f"y ~ {RIGHT}", frame.query("y >= 0")).fit().params)


def test_zero_flows_and_rounding_do_not_warn():
    frame = graph()
    by_row = np.where(frame["trips"] > 0, -np.inf, np.log(0.5))
    for outcome, left, same in [
        ("log(trips)", np.log(0.5), "log(np.maximum(trips, 0.5))"),
        ("log(trips)", by_row, "log(np.maximum(trips, 0.5))"),
        ("trips", 0.5, "np.maximum(trips, 0.5)"),
        ("I(trips - 1e-12)", 0, "trips"),
    ]:
        model = quietly(lambda y=outcome, left=left: de.tobit(f"{y} ~ {RIGHT}", frame, left=left))
        close(model.fit().params, de.tobit(f"{same} ~ {RIGHT}", frame, left=left).fit().params)


def test_minus_infinity_keeps_a_row_whose_limit_is_missing():
    frame = graph().eval("left = 0.0")
    frame.loc[frame["flow"] > 3, "left"] = np.nan
    with pytest.warns(DataWarning, match="use -np.inf"):
        de.tobit(f"flow ~ {RIGHT}", frame, left="left")
    res = de.tobit(f"flow ~ {RIGHT}", frame.fillna(-np.inf), left="left").fit()
    close(res.params, de.tobit(f"flow ~ {RIGHT}", frame).fit().params)
