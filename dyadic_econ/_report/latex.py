"""A page of tables goes in, as rows of texts, and LaTeX comes out that needs only booktabs."""

import re

import numpy as np

from dyadic_econ._report.formats import Page, Panel
from dyadic_econ._report.stars import Stars
from dyadic_econ._util.markup import latex_row, latex_stand_ins, latex_text

NUMBER = re.compile(r"(\(?)(-?\d+(?:\.\d+)?)(?:e([+-]\d+))?(\)?)(.*)", re.DOTALL)
LONGEST_HEAD = 20  # characters to a column; a longer head, such as a formula, is wrapped
HEAD_WIDTH = 9  # of such a head, in ems to a column
SHRINK = (  # a table that is too wide, if the document has graphicx
    r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\box0}}\fi\fi"
)


def as_latex(page: Page, label: str, stars: Stars) -> str:
    """The tables are set in a box first, so that the notes can take their width."""
    title = latex_text(page.title)
    lines = []
    if label:
        lines += [rf"\caption{{{title}}}", rf"\label{{{label}}}", r"\smallskip"]
    elif title:
        lines.append(rf"\textbf{{{title}}}\par\nopagebreak\smallskip")
    panels = [panel for panel in page.panels if panel.rows]
    notes = [
        _legend(stars) if note and note == stars.legend else latex_text(note) for note in page.notes
    ]
    for panel in panels:
        lines += [r"\sbox0{%", *_tabular(panel, stars), "}%", SHRINK, r"\parbox{\wd0}{\box0"]
        if notes and panel is panels[-1]:
            lines += [r"\smallskip\footnotesize\raggedright\noindent"]
            lines += [rf"{note}\par" for note in notes]
        lines.append(r"}\par" if panel is panels[-1] else r"}\par\medskip")
    opening = [r"\begin{table}", r"\centering"] if label else [r"\begin{center}"]
    closing = r"\end{table}" if label else r"\end{center}"
    return "\n".join([*opening, *latex_stand_ins("".join(lines)), *lines, closing])


def _tabular(panel: Panel, stars: Stars) -> list[str]:
    lines = [rf"\begin{{tabular}}{{l{'c' * (len(panel.rows[0]) - 1)}}}", r"\toprule"]
    for place in range(len(panel.head)):
        spans = panel.spans(place)
        lines.append(latex_row(_head(text, size) for text, _, size in spans))
        if panel.underlined(place):
            rules = (rf"\cmidrule(lr){{{at + 1}-{at + size}}}" for text, at, size in spans if text)
            lines.append(" ".join(rules))
    for part in filter(None, (panel.body, panel.foot)):
        lines += [r"\midrule"] if lines[-1] != r"\toprule" else []
        for label, *cells in part:
            lines.append(latex_row([latex_text(label), *(_cell(cell, stars) for cell in cells)]))
    return [*lines, r"\bottomrule", r"\end{tabular}%"]


def _head(text: str, size: int) -> str:
    out = latex_text(text.replace(" <= ", " ≤ "))
    if len(text) > LONGEST_HEAD * size:
        out = rf"\parbox[t]{{{HEAD_WIDTH * size}em}}{{\centering\strut{{}}{out}\strut}}"
    return rf"\multicolumn{{{size}}}{{c}}{{{out}}}" if size > 1 else out


def _cell(text: str, stars: Stars) -> str:
    """A number gets a true minus sign, a power of ten and raised stars."""
    found = NUMBER.fullmatch(text)
    if not found or (found[5] and found[5] not in stars.levels):
        return latex_text(text)
    opening, digits, power, closing, symbol = found.groups()
    digits += rf"\times10^{{{int(power)}}}" if power else ""
    digits = f"${digits}$" if power or digits.startswith("-") else digits
    return (opening + digits + closing + _raised(symbol)).replace("$$", "{}" if power else "")


def _raised(symbol: str) -> str:
    if symbol.strip("*"):
        return rf"\textsuperscript{{{latex_text(symbol)}}}"
    return f"$^{{{symbol}}}$" if symbol else ""


def _legend(stars: Stars) -> str:
    levels = {symbol: np.format_float_positional(level) for symbol, level in stars.levels.items()}
    return ", ".join(rf"{_raised(symbol)}\,$p<{level}$" for symbol, level in levels.items())
