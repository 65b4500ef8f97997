"""The rows of a fit, as a covariance reads them: their ends, clusters and times.

A design and the covariance's options go in. Integer codes come out, with any cautions on the way.
"""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.ids import Coded, code, crossed
from dyadic_econ._data.spelling import lookalikes
from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._design.times import read_times
from dyadic_econ._effects.layout import Layout
from dyadic_econ._inference.dependence import Clustered, Groups, Independent, sharing_any
from dyadic_econ._inference.orientation import depend_on_order, looks_undirected
from dyadic_econ._util.grouping import Ends, is_nested
from dyadic_econ._util.messages import (
    check_flag,
)
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.typing import Ints


class FittedRows:
    """One fit's rows under one covariance. It collects the cautions that reading them gives."""

    def __init__(
        self,
        design: Design,
        rows: Ints,
        slopes: int,
        df_resid: float,
        name: str,
        options: Mapping[str, Any],
        quadruples: bool,
    ) -> None:
        self.design, self.rows, self.slopes = design, rows, slopes
        self.df_resid = df_resid if df_resid > 0 else np.nan
        self.name, self.options, self.quadruples = name, dict(options), quadruples
        self.cautions: list[str] = []
        weighting = design.weighting.take(rows)
        self.nobs, self.each_row = weighting.nobs(len(rows)), Independent(weighting.copies)

    def ends(self) -> Ends:
        return require_ends(self.design.ends, f"cov_type={self.name!r}").take(self.rows)

    def corrected(self) -> bool:
        return check_flag("use_correction", self.options["use_correction"])

    @cached_property
    def layout(self) -> Layout:
        whole = self.design.layout
        return whole if len(self.rows) == whole.rows else whole.take(self.rows)

    def for_effects(self, groupings: Mapping[str, Ints]) -> dict[str, Any]:
        """Scores sum to zero in a cluster that has effects, so pairs stand in for such clusters."""
        free = {name: codes for name, codes in groupings.items() if not self.has_effects(codes)}
        if len(free) == len(groupings):
            return {}
        pairs = self.ends().pair_keys() if self.design.ends else None
        dependence: Clustered | Independent
        if free:
            pairs = None if pairs is None or self.has_effects(pairs) else pairs
            dependence = sharing_any([*free.values(), *([] if pairs is None else [pairs])])
        else:
            dependence = self.each_row if pairs is None else Clustered([Groups.of(pairs)])
        label = " and ".join([*free, *["pair"] * (pairs is not None)]) or "HC0"
        return {"for_effects": dependence, "effects_label": label}

    def has_effects(self, groups: Ints) -> bool:
        """Whether each group is made up of whole levels of some effect."""
        return any(is_nested(levels, groups) for levels in self.layout.codes)

    @one_at_a_time()
    def ids(self, given: Any, what: str) -> Coded:
        source, rows = self.design.source, self.design.rows[self.rows]
        parts = _parts(given, source.frame)
        columns = [code(source.values(part, rows, what), what) for part in parts]
        what = f"{what} {given!r}" if isinstance(given, str) else what
        coded = crossed(columns) if columns[1:] else columns[0]
        advice = "A blank counts as missing. Fill it in, or drop those rows."
        source.refuse(coded.codes < 0, rows, f"{what} is missing", advice)
        for column in columns:
            if column.labels.dtype == object:
                self.cautions += lookalikes(column.labels.tolist(), what[0].lower() + what[1:])
        return coded

    def times(self, maxlags: int) -> tuple[Ints, tuple[str, ...]]:
        """Each row's place in time, and any note on the spacing."""
        given = self.options["time"]
        codes, labels = self.ids(given, "The time")
        places, remark, doubtful = read_times(self.design.source, given, labels, maxlags)
        self.cautions += [remark] if doubtful else []
        return places[codes], (remark,) if remark and not doubtful else ()

    def flag_order(self, what: str) -> None:
        """Caution against telling the two ends apart, where their order may mean nothing."""
        named = any(term.ends for term in self.design.schema.structure.absorbed)
        if self.design.ends and not named and looks_undirected(self.ends()):
            self.cautions.append(
                f"No pair appears in both orders, so the rows look undirected, but {what} depend "
                "on which end is listed first. If that order means nothing, write node(a, b) in "
                "the formula, or use cov_type='dyadic'."
            )

    def flag_groups_by_end(self, groupings: list[Ints]) -> None:
        if self.design.ends is None:
            return
        ends = self.ends()
        if ends.directed and any(term.ends for term in self.design.schema.structure.absorbed):
            return
        if not any(depend_on_order(groups, ends) for groups in groupings):
            return
        if ends.directed:
            self.flag_order("these clusters")
        else:
            self.cautions.append(
                "The rows are undirected, but these clusters depend on which end is listed first, "
                "and so part rows that share a node or a pair. Use cov_type='dyadic' or 'pair'."
            )


def _parts(given: Any, frame: pd.DataFrame) -> list[Any]:
    """The columns whose combinations are the groups, as in "a:year" or a MultiIndex."""
    if isinstance(given, pd.MultiIndex):
        return [given.get_level_values(level) for level in range(given.nlevels)]
    if isinstance(given, str) and given not in frame.columns:
        return [name.strip() for name in re.split(r"[:^#]", given)]
    return [given]


def shared_label_caution(ends: Ends) -> tuple[str, ...]:
    """Flag what looks like a panel whose two kinds of id happen to share numbers."""
    sends, receives = ends.senders_and_receivers()
    few, many = sorted([sends.sum(), receives.sum()])
    numbered = isinstance(ends.labels[0], int)
    if ends.directed and numbered and many >= 3 * few and (sends & receives).any():
        return (
            "Senders and receivers with the same number count as one node. If they are different "
            "things, such as firms and years, pass bipartite=True.",
        )
    return ()
