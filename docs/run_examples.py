"""Run the Python blocks of the README and the manual, and write what each prints beneath it.

`python docs/run_examples.py` rewrites every page and redraws its figures. Name some pages to
rewrite only those. The tests check that the pages are up to date.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import matplotlib.pyplot as plt
import pandas as pd
from distributed import LocalCluster

from dyadic_econ import DyadicWarning

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)
WIDTH = 100


def pages():
    every = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    return [page for page in every if "```python" in page.read_text("utf-8")]


def fetched(page):
    """The data sets that a page's examples would download."""
    code = "".join(block[2] for block in BLOCK.finditer(page.read_text("utf-8")))
    return set(re.findall(r"fetch_(\w+)\(", code))


def local_cluster(**slurm_options):
    return LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
    )


def show_warning(message, category, *where):
    """Print the package's warnings as a reader would see them, less the file and the line."""
    if issubclass(category, DyadicWarning):
        print(textwrap.fill(f"{category.__name__}: {message}", WIDTH - 20, subsequent_indent="  "))


def rewritten(page):
    """The page's text with fresh output. Figures are saved in the current folder."""
    text, namespace = page.read_text("utf-8"), {}

    def with_output(block):
        padding = "\n" * text.count("\n", 0, block.start(2))  # so that errors give the page's line
        with contextlib.redirect_stdout(io.StringIO()) as screen:
            exec(compile(padding + block[2], str(page), "exec"), namespace)
        printed = re.sub(r" +$", "", screen.getvalue(), flags=re.MULTILINE).strip("\n")
        return block[1] + (f"\n```text\n{printed}\n```\n" if printed else "")

    sys.modules["dask_jobqueue"] = SimpleNamespace(SLURMCluster=local_cluster)
    with (
        warnings.catch_warnings(),
        mock.patch("warnings.showwarning", show_warning),
        pd.option_context("display.width", WIDTH, "display.max_columns", 20),
    ):
        warnings.simplefilter("default", DyadicWarning)
        try:
            return BLOCK.sub(with_output, text)
        finally:
            plt.close("all")
            del sys.modules["dask_jobqueue"]


def update(page):
    """Rewrite a page and its figures. Any other file that an example saves is thrown away."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(rewritten(page), "utf-8")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, page.parent)


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or pages():
        update(page)
