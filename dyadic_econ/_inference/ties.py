"""For each covariance, which rows it ties together, its factor, and its sentence for the summary.

Every robust covariance is factor * sum over rows a, b of weight(a, b) * psi[a] psi[b]'. Each
function here takes a fit's rows, and gives that weight as a Dependence.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design import nodes
from dyadic_econ._design.panel import gravity_panel
from dyadic_econ._design.times import units_and_times
from dyadic_econ._effects.layout import EffectSet, Layout
from dyadic_econ._effects.projection import rank
from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._inference.dependence import Clustered, Dependence, Groups, Lagged, sharing_any
from dyadic_econ._inference.fitted_rows import FittedRows, shared_label_caution
from dyadic_econ._inference.hac import KERNELS, NORMS, Nearby, default_bandwidth
from dyadic_econ._util.grouping import compress, is_nested
from dyadic_econ._util.messages import (
    check_between,
    check_choice,
    check_count,
    count,
)
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import OptionError, UnsupportedError

FAINT = 0.1  # a kernel weight below this allows for next to no dependence

# The work doubles with each grouping, so these are as many as there may be.
ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth"]
FACTOR_OF_ROWS, FACTOR_OF_CLUSTERS = "hac", "cluster"  # statsmodels' words for use_correction


@dataclass(frozen=True)
class Ties:
    """What sets one covariance apart from the others."""

    label: str
    dependence: Dependence
    factor: float = 1.0
    clusters: int | None = None  # their number, which sets the degrees of freedom
    for_effects: Dependence | None = None  # where the effects' errors need other clusters
    effects_label: str = ""
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def by_row(rows: FittedRows) -> Ties:
    """Each row on its own."""
    return Ties(rows.name, rows.each_row)


def by_row_with_factor(rows: FittedRows) -> Ties:
    """The same, times the rows over their degrees of freedom."""
    return Ties(rows.name, rows.each_row, rows.nobs / rows.df_resid)


def by_pair(rows: FittedRows) -> Ties:
    """Rows with the same two nodes, in either order."""
    dependence = Clustered([Groups.of(rows.ends().pair_keys())])
    ties = _by_ends(rows, dependence, "pair", "rows with the same two nodes")
    return replace(ties, cautions=shared_label_caution(rows.ends()))


def by_sender_or_receiver(rows: FittedRows) -> Ties:
    """Two-way clustering. Undirected rows have no senders, so there it is by node."""
    ends, meaning = rows.ends(), "rows with the same sender or receiver"
    if not ends.directed:
        return by_node(rows, meaning)
    rows.flag_order("twoway errors")
    ties = _by_ends(rows, Clustered.two_way(ends.first, ends.second), "cluster", meaning)
    return replace(ties, **rows.for_effects({"sender": ends.first, "receiver": ends.second}))


def by_node(rows: FittedRows, meaning: str = "rows that share a node") -> Ties:
    """Rows that share a node, in any role."""
    ends = rows.ends()
    ties = _by_ends(rows, Clustered.dyadic(ends), "node", meaning)
    if ends.has_two_sides():
        # The sums are the same, but the smaller side must set the effective clusters.
        ties = replace(ties, dependence=Clustered.two_way(ends.first, ends.second))
    for_effects = rows.for_effects({"sender": ends.first, "receiver": ends.second})
    return replace(ties, cautions=shared_label_caution(ends), **for_effects)


def _by_ends(rows: FittedRows, dependence: Clustered, unit: str, meaning: str) -> Ties:
    sizes = " and ".join(count(groups.size, unit) for groups in dependence.groupings)
    factor = _inflation(dependence.fewest) if rows.corrected() else 1.0
    note = f"Covariance: {meaning} may be dependent ({sizes})."
    return Ties(rows.name, dependence, factor, dependence.fewest, notes=(note,))


def by_ordered_pair(rows: FittedRows) -> Ties:
    """Weidner and Zylkin's clusters. Pairs that are fitted exactly do not count in the factor."""
    rows.ends()
    panel = gravity_panel(rows.design)
    if objection := panel.objection:
        raise UnsupportedError(
            f"cov_type='weidner-zylkin' is not valid for this model: {objection}. "
            "cov_type='pair' with small_sample=True corrects for leverage here too."
        )
    pairs = Groups.of(rows.ends().pair_keys() if panel.symmetric else rows.ends().cell_keys())
    kept = panel.main_effects(rows.layout).without_singletons()
    clusters, order = len(compress(pairs.codes[0, kept])[1]), "un" * panel.symmetric + "ordered"
    note = (
        f"Covariance: clustered by {order} pair ({count(clusters, 'pair')}), with Weidner and "
        "Zylkin's correction for leverage."
    )
    factor, dependence = _inflation(clusters), Clustered([pairs])
    return Ties(rows.name, dependence, factor, clusters=clusters, notes=(note,))


def by_groups(rows: FittedRows) -> Ties:
    """Rows that share a group, in any of the caller's groupings."""
    given = _groupings(rows.options["groups"], rows.design.source.frame)
    codes = [rows.ids(each, "The cluster id").codes for each in given]
    rows.flag_groups_by_end(codes)
    dependence = sharing_any(codes)
    factor = 1.0
    if rows.corrected():
        factor = _inflation(dependence.fewest)
        factor *= 1 if rows.quadruples else (rows.nobs - 1) / _cluster_df(rows, codes)
    known = [each if isinstance(each, str) else getattr(each, "name", None) for each in given]
    names = [str(name or "groups") for name in known]
    sizes = [count(groups.size, "cluster") for groups in dependence.groupings]
    detail = " and ".join(f"{name} ({size})" for name, size in zip(names, sizes, strict=True))
    return Ties(
        f"cluster ({', '.join(names)})",
        dependence,
        factor,
        clusters=dependence.fewest,
        **rows.for_effects(_distinct(names, codes)),
        notes=(f"Covariance: clustered by {detail}.",),
    )


def _cluster_df(rows: FittedRows, codes: list[Ints]) -> float:
    """n less the parameters, leaving out effects that are nested in the clusters."""
    layout = rows.layout
    free = _not_nested(layout, codes)
    free_slopes = []
    if isinstance(layout, SlopedLayout):
        by_slope = enumerate(layout.slope_codes)
        free_slopes = [k for k, own in by_slope if not any(is_nested(own, g) for g in codes)]
    if len(free) == len(layout.sets) and len(free_slopes) == len(layout.slopes):
        return rows.df_resid
    part = layout.part(free, free_slopes) if isinstance(layout, SlopedLayout) else layout.only(free)
    # As in fixest and reghdfe, the constant that nested effects span still counts.
    left = rows.nobs - rows.slopes - rank(part[0]) - (bool(layout.sets) and not free)
    return left if left > 0 else np.nan


def by_period(rows: FittedRows) -> Ties:
    """Driscoll and Kraay: all rows of nearby periods, with Bartlett's weights."""
    if rows.options["time"] is None or rows.options["maxlags"] is None:
        raise OptionError("hac-groupsum needs cov_kwds={'time': a column, 'maxlags': a number}.")
    maxlags = check_count("maxlags", rows.options["maxlags"])
    times, notes = rows.times(maxlags)
    codes, distinct = compress(times)
    detail = f"{count(maxlags, 'lag')}, {count(len(distinct), 'period')}"
    return Ties(
        rows.name,
        Lagged(Groups(codes[None], len(distinct)), distinct, maxlags),
        _lag_factor(rows, len(distinct)),
        clusters=len(distinct),
        **rows.for_effects({"period": codes}),
        notes=(f"Covariance: Driscoll-Kraay, with Bartlett weights ({detail}).", *notes),
    )


def by_unit_and_period(rows: FittedRows) -> Ties:
    """Newey and West within each unit."""
    groups, time, maxlags = (rows.options[name] for name in ("groups", "time", "maxlags"))
    if maxlags is None or (groups is None and time is None):
        raise OptionError(
            "hac-panel needs cov_kwds={'groups': the units, 'time': a column, 'maxlags': a "
            "number}. If the rows are sorted by unit and time, one of the first two is enough."
        )
    maxlags = check_count("maxlags", maxlags)
    times, notes = (None, ()) if time is None else rows.times(maxlags)
    units, times = units_and_times(
        None if groups is None else rows.ids(groups, "The unit").codes, times
    )
    # Laid end to end with a gap, the units are one series in which none reaches the next.
    codes, places = compress(units * (times.max() + maxlags + 1) + times)
    size = int(units.max()) + 1
    detail = f"{count(maxlags, 'lag')}, {count(size, 'unit')}"
    return Ties(
        rows.name,
        Lagged(Groups(codes[None], len(places)), places, maxlags),
        _lag_factor(rows, size),
        clusters=size,
        **rows.for_effects({"unit": units}),
        notes=(f"Covariance: Newey-West within each unit ({detail}).", *notes),
    )


def _lag_factor(rows: FittedRows, clusters: int) -> float:
    correction = rows.options["use_correction"]
    if correction == FACTOR_OF_ROWS:
        return rows.nobs / rows.df_resid
    if correction == FACTOR_OF_CLUSTERS or rows.corrected():
        return _inflation(clusters) * (rows.nobs - 1) / rows.df_resid
    return 1.0


def by_distance(rows: FittedRows) -> Ties:
    """Rows whose senders and receivers are both near, with a kernel's weights."""
    options, ends = rows.options, rows.ends()
    kernel, norm, bandwidth = options["kernel"], options["norm"], options["bandwidth"]
    check_choice("kernel", kernel, KERNELS)
    check_choice("norm", norm, NORMS)
    rows.flag_order("HAC errors")
    codes, used = compress(np.r_[ends.first, ends.second])
    first, second = codes.reshape(2, -1)
    ends = replace(ends, first=first, second=second, labels=ends.labels[used])
    distance, cautions = _distances(options, ends.labels)
    if bandwidth is None:
        width = default_bandwidth(distance, ends, norm, rows.each_row.copies)
    else:
        width = 0.0 if bandwidth == 0 else check_between("bandwidth", bandwidth, 0, np.inf)
    dependence = Nearby(distance, ends, kernel, norm, width)
    if (heaviest := dependence.heaviest_neighbour()) == 0:
        cautions += (
            f"The HAC bandwidth of {width:.6g} leaves no weight off the diagonal, so only rows "
            "of the same pair may be dependent. Choose a larger bandwidth.",
        )
    elif dependence.is_flat():
        cautions += (
            "Most pairs of nodes are at the least distance, as with steps along dense weights, "
            "so HAC cannot tell near from far. Pass distance= or coords= in cov_kwds.",
        )
    elif bandwidth is None and heaviest < FAINT:
        cautions += (
            f"The default HAC bandwidth of {width:.6g} gives no neighbour a weight above "
            f"{heaviest:.2g}, so the errors are close to HC0's. Choose a larger bandwidth.",
        )
    origin = " (the 25th percentile of distances)" if bandwidth is None else ""
    note = f"Covariance: HAC, {kernel} kernel, {norm} norm, bandwidth {width:.6g}{origin}."
    rows.options["bandwidth"] = width
    return Ties(f"HAC ({kernel})", dependence, notes=(note,), cautions=cautions)


def _not_nested(layout: Layout, groupings: list[Ints]) -> list[EffectSet]:
    """The sets of effects that, in every grouping, have a level that spans several groups."""
    return [
        s for s in layout.sets if not any(is_nested(layout.codes[s.slots], g) for g in groupings)
    ]


def _distinct(names: list[str], codes: list[Ints]) -> dict[str, Ints]:
    """The groupings by name, even if two arrays have the same one."""
    if len(set(names)) < len(names):
        names = [f"the {ordinal} groups" for ordinal in ORDINALS[: len(names)]]
    return dict(zip(names, codes, strict=True))


def _inflation(clusters: int) -> float:
    return clusters / (clusters - 1) if clusters > 1 else np.nan


def _groupings(groups: Any, frame: pd.DataFrame) -> list[Any]:
    if isinstance(groups, pd.DataFrame):
        given = [groups.iloc[:, column] for column in range(groups.shape[1])]
    elif isinstance(groups, list | tuple) and _lists_groupings(groups, frame):
        given = list(groups)
    elif not isinstance(groups, str) and np.ndim(groups) == 2:
        given = list(np.asarray(groups).T)
    else:
        given = [] if groups is None else [groups]
    if not 1 <= len(given) <= len(ORDINALS):
        raise OptionError(
            f"cluster needs cov_kwds={{'groups': ...}}: one to {len(ORDINALS)} columns or arrays."
        )
    return given


def _lists_groupings(groups: Sequence[Any], frame: pd.DataFrame) -> bool:
    """Whether a list holds columns or their names, and not a label for each row."""
    if len(groups) <= 3:
        return True
    first = groups[0]
    is_label = isinstance(first, tuple) and (len(first) != len(frame) or len(groups) == len(frame))
    is_column = not is_label and np.ndim(first) > 0
    is_name = isinstance(first, str) and (first in frame or len(groups) <= len(ORDINALS))
    return is_column or (is_name and len(groups) != len(frame))


def _distances(options: Mapping[str, Any], labels: Any) -> tuple[Floats, tuple[str, ...]]:
    if (options["distance"] is None) == (options["coords"] is None):
        raise OptionError(
            "HAC needs one of cov_kwds={'distance': a labelled node x node frame} and "
            "cov_kwds={'coords': a frame indexed by node, with latitude and longitude}."
        )
    if options["coords"] is not None:
        return nodes.distances_from_coords(options["coords"], labels), ()
    distance = nodes.square(options["distance"], labels, "distance")
    uneven = ~np.isclose(distance, distance.T, rtol=1e-5, atol=0)
    nodes.refuse_cells(uneven, labels, "distance must be symmetric, but differs by direction")
    internal = distance.diagonal().any()
    np.fill_diagonal(distance, 0.0)
    caution = ("The distance from each node to itself was set to zero.",) if internal else ()
    return (distance + distance.T) / 2, caution
