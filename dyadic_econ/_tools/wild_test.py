"""Tests and intervals for slopes from the wild cluster bootstrap.

In goes an Inference, whose covariance names the clusters. Out comes a tidy frame. The method and
its arithmetic are in _inference/wild.py.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference import wild
from dyadic_econ._inference.dependence import Clustered, Groups
from dyadic_econ._inference.inference import Inference
from dyadic_econ._inference.joint import generator
from dyadic_econ._inference.leverage import Hat
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._report import tidy
from dyadic_econ._solver.scores import Scores
from dyadic_econ._tools.hypotheses import read_restrictions
from dyadic_econ._util.messages import check_between, check_choice, check_count, listing, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import CovarianceWarning, EstimationError, OptionError, UnsupportedError

NEEDS = Feature.LIKELIHOOD, Feature.NO_SPILLOVERS
FIXED = 1e-12  # constraints that leave this share of an estimate's error leave only rounding
EXACT = 1e-14  # residuals that are this share of the index are rounding
BULK = 0.99  # an estimate rests on the fewest clusters that give this share of its variance


class _Hypothesis(NamedTuple):
    label: str
    weights: Floats  # on the parameters
    value: float


def covers(inference: Inference[Any]) -> bool:
    """Whether the bootstrap serves this model and its covariance."""
    return inference.estimate.supports.issuperset(NEEDS) and not _objection(inference)


def _objection(inference: Inference[Any]) -> str:
    """Why the bootstrap does not cover this covariance; nothing if it does."""
    covariance = inference.covariance
    if covariance.type.against_wild:
        return f"under cov_type={inference.cov_type!r} {covariance.type.against_wild}"
    if isinstance(covariance.dependence, Clustered) and covariance.dependence.overlap:
        return "with several groupings the clusters overlap. Choose one, or use small_sample=True"
    if covariance.rows.copies is not None:
        return (
            "a row with freq_weights stands for several. Repeat the rows, or use small_sample=True"
        )
    return ""


@serial_blas()
def wild_test(
    inference: Inference[IndexEstimate],
    terms: Any = None,
    value: float = 0.0,
    reps: int = 9999,
    weights: str = "rademacher",
    alpha: float = 0.05,
    seed: Any = None,
) -> pd.DataFrame:
    """The arguments are those of the results' wild_test."""
    estimate = inference.estimate
    for feature in NEEDS:
        estimate.require(feature, "wild_test")
    check_choice("weights", weights, wild.LAWS)
    reps, alpha = check_count("reps", reps, 1), check_between("alpha", alpha, 0, 1)
    hypotheses = _read_hypotheses(estimate, terms, check_between("value", value, -np.inf, np.inf))
    if reason := _objection(inference):
        raise UnsupportedError(f"wild_test needs independent clusters, and {reason}.")
    if not estimate.converged:
        raise EstimationError("The fit has not converged, so it cannot be tested. Raise maxiter.")
    clusters = _clusters(inference)
    _check_resolution(clusters.size, weights, reps, alpha)
    fewest = _fewest_clusters(weights, alpha)
    entropy = int(generator(seed).integers(2**63))  # so that every term meets the same draws

    table = []
    for each, bootstrap in zip(
        hypotheses, _bootstraps(inference, clusters, hypotheses), strict=True
    ):
        point = float(each.weights @ estimate.params)
        if bootstrap is None:
            table.append([point, *[np.nan] * 5])
            continue
        if (bearing := bootstrap.clusters_behind(BULK)) < fewest <= clusters.size:
            warn(
                CovarianceWarning,
                f"There are too few clusters for a test of {each.label!r} at level {alpha:g}: it "
                f"rests on {bearing} of the {clusters.size}, so its p-value is unreliable. "
                f"{_advice(weights)}.",
            )
        draws, error = bootstrap.draw(weights, reps, entropy), bootstrap.std_err
        least, most = draws.accepted(alpha)
        pvalue = draws.pvalue((point - each.value) / error)
        table.append([point, error, np.nan, pvalue, point - most * error, point - least * error])
    labels = pd.Index([each.label for each in hypotheses], name="term")
    frame = pd.DataFrame(table, labels, tidy.COLUMNS)
    if (endless := np.isinf(frame[["lower", "upper"]]).any(axis=1)).any():
        text = f"The interval of {listing(labels[endless])} has no end: the bootstrap rejects no"
        warn(CovarianceWarning, f"{text} value, however far. Too few clusters identify it.")
    frame = tidy.described(frame, inference)
    block = inference.label.removesuffix(", adjusted").removesuffix(", observed")
    is_by_row = not isinstance(inference.covariance.dependence, Clustered)
    frame.attrs["Covariance"] = f"wild, {'rows' if is_by_row else block}"
    return frame


def _read_hypotheses(estimate: IndexEstimate, terms: Any, value: float) -> list[_Hypothesis]:
    slopes = estimate.names[: len(estimate.names) - len(estimate.extra_names)]
    if terms is None and not slopes:
        raise EstimationError("The model has no coefficients to test.")
    named = estimate.combinations
    texts = [*(named or slopes)] if terms is None else [terms] if isinstance(terms, str) else terms
    texts = list(texts) if isinstance(texts, list | tuple | pd.Index | np.ndarray) else []
    if not texts or not all(isinstance(text, str) for text in texts):
        raise OptionError(
            "wild_test takes a name, a restriction such as 'x = z', or a list of them."
        )
    out = []
    for text in dict.fromkeys(texts):
        if text in estimate.names:
            rows, constants = np.eye(len(estimate.names))[[estimate.names.index(text)]], np.zeros(1)
        elif text in named:
            rows, constants = named[text][None], np.zeros(1)
        else:
            rows, constants = read_restrictions(estimate, text)
        if len(rows) > 1:
            raise OptionError(
                f"{text!r} holds several restrictions, and wild_test has no joint test. Pass a "
                "list to test each on its own."
            )
        if rows[0, len(slopes) :].any():
            extras = listing(estimate.extra_names)
            raise UnsupportedError(f"wild_test is for slopes, and not for {extras}. Use t_test.")
        if value and (constants[0] or _has_equals_sign(text, estimate.names)):
            raise OptionError(f"{text!r} has a value of its own, so leave value= out.")
        out.append(_Hypothesis(text, rows[0], value + float(constants[0])))
    return out


def _has_equals_sign(text: str, names: Sequence[str]) -> bool:
    """A name may hold one of its own, as I(x == 1) does."""
    return "=" in re.sub(r"\([^()]*\)|\[[^]]*\]|`[^`]*`", "", text) and text not in names


def _clusters(inference: Inference[IndexEstimate]) -> Groups:
    """They are numbered by their labels or their values, so the order of the rows is no matter."""
    dependence = inference.covariance.dependence
    if isinstance(dependence, Clustered):
        return dependence.groupings[0]
    estimate = inference.estimate
    problem, ends = estimate.fit.problem, estimate.design.ends
    ends = ends and ends.take(estimate.data.kept)
    keys = [
        problem.offset,
        problem.weights,
        *problem.x.T,
        problem.y,
        *np.concatenate(problem.layout.entries()),
    ]
    order = np.lexsort(keys + ([ends.second, ends.first] if ends else []))
    return Groups(np.argsort(order)[None], len(order))


def _fewest_clusters(law: str, alpha: float) -> float:
    """A draw and its negative have the same |t|, so only half of all vectors differ."""
    return float(np.log(2 / alpha) / np.log(len(wild.LAWS[law])))


def _advice(law: str) -> str:
    return "Use weights='webb'" if law == "rademacher" else "Use smaller clusters"


def _check_resolution(clusters: int, law: str, reps: int, alpha: float) -> None:
    if clusters < 2:
        raise EstimationError("wild_test needs at least two clusters, and there is one.")
    if clusters < _fewest_clusters(law, alpha):
        distinct = len(wild.LAWS[law]) ** clusters // 2
        warn(
            CovarianceWarning,
            f"There are too few clusters for a test at level {alpha:g}: {clusters} give only "
            f"{distinct} different draws, so its p-value is unreliable. {_advice(law)}.",
        )
    elif (wild.count_draws(law, clusters, reps) + 1) * alpha < 1:
        text = f"reps={reps} is too few for a test at level {alpha:g}, so it rejects too often."
        warn(CovarianceWarning, f"{text} Raise reps.")


def _bootstraps(
    inference: Inference[IndexEstimate], clusters: Groups, hypotheses: Sequence[_Hypothesis]
) -> Iterator[wild.Bootstrap | None]:
    """One for each hypothesis, or None, with a warning, if it cannot be tested."""
    estimate = inference.estimate
    scores = estimate.scores(observed=True)
    hat = Hat(scores)
    adjusted = hat.by_block(clusters)
    r_star = adjusted.s * reciprocal(hat.root_w)
    weights = inference.in_free_slopes(np.transpose([each.weights for each in hypotheses]))[0]
    a = (scores.slopes_per_score @ weights) * hat.root_w[:, None]
    d = hat.unshrink(clusters, a)
    own = (
        np.zeros((1, len(hypotheses)))
        if scores.own is None
        else clusters.total(scores.own @ weights)
    )
    rounding = EXACT * hat.root_w * (np.abs(estimate.fit.point.eta) + estimate.family.is_log)
    for k, each in enumerate(hypotheses):
        if _is_fixed(estimate, each.weights, a[:, k]):
            why = "a constraint fixes it"
        elif weights[adjusted.alone, k].any() and _is_alone(scores, clusters, weights[:, k]):
            why = "one cluster alone identifies it, so nothing shows how much it would vary"
        else:
            bootstrap = wild.Bootstrap(hat, clusters, a[:, k], d[:, k], r_star, own[:, k])
            if bootstrap.std_err > np.linalg.norm(a[:, k] * rounding) and estimate.df_resid > 0:
                yield bootstrap
                continue
            why = "the model fits its rows exactly"
        warn(CovarianceWarning, f"There is no wild test of {each.label!r}: {why}.")
        yield None


def _is_fixed(estimate: IndexEstimate, weights: Floats, a: Floats) -> bool:
    """Judged against the errors without the constraints, so that units are no matter."""
    if not estimate.k_constr:
        return False
    variances = estimate.around(observed=True).inverse_information().diagonal()
    return bool(a @ a <= FIXED**2 * (weights**2 @ variances))


def _is_alone(scores: Scores, clusters: Groups, weights: Floats) -> bool:
    """For a combination with a slope that one cluster alone identifies. That part may cancel."""
    if np.count_nonzero(weights) == 1:
        return True
    # The combination takes the place of its largest term, which leaves the hat matrix as it is.
    largest = np.argmax(np.abs(weights) * np.linalg.norm(scores.slopes_per_score, axis=0))
    mix = np.eye(len(weights))
    mix[largest] = weights
    mixed = scores.mixed(mix)
    if scores.span is not None:
        slopes = scores.span.shape[1]
        mixed = replace(mixed, span=scores.span @ mix[:slopes, :slopes].T)
    return bool(Hat(mixed).by_block(clusters).alone[largest])
