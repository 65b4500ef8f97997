"""Draw a network's degrees, shared partners and distances beside those of draws from its model."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.joint import generator
from dyadic_econ._tools.draws import Sampler
from dyadic_econ._tools.networks import Networks
from dyadic_econ._util.messages import check_between, check_count
from dyadic_econ._util.plotting import add_legend, panels, pyplot
from dyadic_econ._util.progress import track
from dyadic_econ._util.typing import Floats, Ints

PARTNERS, DISTANCE = "Shared partners", "Distance"
UNITS = {PARTNERS: "Links", DISTANCE: "Connected pairs"}


def plot_fit(
    estimate: IndexEstimate, reps: int, seed: Any, alpha: float, time: Any, ax: Any
) -> Any:
    """The arguments are those of the results' plot_fit."""
    networks, sampler = Networks.of(estimate, time, "plot_fit"), Sampler(estimate, "plot_fit")
    alpha, streams = (
        check_between("alpha", alpha, 0, 1),
        generator(seed).spawn(check_count("reps", reps, 2)),
    )
    data = histograms(networks, estimate.design.y)
    axes = panels(ax, len(data))
    draws = [histograms(networks, sampler.draw(rng)) for rng in track(streams, "Networks", reps)]
    for panel, (name, observed) in zip(axes, data.items(), strict=True):
        drawn = np.array([each[name] for each in draws])
        used = np.flatnonzero(observed + drawn.sum(axis=0))
        x = np.arange(used[0], used[-1] + 1) if len(used) else np.arange(1)
        lower, middle, upper = np.quantile(drawn[:, x], [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
        band = f"{100 * (1 - alpha):g}% of draws"
        panel.fill_between(x, lower, upper, color="C0", alpha=0.25, lw=0, label=band)
        panel.plot(x, middle, color="C0", lw=1, label="Their median")
        panel.plot(x, observed[x], "o-", color="0.1", ms=2.5, lw=1, label="Data")
        panel.set(xlabel=name, ylabel=UNITS.get(name, "Nodes"))
        panel.xaxis.set_major_locator(pyplot().MaxNLocator(6, integer=True))
    add_legend(axes[0])
    return axes[0].figure


def histograms(networks: Networks, links: Floats) -> dict[str, Floats]:
    """How often each value occurs, over all the periods."""
    size = max(nodes for *_, nodes in networks.periods)
    totals: dict[str, Any] = {}
    for matrix in networks.matrices(links):
        for name, values in _measures(matrix, networks.directed).items():
            counts = np.bincount(values.astype(np.intp), minlength=size)
            totals[name] = totals.get(name, 0) + counts
    return totals


def _measures(links: Floats, directed: bool) -> dict[str, Floats | Ints]:
    """A link's shared partners are the nodes on a path of two steps between its ends."""
    graph = csr_array(links)
    pairs = ~np.eye(len(links), dtype=bool) if directed else np.tri(len(links), k=-1, dtype=bool)
    steps = csgraph.shortest_path(graph, "D", unweighted=True)[pairs]
    degrees = {"Degree": links.sum(axis=1)}
    if directed:
        degrees = {"Links sent": links.sum(axis=1), "Links received": links.sum(axis=0)}
    partners = (graph @ links)[pairs & (links > 0)]
    return {**degrees, PARTNERS: partners, DISTANCE: steps[np.isfinite(steps)]}
