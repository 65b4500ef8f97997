"""Test a link model for more reciprocity or transitivity than it explains.

In goes a binary fit. A count of patterns is compared with its expectation under the fitted
probabilities, as (observed - expected) / sqrt(expected). Its distribution comes from networks that
are drawn from the fit and each fitted again, since a fit follows its own data more closely than the
truth does.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.joint import generator
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._tools.draws import Sampler
from dyadic_econ._tools.networks import Networks
from dyadic_econ._util.messages import check_choices, check_count, count, silence, warn
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import ConvergenceWarning, EstimationError, UnsupportedError

BOTH = ("reciprocity", "transitivity")
DRAWS_PER_JOB = 50
MOST_FAILED = 0.1  # if more of the refits fail, those that are left are no fair sample
TIED = 1e-7  # statistics that differ by less are equal but for the fits' tolerance

# Each takes a matrix of links or of probabilities, and whether it is directed.
COUNTS: dict[str, Callable[[Floats, bool], float]] = {
    "reciprocity": lambda a, _: np.vdot(a, a.T) / 2,
    "transitivity": lambda a, directed: np.vdot(a @ a, a) / (1 if directed else 6),
}


@serial_blas()
def network_test(
    estimate: IndexEstimate, statistics: Any, reps: int, seed: Any, n_jobs: int | None, time: Any
) -> pd.DataFrame:
    """The arguments are those of the results' network_test."""
    networks = Networks.of(estimate, time, "network_test")
    names = list(dict.fromkeys(check_choices("statistics", statistics, BOTH)))
    if "reciprocity" in names and not networks.directed:
        if statistics is not BOTH:
            raise UnsupportedError("Reciprocity needs directed rows, with both orders of a pair.")
        names.remove("reciprocity")
    possible = _counts(networks, names, np.ones(len(estimate.design.y)))
    for name in np.array(names)[possible == 0]:
        raise UnsupportedError(f"The rows hold no set of pairs in which {name} could show.")
    estimate = estimate.without_jackknife()
    sampler = Sampler(estimate, "network_test")
    observed, expected = (
        _counts(networks, names, x) for x in (estimate.design.y, estimate.means())
    )
    statistic = _standardised(observed, expected)

    streams = generator(seed).spawn(check_count("reps", reps, 1))
    shared = estimate, sampler, networks, names
    found = in_batches(_replicate, shared, streams, DRAWS_PER_JOB, n_jobs, "Networks")
    draws = np.reshape([each for each in found if each is not None], (-1, len(names)))
    if failed := reps - len(draws):
        text = f"The refit failed for {count(failed, 'draw')} of {reps:,}"
        if failed > MOST_FAILED * reps:
            raise EstimationError(
                f"{text}, so there is no test. The network is too small or too sparse for this "
                "model: use fewer terms, or a logit with bias_correction='firth'."
            )
        warn(ConvergenceWarning, f"{text}. The p-values rest on the others.")
    tails = (draws >= statistic - TIED).sum(axis=0), (draws <= statistic + TIED).sum(axis=0)
    pvalue = np.minimum(2 * (1 + np.minimum(*tails)) / (1 + len(draws)), 1.0)
    columns = {"observed": observed, "expected": expected, "statistic": statistic, "pvalue": pvalue}
    frame = pd.DataFrame(columns, names)
    frame.attrs.update(reps=len(draws), failed=failed)
    return frame


def _counts(networks: Networks, names: Sequence[str], values: Floats) -> Floats:
    by_period = [
        [COUNTS[name](a, networks.directed) for name in names] for a in networks.matrices(values)
    ]
    return np.sum(by_period, axis=0)


def _standardised(observed: Floats, expected: Floats) -> Floats:
    return (observed - expected) / np.sqrt(np.where(expected > 0, expected, 1.0))


@serial_blas()
def _replicate(
    estimate: IndexEstimate,
    sampler: Sampler,
    networks: Networks,
    names: Sequence[str],
    streams: Sequence[np.random.Generator],
) -> list[Floats | None]:
    """Each draw's statistics, or None if it cannot be fitted."""

    def statistics(y: Floats) -> Floats | None:
        if (means := estimate.means_for(y)) is None:
            return None
        return _standardised(_counts(networks, names, y), _counts(networks, names, means))

    with silence():
        return [statistics(sampler.draw(rng)) for rng in streams]
