"""statsmodels' summaries, with every label kept as text in HTML, LaTeX and CSV."""

import copy
import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_params

from dyadic_econ._report.digits import DECIMALS, legible
from dyadic_econ._util.markup import csv_text, latex_row, latex_stand_ins, latex_text

Grid = tuple[list[list[str]], bool]  # rows of cells, and whether the first is a header

DEFAULT_FORMAT = f"%.{DECIMALS}f"
# The columns of a table of coefficients that are in the coefficient's units: itself, its error and
# the ends of its interval. Each has the decimals of statsmodels' first kind of summary.
SCALED_COLUMNS = {0: 4, 1: 3, 4: 3, 5: 3}


class Escaped:
    """HTML, LaTeX and CSV from a title, grids of text and notes."""

    def _content(self) -> tuple[str, list[Grid], Sequence[str]]:
        raise NotImplementedError

    def as_html(self) -> str:
        title, grids, notes = self._content()
        lines = []
        for number, (rows, header) in enumerate(grids):
            lines.append('<table class="simpletable">')
            if title and number == 0:
                lines.append(f"<caption>{html.escape(title)}</caption>")
            for position, row in enumerate(rows):
                tags = ["th"] + ["th" if header and position == 0 else "td"] * (len(row) - 1)
                cells = [
                    f"<{t}>{html.escape(c, False)}</{t}>" for t, c in zip(tags, row, strict=True)
                ]
                lines.append(f"<tr>{''.join(cells)}</tr>")
            lines.append("</table>")
        return "\n".join(lines + [f"<p>{html.escape(note, False)}</p>" for note in notes])

    def as_latex(self, label: str = "") -> str:
        """Return LaTeX that needs the booktabs package; with a label, as a floating table."""
        title, grids, notes = self._content()
        lines = [r"\begin{table}", rf"\caption{{{latex_text(title)}}}"] if label else []
        lines += [rf"\label{{{label}}}"] if label else []
        lines.append(r"\begin{center}")
        if title and not label:
            lines.append(rf"\textbf{{{latex_text(title)}}}\par")
        for rows, header in grids:
            columns = "l" + "r" * (len(rows[0]) - 1) if header else "lr" * (len(rows[0]) // 2 + 1)
            lines += [rf"\begin{{tabular}}{{{columns[: len(rows[0])]}}}", r"\toprule"]
            for position, row in enumerate(rows):
                lines.append(latex_row(map(latex_text, row)))
                lines += [r"\midrule"] if header and position == 0 else []
            lines += [r"\bottomrule", r"\end{tabular}\par"]
        lines.append(r"\end{center}")
        lines += [rf"{{\footnotesize\noindent {latex_text(note)}\par}}" for note in notes]
        lines += [r"\end{table}"] * bool(label)
        return "\n".join(latex_stand_ins("".join(lines)) + lines)

    def as_csv(self) -> str:
        """Return CSV. A label that a spreadsheet would compute gets a leading apostrophe."""
        title, grids, notes = self._content()
        lines = [[title]] if title else []
        lines += [row for rows, _ in grids for row in rows]
        return csv_text(lines + [[]] * bool(notes) + [[note] for note in notes])

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class Coefficients(SimpleTable):
    """A summary's table of coefficients, which is often exported alone."""

    def as_csv(self, **options: Any) -> str:
        return super().as_csv(**options) if options else csv_text(_texts(self))


def _texts(table: SimpleTable) -> list[list[str]]:
    return [[str(cell.data).strip() for cell in row] for row in table]


class Summary(Escaped, summary.Summary):
    """The first kind of statsmodels summary."""

    def __init__(self, notes: Sequence[str] = ()) -> None:
        summary.Summary.__init__(self)
        self._notes: list[str] = []
        self.add_extra_txt(notes)

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        self._notes += etext
        wrapped = [textwrap.fill(note, 78, subsequent_indent="  ") for note in self._notes]
        self.extra_txt = "\n".join(wrapped) or None

    def add_table_params(
        self,
        res: Any,
        yname: Any = None,
        xname: Any = None,
        alpha: float = 0.05,
        use_t: bool = True,
    ) -> None:
        """Add statsmodels' table, with more digits where its own would hide a number."""
        header, *rows = summary.summary_params(res, yname, xname, alpha, use_t).data
        cells = [row[1:] for row in rows]
        scaled = np.c_[res.params, res.bse, res.conf_int(alpha)]
        for row, values in zip(cells, scaled, strict=False):
            for (column, decimals), value in zip(SCALED_COLUMNS.items(), values, strict=True):
                row[column] = legible(value, decimals).rjust(len(row[column]))
        names = [row[0] for row in rows]
        self.tables.append(Coefficients(cells, header[1:], names, txt_fmt=fmt_params))

    def _content(self) -> tuple[str, list[Grid], Sequence[str]]:
        grids = [(_texts(table), number > 0) for number, table in enumerate(self.tables)]
        return self.tables[0].title or "", grids, self._notes


class Summary2(Escaped, summary2.Summary):
    """The second kind, whose tables are frames."""

    def _shown(self) -> list[pd.DataFrame]:
        """The tables to print. Those in ``tables`` keep their numbers."""
        return [
            _legible_coefficients(frame)
            if "Coef." in frame and settings["float_format"] == DEFAULT_FORMAT
            else frame
            for frame, settings in zip(self.tables, self.settings, strict=True)
        ]

    def as_text(self) -> str:
        shown = copy.copy(self)
        shown.tables = self._shown()
        return summary2.Summary.as_text(shown)

    def _content(self) -> tuple[str, list[Grid], Sequence[str]]:
        grids = []
        for frame, settings in zip(self._shown(), self.settings, strict=True):
            cells = frame.map(lambda value, s=settings: _cell(value, s["float_format"]))
            rows = [[str(name) for name in frame.columns]] if settings["header"] else []
            rows += cells.to_numpy().tolist()
            if settings["index"]:
                stubs = [""] * settings["header"] + [str(label) for label in frame.index]
                rows = [[stub, *row] for stub, row in zip(stubs, rows, strict=True)]
            grids.append((rows, settings["header"]))
        return self.title or "", grids, self.extra_txt


def _legible_coefficients(frame: pd.DataFrame) -> pd.DataFrame:
    out = frame.astype(object)
    for place, name in enumerate(map(str, frame.columns)):
        if name in ("Coef.", "Std.Err.") or name.startswith("[") or name.endswith("]"):
            out.iloc[:, place] = [
                legible(v) if isinstance(v, float) else v for v in out.iloc[:, place]
            ]
    return out


def _cell(value: Any, float_format: str) -> str:
    return float_format % value if isinstance(value, float) else str(value).strip()


def frame_summary(
    title: str,
    facts: dict[str, str],
    table: pd.DataFrame,
    notes: Sequence[str],
    fmt: str = DEFAULT_FORMAT,
) -> Summary2:
    """Set out some facts, one table and its notes."""
    out = Summary2()
    out.title = title
    if facts:
        out.add_dict({f"{name}:": value for name, value in facts.items()})
        out.settings[0]["float_format"] = fmt  # statsmodels prints every table in the first's
    if table.size:
        out.add_df(table, float_format=fmt)
    for note in notes:
        out.add_text(note)
    return out
