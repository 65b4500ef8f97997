"""Each covariance against the literal sum over pairs of rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import dyadic_econ as de

from support import HMR_TWO_WAY, TWO_WAY, close, graph, kept, reference

KERNELS = {
    "bartlett": lambda x: 1 - x,
    "parzen": lambda x: np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3),
    "tukey-hanning": lambda x: (1 + np.cos(np.pi * x)) / 2,
    "qs": lambda x: np.where(
        x > 0, 3 * (np.sinc(1.2 * x) - np.cos(1.2 * np.pi * x)) / (1.2 * np.pi * x + 1e-99) ** 2, 1
    ),
    "uniform": np.ones_like,
}
NORMS = {"l1": np.add, "l2": np.hypot, "max": np.maximum}


def setup(effects=TWO_WAY, frame=None, **options):
    frame = graph(13, periods=2) if frame is None else frame
    res = de.ppml(f"flow ~ x + z + {effects}", frame, **options).fit()
    return res, kept(frame, res)


def literal(res, weights):
    psi = res.influence_function.to_numpy()
    return psi.T @ weights @ psi


def same(rows, first, second=None):
    return rows[[first]].to_numpy() == rows[second or first].to_numpy()


@pytest.mark.parametrize("bipartite", [False, True])
def test_node_covariances(bipartite):
    res, rows = setup(bipartite=bipartite)
    aa, bb = same(rows, "a"), same(rows, "b")
    ab, ba = (same(rows, *ends) & (not bipartite) for ends in ("ab", "ba"))
    cases = {"HC0": np.eye(len(rows)), "pair": aa & bb | ab & ba}
    for name, weights in cases.items():
        close(res.get_robustcov_results(name).cov_params(), literal(res, weights))
    for name, weights, clusters in [
        ("twoway", aa | bb, 13),
        ("dyadic", aa | bb | ab | ba, 13 * (1 + bipartite)),
    ]:
        other = res.get_robustcov_results(name, psd=False, use_correction=True, use_t=True)
        close(other.cov_params(), literal(res, weights) * clusters / (clusters - 1))
        assert other.df_resid_inference == clusters - 1
    close(
        res.get_robustcov_results("robust").cov_params(), res.cov_params() * res.nobs / res.df_resid
    )
    assert res.cov_type == "HC0"


def test_clusters():
    res, rows = setup()
    n = len(rows)
    one = res.get_robustcov_results("cluster", groups="group")
    close(one.cov_params(), literal(res, same(rows, "group")) * 3 / 2 * (n - 1) / res.df_resid)
    nested = res.get_robustcov_results("cluster", groups=rows["a"].to_numpy())
    close(nested.cov_params(), literal(res, same(rows, "a")) * 13 / 12 * (n - 1) / (n - 2 - 13))
    two = res.get_robustcov_results(
        "cluster", groups=["a", rows["b"]], use_correction=False, psd=False
    )
    close(two.cov_params(), literal(res, same(rows, "a") | same(rows, "b")))


def test_driscoll_kraay_equals_statsmodels():
    frame = graph(5, periods=12).query("t != 4")
    peer = sm.OLS.from_formula("level ~ x + C(a)", frame)
    for correction in (False, "hac", "cluster"):
        options = {"time": frame["t"].to_numpy(), "maxlags": 3, "use_correction": correction}
        res = de.ols("level ~ x + sender(a)", frame).fit("hac-groupsum", options)
        close(res.bse["x"], peer.fit(cov_type="hac-groupsum", cov_kwds=options).bse["x"])


def row_distances(rows, distance, norm, undirected):
    a, b = rows["a"].to_numpy(), rows["b"].to_numpy()
    between = NORMS[norm](distance[np.ix_(a, a)], distance[np.ix_(b, b)])
    crossed = NORMS[norm](distance[np.ix_(a, b)], distance[np.ix_(b, a)])
    return np.minimum(between, crossed) if undirected else between


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("case", ["continuous", "steps", "undirected"])
def test_hac(kernel, norm, case):
    undirected = case == "undirected"
    res, rows = setup("node(a, b)", graph(13, undirected=True)) if undirected else setup()
    place = np.arange(13.0) if case == "steps" else np.random.default_rng(0).uniform(0, 9, 13)
    distance = np.abs(place[:, None] - place)
    between = row_distances(rows, distance, norm, undirected)
    frame = pd.DataFrame(distance).iloc[::-1, np.r_[5:13, :5]]
    for bandwidth in (3.0, None):
        width = bandwidth or np.percentile(between[np.triu_indices(len(rows), 1)], 25)
        weights = KERNELS[kernel](between / width) * (between <= width * (1 + 1e-12))
        options = {"kernel": kernel, "norm": norm, "bandwidth": bandwidth, "psd": False}
        found = res.get_robustcov_results("HAC", distance=frame, **options).cov_params()
        expected = literal(res, weights)
        bad = np.diag(expected) <= 0
        close(found, np.where(bad | bad[:, None], np.nan, expected))


@pytest.mark.parametrize("undirected", [False, True])
def test_default_bandwidth_from_a_sample_of_rows(undirected):
    frame = graph(70 if undirected else 52, undirected=undirected)
    res, rows = setup("node(a, b)" if undirected else TWO_WAY, frame)
    place = np.random.default_rng(0).normal(size=(70, 2))
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    found = res.get_robustcov_results("HAC", distance=pd.DataFrame(distance)).cov_kwds["bandwidth"]
    close(found, np.percentile(row_distances(rows, distance, "l2", undirected), 25), 0.02)


def test_coords_are_great_circle_kilometres():
    res, _ = setup()
    coords = pd.DataFrame({"latitude": 0.0, "longitude": np.arange(13) * 10.0})
    km = np.abs(np.arange(13)[:, None] - np.arange(13)) * 1111.9508
    found = res.get_robustcov_results("HAC", coords=coords, bandwidth=4000)
    close(
        found.bse,
        res.get_robustcov_results("HAC", distance=pd.DataFrame(km), bandwidth=4000).bse,
        1e-6,
    )
    with pytest.warns(de.errors.CovarianceWarning, match="no weight off the diagonal"):
        res.get_robustcov_results("HAC", coords=coords, bandwidth=100)


def test_repair_clips_in_units_of_hc0():
    res = de.ppml(f"volume ~ {HMR_TWO_WAY}", reference("hmr1986.csv.gz")).fit()
    root = np.linalg.cholesky(res.cov_params())
    raw = res.get_robustcov_results("dyadic", psd=False).cov_params().to_numpy()
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, raw).T))
    repaired = res.get_robustcov_results("dyadic")
    assert values.min() < 0
    close(repaired.cov_params(), root @ vectors * values.clip(0) @ vectors.T @ root.T)
    assert "repaired" in str(repaired.summary())


def test_a_variance_that_is_not_positive_is_nan():
    res, rows = setup()
    with pytest.warns(de.errors.CovarianceWarning, match="not positive"):
        one = res.get_robustcov_results("cluster", groups=np.zeros(len(rows)), use_correction=False)
    assert one.bse.isna().all()
    assert one.pvalues.isna().all()

    res, rows = setup(frame=graph(5, seed=2, keep=1))
    raw = np.diag(
        literal(res, same(rows, "a") | same(rows, "b") | same(rows, *"ab") | same(rows, *"ba"))
    )
    assert (res.get_robustcov_results("dyadic").bse.isna() == (raw <= 0)).all()


def test_common_shocks_reach_the_errors_of_averages():
    """The rule for clusters of nodes, which takes the effects' part by pair, would miss them."""
    frame = graph(6, keep=1, periods=60)
    options, found, errors = {"time": "t", "maxlags": 0}, [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        frame["level"] = rng.normal(size=60)[frame["t"]] + rng.normal(size=len(frame))
        res = de.ols(f"level ~ x + {TWO_WAY}", frame).fit("hac-groupsum", options)
        effect, error = res.get_effects(se=True)["sender"].iloc[0]
        found.append(effect)
        errors.append(
            [error, res.get_robustcov_results("pair").get_effects(se=True)["sender"].iloc[0, 1]]
        )
    ours, by_pair = np.mean(errors, axis=0) / np.std(found)
    assert 0.8 < ours < 1.2
    assert by_pair < 0.7
