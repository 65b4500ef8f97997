"""The plain and AVX2 paths agree, on one thread and on two."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import dyadic_econ as de
from dyadic_econ._kernels import cpu, runtime
from dyadic_econ._solver.families import Logit, Poisson, Probit

from support import MODELS, OUTCOME, TWO_WAY, close, fit, graph


def answers():
    frame, out = graph(21), []
    coords = pd.DataFrame(
        np.random.default_rng(0).uniform(0, 9, (21, 2)), columns=["latitude", "longitude"]
    )
    for family, outcome in OUTCOME.items():
        res = getattr(de, family)(f"{outcome} ~ x * z + group + {TWO_WAY}", frame).fit("dyadic")
        out += [res.params, res.bse, res.get_robustcov_results("HAC", coords=coords).bse]
    for effects, data in [(TWO_WAY, frame), ("node(a, b)", graph(21, undirected=True))]:
        res = de.pairwise_logit(f"link ~ x + z + {effects}", data).fit()
        out += [res.params, res.bse, [res.llf, res.n_informative]]
    return np.concatenate(out)


@pytest.mark.parametrize("avx2", [False, True])
@pytest.mark.parametrize("threads", [1, 2])
def test_paths_and_threads_agree(monkeypatch, avx2, threads):
    if avx2 and not cpu.has_avx2():
        pytest.skip("this processor has no AVX2")
    expected = answers()
    monkeypatch.setattr(runtime, "avx2", avx2)
    monkeypatch.setattr(runtime, "threads", lambda rows: threads)
    close(answers(), expected, 1e-10, 1e-12)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_ignores_the_number_of_threads(monkeypatch, model):
    expected = fit(model, graph(16))
    monkeypatch.setattr(runtime, "threads", lambda rows: 3)
    found = fit(model, graph(16))
    close(found.params, expected.params, 1e-7)
    close(found.bse, expected.bse, 1e-6)


@pytest.mark.parametrize("y", [0.0, 1.0])
def test_families_are_exact_in_the_tails(y):
    eta = np.r_[np.linspace(-600, 600, 1001), np.linspace(-36, 36, 1001)]
    ys, ones, sign = np.full(len(eta), y), np.ones(len(eta)), 2 * y - 1
    close(Poisson().evaluate(ys, ones, eta).mean, np.exp(eta), 5e-16, 0)
    logit = Logit().evaluate(ys, ones, eta)
    close(logit.score, sign * special.expit(-sign * eta), 1e-15, 0)
    close(logit.loglike, special.log_expit(sign * eta).sum(), 1e-14)
    probit = Probit().evaluate(ys, ones, eta)
    close(
        probit.score,
        sign * np.exp(stats.norm.logpdf(eta) - special.log_ndtr(sign * eta)),
        1e-10,
        1e-300,
    )
    close(probit.loglike, special.log_ndtr(sign * eta).sum(), 1e-13)
