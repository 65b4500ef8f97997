"""Repeat estimators on a design, and summarise their errors."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._inference.joint import generator
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._util.messages import (
    check_between,
    check_choice,
    check_choices,
    check_count,
    check_flag,
    count,
    silence,
    warn,
)
from dyadic_econ._util.parallel import in_batches
from dyadic_econ.errors import (
    ConvergenceWarning,
    DataError,
    EstimationError,
    OptionError,
    UnsupportedError,
)
from dyadic_econ.simulate._designs import Design, Estimator
from dyadic_econ.simulate._judging import (
    COLUMNS,
    MORE,
    Verdict,
    aligned,
    of_band,
    of_term,
    statistics,
)

Record = Verdict | str  # or why the fit failed


def monte_carlo(
    design: Design,
    estimators: Mapping[str, Estimator] | Sequence[str] | None = None,
    reps: int = 1000,
    seed: Any = None,
    n_jobs: int | None = 1,
    alpha: float = 0.05,
    test: str = "wald",
    by_threshold: bool = False,
) -> pd.DataFrame:
    """Fit estimators to repeated draws from a design.

    Parameters
    ----------
    design : Design
    estimators : list of str, or dict, optional
        Names from ``design.estimators``, or a dict from a name to a function that takes a frame
        and returns results. By default, all of the design's.
    reps : int
    seed : int, optional
        Each replication gets its own stream from this, so results do not depend on ``n_jobs``.
    n_jobs : int
        The number of joblib workers.
    alpha : float
        One minus the level of the intervals, and the nominal size of the tests.
    test : {"wald", "lr"}
        Judge coverage and size by ``conf_int`` or by ``lr_test``. Distribution regression is judged
        by its simultaneous band, and its other figures are averaged over the thresholds.
    by_threshold : bool
        Give a row for each threshold, or for each point of a counterfactual, instead.

    Returns
    -------
    pandas.DataFrame
        For each estimator and parameter: ``bias``, ``sd``, ``rmse`` and ``coverage``, each with its
        Monte Carlo error as ``_se``; ``size``, which is one less the coverage; and ``failed``, the
        number of fits left out because they raised, did not converge or gave NaN. Then come
        ``median_bias``; ``iqr``, the interquartile range; ``mean_se``; the mean ``length`` of the
        interval or band; ``power``, the share of draws that reject zero; a band's mean
        ``critical_value``; and ``pointwise_coverage``, the share in which the normal intervals
        cover at every threshold at once.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> design = de.simulate.jochmans("A1", nodes=25)
    >>> table = de.simulate.monte_carlo(design, ["mle", "analytic"], reps=20, seed=0)
    >>> bool(table.loc[("analytic", "x"), "bias"] < table.loc[("mle", "x"), "bias"])
    True
    """
    if not isinstance(design, Design):
        raise OptionError("design must be a de.simulate.Design, such as de.simulate.jochmans().")
    check_choice("test", test, ("wald", "lr"))
    check_between("alpha", alpha, 0, 1)
    if not isinstance(estimators, Mapping):
        wanted = list(design.estimators) if estimators is None else estimators
        names = check_choices("estimators", wanted, design.estimators)
        estimators = {name: design.estimators[name] for name in names}
    streams = generator(seed).spawn(check_count("reps", reps, 2))
    shared = design, estimators, alpha, test
    records = list(in_batches(_replicate, shared, streams, 10, n_jobs, "Replications"))

    table: dict[tuple[Any, ...], list[float]] = {}
    for key in dict.fromkeys(key for record in records for key in record):
        column = [record[key] for record in records if key in record]
        good = aligned([entry for entry in column if not isinstance(entry, str)])
        rows: dict[tuple[Any, ...], Any] = {key: slice(None)}
        if check_flag("by_threshold", by_threshold):
            rows = {(*key, label): [k] for k, label in enumerate(_labels(key[1], good))}
        for name, points in rows.items():
            table[name] = [*statistics(good, alpha, points), len(column) - len(good)]
        if reasons := [entry for entry in column if isinstance(entry, str)]:
            warn(ConvergenceWarning, f"{key}: {count(len(reasons), 'fit')} failed. {reasons[0]}")
    index = pd.MultiIndex.from_tuples(
        table, names=["estimator", "term", *["threshold"] * by_threshold]
    )
    frame = pd.DataFrame(list(table.values()), index, [*COLUMNS, *MORE, "failed"])
    return frame[[*COLUMNS, "failed", *MORE]]


def _labels(term: str, verdicts: list[Verdict]) -> list[Any]:
    """The points of the first draw. A single number has none."""
    if not verdicts or verdicts[0].points.equals(pd.RangeIndex(1)):
        return [np.nan]
    points = verdicts[0].points
    return [p[1] if isinstance(p, tuple) and p[0] == term else p for p in points]


@serial_blas()
def _replicate(
    design: Design,
    estimators: Mapping[str, Estimator],
    alpha: float,
    test: str,
    streams: Sequence[np.random.Generator],
) -> list[dict[tuple[str, str], Record]]:
    out = []
    for rng in streams:
        data, record = design.sample(rng), {}
        seed = int(rng.integers(2**32))
        for name, estimator in estimators.items():
            with silence():
                found = _judge(design, estimator, data.copy(), alpha, test, seed)
            record.update({(name, term): entry for term, entry in found.items()})
        out.append(record)
    return out


def _judge(
    design: Design, estimator: Estimator, data: pd.DataFrame, alpha: float, test: str, seed: int
) -> dict[str, Record]:
    """Only what bad luck can cause counts as a failure; a mistake in the call is raised."""
    try:
        res = estimator(data)
    except (EstimationError, DataError) as error:
        return dict.fromkeys(design.truth, str(error))
    if not getattr(res, "converged", True):
        return dict.fromkeys(design.truth, "It did not converge.")
    out: dict[str, Record] = {}
    for term, truth in design.truth.items():
        try:
            if term in design.counterfactuals:
                with suppress(UnsupportedError):  # some estimators have no counterfactuals
                    out[term] = of_band(design.counterfactuals[term](res, data, alpha, seed), truth)
            else:
                out[term] = of_term(res, term, truth, alpha, test, seed)
        except (EstimationError, DataError) as error:
            out[term] = str(error)
    return out
