"""HAC by a sum of products equals HAC by a sum over all pairs of rows."""

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ._inference import expansion, hac

from support import TWO_WAY, close, graph


def both_ways(monkeypatch, frame, **options):
    """The exact and the expanded result, and whether each call of the expansion settled."""
    rng, settled, smooth = np.random.default_rng(1), [], expansion.smooth
    place = rng.lognormal(size=(frame["b"].max() + 1, 2))  # a crowded centre and a few outposts
    distance = pd.DataFrame(np.linalg.norm(place[:, None] - place, axis=2))
    size = rng.lognormal(0, 1.5, len(place))
    frame = frame.assign(flow=frame["flow"] * size[frame["a"]] * size[frame["b"]])
    res = de.ppml(f"flow ~ x + z + {TWO_WAY}", frame).fit()
    exact = res.get_robustcov_results("HAC", distance=distance, **options)
    exact.effective_clusters  # noqa: B018  (found now, before the method changes)

    def watched(*arguments):
        found = smooth(*arguments)
        settled.append(found is not None)
        return found

    monkeypatch.setattr(hac, "EXPAND_ABOVE", -np.inf)
    monkeypatch.setattr(expansion, "smooth", watched)
    return exact, res.get_robustcov_results("HAC", distance=distance, **options), settled


@pytest.mark.parametrize("norm", hac.NORMS)
@pytest.mark.parametrize("kernel", hac.KERNELS)
def test_every_kernel(monkeypatch, kernel, norm):
    exact, found, settled = both_ways(monkeypatch, graph(45), kernel=kernel, norm=norm)
    scale = np.outer(exact.bse, exact.bse)
    close(found.cov_params() / scale, exact.cov_params() / scale, 0, 1e-5)
    close(found.effective_clusters, exact.effective_clusters, 1e-4)
    if (kernel, norm) == ("parzen", "l2"):
        assert settled and all(settled)
    if kernel == "uniform":
        assert settled and not any(settled)


@pytest.mark.parametrize("bandwidth", [0.05, 1.0, 30.0, 300.0, 3e4])
@pytest.mark.parametrize("shape", [{"receivers": 70, "keep": 0.5}, {"periods": 3}], ids=str)
def test_uneven_sides_and_repeated_pairs(monkeypatch, shape, bandwidth):
    exact, found, _ = both_ways(monkeypatch, graph(30, **shape), bandwidth=bandwidth, psd=False)
    close(found.bse, exact.bse, 1e-5)


def test_many_columns_go_a_few_at_a_time(monkeypatch):
    monkeypatch.setattr(expansion, "ENTRIES", 1)
    exact, found, settled = both_ways(monkeypatch, graph(45))
    close(found.bse, exact.bse, 1e-5)
    assert settled and all(settled)
