"""Results of earlier formats refit with their own options, and keep what the user put on them."""

import io
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from saved import every_model, refits

import dyadic_econ as de
from dyadic_econ._index.estimator import IndexEstimator
from dyadic_econ._legacy import format2
from dyadic_econ._saving.checksum import checksum
from dyadic_econ._saving.records import PYTHON, Reader, Writer
from dyadic_econ._saving.schema import FORMAT

from support import MODELS, close

SAVED = every_model.read(refits.path(2))
EVERY_MODEL = {number: every_model.read(every_model.path(number))["cases"] for number in (1, 2)}


def payload(pickled):
    """The records in a file of format 2."""

    class Unread(pickle.Unpickler):
        def find_class(self, module, name):
            return (lambda state: state) if name == "_restore" else super().find_class(module, name)

    return Unread(io.BytesIO(pickled)).load()["payload"]


@pytest.mark.parametrize("name", refits.FITS)
def test_a_refit_is_that_of_a_new_fit(name):
    old, new = pickle.loads(SAVED[name]), refits.FITS[name]()
    estimate = old._inference.estimate
    close(estimate.refit(estimate.given).params, np.asarray(new.params), 1e-5, 1e-7)
    if name != "constraints":  # which node_influence refuses
        close(old.node_influence(), new.node_influence(), 1e-4, 1e-6)


@pytest.mark.parametrize("name", ["lags", "trace", "true counts under HC0", "constraints"])
def test_a_placebo_is_that_of_a_new_fit(name, monkeypatch):
    """It adds a column, so the constraints must have their labels."""
    old, new = pickle.loads(SAVED[name]), refits.FITS[name]()
    refit, found = IndexEstimator.refit, []

    def watched(*args):
        found.append(refit(*args))
        return found[-1]

    def draws(given):  # the table's rates are too coarse to tell the fits apart
        found.clear()
        de.simulate.placebo(given, ["HC0"], reps=3, seed=0)
        assert len(found) == 3
        return [estimate.params for estimate in found]

    monkeypatch.setattr(IndexEstimator, "refit", watched)
    close(draws(old), draws(new), 1e-5, 1e-7)
    assert not np.allclose(draws(old), draws(new.model), rtol=1e-4)


@pytest.mark.parametrize("correction", ["analytic", "trace", "logdet"])
def test_format_1_keeps_its_correction(correction):
    old = pickle.loads(EVERY_MODEL[1][f"correction {correction}"]["pickle"])
    new = old.model.fit(bias_correction=correction)
    close(old.node_influence(), new.node_influence(), 1e-4, 1e-6)


def test_the_users_attributes_stay():
    old = pickle.loads(SAVED["attributes"])
    for res in (old, pickle.loads(pickle.dumps(old))):
        assert type(res.model) is every_model.OwnOLS
        assert (res.model.source, res.model.lags, res.method) == ("a survey", 2, "by the book")
        assert res.other.cov_type == "HC1" and res.other.model is res.model


@pytest.mark.parametrize("number", [1, 2])
def test_no_attribute_of_ours_is_taken_for_the_users(number):
    for name, case in EVERY_MODEL[number].items():
        if name.removesuffix(" without data") in MODELS:
            results = Writer()(pickle.loads(case["pickle"]))["results"]
            assert results["attributes"] == results["model"]["attributes"] == {}, name


@pytest.mark.parametrize("name", MODELS)
def test_an_upgrade_leaves_its_input_and_shares_the_design(name):
    records = payload(EVERY_MODEL[2][name]["pickle"])
    before, results = checksum(records), format2.upgrade(records)["results"]
    assert checksum(records) == before
    assert results["inference"]["estimate"]["rows"]["design"] is results["model"]["data"]["design"]


def test_records_inside_the_users_pickle_are_upgraded():
    records = payload(SAVED["trace"])
    held = [SimpleNamespace(record=each) for each in (records, records["results"]["model"])]

    class Pickler(pickle.Pickler):
        def persistent_id(self, value):
            return value.record if isinstance(value, SimpleNamespace) else None

    Pickler(file := io.BytesIO(), 4).dump(held)
    foreign = {"@": "foreign", "text": "held", "python": PYTHON, "bytes": file.getvalue()}
    res, model = Reader()(format2.upgrade(foreign))
    assert res.model is model
    close(res.bse, pickle.loads(SAVED["trace"]).bse)


def test_a_lost_object_keeps_the_format_of_its_bytes():
    foreign = {"@": "foreign", "text": "held", "python": PYTHON, "bytes": b"cno_such\nname\n."}
    assert Writer()(Reader()(format2.upgrade(foreign)))["format"] == 2
    assert Writer()(every_model.cube)["format"] == FORMAT
