"""A table's five formats have the same heads and cells, and every label stays text."""

import csv
import html
import io
import pickle
import re
import shutil
import subprocess

import pandas as pd
import pytest

import dyadic_econ as de

from support import fit, graph

FRAME = graph(12)
FORMATS = ["text", "latex", "html", "markdown", "csv"]
LABELS = ['a, "b"', "R&D_1 50% #{x}", "<b>|</b>", "*a* `b` $c$", "=A1", "[a](b)", "\\x ~^", "a\nb"]
LABELS += ["Île β≤ą", "中文 ế"]


@pytest.fixture(scope="module")
def fits():
    return {"One": fit("ols", FRAME), "Two": fit("ols", FRAME, "x"), "Three": fit("ppml", FRAME)}


def awkward():
    """The labels as rows, names of columns, an outcome, a title and notes."""
    frame = pd.DataFrame({"estimate": -0.5, "std_err": 0.25, "pvalue": 0.07}, LABELS)
    frame.attrs["outcome"] = LABELS[1]
    table = de.summary_col(dict.fromkeys(LABELS, frame), stars={"†": 0.1, "_": 0.01})
    table.add_title(LABELS[2])
    for label in LABELS:
        table.add_text(label)
    return table


def html_rows(text):
    rows = [re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row) for row in text.split("</tr>")[:-1]]
    assert not any("<" in cell for row in rows for cell in row)
    return [[html.unescape(cell) for cell in row] for row in rows]


def words(text):
    return [line.split() for line in text.splitlines() if line.strip("=- ")]


def test_columns_are_numbered_under_their_outcomes(fits):
    table = de.summary_col(fits, labels={"flow": "Trade"})
    assert list(table.tables[0].columns) == list(fits)
    numbers = ["(1)", "(2)", "(3)"]
    assert words(table.as_text())[:3] == [["level", "Trade"], numbers, list(fits)]
    assert html_rows(table.as_html())[:2] == [["", "level", "Trade"], ["", *numbers]]
    assert 'colspan="2"' in table.as_html()
    assert r" & \multicolumn{2}{c}{level} & Trade \\" in table.as_latex()
    assert r"\cmidrule(lr){2-3} \cmidrule(lr){4-4}" in table.as_latex()
    assert words(table.as_markdown().replace("|", ""))[0] == ["level", "level", "Trade"]
    read = pd.read_csv(io.StringIO(table.as_csv()), index_col=0)
    assert read.loc["x"].to_dict() == table.tables[0].loc["x"].to_dict()
    assert read.iloc[1].tolist() == numbers
    assert "level I" not in str(de.summary_col(list(fits.values())))


def test_it_shows_itself(fits):
    table = de.summary_col(fits, stars=True, info_dict={"Rows": lambda res: float(res.nobs)})
    assert repr(table) == str(table) == table.as_text() == str(pickle.loads(pickle.dumps(table)))
    assert table._repr_html_() == table.as_html()
    assert ["Rows", *(str(res.nobs) for res in fits.values())] in words(str(table))
    estimates, errors = str(table).splitlines()[6:8]
    assert estimates.index(".") == errors.index(".")


@pytest.mark.parametrize("name", FORMATS)
def test_edits_of_the_table_are_rendered(name, fits):
    table = de.summary_col(fits)
    table.tables[0] = table.tables[0].drop(index="Correction").rename(columns={"Three": "Last"})
    table.tables[0].loc["Sample"] = "Whole"
    table.add_dict({"Source": "Census"})
    table.add_title("Gravity")
    table.add_text("A note.")
    text = getattr(table, f"as_{name}")()
    assert all(word in text for word in ("Last", "flow", "Whole", "Census", "Gravity", "A note."))
    assert "Correction" not in text and "Three" not in text


def test_labels_stay_text():
    table, flat = awkward(), [label.replace("\n", " ") for label in LABELS]
    rows = html_rows(table.as_html())
    assert rows[2][1:] == [row[0] for row in rows[3::2]] == flat
    lines = table.as_text().splitlines()
    assert all(any(line.startswith(label + "  ") for line in lines) for label in flat)
    _, names, _, _, *rows = csv.reader(io.StringIO(table.as_csv()))
    assert names[1:] == [row[0] for row in rows[:20:2]] == [re.sub("^=", "'=", s) for s in LABELS]
    assert rows[0][1] == "-0.5000†"


def test_labels_stay_text_in_markdown():
    markdown = pytest.importorskip("markdown")
    table = awkward()
    table.add_text("1. Not a list")
    table.add_text("+ nor this")
    page = markdown.markdown(table.as_markdown(), extensions=["tables"])
    assert html_rows(page)[1:] == html_rows(table.as_html())[1:]
    assert not re.search(r"<(li|em|code|a|b)\b", page)


def test_latex_has_true_signs_and_floats_with_a_label():
    frame = pd.DataFrame({"estimate": [-0.5, 2e-12], "std_err": 1e-12, "pvalue": 0.07}, ["a", "b"])
    table = de.summary_col(frame, stars=True)
    assert (
        r"$-0.5000^{*}$" in table.as_latex() and r"$2.00\times10^{-12}{}^{*}$" in table.as_latex()
    )
    assert r"\begin{table}" not in table.as_latex()
    assert r"\label{tab:a_b}" in table.as_latex(label="tab:a_b")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_the_latex_compiles(packages, fits, tmp_path):
    tiny = pd.DataFrame({"estimate": -2e-12, "std_err": 1e-13, "pvalue": 0.0}, ["x"])
    plain = de.summary_col({**fits, "A column with a very long name": tiny}, stars=True)
    plain.add_dict({"Source": "Census"})
    summary = fits["One"].summary(xname=LABELS[-2:])
    tables = [plain.as_latex(), awkward().as_latex(), awkward().as_latex("a"), summary.as_latex()]
    opening = r"\documentclass{article}\usepackage{" + packages + r"}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([opening, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-2000:]
