"""A label goes in, and text comes out that LaTeX or a spreadsheet shows without acting on it."""

import csv
import io
import re
from collections.abc import Iterable

LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        **{symbol: f"${symbol}$" for symbol in "<>|"},
    }
)
FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet computes a cell that opens with one
SIGNED_NUMBER = re.compile(r"[+-]([\d.,]+([eE][+-]?\d+)?|inf)[*%]*")  # perhaps with its stars


def csv_text(rows: Iterable[Iterable[str]]) -> str:
    """Write CSV, with an apostrophe before any cell that a spreadsheet would compute."""
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return file.getvalue()


def _inert(cell: str) -> str:
    """The cell as text that a spreadsheet will not compute."""
    text = cell.strip().replace("\r", "\n")  # the writer quotes only the line end that it uses
    is_formula = text.startswith(FORMULA_STARTS) and not SIGNED_NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text
