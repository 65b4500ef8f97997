"""A page of tables goes in, as rows of texts, and plain text, HTML or Markdown comes out."""

import html
import re
import textwrap
from itertools import groupby
from typing import NamedTuple

from dyadic_econ._util.markup import markdown_text, one_line, text_width

GAP = "  "  # between the columns of plain text
NARROWEST_NOTES = 60  # characters, so that a narrow table does not break its legend
WHOLE_PART = re.compile(r"\(?-?\d+(?=\.\d)")  # what stands before a number's decimal point
STARRED = re.compile(r"-?[\d.]+(e[+-]\d+)?\*+")
RULE = "1px solid"


class Panel(NamedTuple):
    """One table. Each row starts with its label, and a rule separates the three parts."""

    head: list[list[str]]
    body: list[list[str]]
    foot: list[list[str]]
    spanned: bool = False  # whether equal neighbours in the first row share one cell

    @property
    def rows(self) -> list[list[str]]:
        return self.head + self.body + self.foot

    def spans(self, place: int) -> list[tuple[str, int, int]]:
        """The cells of a row of the head: the text, its first column, and how many it covers."""
        label, *cells = self.head[place]
        joined = [list(same) for _, same in groupby(cells)]
        out, start = [(label, 0, 1)], 1
        for group in joined if self.spanned and place == 0 else [[cell] for cell in cells]:
            out.append((group[0], start, len(group)))
            start += len(group)
        return out

    def underlined(self, place: int) -> bool:
        """Whether this row of the head holds the outcomes, which have rules beneath them."""
        return self.spanned and place == 0 and self.head[0][1:2] != ["(1)"]


class Page(NamedTuple):
    title: str
    panels: list[Panel]
    notes: list[str]


def as_text(page: Page) -> str:
    lines = [line for panel in page.panels if panel.rows for line in _text_panel(panel)]
    width = max(map(text_width, lines), default=0)
    title = [_centred(one_line(page.title), width)] if page.title else []
    parts = [part for note in page.notes for part in note.splitlines()]
    notes = [textwrap.fill(one_line(part), max(width, NARROWEST_NOTES)) for part in parts]
    return "\n".join(line.rstrip() for line in title + lines + notes)


def _text_panel(panel: Panel) -> list[str]:
    head, body, foot = ([list(map(one_line, row)) for row in part] for part in panel[:3])
    panel = Panel(head, _aligned(body), foot, panel.spanned)
    unspanned = panel.rows[panel.spanned :]
    widths = [max(map(text_width, column)) for column in zip(*unspanned or head, strict=True)]

    def room(start: int, size: int) -> int:
        return sum(widths[start : start + size]) + len(GAP) * (size - 1)

    for text, start, size in panel.spans(0) if head else ():
        for extra in range(text_width(text) - room(start, size)):
            widths[start + extra % size] += 1

    def line(cells: list[tuple[str, int, int]]) -> str:
        label = cells[0][0] + " " * (widths[0] - text_width(cells[0][0]))
        return GAP.join([label, *(_centred(text, room(at, size)) for text, at, size in cells[1:])])

    width = room(0, len(widths))
    lines = ["=" * width]
    for place in range(len(head)):
        spans = panel.spans(place)
        lines.append(line(spans))
        if panel.underlined(place):
            lines.append(line([("-" * room(at, n) * bool(text), at, n) for text, at, n in spans]))
    for part in filter(None, (panel.body, foot)):
        lines += ["-" * width] if len(lines) > 1 else []
        lines += [line([(cell, at, 1) for at, cell in enumerate(row)]) for row in part]
    return [*lines, "=" * width]


def _aligned(rows: list[list[str]]) -> list[list[str]]:
    """Pad the cells of each column to one width, with their decimal points in a line."""
    columns = [list(column) for column in zip(*rows, strict=True)]
    for cells in columns[1:]:
        before = [len(found[0]) if (found := WHOLE_PART.match(cell)) else 0 for cell in cells]
        most = max(before)
        padded = [" " * (most - size) + cell for cell, size in zip(cells, before, strict=True)]
        width = max(map(text_width, padded))
        cells[:] = [cell + " " * (width - text_width(cell)) for cell in padded]
    return [list(row) for row in zip(*columns, strict=True)]


def _centred(text: str, width: int) -> str:
    spare = max(width - text_width(text), 0)
    return " " * (spare // 2) + text + " " * (spare - spare // 2)


def as_html(page: Page) -> str:
    # A notebook would read text between two dollar signs as TeX, but not in these classes.
    lines = ['<div class="tex2jax_ignore mathjax_ignore">']
    for number, panel in enumerate(page.panels):
        style = "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid"
        lines.append(f'<table class="simpletable" style="{style}">')
        if page.title and number == 0:
            lines.append(f"<caption>{_escaped(page.title)}</caption>")
        lines.append("<thead>")
        for place in range(len(panel.head)):
            cells = [
                _html_cell("th", text, start, size, bool(text) and panel.underlined(place))
                for text, start, size in panel.spans(place)
            ]
            lines.append(f"<tr>{''.join(cells)}</tr>")
        lines.append("</thead>")
        for part in filter(None, (panel.body, panel.foot)):
            lines.append(f'<tbody style="border-top:{RULE}">')
            for row in part:
                cells = [_html_cell("td" if at else "th", text, at) for at, text in enumerate(row)]
                lines.append(f"<tr>{''.join(cells)}</tr>")
            lines.append("</tbody>")
        lines.append("</table>")
    if page.notes:
        lines.append(f'<p style="font-size:smaller">{"<br>".join(map(_escaped, page.notes))}</p>')
    return "\n".join([*lines, "</div>"])


def _html_cell(tag: str, text: str, start: int, size: int = 1, ruled: bool = False) -> str:
    style = f"text-align:{'center' if start else 'left'};font-weight:normal;padding:1px 8px"
    style += f";border-bottom:{RULE}" if ruled else ""
    span = f' colspan="{size}"' if size > 1 else ""
    return f'<{tag}{span} style="{style}">{_escaped(text)}</{tag}>'


def _escaped(text: str) -> str:
    return html.escape(one_line(text), quote=False)


def as_markdown(page: Page) -> str:
    """Markdown has one row of heads and no spans, so the rest of the head opens the body."""
    blocks = [f"**{markdown_text(page.title)}**"] if page.title else []
    for panel in (each for each in page.panels if each.rows):
        rows = panel.rows if panel.head else [[""] * len(panel.rows[0]), *panel.rows]
        # Stars that only follow a number open no emphasis, and read better as they are.
        rows = [[c if STARRED.fullmatch(c) else markdown_text(c) for c in row] for row in rows]
        widths = [max(3, *map(text_width, column)) for column in zip(*rows, strict=True)]
        rule = [":" + "-" * (widths[0] - 1), *(f":{'-' * (width - 2)}:" for width in widths[1:])]
        lines = []
        for row in [rows[0], rule, *rows[1:]]:
            cells = (c + " " * (w - text_width(c)) for c, w in zip(row, widths, strict=True))
            lines.append(f"| {' | '.join(cells)} |")
        blocks.append("\n".join(lines))
    # At the start of a paragraph, these would open a list.
    notes = [re.sub(r"^(\d*)([-+.)])(?= |-|$)", r"\1\\\2", markdown_text(n)) for n in page.notes]
    return "\n\n".join(blocks + notes) + "\n"
