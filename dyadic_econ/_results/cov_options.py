"""Read cov_type and cov_kwds, and bind them to the rows of a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._covariance.dependence import Clustered, Groups, Independent, Lagged
from dyadic_econ._covariance.hac import KERNELS, NORMS, Nearby, default_bandwidth
from dyadic_econ._covariance.sandwich import Covariance
from dyadic_econ._effects.layout import EffectSet, Layout
from dyadic_econ._effects.projection import rank
from dyadic_econ._formula import nodes
from dyadic_econ._formula.checks import require_ends
from dyadic_econ._formula.design import Design
from dyadic_econ._formula.ids import Coded, code
from dyadic_econ._grouping import Ends, compress
from dyadic_econ._messages import (
    check_between,
    check_choice,
    check_count,
    check_flag,
    check_keywords,
    count,
)
from dyadic_econ._typing import Floats, Ints
from dyadic_econ.errors import DataError, OptionError

DEFAULTS: dict[str, dict[str, Any]] = {
    "nonrobust": {},
    "HC0": {},
    "HC1": {},
    "robust": {},
    "pair": {"use_correction": False},
    "twoway": {"use_correction": False, "psd": True},
    "dyadic": {"use_correction": False, "psd": True},
    "cluster": {"groups": None, "use_correction": True, "psd": True},
    "HAC": {
        "distance": None,
        "coords": None,
        "kernel": "parzen",
        "norm": "l2",
        "bandwidth": None,
        "psd": True,
    },
    "hac-groupsum": {"time": None, "maxlags": None, "use_correction": False},
}
FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Request:
    """A covariance's name and its complete options."""

    name: str
    options: dict[str, Any]

    @classmethod
    def of(cls, cov_type: Any, cov_kwds: Any) -> "Request":
        spelling = {name.lower(): name for name in DEFAULTS}
        name = spelling.get(cov_type.lower(), cov_type) if isinstance(cov_type, str) else cov_type
        check_choice("cov_type", name, DEFAULTS)
        if not isinstance(cov_kwds, Mapping | None):
            raise OptionError("cov_kwds must be a dict, such as {'groups': 'pair_id'}.")
        check_keywords(f"cov_type={name!r}", cov_kwds or {}, DEFAULTS[name])
        return cls("HC1" if name == "robust" else name, {**DEFAULTS[name], **(cov_kwds or {})})

    def bind(self, design: Design, rows: Ints, slopes: int, df_resid: float) -> Covariance:
        """Set the covariance up for these rows of the design."""
        binder = _Binder(self, design, rows, slopes, df_resid)
        covariance = binder.builders.get(self.name, binder.independent)()
        cautions = covariance.cautions
        if covariance.clusters is not None and covariance.clusters < FEW_CLUSTERS:
            unit = "period" if self.name == "hac-groupsum" else "cluster"
            cautions += (
                f"With only {count(covariance.clusters, unit)}, the errors are unreliable.",
            )
        psd = check_flag("psd", self.options.get("psd", False))
        return replace(covariance, psd=psd, options=binder.options, cautions=cautions)


class _Binder:
    def __init__(
        self, request: Request, design: Design, rows: Ints, slopes: int, df_resid: float
    ) -> None:
        self.name, self.options = request.name, dict(request.options)
        self.design, self.rows, self.slopes = design, rows, slopes
        self.df_resid = df_resid if df_resid > 0 else np.nan

    @property
    def builders(self) -> dict[str, Callable[[], Covariance]]:
        by_node = dict.fromkeys(["pair", "twoway", "dyadic"], self.by_node)
        return {**by_node, "cluster": self.cluster, "HAC": self.hac, "hac-groupsum": self.groupsum}

    def ends(self) -> Ends:
        return require_ends(self.design.ends, f"cov_type={self.name!r}").take(self.rows)

    def corrected(self) -> bool:
        return check_flag("use_correction", self.options["use_correction"])

    def for_effects(self) -> Clustered | Independent:
        return (
            Clustered([Groups.of(self.ends().pair_keys())]) if self.design.ends else Independent()
        )

    def ids(self, given: Any, what: str) -> Coded:
        source, rows = self.design.source, self.design.rows[self.rows]
        coded = code(source.values(given, rows, what), what)
        what = f"{what} {given!r}" if isinstance(given, str) else what
        source.refuse(
            coded.codes < 0, rows, f"{what} is missing", "Fill it in, or drop those rows."
        )
        return coded

    def independent(self) -> Covariance:
        factor = len(self.rows) / self.df_resid if self.name == "HC1" else 1.0
        return Covariance(self.name, self.name, factor=factor)

    def by_node(self) -> Covariance:
        ends = self.ends()
        for_effects: Clustered | Independent | None = None
        if self.name == "pair":
            dependence, unit = Clustered([Groups.of(ends.pair_keys())]), "pair"
        elif self.name == "twoway" and ends.directed:
            dependence, unit = Clustered.two_way(ends.first, ends.second), "cluster"
            for_effects = self.for_effects()
        else:
            dependence, unit = Clustered.dyadic(ends), "node"
            pairs = None if (ends.first == ends.second).any() else dependence.overlap
            for_effects = Clustered([pairs]) if pairs else self.for_effects()
        clusters = dependence.fewest
        sizes = " and ".join(count(groups.size, unit) for groups in dependence.groupings)
        factor = _inflation(clusters) if self.corrected() else 1.0
        return Covariance(
            self.name,
            self.name,
            dependence,
            factor,
            clusters=clusters,
            for_effects=for_effects,
            notes=(f"Covariance: {_MEANING[self.name]} may be dependent ({sizes}).",),
            cautions=shared_label_caution(ends) if unit != "cluster" else (),
        )

    def cluster(self) -> Covariance:
        given = _groupings(self.options["groups"])
        codes = [self.ids(each, "The cluster id").codes for each in given]
        dependence = Clustered.two_way(*codes) if codes[1:] else Clustered([Groups.of(codes[0])])
        factor = 1.0
        if self.corrected():
            n = len(self.rows)
            factor = _inflation(dependence.fewest) * (n - 1) / self._cluster_df(codes)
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
            for_effects=self.for_effects(),
            notes=(f"Covariance: clustered by {detail}.",),
        )

    def _cluster_df(self, codes: list[Ints]) -> float:
        """n less the parameters, leaving out effects that are nested in the clusters."""
        layout = self.design.layout.take(self.rows)
        free = _not_nested(layout, codes)
        if len(free) == len(layout.sets):
            return self.df_resid
        # As in fixest and reghdfe, the constant that nested effects span still counts.
        left = len(self.rows) - self.slopes - (rank(layout.only(free)[0]) if free else 1)
        return left if left > 0 else np.nan

    def groupsum(self) -> Covariance:
        if self.options["time"] is None or self.options["maxlags"] is None:
            raise OptionError(
                "hac-groupsum needs cov_kwds={'time': a column, 'maxlags': a number}."
            )
        maxlags = check_count("maxlags", self.options["maxlags"])
        codes, labels = self.ids(self.options["time"], "The time")
        times = np.arange(len(labels))
        if labels.dtype.kind in "iu" and len(labels) > 1:  # keep gaps, in units of the usual step
            times = (labels - labels[0]).to_numpy() // np.gcd.reduce(np.diff(labels))
        elif labels.dtype.kind == "O":
            times = _text_times(self.design.source, self.options["time"], labels)
        order = np.argsort(times)
        periods = Groups(np.argsort(order)[codes][None], len(labels))
        n, correction = len(self.rows), self.options["use_correction"]
        if correction == "hac":
            factor = n / self.df_resid
        elif correction == "cluster" or self.corrected():
            factor = _inflation(len(labels)) * (n - 1) / self.df_resid
        else:
            factor = 1.0
        # Scores sum to zero within a period only if some effects are by period. If none is, the
        # common shocks reach the effects, and clustering those by pair would miss them.
        layout = self.design.layout.take(self.rows)
        by_period = len(_not_nested(layout, [codes])) < len(layout.sets)
        detail = f"{count(maxlags, 'lag')}, {count(len(labels), 'period')}"
        return Covariance(
            self.name,
            self.name,
            Lagged(periods, times[order], maxlags),
            factor,
            clusters=len(labels),
            for_effects=self.for_effects() if by_period else None,
            notes=(f"Covariance: Driscoll-Kraay, with Bartlett weights ({detail}).",),
        )

    def hac(self) -> Covariance:
        options, ends = self.options, self.ends()
        kernel, norm, bandwidth = options["kernel"], options["norm"], options["bandwidth"]
        check_choice("kernel", kernel, KERNELS)
        check_choice("norm", norm, NORMS)
        codes, used = compress(np.r_[ends.first, ends.second])
        first, second = codes.reshape(2, -1)
        ends = replace(ends, first=first, second=second, labels=ends.labels[used])
        distance, cautions = _distances(options, ends.labels)
        if bandwidth is None:
            width = default_bandwidth(distance, ends, norm)
        else:
            width = 0.0 if bandwidth == 0 else check_between("bandwidth", bandwidth, 0, np.inf)
        dependence = Nearby(distance, ends, kernel, norm, width)
        if not dependence.reaches_neighbours():
            cautions += (
                f"The HAC bandwidth of {width:.6g} leaves no weight off the diagonal, so only rows "
                "of the same pair may be dependent. Choose a larger bandwidth.",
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
    sends, receives = ends.present()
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

    def nested(levels: Ints, groups: Ints) -> bool:
        owner = np.zeros(layout.size, dtype=np.intp)
        owner[levels] = groups
        return bool((owner[levels] == groups).all())

    return [s for s in layout.sets if not any(nested(layout.codes[s.slots], g) for g in groupings)]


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


def _text_times(source: Any, given: Any, labels: pd.Index) -> Ints:
    """Rank periods that are not numbers, if their order is beyond doubt."""
    values = source.frame[given] if isinstance(given, str) else given
    categories = getattr(getattr(values, "dtype", None), "categories", None)
    if categories is not None and values.dtype.ordered:
        return np.argsort(np.argsort(categories.get_indexer(labels)))
    text = [label for label in labels if isinstance(label, str)]
    if text and (len({len(t) for t in text}) > 1 or not all(t[:4].isdigit() for t in text)):
        raise DataError(
            f"The order of times such as {text[0]!r} is not clear. "
            "Use numbers, dates or an ordered categorical."
        )
    return np.arange(len(labels))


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
