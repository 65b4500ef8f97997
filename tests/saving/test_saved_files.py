"""A file is written whole or not at all, names nothing private, and is refused if damaged."""

import io
import os
import pickle
import re
import stat
import sys

import cloudpickle
import joblib
import numpy as np
import pytest

import dyadic_econ as de
from dyadic_econ._saving import pickling
from dyadic_econ._saving.checksum import checksum
from dyadic_econ.errors import SavedResultsError

from support import MODELS, TWO_WAY, build, close, fit, graph

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes and links")


def written(res):
    res.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("model", MODELS)
def test_a_full_disk_costs_neither_the_file_nor_the_data(model, tmp_path, monkeypatch):
    res, path = fit(model, graph(16)), tmp_path / "result"
    path.write_bytes(b"earlier")

    def full(descriptor):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="No space"):
            res.save(path, remove_data=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"earlier"
    close(res.get_robustcov_results("dyadic").params, res.params)
    res.save(path, remove_data=True)
    for each in (res, res.load(path)):
        with pytest.raises(SavedResultsError, match="remove_data"):
            each.get_robustcov_results("dyadic")


@posix
def test_links_and_permissions_stay(tmp_path):
    res, path, link = fit("ols", graph()), tmp_path / "result", tmp_path / "link"
    path.touch()
    res.save(tmp_path / "new")
    assert (tmp_path / "new").stat().st_mode == path.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    res.save(link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o640
    close(de.load(path).params, res.params)


def test_a_missing_place_is_named(tmp_path):
    for action in (fit("ols", graph()).save, de.load):
        with pytest.raises(FileNotFoundError, match="result"):
            action(tmp_path / "absent" / "result")


def test_results_follow_each_other_in_one_stream():
    results = [fit("ols", graph(), terms) for terms in ("x", "z")]
    file = io.BytesIO(b"".join(map(written, results)))
    for res in results:
        close(de.load(file).params, res.params)


@pytest.mark.parametrize("compress", [None, 0, "zlib", "gzip", "bz2", "xz"])
def test_damage_is_refused(compress, tmp_path):
    res, path = fit("ols", graph()), tmp_path / "result"
    res.save(path) if compress is None else joblib.dump(res, path, compress)
    whole = path.read_bytes()
    close(res.load(path).resid, res.resid)
    for place in range(0, len(whole) - 100, len(whole) // 15):
        spoiled = bytes(byte ^ 0x55 for byte in whole[place : place + 20])
        for data in (whole[:place], whole[:place] + spoiled + whole[place + 20 :]):
            path.write_bytes(data)
            with pytest.raises(SavedResultsError):
                res.load(path)


def test_one_changed_bit_in_a_coefficient_is_refused():
    res = fit("ols", graph())
    data = bytearray(written(res))
    data[data.index(res.params.to_numpy().tobytes())] ^= 1
    for load in (pickle.loads, lambda data: de.load(io.BytesIO(data))):
        with pytest.raises(SavedResultsError, match="changed since"):
            load(data)


def test_the_checksum_ignores_how_an_array_is_laid_out():
    array = np.arange(12.0).reshape(3, 4)
    twins = np.asfortranarray(array), array.astype(">f8"), array.repeat(2, axis=1)[:, ::2]
    assert {checksum([each]) for each in twins} == {checksum([array])} != {checksum([array.T])}


@pytest.mark.parametrize("payload", [None, {"@": "frame"}, {"@": "labelled results"}])
def test_a_broken_payload_is_refused(payload):
    class Broken:
        def __reduce__(self):
            return de._restore, ({"format": 2, "payload": payload},)

    with pytest.raises(SavedResultsError):
        de.load(io.BytesIO(pickle.dumps(Broken())))


def private_names(data):
    return re.findall(rb"dyadic_econ[.\w]*\._(?!restore)\w+", data)


@pytest.mark.parametrize("model", MODELS)
def test_a_local_subclass_names_nothing_private(model, monkeypatch):
    base = type(build(model, graph(16)))

    class Own(base):
        plain_fit = base.fit

    monkeypatch.setattr(de, model, Own.from_formula)
    res = fit(model, graph(16))
    monkeypatch.undo()
    data = written(res)
    assert not private_names(data)
    close(pickle.loads(data).model.plain_fit().params, res.params)


def test_a_subclass_of_connectivity_names_nothing_private():
    class Own(de.Connectivity):
        pass

    weights = Own(1 - np.eye(3), list("abc"))
    data = pickle.dumps(weights)
    assert not private_names(data)
    assert type(pickle.loads(data)) is Own
    close(pickle.loads(data).eigenvalues, weights.eigenvalues)


def test_a_function_that_uses_the_package_names_nothing_private():
    frame = graph()
    first = fit("logit", frame)
    used = [de.ols, de.DyadicOLS.from_formula, de.load, de.Family, de.simulate, type(first)]
    used += [first, first.predict, de.datasets.load_karate, de.errors.DataError]
    used += [getattr(de.simulate, name) for name in de.simulate.__all__]
    names = {"own": lambda v: v**3 * len(used)}
    res = build("ols", frame, "own(x)", eval_env=names).fit()
    data = written(res)
    assert not private_names(data)
    close(pickle.loads(data).predict(frame), res.fittedvalues)


def test_a_family_loads_after_its_base_has_moved(monkeypatch):
    class Normal(de.Family):
        def loglike(self, y, eta):
            return -((y - eta) ** 2) / 2

    Normal.helper = de.DyadicOLS.from_formula
    res = de.glm(f"level ~ x + {TWO_WAY}", graph(), family=Normal()).fit()
    assert not private_names(written(res))
    monkeypatch.setattr(pickling, "dumps", lambda value, write: cloudpickle.dumps(value))
    data = written(res)
    assert private_names(data)  # as 0.2.0 wrote it
    for module in (de.Family.__module__, de.DyadicOLS.from_formula.__module__):
        monkeypatch.setitem(sys.modules, module, None)
    close(pickle.loads(data).model.loglike(res.params), res.llf)
