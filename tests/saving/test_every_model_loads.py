"""What each version saved gives the answers that it gave then. Only public members are used."""

import io
import pickle
import pickletools
import re
from functools import cache
from importlib.util import find_spec

import cloudpickle
import pandas as pd
import pytest
from saved import every_model

import dyadic_econ as de

from support import MODELS, close

FILES = {file.name.split("-")[0]: file for file in every_model.FOLDER.glob("*-every-model.*")}
contents = cache(lambda version: every_model.read(FILES[version]))
CASES = [(version, name) for version in sorted(FILES) for name in contents(version)["cases"]]


LAST_DIGIT = 1e-3  # of the numbers that a summary prints
# Errors that are computed on request, by formulas that were corrected after 0.2.0. A loaded result
# must give what a new fit gives.
EFFECTS_AND_MARGINS = {"pd.concat(it.get_effects(se=True))", "it.get_margeff().summary_frame()"}
INTERVALS = {"it.get_prediction(new).summary_frame()"}
CORRECTED = {
    "three-way": EFFECTS_AND_MARGINS | INTERVALS,
    "covariance hac-groupsum": EFFECTS_AND_MARGINS | INTERVALS,
    "weidner-zylkin": EFFECTS_AND_MARGINS,
    "small sample": INTERVALS | {"it.t_test('x = z').pvalue"},
}


def frame(version, name):
    return pd.DataFrame(contents(version)["data"][contents(version)["cases"][name]["data"]])


@cache
def new_fit(version, name):
    group = every_model.later_options if name == "small sample" else every_model.panels
    return next(it for case, it, _ in group(frame(version, name)) if case == name)


def slope_rows(summary):
    """The numbers in the lines that hold a slope. Their digits and the notes may change."""
    rows = [line.split()[1:] for line in summary.splitlines() if re.match(r"[xz] +-?\d", line)]
    return [float(word) for row in rows for word in row]


def check(it, version, name):
    answers, data = contents(version)["cases"][name]["answers"], frame(version, name)
    assert answers
    for question, expected in answers.items():
        actual = every_model.ask(question, it, data)
        if version in ("format1", "format2") and question in CORRECTED.get(name, ()):
            expected = every_model.ask(question, new_fit(version, name), data)
        if question == "it.summary()" and slope_rows(expected):
            close(slope_rows(actual), slope_rows(expected), 0, LAST_DIGIT)
        elif isinstance(expected, str) or any(isinstance(item, str) for item in expected):
            assert actual == expected, question
        else:
            close(actual, expected, 1e-6, 1e-7)


@pytest.mark.parametrize(("version", "name"), CASES)
def test_the_answers_are_those_of_the_version_that_saved(version, name):
    pickled = contents(version)["cases"][name]["pickle"]
    holds_arrow = any(argument == "pyarrow.lib" for _, argument, _ in pickletools.genops(pickled))
    if holds_arrow and not (find_spec("pyarrow") and int(pd.__version__.split(".")[0]) >= 3):
        pytest.skip("pickle itself reads this object's frames, and needs pandas 3 and pyarrow")
    check(pickle.loads(pickled), version, name)
    if name != "method":  # which today's format does not hold
        check(pickle.loads(cloudpickle.dumps(de.load(io.BytesIO(pickled)))), version, name)


@pytest.mark.parametrize("version", sorted(FILES))
def test_every_model_of_a_version_is_in_its_file(version):
    later = {"glm", "negativebinomial", "tobit", "iv", "pairwise_gmm"}
    models = set(MODELS) - later if version == "format1" else set(MODELS)
    names = {f"{model}{kind}" for model in models for kind in ("", " model", " without data")}
    assert names <= contents(version)["cases"].keys()
