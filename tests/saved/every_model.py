"""Save every model and derived object, beside the answers that this version gives for them.

It runs on every version since 0.1.0, and writes the file of that version's format. From tests/:

    python -m saved.every_model

A file is a dict of plain values. It holds the data, and for each case the pickled object and the
answer to each question, which is Python code about `it`. A released file is never written again.
"""

import copy
import lzma
import pickle
import threading
import warnings
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import statsmodels.api as sm

import dyadic_econ as de

from support import MODELS, TWO_WAY, build, graph, instrumented

FOLDER = Path(__file__).parent
FIRST_VERSION = not hasattr(de, "Family")
NODES = 9
THREE_WAY = "sender(a):t + receiver(b):t + absorb(a, b)"

# A question that a version cannot answer for a case, as after remove_data, is left out.
RESULTS = [
    *(f"it.{name}" for name in ("params", "bse", "pvalues", "nobs", "df_resid", "df_model", "llf")),
    *(f"it.{name}" for name in ("converged", "params_uncorrected", "fittedvalues", "rsquared")),
    "[len(it.dropped), len(it.omitted)]",
    "it.cov_type",
    "it.conf_int()",
    "it.cov_params()",
    "it.summary()",
    "it.t_test('x = z').pvalue",
    "it.predict(new)",
    "it.get_prediction(new).summary_frame()",
    "pd.concat(it.get_effects())",
    "pd.concat(it.get_effects(se=True))",
    "it.get_margeff().summary_frame()",
    "it.get_robustcov_results('HC1').bse",
    "it.get_robustcov_results('pair').bse",
    "it.get_robustcov_results('cluster', groups='group').bse",
    "it.influence_function.iloc[:5]",
    "it.counterfactual(data.assign(z=1)).average_effect()",
    "it.model.exog_names",
    "it.model.loglike(it.params)",
    "it.model.fit().params",
]
MODEL = ["it.exog_names", "it.endog", "it.fit().params", "it.fit().predict(new)"]


class Logistic(de.Family if not FIRST_VERSION else object):
    """A user's family."""

    extra, positive = {"spread": 1.0}, ("spread",)

    def loglike(self, y, eta, spread):
        error = (y - eta) / spread
        return error - 2 * np.logaddexp(0, error) - np.log(spread)

    def mean(self, eta):
        return eta


class OwnOLS(de.DyadicOLS):
    """A user's model."""


class OwnConnectivity(de.Connectivity):
    """A user's subclass of something other than a model."""


def cube(values):
    """A user's function."""
    return values**3


def path(number):
    return FOLDER / f"format{number}-every-model.pickle.xz"


def read(file):
    return pickle.loads(lzma.decompress(file.read_bytes()))


def ask(question, it, data):
    """The answer to a question, as text or as a flat list of numbers or names."""
    answer = eval(question, {"it": it, "data": data, "new": data[20:28], "pd": pd})
    if isinstance(answer, str) or hasattr(answer, "as_text"):
        return str(answer)
    return np.ravel(answer).tolist()


def make_data():
    data = instrumented(graph(NODES, seed=3, keep=1)).assign(gdp=lambda d: 2.0 * d["a"])
    data["count"] = 1 + data.index % 3
    data.loc[0, "x"] = np.nan
    data.loc[data["a"] == 1, ["flow", "link", "trips"]] = 0
    panel = graph(5, keep=1, periods=3).eval("flow = flow + 0.1")
    return {"pairs": data, "panel": panel}


def without_data(res):
    res = copy.deepcopy(res)
    res.remove_data()
    return res


def every_model(data):
    """Each model before a fit, after one, and without its data. gdp is absorbed."""
    for name in MODELS:
        if hasattr(de, name):
            yield f"{name} model", build(name, data, "x + z + gdp", range(NODES)), MODEL
            res = build(name, data, "x + z + gdp", range(NODES)).fit(cov_type="pair")
            yield name, res, RESULTS
            yield f"{name} without data", without_data(res), RESULTS
            yield f"{name} fitted model", res.model, MODEL


def options(data):
    for correction in ("analytic", "jackknife", "trace", "logdet"):
        model = build("logit" if correction != "jackknife" else "ols", data)
        yield f"correction {correction}", model.fit(bias_correction=correction), RESULTS
    steps = pd.DataFrame(np.abs(np.arange(NODES) - np.arange(NODES)[:, None]))
    covariances = {
        "nonrobust": None,
        "HC0": None,
        "twoway": None,
        "dyadic": None,
        "cluster": {"groups": "group"},
        "HAC": {"distance": steps, "bandwidth": 2},
    }
    for name, keywords in covariances.items():
        res = build("ppml", data).fit(cov_type=name, cov_kwds=keywords)
        yield f"covariance {name}", res, RESULTS
    model = build("ols", data, weights="weight", offset="shift")
    yield "weights and offset", model.fit(), RESULTS
    terms = "center(x) + z + C(group) + exp10(weight / 2) + cube(shift) + np.sqrt(weight)"
    res = build("ols", data, terms, eval_env={"np": np, "cube": cube}).fit()
    yield "formula", res, RESULTS
    model = OwnOLS.from_formula(f"level ~ x + z + {TWO_WAY}", data)
    yield "subclass", model.fit(), [*RESULTS, "type(it.model).__name__"]
    yield "subclass model", model, [*MODEL, "type(it).__name__"]
    if FIRST_VERSION:  # from format 2 on, a pickled method is outside the saved format
        yield "method", build("ppml", data).fit().predict, ["it(new)"]


def derived(data):
    logit = build("logit", data).fit()
    yield "margins", logit.get_margeff(), ["it.summary_frame()", "it.summary()"]
    yield "likelihood ratio", logit.lr_test("x = 0"), ["[it.statistic, it.pvalue, it.df]"]
    yield "summary", logit.summary(), ["it", "it.as_latex()"]
    paths = build("distribution_regression", data).fit()
    yield "band", paths.bands(seed=0), ["it.frame", "it.critical_value"]
    yield "paths summary", paths.summary(), ["it"]
    yield "counterfactual", paths.counterfactual(data.assign(z=1)), ["it.average_effect()"]
    for kind in (de.Connectivity, OwnConnectivity):
        weights = kind(1 - np.eye(3), list("abc"))
        yield kind.__name__, weights, ["it.eigenvalues.real", "type(it).__name__"]
    if hasattr(de, "fit_each"):
        fits = de.fit_each(de.ols, ["level ~ x + pair(a, b)", "level ~ absent"], data)
        yield "fits", fits, ["it.tidy()", "list(it.failed)"]
        three = build("ppml", data).fit("cluster", {"groups": ["a", "b", "group"]})
        slopes = de.ppml("flow ~ x + z + sender(a)[shift] + receiver(b)", data).fit("pair")
        yield "absorbed slopes", slopes, RESULTS
        yield "absorbed slopes without data", without_data(slopes), RESULTS
        yield "firth", build("logit", data).fit(bias_correction="firth"), RESULTS
        yield "three groupings", three, ["it.bse", "it.get_margeff().tidy()"]


def later_options(data):
    """What version 0.1.0 did not have."""
    yield "constraints", build("ppml", data).fit_constrained("x + z = 0.2"), RESULTS
    res = build("ols", data).fit(cov_type="dyadic", small_sample=True)
    yield "small sample", res, RESULTS
    yield "covariance HC3", build("ppml", data).fit(cov_type="HC3"), RESULTS
    yield "pairwise dyadic", build("pairwise_ols", data).fit(cov_type="dyadic"), RESULTS
    for kind in ("freq_weights", "sampling_weights"):
        yield kind, build("ppml", data, **{kind: "count"}).fit(), RESULTS
    family = sm.families.Binomial(sm.families.links.CLogLog())
    yield "cloglog", de.glm(f"link ~ x + z + {TWO_WAY}", data, family=family).fit(), RESULTS
    yield "own family", de.glm(f"level ~ x + z + {TWO_WAY}", data, family=Logistic()).fit(), RESULTS
    prediction = build("ppml", data).fit().get_prediction(data[20:28])
    yield "prediction", prediction, ["it.summary_frame()"]
    # A class that cannot be imported is pickled whole, with the path of its base.
    local = type("Local", (de.Family,), {"extra": {"spread": 2.0}, "__module__": "__main__"})
    yield "local family", cloudpickle.dumps(local()), ["it.extra['spread']"]
    for term in ("C(same(group))", "i(same(group), x)", "bs(same(weight), df=4)"):
        yield term, build("ols", data, f"z + {term}", eval_env={"same": same}).fit(), RESULTS
    yield "odd objects", with_odd_objects(data), RESULTS
    first = pickle.loads(read(path(1))["cases"]["formula"]["pickle"])
    yield "format 1 saved again", first, RESULTS


def same(values):
    """A user's function that takes any column."""
    return values


def with_odd_objects(data):
    """A result that holds each of Python's and pandas' types that has a record."""
    dates = pd.date_range("2020-03-01", periods=len(data))
    columns = {
        "whole": data["count"].astype("Int8"),
        "text": data["group"].astype("string"),
        "category": data["group"].astype("category"),
        "zoned": dates.tz_localize("Europe/Paris"),
        "month": dates.to_period("M"),
        "sparse": pd.arrays.SparseArray(data["z"]),
        "unsaved": threading.Lock(),
    }
    odd = {1: {1}, 2: frozenset([2]), 3: pd.NA, 4: dates[0], 5: pd.Interval(0, 1), 6: de.DyadicOLS}
    odd[7] = pd.MultiIndex.from_arrays([[1, 2], [3, 4]])
    return build("ols", data.assign(**columns), "z + I(x * len(odd))", eval_env={"odd": odd}).fit()


def panels(panel):
    model = de.ppml(f"flow ~ x + z + {THREE_WAY}", panel)
    yield "three-way", model.fit(cov_type="pair"), RESULTS
    res = model.fit(cov_type="hac-groupsum", cov_kwds={"time": "t", "maxlags": 1})
    yield "covariance hac-groupsum", res, RESULTS
    if FIRST_VERSION:
        return
    res = model.fit(cov_type="weidner-zylkin", bias_correction="analytic")
    yield "weidner-zylkin", res, RESULTS
    equilibrium = res.equilibrium(panel.assign(x=0), 4)
    yield "equilibrium", equilibrium, ["it.nodes", "it.flows", "it.conf_int(reps=5, seed=0).shape"]
    if hasattr(de, "staggered"):
        treated = panel.eval("on = (a > b) & (t >= 1 + a % 2)")
        options = {"treatment": "on", "time": "t", "control": "never"}
        res = de.staggered(f"flow ~ x + z + {THREE_WAY}", treated, **options).fit("pair")
        questions = ["it.att()", "it.att('event')", "it.summary()", "it.params", "it.bse"]
        questions += ["it.predict(new.assign(on=0))", "it.get_robustcov_results('HC1').att()"]
        yield "staggered", res, questions
        yield "staggered without data", without_data(res), questions
    if hasattr(de, "InputOutput"):
        taxed = panel.eval("rate = (0.2 + shift) * (a != b)").eval("flow = flow / (1 + rate) ** 9")
        res = de.ppml(f"flow ~ np.log1p(rate) + x + {THREE_WAY}", taxed).fit()
        tariffs = res.equilibrium(taxed.assign(rate=0), tariff="rate", period=2, deficits="zero")
        yield (
            "tariffs",
            tariffs,
            ["it.nodes", "it.sectors", "it.conf_int(reps=5)", "it.summary(reps=0)"],
        )
        cells = pd.DataFrame({"node": [0, 1], "sector": "goods", "value": [2.0, 3.0]})
        yield (
            "tables",
            de.InputOutput(cells.assign(input="goods"), cells, cells),
            ["it.final.value"],
        )
    res = model.fit()
    yield "park test", res.park_test(), ["it.power", "it.summary()"]
    yield "reset test", res.reset_test(), ["it.pvalue", "it.summary()"]


def record(it, questions, data):
    """The pickled object, and the answers of a copy that this version has loaded from it."""
    pickled = it if isinstance(it, bytes) else pickle.dumps(it)
    answers = {}
    for question in questions:
        try:
            answers[question] = ask(question, pickle.loads(pickled), data)
        except (AttributeError, NotImplementedError, de.DyadicError):
            continue
    return {"pickle": pickled, "answers": answers}


def main():
    warnings.simplefilter("ignore")
    frames, cases = make_data(), {}
    groups = [(every_model, "pairs"), (options, "pairs"), (derived, "pairs"), (panels, "panel")]
    if not FIRST_VERSION:
        groups.append((later_options, "pairs"))
    for group, frame in groups:
        for name, it, questions in group(frames[frame]):
            cases[name] = {"data": frame, **record(it, questions, frames[frame])}
    number = build("ols", frames["pairs"]).fit().__getstate__()["format"]
    data = {name: frame.to_dict("list") for name, frame in frames.items()}
    with path(number).open("xb") as file:
        file.write(lzma.compress(pickle.dumps({"data": data, "cases": cases})))


if __name__ == "__main__":
    from saved import every_model as importable  # so that pickle can name the classes above

    importable.main()
