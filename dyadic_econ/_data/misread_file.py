"""Explain a missing column by a mistake in how the file was read.

A frame and the name that it lacks go in, and a sentence for the error message comes out.
"""

import re
from typing import Any

import pandas as pd

SEPARATORS = ";,\t| "
TITLE_ROWS = 20  # how far down to look for a header that was read as data
UNNAMED = re.compile(r"Unnamed: \d+|\d+|_duplicated_\d+|")  # what readers call a nameless column


def misreading_hint(frame: pd.DataFrame, name: str) -> str:
    """Say so if the name is inside a long header, or among the first rows; otherwise ""."""

    def separator(cell: Any) -> str | None:
        """The mark that would split the name out of this cell."""
        for mark in SEPARATORS:
            parts = [part.strip(" \"'\ufeff") for part in str(cell).split(mark)]
            # An ordinary name may have spaces, unless it is the only one.
            if name in parts and len(parts) > 1 and (mark != " " or frame.shape[1] == 1):
                return mark
        return None

    def holds_name(cell: Any) -> bool:
        return isinstance(cell, str) and (cell.strip() == name or separator(cell) is not None)

    for header in frame.columns:
        if mark := separator(header):
            return (
                f" It is part of the header {str(header)[:60]!r}, so the file was read with the "
                f"wrong separator. Pass sep={mark!r} to pandas.read_csv."
            )
    unnamed = sum(UNNAMED.fullmatch(str(header)) is not None for header in frame.columns)
    if 2 * unnamed < frame.shape[1] - 1:  # a title row leaves most columns without a name
        return ""
    top = frame.head(TITLE_ROWS)
    for number, (label, row) in enumerate(zip(top.index, top.to_numpy(object), strict=True)):
        cells = [*(label if isinstance(label, tuple) else [label]), *row]
        if any(map(holds_name, cells)):
            return (
                f" The name is in row {number + 1} of the data, so a title row was read as the "
                "header. Read the file again with skiprows= or header=."
            )
    return ""
