"""What the results of iv offer, what they refuse, and the advice that comes with a refusal."""

import pickle
import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

import dyadic_econ as de

from support import TWO_WAY, close, graph, instrumented


@pytest.fixture
def frame():
    return instrumented(graph(12))


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("effects", [TWO_WAY, "dyad(a, b)"])
def test_a_first_stage_is_a_whole_regression(frame, effects, weights):
    formula = f"level ~ center(x) + offset(flow) + [d ~ exp(v) + w:group] + {effects}"
    res = de.iv(formula, frame, weights=weights, offset="shift").fit("HC1")
    terms = "d ~ center(x) + np.exp(v) + w:group"
    explicit = terms + (" + C(a) + C(b)" if effects == TWO_WAY else "")
    peer = smf.wls(explicit, frame, weights=frame[weights] if weights else 1.0).fit(cov_type="HC1")
    new = frame.head(7).drop(columns=["d", "flow", "shift"]).eval("v = v + 1")
    stages = [each.first_stage_results()["d"] for each in (res, pickle.loads(pickle.dumps(res)))]
    for stage in (*stages, pickle.loads(pickle.dumps(stages[0]))):
        close(stage.predict(new), peer.predict(new))
        close(stage.get_prediction(new).se_mean, peer.get_prediction(new, weights=1).se_mean)
        close(
            stage.get_margeff(variables="v").margeff,
            peer.params["np.exp(v)"] * np.exp(frame["v"]).mean(),
            1e-6,
        )
        tests = (each.wald_test_terms(scalar=True).table for each in (stage, peer))
        close(*(table.loc["w:group", "statistic"] for table in tests))
        assert "Offset" not in str(stage.summary())
    close(de.ols(stage.model.formula, frame, weights=weights).fit().params, stage.params)
    stage.remove_data()
    close(stage.predict(new), peer.predict(new))


def test_a_first_stage_from_arrays_predicts(frame):
    ids = {"sender": frame["a"], "receiver": frame["b"]}
    model = de.DyadicIV(
        frame["level"], frame[["d", "x"]], endogenous="d", instruments=frame[["v"]], **ids
    )
    stage, peer = model.fit().first_stage_results()["d"], smf.ols("d ~ x + v + C(a) + C(b)", frame)
    for new in (frame[["v", "x"]], frame[["x", "v"]].to_numpy()):
        close(stage.get_prediction(new, **ids).se_mean, peer.fit().get_prediction().se_mean)
        close(stage.predict(new, **ids), peer.fit().fittedvalues)


def test_tests_for_least_squares_refuse_instruments(frame):
    small, full = (de.iv(f"level ~ {x}[d ~ v]", frame).fit() for x in ("", "x + "))
    less, more = (de.ols(f"level ~ {x}d", frame).fit() for x in ("", "x + "))
    theirs = smf.ols("level ~ x + d", frame).fit()
    for pair in [(small, full), (less, full), (small, more), (small, theirs)]:
        for options in ({}, {"scale": 1.0}):
            with pytest.raises(de.DyadicError, match="wald_test"):
                anova_lm(*pair, **options)
    for larger in (full, more, theirs):
        for name in ("compare_f_test", "compare_lr_test"):
            with pytest.raises(de.DyadicError, match="wald_test"):
                getattr(larger, name)(small)
    with pytest.raises(de.DyadicError, match="wald_test"):
        more.compare_lm_test(small)
    close(full.wald_test("x = 0").statistic, full.tvalues["x"] ** 2)


def test_the_sum_of_squares_can_still_be_read(frame):
    res = de.iv(f"level ~ x + [d ~ v] + {TWO_WAY}", frame, weights="weight").fit()
    squares = frame["weight"] @ res.resid**2
    res.remove_data()
    close(res.ssr, squares)
    close([res.rsquared, res.ess], [1 - squares / res.centered_tss, res.centered_tss - squares])


def test_the_suggested_formulas_work(frame):
    with pytest.raises(de.DyadicError) as refusal:
        de.iv("level ~ x", frame)
    data = frame.rename(columns={"level": "y", "v": "z1", "w": "z2"})
    first, second = (de.iv(f, data).fit() for f in re.findall("'(.*?)'", str(refusal.value)))
    close(first.params, second.params[first.params.index])


def test_an_offset_fixes_a_slope(frame):
    with pytest.raises(de.DyadicError, match=re.escape("offset(-1 * x)")):
        de.iv("level ~ x + [d ~ v]", frame).fit_constrained("x = -1")
    fixed = de.iv("level ~ offset(-1 * x) + [d ~ v]", frame).fit()
    close(fixed.params, de.iv("I(level + x) ~ [d ~ v]", frame).fit().params)


def test_what_replaces_get_influence_works(frame):
    formula = f"level ~ x + [d ~ v] + {TWO_WAY}"
    res = de.iv(formula, frame).fit("HC0")
    with pytest.raises(de.DyadicError, match="node_influence and influence_function"):
        res.get_influence()
    without = de.iv(formula, frame.query("a != 0 and b != 0")).fit()
    close(res.node_influence().loc[0], without.params - res.params)
    close(np.sqrt((res.influence_function**2).sum()), res.bse)
