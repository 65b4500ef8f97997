"""No fit or tool of a network model changes an earlier result, or depends on one."""

import numpy as np
import pytest

from support import build, graph

ACTIONS = {
    "stopped": lambda model, res: model.fit(maxiter=0),
    "loose": lambda model, res: model.fit(tol=0.1),
    "started": lambda model, res: res.model.fit(start_params=res.params / 2, maxiter=1),
    "profile": lambda model, res: res.profile(3),
    "loglike": lambda model, res: res.model.loglike(res.params / 2),
    "hessian": lambda model, res: model.hessian(res.params / 2),
    "predict": lambda model, res: model.predict(res.params / 2),
    "stripped": lambda model, res: model.fit().remove_data(),
}


def network():
    return build("network_ppml", graph(10), "x + z + I(2 * x)", range(10))


def numbers(res):
    model = res.model
    parts = res.params, res.bse, model.exog, model.endog, res.predict(), model.score(res.params / 3)
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("first", [{}, {"maxiter": 0}], ids=str)
@pytest.mark.parametrize("action", ACTIONS)
def test_results_stand_alone(action, first):
    model, untouched = network(), network().fit(**first)
    res = model.fit(**first)
    ACTIONS[action](model, res)
    np.testing.assert_array_equal(numbers(res), numbers(untouched))
    np.testing.assert_array_equal(numbers(model.fit(tol=0.01)), numbers(network().fit(tol=0.01)))


def test_an_ordinary_fit_keeps_its_model():
    model = network()
    assert model.fit().model is model and model.fit("pair").model is model
    assert np.isfinite(model.exog).all()


def test_starting_values_need_no_earlier_fit():
    params = network().fit().params.to_numpy()
    np.testing.assert_allclose(network().fit(start_params=params).params, params, atol=1e-6)
