"""A world of trade that is as uneven as the real one.

Its sizes, zeros and noise are set to resemble the panel of manufacturing trade in Yotov,
Piermartini, Monteiro and Larch's Advanced Guide to Trade Policy Analysis.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dyadic_econ._effects.layout import Layout
from dyadic_econ._glm.ppml import DyadicPPML
from dyadic_econ._gravity.scaling import scale_to_totals
from dyadic_econ._inference.joint import generator
from dyadic_econ._util.messages import check_count
from dyadic_econ._util.typing import Floats
from dyadic_econ.simulate._designs import Design, Estimator, fit_model

SLOPES = {"log_distance": -0.8, "contiguous": 0.5, "language": 0.35, "international": -2.5}
SLOPES["rta"] = 0.3
SIZE_SPREAD = 1.9  # the standard deviation of log output; three countries then make about half
REGIONS, LANGUAGES = 6, 8
FIRST_YEAR = 2000
# A flow of average size varies by this share of its mean, and smaller ones by more, up to a cap.
NOISE, NOISE_POWER, NOISE_RANGE = 0.6, -0.25, (0.15, 2.0)
HALF_ZERO = 5e-4  # at this share of the average flow, half of all flows are zero
# Correlations of the shocks: between a pair's two directions, and from one year to the next.
MIRRORED, PERSISTENT = 0.5, 0.6


def trade_world(nodes: int = 50, years: int = 6, seed: Any = 0) -> Design:
    """A structural gravity panel with domestic flows, in which a few countries dwarf the rest.

    The countries, their agreements and the mean flows are drawn once, and markets clear in every
    year. Each draw then adds noise, which is larger for small flows, makes some of them zero, and
    is correlated within a pair. The mean is right, so PPML estimates the true slopes.

    Parameters
    ----------
    nodes : int
        The number of countries.
    years : int
        With several, the model has three-way effects, the truth is the slope of ``rta``, and pairs
        have unobserved costs too. With one, it has two-way effects and five slopes.
    seed : int, optional
        Chooses the world.

    Returns
    -------
    Design
        A draw has a row for each ``exporter``, ``importer`` and ``year``, with ``trade``, its true
        ``mean``, and the regressors ``log_distance``, ``contiguous``, ``language``,
        ``international`` and ``rta``. The estimators are PPML under ``"dyadic"``, and the same
        with ``small_sample=True`` as ``"adjusted"``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> world = de.simulate.trade_world(nodes=20, years=4)
    >>> world.draw(seed=0).shape, world.truth
    ((1600, 10), {'rta': 0.3})
    """
    nodes, years = check_count("nodes", nodes, 8), check_count("years", years, 1)
    rng = generator(seed)
    t, i, j = np.indices((years, nodes, nodes)).reshape(3, -1)
    costs = {
        name: np.broadcast_to(x, (years, nodes, nodes)).ravel()
        for name, x in _costs(nodes, years, rng).items()
    }
    index = sum(SLOPES[name] * x for name, x in costs.items())
    if years > 1:
        index = index + rng.normal(0, 0.4, (nodes, nodes))[i, j] * (i != j)
    sales, purchases = _sizes(nodes, years, rng)
    layout = Layout.stack(len(t), [("single", [t * nodes + end], years * nodes) for end in (i, j)])
    mean = np.exp(
        scale_to_totals(layout, np.asarray(index), np.r_[sales.ravel(), purchases.ravel()]).eta
    )
    names = np.array([f"C{number + 1:0{len(str(nodes))}}" for number in range(nodes)])
    frame = pd.DataFrame({"exporter": names[i], "importer": names[j], "year": FIRST_YEAR + t})
    frame = frame.assign(trade=np.nan, mean=mean, **costs)

    def sample(rng: np.random.Generator) -> pd.DataFrame:
        share = mean / mean.mean()
        traded = np.where(i == j, 1.0, share / (share + HALF_ZERO))
        spread = np.sqrt(np.log1p(np.clip(NOISE * share**NOISE_POWER, *NOISE_RANGE) ** 2))
        noise = np.exp(spread * _shocks(nodes, years, rng) - spread**2 / 2)
        positive = special.ndtr(_shocks(nodes, years, rng)) < traded
        return frame.assign(trade=mean * noise * positive / traded)

    truth = dict(SLOPES) if years == 1 else {"rta": SLOPES["rta"]}
    effects = "sender(exporter) + receiver(importer)"
    if years > 1:
        effects = "sender(exporter):year + receiver(importer):year + absorb(exporter, importer)"
    formula = f"trade ~ {' + '.join(truth)} + {effects}"
    estimators: dict[str, Estimator] = {
        name: partial(fit_model, DyadicPPML, formula, {}, cov_type="dyadic", small_sample=adjusted)
        for name, adjusted in [("dyadic", False), ("adjusted", True)]
    }
    return Design(sample, truth, formula, estimators)


def _costs(nodes: int, years: int, rng: np.random.Generator) -> dict[str, Floats]:
    """The regressors as matrices, exporters down the side."""
    abroad = ~np.eye(nodes, dtype=bool)
    region = rng.permutation(nodes) % min(REGIONS, nodes // 3)
    place = rng.uniform(0, 12_000, (REGIONS, 2))[region] + rng.normal(0, 1_000, (nodes, 2))
    distance = np.linalg.norm(place[:, None] - place, axis=2) + 100
    nearest = np.where(abroad, distance, np.inf).argsort(axis=1).argsort(axis=1) < 1
    np.fill_diagonal(distance, rng.lognormal(np.log(300), 0.6, nodes))
    language = rng.permutation(nodes) % min(LANGUAGES, nodes // 3)
    # Neighbours sign agreements more often, and each starts in some year after the first.
    signed = rng.random((nodes, nodes)) < np.where(region[:, None] == region, 0.6, 0.08)
    start = rng.integers(min(1, years - 1), years, (nodes, nodes))
    rta = np.triu(signed & (np.arange(years)[:, None, None] >= start), 1)
    return {
        "log_distance": np.log(distance),
        "contiguous": 1 * (nearest | nearest.T),
        "language": 1 * ((language[:, None] == language) & abroad),
        "international": 1 * abroad,
        "rta": 1 * (rta | rta.transpose(0, 2, 1)),
    }


def _sizes(nodes: int, years: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each year's output and spending. The first country is the largest."""
    # Even quantiles, so that every world is equally uneven.
    size = -SIZE_SPREAD * special.ndtri((np.arange(nodes) + 1) / (nodes + 1))
    sales = 50_000 * np.exp(size + rng.normal(0.03, 0.05, (years, nodes)).cumsum(axis=0))
    purchases = sales * rng.lognormal(0, 0.05, nodes)
    return sales, purchases * (sales.sum(axis=1) / purchases.sum(axis=1))[:, None]


def _shocks(nodes: int, years: int, rng: np.random.Generator) -> Floats:
    """A standard normal shock for each row."""
    own, shared = rng.normal(size=(2, years, nodes, nodes))
    shared = np.triu(shared) + np.triu(shared, 1).transpose(0, 2, 1)
    out = np.sqrt(1 - MIRRORED) * own + np.sqrt(MIRRORED) * shared
    for year in range(1, years):
        out[year] = PERSISTENT * out[year - 1] + np.sqrt(1 - PERSISTENT**2) * out[year]
    return out.ravel()
