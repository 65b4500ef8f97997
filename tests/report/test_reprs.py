"""All that the package returns says what it is, in a terminal and in a notebook."""

import pytest

import dyadic_econ as de

from support import MODELS, build, fit, graph


@pytest.fixture(scope="module")
def frame():
    return graph(16)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_and_its_results_show_themselves(name, frame):
    model = build(name, frame)
    assert model.formula in repr(model) and f"{len(frame)} rows" in repr(model)
    res = model.fit()
    first = f"{res.tidy()['estimate'].iloc[0]:.4g}"
    assert first in repr(res) and first in res._repr_html_()
    before = repr(res)
    res.remove_data()
    assert repr(res) == before and "no data" in repr(res.model)


def test_what_the_tools_return_shows_itself(frame):
    res, paths = fit("ppml", frame), fit("distribution_regression", frame)
    flows = de.simulate.trade_world(nodes=8, years=1).draw(seed=0)
    for each in (
        res.get_margeff(),
        res.get_margeff(at="all"),
        res.get_prediction(),
        res.get_influence(),
        res.reset_test(),
        paths.bands(reps=100),
        paths.counterfactual(frame.assign(x=0.0)),
        de.general_equilibrium(flows, "exporter", "importer", "trade", 0.1, 4),
    ):
        assert " at 0x" not in repr(each) and 2 < len(repr(each).splitlines()) < 40
        assert "<table" in each._repr_html_()


def test_a_repr_keeps_labels_as_text_and_repeats_the_warnings(frame):
    res = de.logit("link ~ I(x < 0) + z + I(2 * z) + sender(a)", frame).fit(maxiter=0)
    assert "has not converged" in repr(res) and "Omitted as collinear" in repr(res)
    assert "I(x &lt; 0)" in res._repr_html_()
