"""Ways to draw data whose true parameters are known."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dyadic_econ._distribution.model import DistributionRegression
from dyadic_econ._effects.layout import Layout
from dyadic_econ._glm.binary import DyadicLogit
from dyadic_econ._glm.ols import DyadicOLS
from dyadic_econ._gravity.scaling import scale_to_totals
from dyadic_econ._inference.joint import generator
from dyadic_econ._network.connectivity import Connectivity
from dyadic_econ._network.model import NetworkPPML
from dyadic_econ._network.multiplier import Multiplier, lagged
from dyadic_econ._pairwise.model import PairwiseLogit, PairwiseOLS
from dyadic_econ._util.messages import check_between, check_choice, check_count
from dyadic_econ._util.typing import Ints

Estimator = Callable[[pd.DataFrame], Any]
TWO_WAY = "sender(i) + receiver(j)"
# The mean effect of each kind of node, and the Beta distribution of the rest.
JOCHMANS = {
    **{f"A{n}": (level, level, 1.0, 1.0) for n, level in enumerate([0, -0.25, -0.75, -1.25], 1)},
    **{f"B{n}": (0.5 - n / 2, 1 - n / 2, 0.25, 0.75) for n in range(1, 5)},
}


@dataclass(frozen=True)
class Design:
    """A way to draw data, with the true parameters.

    Parameters
    ----------
    sample : callable
        Takes a ``numpy.random.Generator`` and returns a frame.
    truth : dict
        The true value of each parameter to report. ``"scale"`` is the error variance of OLS.
    formula : str, optional
        The model that fits the data.
    estimators : dict, optional
        Functions from a frame to results, which `monte_carlo` accepts by name.
    counterfactuals : dict, optional
        For names in ``truth`` that are not parameters, a function of the results, the draw,
        ``alpha`` and a seed. It returns a `Band`, or a frame with ``estimate``, ``lower`` and
        ``upper``. The true value then has an entry for each of its rows.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> design = de.simulate.jochmans("A1", nodes=10)
    >>> design.draw(seed=0).shape, design.formula, design.truth
    ((45, 4), 'y ~ x + node(i, j)', {'x': 1.0})
    """

    sample: Callable[[np.random.Generator], pd.DataFrame] = field(repr=False)
    truth: Mapping[str, Any]
    formula: str = ""
    estimators: Mapping[str, Estimator] = field(default_factory=dict, repr=False)
    counterfactuals: Mapping[str, Callable[..., Any]] = field(default_factory=dict, repr=False)

    def draw(self, seed: Any = None) -> pd.DataFrame:
        """Draw one data set."""
        return self.sample(generator(seed))


def fit_model(
    model: Any, formula: str, build: dict[str, Any], data: pd.DataFrame, **fit: Any
) -> Any:
    return model.from_formula(formula, data, **build).fit(**fit)


def _usual(formula: str, model: Any, pairwise: Any = None) -> dict[str, Estimator]:
    names = {"mle": None, **{name: name for name in ("analytic", "jackknife", "trace", "logdet")}}
    out: dict[str, Estimator] = {
        name: partial(fit_model, model, formula, {}, bias_correction=how)
        for name, how in names.items()
    }
    return {**out, "pairwise": partial(fit_model, pairwise, formula, {})} if pairwise else out


def _pairs(nodes: int, directed: bool) -> tuple[Ints, ...]:
    size = check_count("nodes", nodes, 4)
    return np.nonzero(~np.eye(size, dtype=bool) if directed else ~np.tri(size, dtype=bool))


def jochmans(name: str = "A1", nodes: int = 50) -> Design:
    """Jochmans' undirected logit designs, which he took from Graham.

    Parameters
    ----------
    name : {"A1", "A2", "A3", "A4", "B1", "B2", "B3", "B4"}
        The graph thins out from 1 to 4. Under B the effects are skewed and depend on the regressor.
    nodes : int

    Examples
    --------
    >>> import dyadic_econ as de
    >>> list(de.simulate.jochmans("B2").estimators)
    ['mle', 'analytic', 'jackknife', 'trace', 'logdet', 'pairwise']
    """
    check_choice("name", name, JOCHMANS)
    (high, low, first, second), (i, j) = JOCHMANS[name], _pairs(nodes, False)

    def sample(rng: np.random.Generator) -> pd.DataFrame:
        kind = rng.choice([-1.0, 1.0], nodes)
        effect = (
            np.where(kind > 0, high, low)
            + rng.beta(first, second, nodes)
            - first / (first + second)
        )
        x = kind[i] * kind[j]
        y = x + effect[i] + effect[j] + rng.logistic(size=len(i)) > 0
        return pd.DataFrame({"i": i, "j": j, "x": x, "y": 1 * y})

    formula = "y ~ x + node(i, j)"
    return Design(sample, {"x": 1.0}, formula, _usual(formula, DyadicLogit, PairwiseLogit))


def jochmans_linear(effects: str = "node", nodes: int = 20) -> Design:
    """Jochmans' two linear models, in which the parameter is the error variance, one.

    Parameters
    ----------
    effects : {"node", "versus"}
        The mean is the sum of the two nodes' effects, or their difference.
    nodes : int

    Examples
    --------
    >>> import dyadic_econ as de
    >>> de.simulate.jochmans_linear("versus").formula
    'y ~ versus(i, j)'
    """
    check_choice("effects", effects, ("node", "versus"))
    (i, j), sign = _pairs(nodes, False), 1 if effects == "node" else -1

    def sample(rng: np.random.Generator) -> pd.DataFrame:
        effect = rng.normal(size=nodes)
        return pd.DataFrame({"i": i, "j": j, "y": rng.normal(effect[i] + sign * effect[j])})

    formula = f"y ~ {effects}(i, j)"
    return Design(sample, {"scale": 1.0}, formula, _usual(formula, DyadicOLS))


def szini_sparse(nodes: int = 100, sparsity: float = 0.0) -> Design:
    """Szini's directed logit design, whose regressor is minus a distance.

    Parameters
    ----------
    nodes : int
    sparsity : float
        Her C: the effects run evenly from -C to zero. She uses values from 0 to 2 log(nodes).

    Examples
    --------
    >>> import dyadic_econ as de
    >>> bool(de.simulate.szini_sparse(50, sparsity=3.9).draw(0)["y"].mean() < 0.06)
    True
    """
    i, j = _pairs(nodes, True)
    effect = np.linspace(-check_between("sparsity", sparsity, -np.inf, np.inf), 0, nodes)

    def sample(rng: np.random.Generator) -> pd.DataFrame:
        place = rng.beta(2, 2, nodes)
        x = -np.abs(place[i] - place[j])
        y = x + effect[i] + effect[j] + rng.logistic(size=len(i)) > 0
        return pd.DataFrame({"i": i, "j": j, "x": x, "y": 1 * y})

    formula = f"y ~ x + {TWO_WAY}"
    return Design(sample, {"x": 1.0}, formula, _usual(formula, DyadicLogit, PairwiseLogit))


def szini_linear(design: int = 1, nodes: int = 30) -> Design:
    """Szini's two linear directed designs, whose true slope is zero.

    Parameters
    ----------
    design : {1, 2}
        In the second, the regressor contains the effects.
    nodes : int

    Examples
    --------
    >>> import dyadic_econ as de
    >>> de.simulate.szini_linear(2).truth
    {'x': 0.0}
    """
    check_choice("design", design, (1, 2))
    i, j = _pairs(nodes, True)

    def sample(rng: np.random.Generator) -> pd.DataFrame:
        place, effect = rng.beta(2, 2, (2, nodes)), rng.normal(size=(2, nodes))
        both = effect[0, i] + effect[1, j]
        x = -np.abs(place[0, i] - place[1, j]) + (design == 2) * both
        return pd.DataFrame({"i": i, "j": j, "x": x, "y": rng.normal(both)})

    formula = f"y ~ x + {TWO_WAY}"
    return Design(sample, {"x": 0.0}, formula, _usual(formula, DyadicOLS, PairwiseOLS))


def censored_logistic(nodes: int = 157, pair_weight: float = 0.0, thresholds: int = 10) -> Design:
    """A censored-logistic design like Chernozhukov, Fernández-Val and Weidner's.

    `calibrated_logistic` fits it to data, as they do. Here the regressors and effects are drawn
    once, with about as many zeros and the same slopes. Each slope is the same at every threshold.

    Parameters
    ----------
    nodes : int
    pair_weight : float
        The weight of the reverse pair's shock in each error's normal score.
    thresholds : int
        How many the estimators use, from the mass at zero to about the 95th percentile.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> list(de.simulate.censored_logistic(30).estimators)
    ['mle', 'corrected', 'pairwise']
    """
    (i, j), fixed = _pairs(nodes, True), np.random.default_rng(0)
    check_between("pair_weight", pair_weight, -1, 1)
    place, law = fixed.random((nodes, 2)), fixed.integers(3, size=nodes)
    size = fixed.normal(0, 1.2, nodes) + fixed.normal(0, 0.4, (2, nodes))
    distance, legal = np.log(np.linalg.norm(place[i] - place[j], axis=1)), 1.0 * (law[i] == law[j])
    index = -1.3 * distance + 0.3 * legal + size[0, i] + size[1, j]
    index -= index.mean() + 0.35

    def sample(rng: np.random.Generator) -> pd.DataFrame:
        shock = rng.normal(size=(nodes, nodes))
        score = np.sqrt(1 - pair_weight**2) * shock[i, j] + pair_weight * shock[j, i]
        y = np.maximum(index + special.logit(special.ndtr(score)), 0.0)
        return pd.DataFrame({"i": i, "j": j, "log_distance": distance, "legal": legal, "y": y})

    formula = f"y ~ log_distance + legal + {TWO_WAY}"
    grid = {"thresholds": np.linspace(0, 4, check_count("thresholds", thresholds, 1))}
    estimators: dict[str, Estimator] = {
        method: partial(fit_model, DistributionRegression, formula, grid, method=method)
        for method in ("mle", "corrected", "pairwise")
    }
    return Design(sample, {"log_distance": 1.3, "legal": -0.3}, formula, estimators)


def jeong_lee(nodes: int = 49) -> Design:
    """An equilibrium design after Jeong and Lee's, with two hubs and weakly dependent errors.

    They describe theirs only in part, so the network and the sizes here are our own.

    Parameters
    ----------
    nodes : int

    Examples
    --------
    >>> import dyadic_econ as de
    >>> design = de.simulate.jeong_lee(20)
    >>> design.estimators["HAC"](design.draw(0)).converged
    True
    """
    size, fixed = check_count("nodes", nodes, 8), np.random.default_rng(0)
    links = np.roll(np.eye(size), 1, axis=1) * fixed.uniform(0.2, 1, size)
    for hub, power in enumerate([0.5, 0.25]):
        spokes = fixed.choice(np.arange(2, size), int(size**power) + 1, replace=False)
        links[hub, spokes] = fixed.uniform(0.8, 1, len(spokes))
    weights = Connectivity(links + links.T, range(size))
    w, lam, beta = weights.matrix.to_numpy(), np.array([0.2, 0.2, 0.1]), np.array([0.6, 0.2])
    i, j = np.indices((size, size)).reshape(2, -1)
    x, multiplier = fixed.uniform(0, 0.75, (2, size, size)), Multiplier.of(w, deflate=False)
    gdp = (links + links.T + 0.01).sum(axis=1)
    layout = Layout.stack(size**2, [("single", [i], size), ("single", [j], size)])
    costs = multiplier.apply(lam, np.tensordot(beta, x, 1)).ravel()
    equilibrium = scale_to_totals(layout, costs, np.tile(1400 * gdp / gdp.sum(), 2)).eta.reshape(
        size, size
    )
    near = (w > 0) / (w > 0).sum(axis=1, keepdims=True)

    def sample(rng: np.random.Generator) -> pd.DataFrame:
        mean = np.exp(
            equilibrium + multiplier.apply(lam, np.add.outer(*rng.normal(0, 0.08, (2, size))))
        )
        error = mean * (rng.lognormal(-(0.125**2) / 2, 0.125, mean.shape) - 1)
        y = mean + error + np.tensordot([0.008, 0.008, 0.002], lagged(near, error), 1)
        return pd.DataFrame(
            {"i": i, "j": j, "x1": x[0].ravel(), "x2": x[1].ravel(), "y": y.ravel().clip(0)}
        )

    formula, names = f"y ~ x1 + x2 + {TWO_WAY}", ["lambda_sender", "lambda_receiver", "lambda_both"]
    estimators: dict[str, Estimator] = {
        name: partial(fit_model, NetworkPPML, formula, {"connectivity": weights}, cov_type=name)
        for name in ("HC0", "HAC")
    }
    truth = dict(zip([*names, "x1", "x2"], np.r_[lam, beta].tolist(), strict=True))
    return Design(sample, truth, formula, estimators)
