"""What a distribution regression has to tell of its thresholds, gathered into a few lines."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from dyadic_econ._design.design import Design
from dyadic_econ._distribution.sweep import Level
from dyadic_econ._estimate.notes import Note, base_notes
from dyadic_econ._util.messages import count
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import ConvergenceWarning, NotIdentifiedWarning, OmittedRegressorWarning


def level_note(level: Level, names: Sequence[str]) -> str:
    return level.failure or "; ".join(f"{names[c]} {why}" for c, why in level.omitted.items())


def level_notes(levels: Sequence[Level], names: Sequence[str]) -> list[Note]:
    """Gather each threshold's troubles into a few lines."""
    notes = []
    failures = Counter((level.failure, level.stalled) for level in levels if level.failure)
    for (failure, stalled), times in failures.items():
        category = ConvergenceWarning if stalled else NotIdentifiedWarning
        notes.append(Note(f"NaN at {count(times, 'threshold')}: {failure}.", category))
    omissions = Counter(item for level in levels for item in level.omitted.items())
    if omissions:
        shown = [f"{names[c]} {why} at {times}" for (c, why), times in sorted(omissions.items())]
        text = ", ".join(shown[:8] + ["..."] * bool(shown[8:]))
        notes.append(
            Note(
                f"Coefficients are NaN at some thresholds (see grid): {text}.",
                OmittedRegressorWarning,
            )
        )
    kept = [int(level.kept.sum()) for level in levels if not level.failure]
    if kept and min(kept) < max(len(level.kept) for level in levels):
        text = "Perfectly predicted rows are dropped threshold by threshold, leaving"
        notes.append(Note(f"{text} {min(kept):,} to {max(kept):,}."))
    return notes


def separated_bases(design: Design, levels: Sequence[Level], thresholds: Floats) -> list[Note]:
    """Name the base levels that are perfectly predicted, once for all their thresholds."""
    found: Counter[Note] = Counter()
    for level, threshold in zip(levels, thresholds, strict=True):
        if omitted := {design.schema.names[c]: why for c, why in level.omitted.items()}:
            binary = replace(design, y=1.0 * (design.y <= threshold))
            found.update(base_notes(binary, omitted, ~level.kept))
    return [
        Note(f"At {count(times, 'threshold')}: {note.text}", note.category)
        for note, times in found.items()
    ]
