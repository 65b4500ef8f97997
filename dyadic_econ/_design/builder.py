"""Drop the incomplete rows, and assemble a design from those that are left.

Formulas and arrays both take this path. The source, the effect terms and the options go in first,
then the gaps in the outcome and the regressors, and last their values. A checked design comes out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import Coded, code_columns
from dyadic_econ._data.source import Source
from dyadic_econ._design import offsets, weights
from dyadic_econ._design.design import Design
from dyadic_econ._design.effects import Effect, code_effects, code_ends
from dyadic_econ._design.schema import Schema
from dyadic_econ._design.screening import check_design, refuse_infinite
from dyadic_econ._design.slopes import AbsorbedSlopes
from dyadic_econ._design.structure import EffectTerm, Structure
from dyadic_econ._effects.basis import Traits
from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.messages import check_choice, check_flag
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, DataWarning, MissingIdWarning, OptionError


@dataclass(frozen=True)
class Options:
    """What the caller can say about the rows, beside the formula."""

    missing: str = "drop"
    bipartite: bool = False
    by_row: Mapping[str, Any] = field(default_factory=dict)  # any weights and offset, by keyword
    keep_missing_outcome: bool = False  # such rows then stay, with NaN for y
    takes_offset: bool = False
    censors: bool = False  # whether the outcome may be minus infinity
    takes_instruments: bool = False

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("drop", "raise", "none"))
        check_flag("bipartite", self.bipartite)
        if self.by_row.keys() >= set(weights.PRECISIONS):
            raise OptionError("weights and var_weights are the same thing. Give one of them.")


class Builder:
    """Reads the ids, weights and offsets once, and keeps them in step as rows are dropped."""

    def __init__(self, source: Source, structure: Structure, options: Options) -> None:
        if options.bipartite and not structure.directed:
            raise OptionError("bipartite=True needs sender() and receiver(), or dyad().")
        self._source, self._structure, self._options = source, structure, options
        self._rows: Ints = source.chosen
        self._dropped: Ints = np.arange(0)
        self._warnings: list[tuple[str, type[DataWarning]]] = []
        self._ids = code_columns(
            {name: source.column(name, self._rows) for name in structure.columns}
        )
        self._by_row = {
            name: as_floats(source.values(given, self._rows, name), name)
            for name, given in options.by_row.items()
        }

    def add_warning(self, text: str, category: type[DataWarning] = DataWarning) -> None:
        """Hold a warning back until the design is built, since an error may come first."""
        self._warnings.append((text, category))

    def drop_incomplete(self, gaps: Mapping[str, Mask]) -> Mask:
        """Drop the rows with these gaps or without an id, a weight or an offset; mark the rest."""
        gaps = {name: mask for name, mask in {**gaps, **self._own_gaps()}.items() if mask.any()}
        missing = reduce(np.logical_or, gaps.values(), np.zeros(len(self._rows), dtype=bool))
        if missing.all():
            worst = sorted(gaps, key=lambda name: -gaps[name].sum())[:4]
            causes = ", ".join(f"{name} in {gaps[name].sum():,}" for name in worst)
            raise DataError(f"No rows are left of {len(missing):,}. Missing values: {causes}.")
        if self._options.missing != "drop":
            problem = f"Values of {', '.join(gaps)} are missing"
            self._source.refuse(missing, self._rows, problem, "Use missing='drop'.")
        if gaps:
            self._dropped, self._rows = self._rows[missing], self._rows[~missing]
            self._by_row = {name: values[~missing] for name, values in self._by_row.items()}
            for name, coded in self._ids.items():
                codes, used = compress(coded.codes[~missing])
                self._ids[name] = Coded(codes, coded.labels[used])
        return ~missing

    def _own_gaps(self) -> dict[str, Mask]:
        """The rows that lack each id, weight and offset. A weight of zero counts as lacking."""
        gaps, show = {}, self._source.show
        for name, coded in self._ids.items():
            gaps[f"the id {name}"] = absent = coded.codes < 0
            if absent.any():
                self.add_warning(
                    f"The id {name!r} is missing or blank in {show(self._rows[absent])}. If an id "
                    "is the text 'NA', as for Namibia, read the file with keep_default_na=False.",
                    MissingIdWarning,
                )
        for name, values in self._by_row.items():
            gaps[name] = np.isnan(values)
            if name not in offsets.KEYWORDS and (zero := values == 0).any():
                gaps[name] |= zero
                self.add_warning(f"A weight of zero counts as missing: {show(self._rows[zero])}.")
        return gaps

    def _code(self, terms: Sequence[EffectTerm]) -> tuple[tuple[Effect, ...], Layout]:
        rows, bipartite = len(self._rows), self._options.bipartite
        return code_effects(self._structure, terms, self._ids, rows, bipartite)

    def finish(
        self,
        y: Floats,
        x: Floats,
        traits: Traits,
        outcome: str,
        names: list[str],
        offset: Any = 0.0,
        offset_notes: Sequence[str] = (),
        z: Floats | None = None,
        slope_x: Floats | None = None,
        **schema_fields: Any,
    ) -> Design:
        """Assemble and check the design, from arrays that hold only the rows kept.

        y is (rows,), x is (rows, names), and z is (rows, instruments). `offset` is the sum of the
        formula's offset terms. Other keywords are fields of the schema.
        """
        source, rows, by_row = self._source, self._rows, self._options.by_row
        uncensored = np.where(y == -np.inf, 0.0, y) if self._options.censors else y
        with np.errstate(all="ignore"):
            if not np.isfinite(x.sum() + uncensored.sum()):
                refuse_infinite(source, rows, uncensored, x, outcome, names)
        effects, layout = self._code(self._structure.effects)
        if slope_x is not None:
            terms, levels = self._code(self._structure.slopes)
            slopes = AbsorbedSlopes.of(self._structure, terms, levels, slope_x, layout.size)
            slopes.check(layout, levels, slope_x)
            layout, schema_fields["slopes"] = slopes.lay_out(layout, levels, slope_x), slopes
        for name in self._by_row.keys() & offsets.KEYWORDS:
            offset = offset + offsets.in_index(name, self._by_row[name], source, rows)
        row_weights, weighting = weights.combine(self._by_row, source, rows)
        schema = Schema(
            outcome=outcome,
            names=names,
            structure=self._structure,
            effects=effects,
            offset=_column_or_flag(by_row.get("offset")),
            exposure=_column_or_flag(by_row.get("exposure")),
            weighted=any(name in by_row for name in weights.PRECISIONS),
            precision_column=weights.precision_column(by_row),
            population_columns=weights.population_columns(by_row),
            row_notes=(*weights.describe(by_row), *offset_notes),
            **schema_fields,
        )
        design = Design(
            schema=schema,
            source=source,
            rows=rows,
            y=np.array(y),
            x=x,
            weights=row_weights,
            offset=offset + np.zeros(len(rows)) if np.ndim(offset) else np.zeros(len(rows)),
            layout=layout,
            ends=code_ends(self._structure, self._ids, self._options.bipartite),
            dropped={"missing": self._dropped} if len(self._dropped) else {},
            traits=traits,
            weighting=weighting,
            instruments=z,
        )
        for text, category in self._warnings:
            design = design.with_note(text, category)
        with np.errstate(all="ignore"):
            return check_design(design, self._ids)


def _column_or_flag(given: Any) -> str | bool:
    """How the schema records an offset: its column's name, or whether an array was given."""
    return given if isinstance(given, str) else given is not None
