"""Save fits whose options a refit must repeat, and objects that carry the user's own things.

The file of format 2 was written under version 0.2.0. From tests/:

    python -m saved.refits

It is a dict of pickled objects. The tests build the same ones afresh, and compare the two.
"""

import lzma
import pickle
import warnings

from saved.every_model import FOLDER, OwnOLS

import dyadic_econ as de

from support import TWO_WAY, build, graph


def path(number):
    return FOLDER / f"format{number}-refits.pickle.xz"


def lags():
    formula = "level ~ x + absorb(a, b) + absorb(t) + dyad(a, b)"
    model = de.ols(formula, graph(6, keep=1, periods=4))
    return model.fit(bias_correction="analytic", correction_kwds={"lags": 1, "time": "t"})


def true_counts():
    model = de.ppml(f"trips ~ x + {TWO_WAY}", graph(9, keep=1))
    return model.fit(cov_type="nonrobust", bias_correction="logdet")


def second_method():
    """The model remembers only its last method."""
    model = build("distribution_regression", graph(12, keep=1))
    res = model.fit(method="corrected")
    model.fit(method="mle")
    return res


FITS = {
    "lags": lags,
    "trace": lambda: build("probit", graph(10, keep=1)).fit(bias_correction="trace"),
    "true counts": true_counts,
    "true counts under HC0": lambda: true_counts().get_robustcov_results("HC0"),
    "constraints": lambda: build("ppml", graph(9, keep=1)).fit_constrained("x + z = 0.2"),
    "second moments": lambda: build("pairwise_gmm", graph(9, keep=1), moments=2).fit(),
    "one lag": lambda: build(
        "network_ppml", graph(9), labels=range(9), lags=["sender"], fill="zero"
    ).fit(),
    "second method": second_method,
}


def with_attributes():
    """Some of these names are the package's own on other kinds of model and results."""
    res = OwnOLS.from_formula(f"level ~ x + {TWO_WAY}", graph(9)).fit()
    res.model.source, res.model.lags = "a survey", 2
    res._results.method = "by the book"
    res._results.other = res.get_robustcov_results("HC1")
    return res


def main():
    warnings.simplefilter("ignore")
    objects = {name: make() for name, make in FITS.items()} | {"attributes": with_attributes()}
    number = objects["lags"].__getstate__()["format"]
    with path(number).open("xb") as file:
        pickled = {name: pickle.dumps(each) for name, each in objects.items()}
        file.write(lzma.compress(pickle.dumps(pickled)))


if __name__ == "__main__":
    main()
