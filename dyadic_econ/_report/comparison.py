"""The table that ``summary_col`` returns: a flat frame of cells goes in, and five formats come out.

The heads are added only in rendering, so a caller may edit ``tables[0]`` first.
"""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from dyadic_econ._report import formats, latex
from dyadic_econ._report.formats import Page, Panel
from dyadic_econ._report.rendering import Summary2
from dyadic_econ._report.stars import Stars
from dyadic_econ._util.markup import csv_text


class Head(NamedTuple):
    """What stands over a column, besides its number. Any part may be blank."""

    outcome: str
    name: str
    kind: str  # such as 'Odds ratio'


class Comparison(Summary2):
    """Several fits side by side. ``tables[0]`` holds the cells, as a DataFrame."""

    def __init__(self, cells: pd.DataFrame, heads: Mapping[str, Head], stars: Stars) -> None:
        super().__init__()
        self.add_df(cells, align="l")
        self._heads, self._stars = dict(heads), stars

    def as_text(self) -> str:
        """Return plain text, for a font of fixed width."""
        return formats.as_text(self._page())

    def as_latex(self, label: str = "") -> str:
        """Return LaTeX that needs the booktabs package; with a label, as a floating table."""
        return latex.as_latex(self._page(), label, self._stars)

    def as_html(self) -> str:
        """Return an HTML table that needs no style sheet."""
        return formats.as_html(self._page())

    def as_markdown(self) -> str:
        """Return a Markdown table with pipes, as GitHub and pandoc read."""
        return formats.as_markdown(self._page())

    def as_csv(self) -> str:
        """Return CSV. A label that a spreadsheet would compute gets a leading apostrophe."""
        title, (first, *others), notes = self._page()
        lines = [[title]] if title else []
        if first.head:  # a program that reads the file takes this row for the columns' names
            names = self._content()[1][0][0][0]
            lines += [names, *(row for row in first.head if row != names)]
        lines += first.body + first.foot + [row for panel in others for row in panel.rows]
        return csv_text(lines + [[]] * bool(notes) + [[note] for note in notes], self._stars.levels)

    def __repr__(self) -> str:
        return self.as_text()

    def _shown(self) -> list[pd.DataFrame]:
        """A row of whole numbers that are floats, as statsmodels' nobs is, needs no decimals."""
        first, *others = super()._shown()
        cells = first.to_numpy(object, copy=True)
        for row in cells:
            floats = [place for place, cell in enumerate(row) if isinstance(cell, float)]
            if all(row[place].is_integer() for place in floats):
                row[floats] = [f"{row[place]:.0f}" for place in floats]
        return [pd.DataFrame(cells, first.index, first.columns), *others]

    def _page(self) -> Page:
        title, grids, notes = self._content()
        panels = [Panel(rows[:header], rows[header:], []) for rows, header in grids]
        head, rows, _, _ = panels[0]
        if head and self.settings[0]["index"]:
            # The coefficients end with the last row of errors, which has no label.
            end = max(
                (place + 1 for place, row in enumerate(rows) if not row[0]), default=len(rows)
            )
            panels[0] = Panel(self._head_rows(head[0][1:]), rows[:end], rows[end:], spanned=True)
        return Page(str(title), panels, [str(note) for note in notes])

    def _head_rows(self, names: list[str]) -> list[list[str]]:
        heads, built = [], list(self._heads)
        for place, name in enumerate(names):
            renamed = len(names) == len(built) and built[place] not in names
            before = self._heads[built[place]] if renamed else Head("", "", "")
            heads.append(self._heads.get(name, Head(before.outcome, name, before.kind)))
        outcomes, shown, kinds = ([head[part] for head in heads] for part in range(3))
        numbers = [f"({place + 1})" for place in range(len(heads))]
        rows = [outcomes, numbers, [] if shown == outcomes else shown, kinds]
        return [["", *row] for row in rows if any(row)]
