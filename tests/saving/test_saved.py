"""Results saved in every released format load whole."""

import copy
import gzip
import io
import pickle
import pickletools
import re
import shutil
import subprocess
import sys
import threading
from decimal import Decimal
from enum import Enum
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import dyadic_econ as de
from dyadic_econ._legacy import foreign
from dyadic_econ._saving import records
from dyadic_econ._saving.schema import FORMAT
from dyadic_econ.errors import SavedResultsError

from support import MODELS, build, close, fit, graph, instrumented

FOLDER = Path(__file__).parent.with_name("saved")
WITHOUT_EFFECTS = de.DistributionRegression | de.PairwiseGMM | de.PairwiseLogit | de.PairwiseOLS


def answers(res, frame, whole):
    """Numbers from every part of a result."""
    out = [res.params, res.bse, [res.nobs, len(res.dropped), len(res.omitted)]]
    if isinstance(res.model, de.DistributionRegression):
        out += [res.counterfactual(frame.assign(z=1)).average_effect()] if whole else []
    elif whole:
        out += [res.get_robustcov_results("HC1").bse]
        if not isinstance(res.model, de.DyadicIV | de.PairwiseGMM):
            out += [[res.model.loglike(res.params)]]
    if not isinstance(res.model, WITHOUT_EFFECTS):
        frame = instrumented(frame) if isinstance(res.model, de.DyadicIV) else frame
        out += [res.predict(frame), pd.concat(res.get_effects(se=whole))]
    return np.concatenate([np.ravel(part).astype(float) for part in out])


@pytest.mark.parametrize("number", [1, 2, 3])
def test_format_loads(number):
    frame, cases = read(f"format{number}")
    assert len(cases) >= 2 * 8
    for res, whole, expected in cases:
        assert "Results" in str(res.summary())
        close(answers(res, pd.DataFrame(frame), whole), expected, 1e-6, 1e-7)


def gravity_answers(res, ge, park, reset):
    edges = ge.conf_int(reps=5, seed=0)
    out = [res.bse, res.predict(graph(6, keep=1, periods=3)), ge.nodes, ge.flows, edges.shape]
    return np.concatenate([*map(np.ravel, out), [park.power, reset.pvalue]])


def test_equilibria_and_tests_load():
    objects, expected = read("format2-gravity")
    close(gravity_answers(*objects), expected, 1e-6)


def python(code, folder):
    """Run code in a new process, in which this file can be imported."""
    paths = [str(folder), str(Path(__file__).parent), *sys.path]
    start = f"import sys; sys.path[:0] = {paths!r}\n"
    done = subprocess.run(
        [sys.executable, "-c", start + code], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_every_format_loads_without_pyarrow(tmp_path):
    calls = ["format_1_in_every_shape()", *(f"format_loads({number})" for number in (1, 2, 3))]
    code = ["sys.modules['pyarrow'] = None", "import test_saved as t"]
    python("\n".join(code + [f"t.test_{call}" for call in calls]), tmp_path)


def read(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


def test_format_1_in_every_shape():
    """Saved under pandas 3 with pyarrow: other covariances, and many types of column."""
    frame, results, _ = read("format1-more")
    for saved, errors, predicted in results:
        res = pickle.loads(saved)
        for each in (res, pickle.loads(pickle.dumps(res))):
            close(each.bse, errors)
            close(each.predict(pd.DataFrame(frame)), predicted)
            by_text, by_category = (
                each.get_robustcov_results("cluster", groups=c) for c in ("s", "cat")
            )
            close(by_text.bse, by_category.bse)
            assert each.effective_clusters.notna().all()


def test_other_objects_pickled_with_format_1():
    for saved, call, expected in read("format1-more")[2]:
        close(eval(call, {"it": pickle.loads(saved)}), expected, 1e-6)


def typed_frame():
    frame = graph(16)
    n, dates = len(frame), pd.date_range("2020-03-01", periods=len(frame)).take(range(len(frame)))
    gappy = pd.Series(np.arange(n) % 3).mask(frame.index == 2)
    columns = {
        **{name: gappy.astype(name) for name in ("Int8", "Float64", "int64[pyarrow]", "category")},
        **{name: frame["group"].mask(gappy.isna()).astype(name) for name in ("string", object)},
        "truth": (gappy > 0).astype("boolean"),
        "date": dates,
        "zoned": dates.tz_localize("Europe/Paris"),
        "period": dates.to_period("M"),
        "bins": pd.cut(frame["x"], 3),
        "sparse": pd.arrays.SparseArray(frame["z"]),
        "mixed": [
            [Decimal(1), pd.NA, dates[0], (1, "a"), dates[0].date()][k % 5] for k in range(n)
        ],
    }
    frame = frame.assign(**{str(name): values for name, values in columns.items()})
    return frame.set_axis(pd.MultiIndex.from_arrays([frame["group"], dates], names=["g", None]))


def test_frames_come_back_as_they_were():
    frame = typed_frame()
    restored = records.Reader()(pickle.loads(pickle.dumps(records.Writer()(frame))))
    pd.testing.assert_frame_equal(restored, frame, check_freq=False)


def named_in(data):
    """The modules and names that a pickle imports."""
    found = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Spy(io.BytesIO(data)).load()
    return {
        name
        for name in found
        if name.split(".")[0] not in ("numpy", "builtins", "datetime", "decimal")
    }


@pytest.mark.parametrize("model", MODELS)
def test_a_file_names_only_the_entry_point(model):
    frame = typed_frame()
    names = {"gdp": pd.Series(np.arange(16.0)), "pd": pd}
    terms = "x:b.map(gdp) + bs(weight, df=4) + C(group, Sum) + C(pd.cut(shift, [-9, 0, 9]))"
    res = build(model, frame, terms, eval_env=names).fit(cov_type="dyadic")
    objects = [res, res.model]
    if model == "distribution_regression":
        objects += [res.bands(seed=0), res.counterfactual(frame)]
    objects += [res.get_margeff()] if model == "logit" else []
    for each in objects:
        data = pickle.dumps(each)
        assert named_in(data) == {"dyadic_econ._restore"}
        assert not any(
            isinstance(arg, bytes) and b"dyadic" in arg for _, arg, _ in pickletools.genops(data)
        )


@pytest.mark.parametrize("model", MODELS)
def test_save_pickle_and_joblib_agree(model, tmp_path):
    frame, path = graph(16), tmp_path / "result"
    res = fit(model, frame)
    res.save(str(path))
    joblib.dump(res, tmp_path / "job")
    for loaded in (
        de.load(path),
        joblib.load(tmp_path / "job"),
        pickle.loads(pickle.dumps(res, 2)),
    ):
        close(answers(loaded, frame, True), answers(res, frame, True), 1e-12)
        assert str(loaded.summary()) == str(res.summary())


def test_a_file_survives_renaming_classes(tmp_path):
    twin = shutil.copytree(Path(de.__file__).parent, tmp_path / "dyadic_econ")
    for bundled in Path(de.__file__).parents[1].glob("dyadic_econ.libs"):  # of a repaired wheel
        shutil.copytree(bundled, tmp_path / bundled.name)
    shutil.copytree(Path(de.datasets.__file__).parent, twin / "datasets", dirs_exist_ok=True)
    for path in twin.rglob("*.py"):
        if "_legacy" not in path.parts:
            text = re.sub(
                r"\b(Layout|Schema|Covariance|PPMLResults)\b", r"New\1", path.read_text("utf-8")
            )
            path.write_text(text, "utf-8")
    check = "from dyadic_econ._effects.layout import NewLayout\nimport test_saved as t\n"
    python(check + "t.test_format_loads(2)\nt.test_format_loads(3)", tmp_path)


def test_a_function_from_another_python_is_not_run(monkeypatch):
    frame = graph()
    saved = pickle.dumps(build("ols", frame, "log(x)", eval_env={"log": lambda v: v**3}).fit())
    with monkeypatch.context() as patch:
        patch.setattr(records, "PYTHON", "CPython 3.99")
        res = pickle.loads(saved)
        assert "log(x)" in str(res.summary())
        with pytest.raises(SavedResultsError, match=r"'log'.*saved under CPython 3\.1"):
            res.predict(frame)
    close(pickle.loads(pickle.dumps(res)).predict(frame), res.fittedvalues)


# The bytecode of lambda v: np.log(v) in each version.
BYTECODE = {
    (3, 11): "9700740000000000000000000000a0010000000000000000000000000000000000000000"
    "7c00a6010000ab0100000000000000005300",
    (3, 12): "9700740000000000000000006a030000000000000000000000000000000000007c00ab01"
    "0000000000005300",
    (3, 13): "95005b000000000000000000520300000000000000000000000000000000000055003501"
    "0000000000002400",
}


@pytest.mark.parametrize("version", BYTECODE)
def test_format_1_recognises_another_pythons_code(version):
    assert foreign.is_this_pythons(bytes.fromhex(BYTECODE[version])) == (
        version == sys.version_info[:2]
    )


def test_what_cannot_be_saved_is_named_when_it_is_needed():
    lock, frame = threading.Lock(), graph()
    frame["held"] = lock
    res = build("ols", frame, "log(x)", eval_env={"log": lambda v: v**3 * bool(lock)}).fit()
    loaded = pickle.loads(pickle.dumps(res))
    close(loaded.get_robustcov_results("cluster", groups="group").params, res.params)
    with pytest.raises(SavedResultsError, match="'log'"):
        loaded.predict(frame)
    with pytest.raises(SavedResultsError, match="'held'"):
        loaded.get_robustcov_results("cluster", groups="held")


class Mine(de.DyadicOLS):
    pass


def test_a_callers_subclass(monkeypatch):
    frame = graph()
    res = Mine.from_formula("level ~ own(x) | a", frame, eval_env={"own": lambda v: v**3}).fit()
    saved = pickle.dumps(res)
    assert named_in(saved) == {"dyadic_econ._restore"}
    assert type(pickle.loads(pickle.dumps(res.model))) is Mine
    monkeypatch.delattr(sys.modules[__name__], "Mine")
    loaded = pickle.loads(saved)
    assert str(loaded.summary()) == str(res.summary())
    close(loaded.predict(frame), res.fittedvalues)
    with pytest.raises(SavedResultsError, match="Mine"):
        loaded.model.fit()


def test_odd_objects_keep_their_meaning():
    frame, loop = graph(), []
    loop.append(loop)
    frame["loop"] = [loop] * len(frame)
    frame["when"] = pd.Timestamp("2020-01-15 22:00", tz=tz.tzoffset("own", -18000))
    names = {"table": np.ma.masked_less(np.arange(14.0) ** 2, 5), "np": np}
    term = "I(x * np.ma.filled(table, 99)[a] * when.dt.hour)"
    res = build("ols", frame, term, eval_env=names).fit()
    loaded = pickle.loads(pickle.dumps(res))
    close(loaded.predict(loaded.model._design.source.frame), res.fittedvalues)


def test_copies_and_mapped_files_are_independent(tmp_path):
    res, path = fit("ols", graph()), tmp_path / "result"
    copy.copy(res).remove_data()
    joblib.dump(res, path)
    close(de.load(path).resid, res.resid)
    joblib.load(path, mmap_mode="r").save(str(path))
    close(de.load(path).resid, res.resid)


Side = Enum("Side", "home away")


def test_lost_labels_leave_the_summary(monkeypatch):
    frame = graph().assign(side=lambda d: d["z"].map({0: Side.home, 1: Side.away}))
    res = fit("ols", frame, "x + absorb(side)")
    saved = pickle.dumps(res)
    monkeypatch.delattr(sys.modules[__name__], "Side")
    loaded = pickle.loads(saved)
    assert str(loaded.summary()) == str(res.summary())
    with pytest.raises(SavedResultsError, match=r"labels of 'side'.*Side"):
        loaded.predict(frame)


def write_todays_file():
    """From tests/, run `python -m saving.test_saved`. A released file is never written again."""
    frame, cases = graph(12), []
    for model in MODELS:
        res = build(model, frame, labels=range(12)).fit(cov_type="dyadic")
        bare = copy.deepcopy(res)
        bare.remove_data()
        for each, whole in ((res, True), (bare, False)):
            cases.append((each, whole, answers(each, frame, whole).tolist()))
    with (FOLDER / f"format{FORMAT}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps((frame.to_dict("list"), cases))))


if __name__ == "__main__":
    write_todays_file()
