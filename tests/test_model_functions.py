"""de.ols and the other functions that make a model from a formula."""

import inspect
import pickle

import numpy as np
import pytest

import dyadic_econ as de

from support import MODELS, TWO_WAY, build, close, graph


def test_each_function_has_its_own_first_line():
    assert len({getattr(de, name).__doc__.splitlines()[0] for name in MODELS}) == len(MODELS)


@pytest.mark.parametrize("name", MODELS)
def test_the_signature_and_the_help_have_the_options_of_the_class(name):
    function, model = getattr(de, name), type(build(name, graph(16)))
    shown = {key: each.default for key, each in inspect.signature(function).parameters.items()}
    own = list(inspect.signature(model._prepare).parameters.values())[2:]
    own = [each for each in own if each.name not in ("endogenous", "instruments")]  # for arrays
    common = inspect.signature(model.from_formula).parameters.values()
    expected = {each.name: each.default for each in [*own, *common]}
    assert shown == expected | dict.fromkeys(model._row_options)
    assert all(key in function.__doc__ for key in shown if key != "kwargs")
    assert pickle.loads(pickle.dumps(function)) is function
    with pytest.raises(de.errors.OptionError, match="no option 'wieghts'"):
        build(name, graph(16), wieghts="weight")


def test_eval_env_counts_frames_from_the_caller():
    frame, scale = graph(), 2.0
    plain = de.ols(f"level ~ x + {TWO_WAY}", frame).fit().params.iloc[0]

    def slope(scale, **options):
        return de.ols(f"level ~ I(x / scale) + {TWO_WAY}", frame, **options).fit().params.iloc[0]

    found = slope(3.0), slope(3.0, eval_env=1), slope(3.0, eval_env={"scale": 5.0})
    close(found, plain * np.array([3.0, scale, 5.0]))


def test_a_warning_points_at_the_callers_line():
    frame = graph().astype({"a": str})
    with pytest.warns(de.DyadicWarning) as seen:
        de.ols(f"level ~ x + {TWO_WAY}", frame)
    assert {each.filename for each in seen} == {__file__}
