"""The example that goes from the fetched panel to a table for a paper."""

import os
import runpy
import shutil
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "examples" / "agreements.py"


def test_five_models_of_agreements_become_a_table(cache, capsys, tmp_path):
    upstream = Path(os.environ.get("DYADIC_ECON_DATA", ""), "upstream", "agtpa_applications.rda")
    if not upstream.exists():
        pytest.skip(f"{upstream.name} is not in DYADIC_ECON_DATA/upstream; see docs/data.md")
    cache.mkdir(parents=True)
    shutil.copy(upstream, cache)
    fits, latex = runpy.run_path(str(SCRIPT))["fits"], capsys.readouterr().out
    # The WTO's guide gives 0.557 for the model with pair effects.
    assert len(fits) == 5 and fits["Pairs"].params["rta"] == pytest.approx(0.557, abs=5e-4)
    assert len(SCRIPT.read_text().splitlines()) <= 15 and "(5)" in latex
    if shutil.which("pdflatex"):
        page = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
        (tmp_path / "page.tex").write_text(page % latex)
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "page.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_the_manual_shows_that_script():
    assert SCRIPT.read_text() in (SCRIPT.parents[1] / "docs" / "tables.md").read_text("utf-8")
