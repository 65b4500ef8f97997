"""Add a made-up agreement to a real model, and see how often it is called significant."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._data.ids import code
from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._distribution.model import DistributionRegression
from dyadic_econ._effects.basis import LeastSquares
from dyadic_econ._estimate.estimate import Estimate, Estimator
from dyadic_econ._inference.inference import inference_of, with_covariance
from dyadic_econ._inference.joint import generator
from dyadic_econ._inference.request import read_request
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._tools.wild_test import covers, wild_test
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.messages import (
    check_between,
    check_choice,
    check_count,
    check_flag,
    count,
    silence,
    warn,
)
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import ConvergenceWarning, EstimationError, OptionError, UnsupportedError

NAME, CHANCE = "(placebo)", "(chance of a placebo)"  # no formula can give a column these names
SHARE_OF_PAIRS, BLOCS = 0.1, 5
ONE_BLOC = 0.1, 0.4  # the least and the greatest share of the nodes in it
WILD_TAIL = 20  # draws beyond the critical value; their noise adds little to that of the placebos
NOT_TRIED = np.inf  # in place of a p-value; NaN is a test that was tried and failed
Options = dict[str, Any]


def placebo(
    model: Any,
    covariances: Any = ("HC0", "pair", "dyadic"),
    kind: str = "pairs",
    reps: int = 200,
    seed: Any = None,
    n_jobs: int | None = 1,
    *,
    alpha: float = 0.05,
    time: Any = None,
    wild: bool = False,
) -> pd.DataFrame:
    """Measure how often each covariance finds an effect of an agreement that never existed.

    Each draw adds a random dummy to the model, fits it, and tests the dummy's slope. A covariance
    that suits the data rejects in about ``alpha`` of the draws, or fewer. If the model has pair
    effects, each agreement starts in a random period after the first. Where some rows are likelier
    than others to get one, that chance is a regressor too, so that the true slope is zero.

    Parameters
    ----------
    model : model or results
        Any model that names its two ends. Results keep their bias correction with its options, and
        their constraints. For a distribution regression, pass ``res.at(threshold)``.
    covariances : list of str, or dict
        Values of ``cov_type``. Or a dict from a label to the options of
        ``get_robustcov_results``, such as ``{"cov_type": "cluster", "groups": "exporter"}``.
    kind : {"pairs", "blocs", "one bloc"}
        The dummy marks a tenth of the pairs, in both directions; or the pairs within each of five
        random blocs of nodes; or those within one bloc, which has from a tenth to two fifths of the
        nodes. A node has no agreement with itself.
    reps : int
    seed : int, optional
        Each draw gets its own stream from this, so results do not depend on ``n_jobs``.
    n_jobs : int
        The number of joblib workers.
    alpha : float
        The nominal size of the tests.
    time : str or array, optional
        The period of each row, if pair effects need one and the other effects do not name it.
    wild : bool
        Whether to try ``wild_test`` too.

    Returns
    -------
    pandas.DataFrame
        For each covariance, ``rejected`` is the share of draws in which it rejects, and
        ``adjusted`` that share with ``small_sample=True``, or NaN where that does not apply. If
        asked for, ``wild`` is the share for the wild bootstrap, or NaN where it does not cover the
        covariance. Each has its Monte Carlo error as ``_se``. ``failed`` counts the draws that gave
        no test, which are left out.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> world = de.simulate.trade_world(nodes=30, years=1)
    >>> model = de.ppml(world.formula, world.draw(seed=0))
    >>> table = de.simulate.placebo(model, ["HC0", "dyadic"], reps=40, seed=0)
    >>> bool((table["adjusted"] < table["rejected"]).all())
    True
    """
    results, model = model, getattr(model, "model", model)
    if not isinstance(model, DyadicModel):
        raise OptionError("model must be one of this package's, such as de.ppml(formula, data).")
    if isinstance(model, DistributionRegression):
        raise UnsupportedError("A placebo tests one slope: pass res.at(threshold).")
    check_choice("kind", kind, ("pairs", "blocs", "one bloc"))
    check_between("alpha", alpha, 0, 1)
    if results is model and not type(model).fit.__module__.startswith("dyadic_econ."):
        with silence():  # a subclass's own fit may choose the estimator's options
            results = copy.copy(model).fit()
    if inference := inference_of(results):
        estimator, design = inference.estimate.estimator, inference.estimate.given
    else:
        estimator, design = model._estimator, model._data.given
    require_ends(design.ends, "A placebo")
    tests, wild = _tests(estimator, design, covariances), check_flag("wild", wild)
    wild_draws = round(WILD_TAIL / min(alpha, 0.05)) - 1 if wild else 0
    streams = generator(seed).spawn(check_count("reps", reps, 1))
    shared = estimator, design, list(tests.values()), kind, _periods(design, time), wild_draws
    draws = np.array([*in_batches(_replicate, shared, streams, 10, n_jobs, "Placebos")])
    names, table = ["rejected", "adjusted", "wild"][: 2 + wild], {}
    for label, found in zip(tests, draws.transpose(1, 2, 0), strict=True):
        failed = int(np.isnan(found).any(axis=0).sum())
        table[label] = [
            *(x for pvalues in found[: len(names)] for x in _rate(pvalues, alpha)),
            failed,
        ]
        if failed:
            text = f"{label}: {count(failed, 'draw')} gave no estimate or no standard error."
            warn(ConvergenceWarning, text)
    columns = [*(f"{name}{part}" for name in names for part in ("", "_se")), "failed"]
    return pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("covariance")


def _tests(estimator: Estimator, design: Design, covariances: Any) -> dict[Any, list[Options]]:
    """For each label, the covariance as it was given, and with the adjustment if it takes one."""
    if not isinstance(covariances, Mapping):
        names = [covariances] if isinstance(covariances, str) else covariances
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise OptionError("covariances must be a list of names, or a dict of their options.")
        covariances = {name: name for name in names}
    if not covariances:
        raise OptionError("Give at least one covariance, such as ['dyadic'].")
    out = {}
    for label, given in covariances.items():
        options = (
            {"cov_type": label, **given} if isinstance(given, Mapping) else {"cov_type": given}
        )
        request = read_request(estimator, design, options["cov_type"], None, False)
        adjustable = request.type.robust and not request.quadruples
        out[label] = [options, {**options, "small_sample": True}][: 1 + adjustable]
    return out


def _periods(design: Design, time: Any) -> Ints | None:
    """Each row's period, if the effects absorb whatever a pair keeps over time."""
    assert design.ends is not None
    pairs = compress(design.ends.pair_keys())[0]
    by_pair = np.random.default_rng(0).standard_normal(len(pairs))[pairs, None]
    if time is None and not LeastSquares(design.layout, by_pair).omitted:
        return None
    if time is None:
        effects, ends = design.schema.structure.effects, design.schema.structure.ends or ()
        named = {name for term in effects for name in term.by if name not in ends}
        varying = {name for name in named if not _is_fixed(design, name)}
        if len(varying) != 1:
            raise OptionError(
                "The effects absorb an agreement that never changes, so it needs a start. "
                "Name the column of periods with time=."
            )
        (time,) = varying
    return _codes(design, time)


def _codes(design: Design, column: Any) -> Ints:
    codes = code(design.source.values(column, design.rows, "time")).codes
    design.source.refuse(codes < 0, design.rows, "The time is missing")
    return codes


def _is_fixed(design: Design, name: str) -> bool:
    """Whether a column has at most one value for each direction of a pair, as a pair's id does."""
    assert design.ends is not None
    cells, codes = compress(design.ends.cell_keys())[0], _codes(design, name)
    return len(compress(cells * (codes.max() + 1) + codes)[1]) == cells.max() + 1


def _agreement(design: Design, kind: str, periods: Ints | None, rng: np.random.Generator) -> Floats:
    ends = design.ends
    assert ends is not None
    if kind == "pairs":
        which, keys = compress(ends.pair_keys())
        inside = (rng.permutation(len(keys)) < SHARE_OF_PAIRS * len(keys))[which]
    elif kind == "one bloc":
        members = max(round(rng.uniform(*ONE_BLOC) * ends.size), 2)
        member = rng.permutation(ends.size) < members
        which, inside = np.zeros(len(ends.first), np.intp), member[ends.first] & member[ends.second]
    else:
        bloc = rng.permutation(ends.size) % BLOCS
        which, inside = bloc[ends.first], bloc[ends.first] == bloc[ends.second]
    if periods is not None:
        inside &= periods >= rng.integers(1, max(periods.max(), 1) + 1, which.max() + 1)[which]
    return 1.0 * (inside & (ends.first != ends.second))


def _with_chance(design: Design, periods: Ints | None) -> Design:
    """Control for a row's chance of an agreement, where that differs between rows.

    Domestic flows get none, and later periods get more. So the dummy would otherwise pick up any
    border effect or trend that the model leaves out, and its true slope would not be zero.
    """
    assert design.ends is not None
    abroad = design.ends.first != design.ends.second
    if abroad.all() and periods is None:
        return design
    return design.with_column(CHANCE, abroad * (1.0 if periods is None else periods))


@serial_blas()
def _replicate(
    estimator: Estimator,
    design: Design,
    tests: list[list[Options]],
    kind: str,
    periods: Ints | None,
    wild_draws: int,
    streams: Sequence[np.random.Generator],
) -> list[Floats]:
    """For each draw and each covariance, the p-values: plain, adjusted and wild."""
    design, out = _with_chance(design, periods), []
    for rng in streams:
        pvalues = np.full((len(tests), 3), NOT_TRIED)
        pvalues[:, 0] = np.nan
        # Only what bad luck can cause counts as a failure; a mistake in the call is raised.
        with silence(), suppress(EstimationError):
            agreement, seed = _agreement(design, kind, periods, rng), rng.integers(2**63)
            estimate = estimator.refit(design.with_column(NAME, agreement))
            if estimate.converged and NAME in estimate.names:
                for row, options in enumerate(tests):
                    _test(estimate, options, wild_draws, seed, pvalues[row])
        out.append(pvalues)
    return out


def _test(
    estimate: Estimate, options: list[Options], wild_draws: int, seed: Any, pvalues: Floats
) -> None:
    """Fill in one covariance's p-values. Each is NaN until its test has succeeded."""
    pvalues[: len(options)] = np.nan
    for column, each in enumerate(options):
        inference = with_covariance(estimate, **each)
        pvalues[column] = inference.pvalues[estimate.names.index(NAME)]
    if wild_draws and covers(inference):
        pvalues[2] = np.nan
        pvalues[2] = wild_test(inference, NAME, reps=wild_draws, seed=seed)["pvalue"].item()


def _rate(pvalues: Floats, alpha: float) -> list[float]:
    known = pvalues[np.isfinite(pvalues)]
    if not len(known):
        return [np.nan, np.nan]
    share = float(np.mean(known < alpha))
    return [share, np.sqrt(share * (1 - share) / len(known))]
