"""The pairwise models, beside pyfixest's ordinary two-way models on the same data."""

from threadpoolctl import threadpool_limits

import dyadic_econ as de

from harness import (
    HMR,
    HMR_X,
    TWO_WAY,
    agree,
    gravity,
    hmr,
    main,
    peak_gb,
    peer_logit,
    race,
    report,
)

THREE = " + ".join(HMR[:3])


def sparse():
    return gravity(2000, 3, intercept=-6.0)


def pairwise(frame, regressors=HMR_X, effects=TWO_WAY):
    res = de.pairwise_logit(f"trade ~ {regressors} + {effects}", frame).fit()
    assert res.converged and res.bse.notna().all()
    return res


def compare(work, frame, regressors, target, rounds, case=None):
    """The estimators differ, so check our ordinary logit against the peer's on these data."""
    found = []
    times = race(
        lambda: found.append(pairwise(frame, regressors)),
        lambda: found.append(peer_logit(frame, regressors)),
        rounds=rounds,
    )
    agree(de.logit(f"trade ~ {regressors} + {TWO_WAY}", frame).fit().params, found[-1][0])
    quadruples = found[0].n_informative
    extra = f"; {quadruples:.3g} quadruples, {1e9 * times[0] / quadruples:.1f} ns each"
    report(work, *times, target, extra + (f", {peak_gb(__file__, case):.2f} GB" if case else ""))
    return times[0]


def run():
    import pyfixest as pf

    compare("`pairwise_logit`, 157 countries", hmr(), HMR_X, "1.5x faster", 9)
    dense = gravity(500)
    both = compare("500 nodes, half linked", dense, HMR_X, "10x the time, 0.5 GB", 1, "dense")
    with threadpool_limits(1):
        report(
            "The same, two threads against one", both, *race(lambda: pairwise(dense), rounds=1), ""
        )
    half = dense[dense["exporter"] < dense["importer"]]
    tetrads = race(lambda: pairwise(half, effects="node(exporter, importer)"), rounds=1)
    report("500 nodes, undirected against directed", *tetrads, both, "")
    compare("2,000 nodes, mean degree 10", sparse(), THREE, "1x the time, 2 GB", 1, "sparse")

    large = gravity(1000, 3)

    def ours():
        res = de.pairwise_ols(f"volume ~ {THREE} + {TWO_WAY}", large).fit()
        return res.params, res.bse

    def peer():
        fit = pf.feols(f"volume ~ {THREE} | exporter + importer", large, vcov="hetero")
        return fit.coef(), fit.se()

    agree(ours()[0], peer()[0])  # on so large a graph the two estimators nearly coincide
    report("`pairwise_ols`, 1,000 nodes", *race(ours, peer, rounds=3), "5x the time")


if __name__ == "__main__":
    main(
        run, {"dense": lambda: pairwise(gravity(500)), "sparse": lambda: pairwise(sparse(), THREE)}
    )
