"""Formulas that take an endogenous variable for exogenous too, and those that only seem to."""

import pytest

import dyadic_econ as de
from dyadic_econ.errors import DataWarning

from support import TWO_WAY, close, graph, instrumented, quietly


@pytest.fixture
def frame():
    return instrumented(graph(12))


@pytest.mark.parametrize(
    "terms",
    [
        "d:group + [d ~ v]",
        "d:x + [d ~ v]",
        "i(group, d, ref='p') + [d ~ v]",
        "I(d > 0) + [d ~ v]",
        "I((d - d.mean()) ** 2) + [d ~ v]",
        "I(d - d.groupby(group).transform('mean')):x + [d ~ v]",
        "d + [exp(d) ~ v]",
        "[d ~ v + I(d**2)]",
        "[d ~ v:d]",
        "I(d**2) + [d:group ~ v:group]",
        "x:group + [C(group) ~ v + w]",
    ],
)
def test_a_function_of_an_endogenous_variable_is_not_exogenous(frame, terms):
    with pytest.warns(DataWarning, match="is endogenous, but"):
        res = de.iv(f"level ~ {terms} + {TWO_WAY}", frame).fit()
    assert "is endogenous, but" in str(res.summary())


def test_fixests_spelling_is_checked_too(frame):
    with pytest.warns(DataWarning, match="'d:x'"):
        de.iv("level ~ d:x | a + b | d ~ v", frame)


@pytest.mark.parametrize(
    "terms",
    [
        "group + [d:group ~ v:group]",
        "x + [I(d * x) ~ I(v * x)]",
        "x + [d + d:x ~ v + v:x]",
        "[d + I(d**2) ~ v + I(v**2)]",
        "[I(a * b) ~ v + a:x + b:x]",
        "[d ~ v + d.shift(1, fill_value=0)]",
        "[d ~ I(d.groupby(group).transform('sum') - d)]",
        "x + [I(frame.d * x) ~ I(frame.v * x)]",
    ],
)
def test_a_sound_formula_does_not_warn(frame, terms):
    model = quietly(lambda: de.iv(f"level ~ {terms} + {TWO_WAY}", frame, eval_env={"frame": frame}))
    assert "is endogenous" not in str(model.fit().summary())


def test_an_endogenous_offset_is_part_of_the_outcome(frame):
    res = quietly(lambda: de.iv(f"level ~ offset(d**2) + [d ~ v] + {TWO_WAY}", frame).fit())
    moved = de.iv(f"I(level - d**2) ~ [d ~ v] + {TWO_WAY}", frame).fit()
    close([res.params, res.bse], [moved.params, moved.bse])
