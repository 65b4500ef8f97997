"""How an object shows itself: a title, a table and notes go in, and text or HTML comes out."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._inference.inference import Inference
from dyadic_econ._report.tidy import coefficients
from dyadic_econ._util.messages import count

MOST_ROWS = 20  # a longer table shows its two ends
WIDTH = 88  # of a note in a terminal


class Shown(NamedTuple):
    title: str
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()

    def text(self) -> str:
        lines = [self.title]
        if self.table is not None and len(self.table):
            lines.append(self.table.to_string(max_rows=MOST_ROWS, float_format=_number))
        notes = (textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in self.notes)
        return "\n".join([*lines, *notes])

    def html(self) -> str:
        """A notebook would read text between two dollar signs as TeX, but not in this class."""
        parts = [f"<p><b>{html.escape(self.title)}</b></p>"]
        if self.table is not None and len(self.table):
            parts.append(self.table.to_html(max_rows=MOST_ROWS, float_format=_number))
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _number(value: float) -> str:
    return f"{value:.4g}"


def as_text(self: Any) -> str:
    """The __repr__ of a class whose method _shown gives a Shown."""
    return self._shown().text()


def as_html(self: Any) -> str:
    """Its _repr_html_."""
    return self._shown().html()


def of_results(kind: str, inference: Inference[Any]) -> Shown:
    """The coefficients, with whatever the fit has warned of."""
    estimate = inference.estimate
    facts = [count(estimate.nobs, "row"), f"{inference.label} errors"]
    facts += [f"{estimate.correction} correction"] if estimate.correction else []
    title = f"<{kind} of {estimate.schema.outcome}: {', '.join(facts)}; see summary()>"
    table = coefficients(inference.headline(), 0.05)
    table = table.drop(columns="df") if np.isinf(table["df"]).all() else table
    warned = [note.text for note in inference.all_notes() if note.category]
    return Shown(title, table.rename_axis(None) if table.index.nlevels == 1 else table, warned)
