"""Bind a covariance to the rows of a fit: find its clusters, times and distances."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.ids import Coded, code, crossed
from dyadic_econ._data.spelling import lookalikes
from dyadic_econ._design import nodes
from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._design.panel import gravity_panel
from dyadic_econ._design.times import read_times, units_and_times
from dyadic_econ._effects.layout import EffectSet, Layout
from dyadic_econ._effects.projection import rank
from dyadic_econ._inference import quadruples
from dyadic_econ._inference.dependence import Clustered, Groups, Independent, Lagged
from dyadic_econ._inference.hac import KERNELS, NORMS, Nearby, default_bandwidth
from dyadic_econ._inference.orientation import depend_on_order, looks_undirected
from dyadic_econ._inference.request import Request
from dyadic_econ._inference.sandwich import Covariance
from dyadic_econ._util.grouping import Ends, compress, is_nested
from dyadic_econ._util.messages import (
    check_between,
    check_choice,
    check_count,
    check_flag,
    count,
)
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import OptionError, UnsupportedError

FAINT = 0.1  # a kernel weight below this allows for next to no dependence


def bind(request: Request, design: Design, rows: Ints, slopes: int, df_resid: float) -> Covariance:
    """Set the covariance up for these rows of the design."""
    binder = _Binder(request, design, rows, slopes, df_resid)
    covariance = binder.builders.get(request.name, binder.independent)()
    if request.quadruples:
        binder.flag_order("A pairwise model's quadruples")
    cautions = (*binder.cautions, *covariance.cautions)
    if request.options.get("information") == "observed":
        covariance = replace(covariance, label=f"{covariance.label}, observed")
    if request.quadruples:
        covariance = quadruples.halved(covariance, binder.ends())
    if request.small_sample:
        label = f"{covariance.label}, adjusted"
        covariance = replace(covariance, label=label, factor=1.0, small_sample=True, floored=True)
    psd = check_flag("psd", request.options.get("psd", False))
    return replace(
        covariance,
        psd=psd,
        options=binder.options,
        cautions=cautions,
        rows=binder.each_row,
        observed=request.observed,
    )


class _Binder:
    def __init__(
        self, request: Request, design: Design, rows: Ints, slopes: int, df_resid: float
    ) -> None:
        self.name, self.options = request.name, dict(request.options)
        self.quadruples = request.quadruples
        self.design, self.rows, self.slopes = design, rows, slopes
        self.df_resid = df_resid if df_resid > 0 else np.nan
        self.cautions: list[str] = []
        weighting = design.weighting.take(rows)
        self.nobs, self.each_row = weighting.nobs(len(rows)), Independent(weighting.copies)

    @property
    def builders(self) -> dict[str, Callable[[], Covariance]]:
        by_node = dict.fromkeys(["pair", "twoway", "dyadic"], self.by_node)
        return {
            **by_node,
            "weidner-zylkin": self.weidner_zylkin,
            "cluster": self.cluster,
            "HAC": self.hac,
            "hac-groupsum": self.groupsum,
            "hac-panel": self.panel,
        }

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
            (codes,) = free.values()
            pairs = None if pairs is None or self.has_effects(pairs) else pairs
            dependence = (
                Clustered([Groups.of(codes)]) if pairs is None else Clustered.two_way(codes, pairs)
            )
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

    def flag_order(self, what: str) -> None:
        """Caution against telling the two ends apart, where their order may mean nothing."""
        named = any(term.ends for term in self.design.schema.structure.effects)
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
        if ends.directed and any(term.ends for term in self.design.schema.structure.effects):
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

    def independent(self) -> Covariance:
        factor = self.nobs / self.df_resid if self.name == "HC1" else 1.0
        return Covariance(self.name, self.name, self.each_row, factor)

    def by_node(self) -> Covariance:
        ends = self.ends()
        roles = {"sender": ends.first, "receiver": ends.second} if self.name != "pair" else {}
        if self.name == "pair":
            dependence, unit = Clustered([Groups.of(ends.pair_keys())]), "pair"
        elif self.name == "twoway" and ends.directed:
            dependence, unit = Clustered.two_way(ends.first, ends.second), "cluster"
            self.flag_order("twoway errors")
        else:
            dependence, unit = Clustered.dyadic(ends), "node"
        clusters = dependence.fewest
        sizes = " and ".join(count(groups.size, unit) for groups in dependence.groupings)
        factor = _inflation(clusters) if self.corrected() else 1.0
        if unit == "node" and ends.has_two_sides():
            # The sums are the same, but the smaller side must set the effective clusters.
            dependence = Clustered.two_way(ends.first, ends.second)
        return Covariance(
            self.name,
            self.name,
            dependence,
            factor,
            clusters=clusters,
            **self.for_effects(roles),
            notes=(f"Covariance: {_MEANING[self.name]} may be dependent ({sizes}).",),
            cautions=shared_label_caution(ends) if unit != "cluster" else (),
        )

    def weidner_zylkin(self) -> Covariance:
        self.ends()
        if objection := gravity_panel(self.design).objection:
            raise UnsupportedError(
                f"cov_type='weidner-zylkin' is not valid for this model: {objection}. "
                "cov_type='pair' with small_sample=True corrects for leverage here too."
            )
        pairs = Groups.of(self.ends().cell_keys())
        clusters = len(compress(pairs.codes[0, self.layout.without_singletons()])[1])
        note = (
            f"Covariance: clustered by ordered pair ({count(clusters, 'pair')}), with Weidner and "
            "Zylkin's correction for leverage."
        )
        factor, dependence = _inflation(clusters), Clustered([pairs])
        return Covariance(
            self.name, self.name, dependence, factor, clusters=clusters, notes=(note,)
        )

    def cluster(self) -> Covariance:
        given = _groupings(self.options["groups"])
        codes = [self.ids(each, "The cluster id").codes for each in given]
        self.flag_groups_by_end(codes)
        dependence = Clustered.two_way(*codes) if codes[1:] else Clustered([Groups.of(codes[0])])
        factor = 1.0
        if self.corrected():
            factor = _inflation(dependence.fewest)
            factor *= 1 if self.quadruples else (self.nobs - 1) / self._cluster_df(codes)
        known = [each if isinstance(each, str) else getattr(each, "name", None) for each in given]
        names = [str(name or "groups") for name in known]
        sizes = [count(groups.size, "cluster") for groups in dependence.groupings]
        detail = " and ".join(f"{name} ({size})" for name, size in zip(names, sizes, strict=True))
        return Covariance(
            self.name,
            f"cluster ({', '.join(names)})",
            dependence,
            factor,
            clusters=dependence.fewest,
            **self.for_effects(_distinct(names, codes)),
            notes=(f"Covariance: clustered by {detail}.",),
        )

    def _cluster_df(self, codes: list[Ints]) -> float:
        """n less the parameters, leaving out effects that are nested in the clusters."""
        layout = self.layout
        free = _not_nested(layout, codes)
        if len(free) == len(layout.sets):
            return self.df_resid
        # As in fixest and reghdfe, the constant that nested effects span still counts.
        left = self.nobs - self.slopes - (rank(layout.only(free)[0]) if free else 1)
        return left if left > 0 else np.nan

    def groupsum(self) -> Covariance:
        if self.options["time"] is None or self.options["maxlags"] is None:
            raise OptionError(
                "hac-groupsum needs cov_kwds={'time': a column, 'maxlags': a number}."
            )
        maxlags = check_count("maxlags", self.options["maxlags"])
        times, notes = self._times(maxlags)
        codes, distinct = compress(times)
        detail = f"{count(maxlags, 'lag')}, {count(len(distinct), 'period')}"
        return Covariance(
            self.name,
            self.name,
            Lagged(Groups(codes[None], len(distinct)), distinct, maxlags),
            self._lag_factor(len(distinct)),
            clusters=len(distinct),
            **self.for_effects({"period": codes}),
            notes=(f"Covariance: Driscoll-Kraay, with Bartlett weights ({detail}).", *notes),
        )

    def panel(self) -> Covariance:
        groups, time, maxlags = (self.options[name] for name in ("groups", "time", "maxlags"))
        if maxlags is None or (groups is None and time is None):
            raise OptionError(
                "hac-panel needs cov_kwds={'groups': the units, 'time': a column, 'maxlags': a "
                "number}. If the rows are sorted by unit and time, one of the first two is enough."
            )
        maxlags = check_count("maxlags", maxlags)
        times, notes = (None, ()) if time is None else self._times(maxlags)
        units, times = units_and_times(
            None if groups is None else self.ids(groups, "The unit").codes, times
        )
        # Laid end to end with a gap, the units are one series in which none reaches the next.
        codes, places = compress(units * (times.max() + maxlags + 1) + times)
        size = int(units.max()) + 1
        detail = f"{count(maxlags, 'lag')}, {count(size, 'unit')}"
        return Covariance(
            self.name,
            self.name,
            Lagged(Groups(codes[None], len(places)), places, maxlags),
            self._lag_factor(size),
            clusters=size,
            **self.for_effects({"unit": units}),
            notes=(f"Covariance: Newey-West within each unit ({detail}).", *notes),
        )

    def _times(self, maxlags: int) -> tuple[Ints, tuple[str, ...]]:
        """Each row's place in time, and any note on the spacing."""
        given = self.options["time"]
        codes, labels = self.ids(given, "The time")
        places, remark, doubtful = read_times(self.design.source, given, labels, maxlags)
        self.cautions += [remark] if doubtful else []
        return places[codes], (remark,) if remark and not doubtful else ()

    def _lag_factor(self, clusters: int) -> float:
        correction = self.options["use_correction"]
        if correction == "hac":
            return self.nobs / self.df_resid
        if correction == "cluster" or self.corrected():
            return _inflation(clusters) * (self.nobs - 1) / self.df_resid
        return 1.0

    def hac(self) -> Covariance:
        options, ends = self.options, self.ends()
        kernel, norm, bandwidth = options["kernel"], options["norm"], options["bandwidth"]
        check_choice("kernel", kernel, KERNELS)
        check_choice("norm", norm, NORMS)
        self.flag_order("HAC errors")
        codes, used = compress(np.r_[ends.first, ends.second])
        first, second = codes.reshape(2, -1)
        ends = replace(ends, first=first, second=second, labels=ends.labels[used])
        distance, cautions = _distances(options, ends.labels)
        if bandwidth is None:
            width = default_bandwidth(distance, ends, norm, self.each_row.copies)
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
        self.options["bandwidth"] = width
        return Covariance("HAC", f"HAC ({kernel})", dependence, notes=(note,), cautions=cautions)


_MEANING = {
    "pair": "rows with the same two nodes",
    "twoway": "rows with the same sender or receiver",
    "dyadic": "rows that share a node",
}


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


def _not_nested(layout: Layout, groupings: list[Ints]) -> list[EffectSet]:
    """The sets of effects that, in every grouping, have a level that spans several groups."""
    return [
        s for s in layout.sets if not any(is_nested(layout.codes[s.slots], g) for g in groupings)
    ]


def _distinct(names: list[str], codes: list[Ints]) -> dict[str, Ints]:
    """The groupings by name, even if two arrays have the same one."""
    names = names if len(set(names)) == len(names) else ["the first groups", "the second groups"]
    return dict(zip(names, codes, strict=True))


def _parts(given: Any, frame: pd.DataFrame) -> list[Any]:
    """The columns whose combinations are the groups, as in "a:year" or a MultiIndex."""
    if isinstance(given, pd.MultiIndex):
        return [given.get_level_values(level) for level in range(given.nlevels)]
    if isinstance(given, str) and given not in frame.columns:
        return [name.strip() for name in re.split(r"[:^#]", given)]
    return [given]


def _inflation(clusters: int) -> float:
    return clusters / (clusters - 1) if clusters > 1 else np.nan


def _groupings(groups: Any) -> list[Any]:
    if isinstance(groups, pd.DataFrame):
        given = [groups.iloc[:, column] for column in range(groups.shape[1])]
    elif isinstance(groups, list | tuple) and len(groups) <= 3:
        given = list(groups)
    elif not isinstance(groups, str) and np.ndim(groups) == 2:
        given = list(np.asarray(groups).T)
    else:
        given = [] if groups is None else [groups]
    if len(given) not in (1, 2):
        raise OptionError("cluster needs cov_kwds={'groups': ...}: one or two columns or arrays.")
    return given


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
