"""How much of an outcome's variance comes from the senders' effects and from the receivers'.

In goes a least-squares fit with both sets. Each component is a quadratic form in the effects, whose
plug-in value is too large by sum(B sigma^2) over the rows. leave_out.py gives B, and sigma^2 is

    s^2 for every row (Andrews, Gill, Schank and Upward, 2008), or
    (y - mean(y)) e / (1 - h), which needs no equal variances (Kline, Saggio and Sølvsten, 2020).
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._effects.identification import null_probe
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.reported import UNDETERMINED
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.joint import generator
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._tools.leave_out import Matches, Noise, by_projection, exactly
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.messages import check_choice, check_count, count, listing, warn
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import (
    DataWarning,
    EstimationError,
    NotIdentifiedWarning,
    UnsupportedError,
)

METHODS = ("leave-out", "homoskedastic", "plug-in")
MOST_EXACT = 5_000  # firms; their dense inverse takes 200 MB and some seconds
DRAWS, FEWEST_DRAWS = 200, 20  # with fewer than the second, 1 / (1 - h) has no useful variance
ROWS = ["sender", "receiver", "covariance", "correlation"]


@serial_blas()
def variance_components(
    estimate: IndexEstimate, method: str, draws: int | None, seed: Any, leave_out: str
) -> pd.DataFrame:
    """The arguments are those of the results' variance_components."""
    check_choice("method", method, METHODS)
    check_choice("leave_out", leave_out, ("row", "match"))
    draws = None if draws is None else check_count("draws", draws, FEWEST_DRAWS)
    rng, problem = generator(seed), estimate.fit.problem
    codes = problem.layout.codes[_two_sides(estimate)]
    effects = estimate.effect_values()[codes]
    plug_in = np.cov(effects)[[0, 1, 0], [0, 1, 1]]
    corrected = plug_in
    if method != "plug-in":
        # The formulas are the same both ways round, and the larger side is cheaper to eliminate.
        sides = [compress(each)[0] for each in codes]
        swap = int(sides[1].max() > sides[0].max())
        matches = Matches(*sides[:: -1 if swap else 1])
        if draws is None and len(matches.firm_sizes) > MOST_EXACT:
            draws = DRAWS
        noise = exactly(matches) if draws is None else by_projection(matches, draws, rng)
        variances = estimate.dispersion * matches.size
        if method == "leave-out":
            variances = _left_out(estimate, effects.sum(axis=0), matches, noise, leave_out, swap)
        corrected = plug_in - (noise.weights @ variances)[[swap, 1 - swap, 2]] / (
            len(problem.y) - 1
        )

    if (negative := corrected[:2] <= 0).any():
        warn(
            NotIdentifiedWarning,
            f"The variance of the {listing(np.array(ROWS[:2])[negative])} effects is not positive, "
            "so the correlation is NaN. The data cannot tell those effects from noise.",
        )
    shares = corrected * [1, 1, 2] / problem.y.var(ddof=1)
    columns = {"estimate": _with_correlation(corrected), "plug_in": _with_correlation(plug_in)}
    frame = pd.DataFrame({**columns, "share": np.r_[shares, np.nan]}, ROWS)
    frame.attrs.update(method=method, draws=None if method == "plug-in" else draws)
    return frame


def _with_correlation(moments: Floats) -> Floats:
    is_defined = (moments[:2] > 0).all()
    return np.r_[moments, moments[2] / np.sqrt(moments[:2]).prod() if is_defined else np.nan]


def _connected(estimate: IndexEstimate) -> str:
    """The call that keeps the rows which can be used."""
    a, b = estimate.schema.structure.ends or ()
    call = f"data[de.connected(data, {a!r}, {b!r}, bipartite=True, leave_out=True)]"
    left_out = len(estimate.design.source.frame) > len(estimate.design.rows)
    return call + ", after dropping the rows that this fit left out" * left_out


def _two_sides(estimate: IndexEstimate) -> Ints:
    """The slots of the senders' and the receivers' effects, if their split is identified."""
    for feature in (Feature.LEAST_SQUARES, Feature.LIKELIHOOD):
        estimate.require(feature, "variance_components", "ols")
    layout, terms = estimate.fit.problem.layout, estimate.schema.structure.effects
    roles = [term.role if not term.by else "" for term in terms]
    if not {"sender", "receiver"} <= set(roles) or layout.slopes:
        raise UnsupportedError(
            "variance_components needs the effects sender(a) + receiver(b), neither crossed with "
            "another column, and no absorbed slopes."
        )
    if (estimate.design.weights != 1).any():
        raise UnsupportedError("variance_components is not derived for weights.")
    slots = np.array([roles.index("sender"), roles.index("receiver")])
    graph: Layout = layout.only([layout.sets[slot] for slot in slots])[0]
    if graph.n_components > 1:
        raise EstimationError(
            f"The effects fall into {graph.n_components:,} components, which cannot be compared. "
            f"Fit on {_connected(estimate)}."
        )
    if min(np.ptp(layout.codes[slots], axis=1)) == 0:
        raise EstimationError("variance_components needs at least two senders and two receivers.")
    if (
        len(terms) > 2
        and np.ptp(null_probe(layout)[layout.codes[slots]], axis=1).max() > UNDETERMINED
    ):
        raise EstimationError(
            "The other effects can take over a part of the senders' or the receivers', so their "
            "variances are not identified. Leave out those that a worker or a firm never changes."
        )
    if estimate.df_resid <= 0:
        raise EstimationError("The model fits every row exactly, so nothing measures its noise.")
    return slots


def _left_out(
    estimate: IndexEstimate, effects: Floats, matches: Matches, noise: Noise, unit: str, swap: int
) -> Floats:
    """For each match, an unbiased estimate of the variance of its errors' sum."""
    design, residuals = estimate.design, estimate.fit.problem.y - estimate.eta
    y = effects + residuals  # the outcome less the regressors, any offset and any other effects
    y = y - y.mean()

    def total(values: Floats) -> Floats:
        return np.bincount(matches.of_row, values)

    # A stayer's one match cannot be left out, so there the rows are left out one at a time.
    whole = matches.moves & (unit == "match")
    inverse = np.where(whole, noise.per_match, noise.per_row)
    if (exact := np.isinf(inverse)[matches.of_row]).any():
        raise EstimationError(
            f"The leverage is one in {design.source.show(design.rows[estimate.data.kept][exact])}, "
            f"which therefore cannot be left out. Fit on {_connected(estimate)}."
        )
    if unit == "row" and (repeated := np.count_nonzero(matches.moves & (matches.size > 1))):
        warn(
            DataWarning,
            f"Movers have several rows in {count(repeated, 'job')}, and leaving out one row takes "
            "their errors for independent. If they are not, use leave_out='match'.",
        )
    if unit == "match" and (stayers := np.count_nonzero(~matches.moves)):
        warn(
            DataWarning,
            f"A job cannot be left out for {count(stayers, 'stayer')}, whose effect takes in any "
            f"error that lasts. So the variance of the {ROWS[swap]} effects is an upper bound.",
        )
    return inverse * np.where(whole, total(y) * total(residuals), total(y * residuals))
