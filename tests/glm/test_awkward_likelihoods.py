"""Likelihoods with several peaks, a peak at a bound, or an index of very uneven size."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ._inference.inference import inference_of

from support import TWO_WAY, close, dummies, graph, quietly

RIGHT = f"x + z + {TWO_WAY}"


def uneven(seed, nodes=8):
    frame, rng = graph(nodes, seed, keep=0.8), np.random.default_rng(seed)
    effect = rng.normal(0, 1.5, (2, nodes))
    mean = np.exp(frame["x"] / 2 + effect[0, frame["a"]] + effect[1, frame["b"]])
    size = mean * rng.gamma(2, 0.5, len(frame))
    frame = frame.assign(
        size=size / size.mean(), trips=rng.poisson(mean * rng.gamma(9, 1 / 9, len(frame)))
    )
    return frame, np.c_[frame[["x", "z"]], dummies(frame)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", [families.Gamma(), families.InverseGaussian()])
def test_inverse_links_reach_their_maximum(family, seed):
    frame, x = uneven(seed)
    res = de.glm(f"size ~ {RIGHT}", frame, family=family).fit()
    assert res.converged
    # These links are canonical, so the one maximum is where the residuals are orthogonal to x.
    close(x.T @ res.fittedvalues, x.T @ frame["size"], 1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_highest_of_several_peaks(seed):
    (frame, x), family = uneven(seed), families.InverseGaussian(links.Log())
    y = frame["size"].to_numpy()

    def deviance(b):
        mean = np.exp(np.clip(x @ b, -50, 50))
        return family.deviance(y, mean), x.T @ (2 * (mean - y) / mean**2)

    with pytest.warns(errors.ConvergenceWarning, match="several maxima"):
        res = de.glm(f"size ~ {RIGHT}", frame, family=family).fit()
    best = optimize.minimize(deviance, np.linalg.lstsq(x, np.log(y), rcond=None)[0], jac=True)
    assert res.deviance <= best.fun * (1 + 1e-8)


def test_a_negative_binomial_is_never_below_its_poisson_limit():
    fitted = 0
    for seed in range(60):
        frame, _ = uneven(seed)
        try:
            res = de.negativebinomial(f"trips ~ {RIGHT}", frame).fit()
        except errors.EstimationError as error:
            assert "runs to zero" in str(error)
            continue
        fitted += 1
        poisson = de.ppml(f"trips ~ {RIGHT}", frame).fit()
        assert res.llf > stats.poisson.logpmf(poisson.model.endog, poisson.fittedvalues).sum()
    assert fitted


def test_a_censored_node_does_not_shrink_the_tobits_marginal_effects():
    frame = graph(12)
    res = de.tobit(f"level ~ {RIGHT}", frame.assign(level=frame["level"] * (frame["a"] > 2))).fit()
    margins = res.get_margeff()
    close([margins.margeff, margins.margeff_se], [res.params[:2], res.bse[:2]], 1e-6)


@pytest.mark.parametrize("origin", [1e6, 1e8])
def test_a_distant_limit_censors_the_same_rows(origin):
    frame = graph(12)
    moved = de.tobit(f"level ~ {RIGHT}", frame.eval(f"level = level + {origin}"), left=origin)
    close(moved.fit().params, de.tobit(f"level ~ {RIGHT}", frame).fit().params, 1e-6)


def test_a_tobit_with_too_few_uncensored_rows_says_so():
    frame = graph(8)
    with pytest.raises(errors.EstimationError, match="sigma runs to zero"):
        de.tobit(f"level ~ {RIGHT}", frame, left=frame["level"].quantile(0.95)).fit()


class Gamma(de.Family):
    """Where the outcome is zero this is a straight line, so the row has no information."""

    def loglike(self, y, eta):
        return -y * np.exp(-eta) - eta


class ExactGamma(Gamma):
    def score(self, y, eta):
        return y * np.exp(-eta) - 1

    def hessian(self, y, eta):
        return -y * np.exp(-eta)


@pytest.mark.parametrize("family", [Gamma, ExactGamma])
@pytest.mark.parametrize("cov_type", ["HC3", "pair"])
def test_a_row_without_information_keeps_its_score_under_leverage(family, cov_type):
    frame = graph(16, keep=1, loops=False)
    res = de.glm(f"flow ~ {RIGHT}", frame, family=family()).fit(cov_type, small_sample=True)
    assert len(res.dropped) == 0 and (frame["flow"] == 0).mean() > 0.2
    x, w = (
        np.c_[frame[["x", "z"]], dummies(frame)],
        frame["flow"] / np.exp(inference_of(res).estimate.fit.point.eta),
    )
    pairs = 16 * np.minimum(frame["a"], frame["b"]) + np.maximum(frame["a"], frame["b"])
    blocks = pairs if cov_type == "pair" else frame.index
    steps = [
        np.linalg.lstsq(x[rest].T * w[rest].to_numpy() @ x[rest], (w[rest] - 1) @ x[rest], 1e-10)[0]
        for rest in (blocks != block for block in np.unique(blocks))
    ]
    close(res.bse, np.linalg.norm(steps, axis=0)[:2], 1e-5)


def test_errors_that_rest_on_a_wrong_mean_are_flagged():
    flights, gamma = de.datasets.load_flights(), families.Gamma(links.Log())
    busy = flights.groupby("origin")["flights"].sum().nlargest(60).index
    routes = flights[flights["origin"].isin(busy) & flights["destination"].isin(busy)]
    formula = "flights ~ same_state + log(distance) + sender(origin) + receiver(destination)"
    with pytest.warns(errors.CovarianceWarning, match=r"'log\(distance\)'.* 2.0 times"):
        expected = de.glm(formula, routes, family=gamma).fit("HC0")
    observed = de.glm(formula, routes, family=Gamma()).fit("HC0")
    close((observed.bse / expected.bse)["log(distance)"], 2.0, 0.01)

    model = de.glm(formula, routes, family=gamma)
    with pytest.warns(errors.CovarianceWarning, match=r"'log\(distance\)'"):
        model.fit_constrained("same_state = 0")
    # A fixed slope has no error, so the free one is judged as it is beside an offset.
    fixed = formula.replace("log(distance)", "offset(-1.6 * log(distance))")
    seen, plain = (de.glm(fixed, routes, family=f).fit("HC0").bse.iloc[0] for f in (Gamma(), gamma))
    with pytest.warns(errors.CovarianceWarning, match=f"'same_state'.* {seen / plain:.1f} times"):
        model.fit_constrained("log(distance) = -1.6")
    quietly(lambda: model.fit_constrained("log(distance) = -1.6, same_state = 0"))

    frame = graph(25)
    frame["size"] = np.random.default_rng(0).gamma(2, np.exp(frame["x"]))
    quietly(lambda: de.glm(f"size ~ {RIGHT}", frame, family=gamma).fit("HC0"))
