"""Every example in the README and the manual runs, and prints what its page shows."""

import os
import re
import runpy
import shutil
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import pytest

from dyadic_econ.datasets import _sources

from support import close

ROOT = Path(__file__).parents[1]
examples = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/run_examples.py")))
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?)")


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """A cache with whatever fetched files are at hand, so that no page downloads any."""
    folder, data = tmp_path_factory.mktemp("cache"), os.environ.get("DYADIC_ECON_DATA")
    if data and Path(data, "upstream").exists():
        shutil.copytree(Path(data, "upstream"), folder, dirs_exist_ok=True)
        folder.chmod(0o700)
    return folder


def same_line(shown, printed):
    """Equal but for spaces and the last digit, which another processor may round the other way."""
    old, new = (NUMBER.split(re.sub(r"\s+", " ", line)) for line in (shown, printed))
    return old[::2] == new[::2] and all(
        abs(a - b) <= Decimal(1).scaleb(a.as_tuple().exponent)
        for a, b in zip(map(Decimal, old[1::2]), map(Decimal, new[1::2]), strict=True)
    )


def test_only_the_last_digit_may_differ():
    assert same_line("x  0.125  -1.0e-05", "x 0.126 -1.1e-05")
    for other in ["x 0.127 12", "y 0.125 12", "x 0.125 13", "x -0.125 12", "x 0.125"]:
        assert not same_line("x 0.125 12", other)


@pytest.mark.parametrize("page", examples.pages(), ids=lambda page: page.name)
def test_a_page_shows_what_its_examples_print(page, tmp_path, monkeypatch, cache):
    for name in examples.fetched(page):
        file = getattr(_sources, name.upper()).name
        if not (cache / file).exists():
            pytest.skip(f"upstream/{file} is not in DYADIC_ECON_DATA; see docs/data.md")
    monkeypatch.setenv("DYADIC_ECON_CACHE", str(cache))
    monkeypatch.chdir(tmp_path)
    shown, printed = page.read_text("utf-8").splitlines(), examples.rewritten(page).splitlines()
    for old, new in zip(shown, printed, strict=True):
        assert same_line(old, new), f"Run: python docs/run_examples.py {page.relative_to(ROOT)}"
    drawn = {figure.name for figure in tmp_path.glob("*.png")}
    assert drawn == set(re.findall(r"\]\(([\w-]+\.png)\)", "".join(shown)))
    assert all((page.parent / name).exists() for name in drawn)


def test_an_update_keeps_the_figures_and_touches_no_other_file(tmp_path):
    page, own = tmp_path / "page.md", tmp_path / "mine.pickle"
    saving = "for name in ['a.png', 'mine.pickle']:\n    open(name, 'w').close()"
    code = f"```python\n{saving}\nprint(1)\n```\n"
    page.write_text(code, "utf-8")
    own.write_bytes(b"mine")
    examples.update(page)
    assert page.read_text("utf-8") == code + "\n```text\n1\n```\n"
    assert own.read_bytes() == b"mine" and (tmp_path / "a.png").exists()


@pytest.mark.parametrize("lesson", ["linear", "binary", "count"])
def test_a_lesson_gives_the_same_numbers_with_dummies_and_with_effects(lesson):
    table = runpy.run_path(str(ROOT / f"examples/course/{lesson}.py"))["table"].astype(float)
    assert table.notna().all(axis=None)
    close(table["dyadic_econ"], table["statsmodels"], 1e-6)
