"""What a fit has to tell its user, once as a warning and again in the summary."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dyadic_econ._design.design import Design
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import count, warn
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Mask
from dyadic_econ.errors import (
    ConvergenceWarning,
    DyadicWarning,
    OmittedRegressorWarning,
    SeparationWarning,
)

OMISSION = {
    "absorbed": "absorbed by the effects",
    "collinear": "collinear with earlier regressors",
    "separated": "separated (only perfectly predicted outcomes identified it)",
}


@saved("note")
class Note(NamedTuple):
    """A line for the summary. With a category, it is also a warning."""

    text: str
    category: type[DyadicWarning] | None = None


def announce(notes: list[Note]) -> None:
    for text, category in notes:
        if category:
            warn(category, text)


def node_facts(ends: Ends | None) -> dict[str, str]:
    """Count the nodes."""
    if ends is None:
        return {}
    sends, receives = ends.senders_and_receivers()
    facts = {"Nodes": f"{(sends | receives).sum():,}"}
    if ends.directed:
        facts["Senders, receivers"] = f"{sends.sum():,}, {receives.sum():,}"
    return facts


def design_notes(design: Design) -> list[Note]:
    """What building the design found; it has already warned."""
    missing = design.dropped.get("missing", np.arange(0))
    notes = [f"Dropped {design.source.show(missing)}: missing values."] if len(missing) else []
    return [Note(text) for text in (*design.schema.row_notes, *notes, *design.notes)]


def omission_notes(omitted: Mapping[str, str]) -> list[Note]:
    notes = []
    for reason, meaning in OMISSION.items():
        names = [name for name, why in omitted.items() if why == reason]
        if names:
            shown = ", ".join(names[:30]) + (f" and {len(names) - 30} more" if names[30:] else "")
            notes.append(Note(f"Omitted as {meaning}: {shown}.", OmittedRegressorWarning))
    return notes


def base_notes(design: Design, omitted: Mapping[str, str], certain: Mask) -> list[Note]:
    """Name a category's base level if it is the one whose outcomes are perfectly predicted."""
    recipe, notes = design.schema.recipe, []
    for term, base in recipe.bases.items() if recipe else ():
        columns = design.schema.terms[term]
        lost = [name for name in columns if omitted.get(name) == "separated"]
        if not lost:
            continue
        at_base = ~design.x[:, [design.schema.names.index(name) for name in columns]].any(axis=1)
        # The rows of an i()'s reference look like those where its number is zero.
        has_rows = design.x[~certain, design.schema.names.index(lost[-1])].any()
        replaced = recipe and term in recipe.indicators() and has_rows and certain.any()
        if replaced or (
            at_base.any() and (certain[at_base].all() or np.ptp(design.y[at_base]) == 0)
        ):
            text = (
                f"The base level {base!r} of {term} is perfectly predicted, so nothing can be "
                f"measured against it. The other levels are measured against {lost[-1]} instead. "
                "Choose another base with Treatment() or ref=."
            )
            notes.append(Note(text, SeparationWarning))
    return notes


def convergence_notes(converged: bool, iterations: int) -> list[Note]:
    text = (
        f"The fit has not converged after {count(iterations, 'iteration')}, so do not rely on "
        "these numbers. Raise maxiter, or look for extreme values."
    )
    return [] if converged else [Note(text, ConvergenceWarning)]
