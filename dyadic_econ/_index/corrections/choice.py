"""Which bias corrections a model allows, and what each does to a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dyadic_econ._design.design import Design
from dyadic_econ._design.panel import Panel, gravity_panel
from dyadic_econ._estimate.notes import Note
from dyadic_econ._index.corrections import analytic, jackknife
from dyadic_econ._index.corrections.lags import Lags, earlier_scores
from dyadic_econ._index.corrections.repetition import repetition_notes
from dyadic_econ._index.corrections.three_way import corrected_slopes as corrected_three_way
from dyadic_econ._index.likelihood import ProfileLikelihood
from dyadic_econ._inference.fitted_rows import shared_label_caution
from dyadic_econ._solver.families import Family, Gaussian, Logit, Poisson
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.local import Point
from dyadic_econ._solver.newton import profile
from dyadic_econ._solver.problem import Problem
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.messages import check_choice, listing
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import ConvergenceWarning, DataWarning, EstimationError, UnsupportedError

OVERSHOOT = 2.0  # standard errors; a smaller correction may outweigh an estimate near zero
NAMES = {
    "analytic": "analytic",
    "jackknife": "leave-one-node-out jackknife",
    "trace": "modified profile likelihood (trace)",
    "logdet": "modified profile likelihood (logdet)",
    "firth": "Firth's penalised likelihood",
}
PSEUDO = "it needs a true likelihood, which PPML on flows is not"


@dataclass
class Correction:
    """The estimates to report."""

    name: str | None
    point: Point
    converged: bool = True
    scale: float | None = None
    notes: list[Note] = field(default_factory=list)
    extras: Floats | None = None  # the family's, if they are not those of the plain fit
    lagged: Floats | None = None  # from lags.earlier_scores


def why_no_likelihood(family: Family, design: Design, true_counts: bool) -> str:
    """Nothing, if the function that is maximised can be taken for the true likelihood.

    true_counts is the caller's word that flows are Poisson counts, given by choosing 'nonrobust'.
    """
    if family.dispersed:
        return "it needs a true likelihood, and this family's dispersion is not part of its own"
    if family.name != "ppml":
        return ""
    counts = not (design.y % 1).any()
    if counts and true_counts:
        return ""
    if counts and design.weighting.sampling is None:  # sampling weights rule out 'nonrobust'
        return f"{PSEUDO} (for true Poisson counts, say so with cov_type='nonrobust')"
    return PSEUDO


def has_modified_likelihood(family: Family, design: Design, true_counts: bool) -> bool:
    """Whether 'trace' and 'logdet' are valid, and leave a likelihood to test with."""
    objections = _objections(family, design, true_counts)
    return "logdet" not in objections and not design.weighting.is_uneven_sample


def _objections(family: Family, design: Design, true_counts: bool) -> dict[str, str]:
    """The reason against each correction that is not valid for the model."""
    terms, objections = design.schema.structure.effects, {}
    if reason := why_no_likelihood(family, design, true_counts):
        objections["logdet"] = reason
    elif isinstance(family, Gaussian) and design.weighting.is_uneven_sample:
        objections["logdet"] = "with sampling weights, least squares has no true likelihood"
    if design.ends is None or not all(term.ends for term in terms):
        objections["jackknife"] = (
            "it leaves out one node at a time, so every effect must belong to one of two named "
            "ends, as in sender(a) + receiver(b)"
        )
    if len(terms) > 2:
        objections |= dict.fromkeys(
            ["jackknife", "trace", "logdet"], "it covers two sets of effects"
        )
        if isinstance(family, Poisson) and (objection := gravity_panel(design).objection):
            objections["analytic"] = objection
    if design.schema.slopes:
        objections = dict.fromkeys(NAMES, "it is not derived for absorbed slopes")
    elif not terms:
        objections = dict.fromkeys(NAMES, "the model has no effects, and so no such bias")
    objections.pop("firth", None)  # it corrects the whole likelihood, whatever its terms
    if not isinstance(family, Logit):
        objections["firth"] = "it is for the logit"
    elif design.weighting.sampling is not None:
        objections["firth"] = "its penalty would depend on the scale of the sampling weights"
    return objections


def check(name: str | None, family: Family, design: Design, true_counts: bool) -> None:
    """Refuse a correction that is not valid for the model, and name those that are."""
    check_choice("bias_correction", name, [None, *NAMES])
    if name and name in (objections := _objections(family, design, true_counts)):
        valid = ", ".join(repr(other) for other in NAMES if other not in objections)
        raise UnsupportedError(
            f"bias_correction={name!r} is not valid for this model: {objections[str(name)]}. "
            f"Valid corrections: {valid or 'none'}."
        )


def read_weights(name: str | None, problem: Problem, design: Design) -> tuple[Problem, list[Note]]:
    """A correction must know what plain weights on a binary outcome stand for."""
    if name is None or not (problem.family.binary and design.schema.weighted):
        return problem, []
    plain = problem.weights / problem.population
    copies, sampling = problem.weighting.copies, problem.weighting.sampling
    whole, y = np.allclose(plain, plain.round(), rtol=1e-12, atol=0), problem.y
    contest = any(each.kind == "versus" for each in problem.layout.sets)
    single = (y == 0) | (y == 1) | ((y == 0.5) & (contest and not whole))
    if np.allclose(plain, 1, rtol=1e-12) or (whole and not single.all()):
        return problem, []
    if not single.all():
        text = (
            "The correction takes the weights of a share for its number of trials, but they are "
            "not whole numbers. Give the trials as weights, and the rest as sampling_weights."
        )
        return problem, [Note(text, DataWarning)]
    if whole:
        copies = plain.round() * (1 if copies is None else copies)
    else:
        sampling = plain * (1 if sampling is None else sampling)
    reading = "counts of identical rows" if whole else "sampling weights"
    text = (
        f"The correction and its averages read the weights as {reading}. Say which they are with "
        "freq_weights= or sampling_weights=, so that nobs and the errors agree."
    )
    return replace(problem, weighting=Weighting(copies, sampling)), [Note(text, DataWarning)]


def apply(
    name: str | None, fit: Fit, design: Design, n_jobs: int | None, lags: Lags | None = None
) -> Correction:
    """Correct the parameters, and solve for the effects again."""
    family, local, sets = fit.problem.family, fit.local, fit.problem.layout.sets
    contest = any(each.kind == "versus" for each in sets)
    panel = gravity_panel(design) if name and isinstance(family, Poisson) and sets[2:] else Panel()
    three_way = panel.pair is not None
    unbiased = isinstance(family, Gaussian) or (
        isinstance(family, Poisson) and not (contest or three_way)
    )
    if name is None:
        hint = "Many effects bias these estimates: fit(bias_correction='analytic') corrects it."
        biased = sets and not fit.problem.layout.slopes and (family.binary or family.extra_names)
        return Correction(None, fit.point, notes=[Note(hint)] if biased else [])
    if not fit.converged:
        raise EstimationError(
            "The plain fit has not converged, so it cannot be corrected. Raise maxiter."
        )
    if three_way and lags:
        raise UnsupportedError("The correction for three-way PPML does not allow for lags.")
    lagged = earlier_scores(lags, local, fit.rows)
    if name == "analytic" and unbiased and lagged is None:
        text = (
            "Bias correction: analytic. This model has no such bias, so the slopes are unchanged."
        )
        return Correction(name, fit.point, notes=[Note(text)])

    title = "analytic (Weidner and Zylkin)" if three_way else NAMES[name]
    notes = [Note(f"Bias correction: {title}. Standard errors are those of the uncorrected fit.")]
    if lags:
        notes += lags.notes
    elif name != "jackknife" and not three_way:
        allowed = "jackknife" not in _objections(family, design, False)
        remedy = " bias_correction='jackknife' allows for that." * allowed
        notes += repetition_notes(design, fit.rows, local.rows.score, remedy)
    scale = None
    if name in ("trace", "logdet"):
        best, converged = ProfileLikelihood(local, name).maximise()
        point, params, scale = best.point, best.params, best.scale
    else:
        if three_way:
            assert design.ends is not None
            params = corrected_three_way(local, design.ends.take(fit.rows), panel)
        elif name == "analytic":
            params = analytic.corrected_params(fit.joint, lagged)
            if contest and family.name == "ppml" and analytic.has_model_variance(fit.problem):
                notes.append(Note("The correction takes the outcome for true Poisson counts."))
        else:
            assert design.ends is not None
            ends = design.ends.take(fit.rows)
            params = jackknife.corrected_params(local, ends, design.schema.names, n_jobs)
            notes += [Note(text, DataWarning) for text in shared_label_caution(ends)]
        if (params[len(fit.columns) :][list(family.positive)] <= 0).any():
            remedy = " Use bias_correction='trace'." * (len(sets) <= 2)
            raise EstimationError(
                f"The {name} correction takes a positive parameter below zero.{remedy}"
            )
        outcome = profile(local, params)
        point, converged = outcome.local.point, outcome.converged
    if not converged:
        text = f"The {name} correction has not converged, so do not rely on these numbers."
        notes.append(Note(text, ConvergenceWarning))
    notes += _overshoot_notes(name, fit, params, design.schema.names)
    extras = params[len(fit.columns) :]
    return Correction(name, point, bool(converged), scale, notes, extras, lagged)


def _overshoot_notes(name: str, fit: Fit, params: Floats, names: Sequence[str]) -> list[Note]:
    """A first-order correction is a small step. One that outweighs the estimate has broken down."""
    if not fit.problem.family.binary:
        return []
    plain = fit.point.beta
    errors = np.linalg.norm(fit.joint.influence(), axis=0)[: len(plain)]
    wild = np.abs(params[: len(plain)] - plain) > np.maximum(np.abs(plain), OVERSHOOT * errors)
    if not wild.any():
        return []
    text = (
        f"The {name} correction moves {listing(names[c] for c in fit.columns[wild])} by more than "
        "the estimate itself, so do not rely on it. That happens when the effects rest on few "
        "rows, and nearly predict the outcome. Use fewer effects."
    )
    return [Note(text, ConvergenceWarning)]
