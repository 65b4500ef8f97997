"""The trade elasticity theta, from the slope on tariffs or from the caller.

Flows net of tariffs fall with a tariff factor at the rate theta + 1, so theta is minus the slope on
log(1 + tariff), less one.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import as_labels, locate
from dyadic_econ._data.source import as_frame
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.features import Feature
from dyadic_econ._inference.inference import Inference, Interval, inference_of
from dyadic_econ._report.tidy import tidy_frame
from dyadic_econ._tools.many_fits import Fits
from dyadic_econ._util.messages import check_between, listing, warn
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import (
    DataError,
    DataWarning,
    DyadicError,
    EstimationError,
    FormulaError,
    OptionError,
)

SAME = 1e-6  # a regressor this near to log(1 + tariff) is that, stored in single precision


@saved("elasticities")
class Elasticities(NamedTuple):
    """theta by sector, and its errors, which are zero where it is taken as known."""

    theta: Floats
    bse: Floats
    df: Floats


def trade_elasticities(fits: Any, tariff: str = "tariff", alpha: float = 0.05) -> pd.DataFrame:
    """Each sector's trade elasticity, from the slope on log(1 + tariff) in its own fit.

    The flows must be net of tariffs. The elasticity is then minus that slope, less one.

    Parameters
    ----------
    fits : dict of results, or the result of `fit_each`
        A fit with a log link for each sector. One fit alone gives one row.
    tariff : str
        The column of rates, with 0.25 for 25%. One regressor must equal log(1 + tariff), and no
        other term may use the column.
    alpha : float
        One minus the level of the intervals.

    Returns
    -------
    pandas.DataFrame
        As from ``tidy``, by sector. Pass it as ``theta`` to `general_equilibrium`, whose intervals
        then carry its errors. A sector without an estimate has NaN, with a warning.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> world = de.simulate.trade_world(nodes=12, years=1).draw(seed=0)
    >>> world = world.eval("tariff = 0.3 * international * (1 - rta)")
    >>> formula = "trade ~ np.log1p(tariff) + international + sender(exporter) + receiver(importer)"
    >>> de.trade_elasticities({"goods": de.ppml(formula, world).fit()}).index.tolist()
    ['goods']
    """
    check_between("alpha", alpha, 0, 1)
    name = "sector" if isinstance(fits, Mapping) else None
    failed = list(fits.failed) if isinstance(fits, Fits) else []
    fits = fits if isinstance(fits, Mapping) else {"theta": fits}
    rows = []
    for key, results in fits.items():
        if (inference := inference_of(results)) is None:
            raise OptionError("fits must be results of this package, by sector, as from fit_each.")
        try:
            rows.append(estimated(inference, tariff_regressor(inference.estimate.design, tariff)))
        except EstimationError:
            rows.append(np.full(3, np.nan))
        except DyadicError as error:
            raise type(error)(f"For {key!r}: {error}") from None
    theta, bse, df = np.reshape([*rows, *[[np.nan] * 3] * len(failed)], (-1, 3)).T
    labels = pd.Index([*fits, *failed], name=name, tupleize_cols=False)
    for bad, problem in [(np.isnan(theta), "has no estimate"), (theta <= 0, "is not above zero")]:
        if bad.any():
            text = f"The trade elasticity of {listing(labels[bad])} {problem}, so an equilibrium"
            warn(DataWarning, f"{text} cannot use it. Pool sectors, or set it from other work.")
    frame = tidy_frame(labels, theta, Interval(bse, df), alpha)
    frame.attrs["kind"] = "Trade elasticity"
    return frame


def tariff_regressor(design: Design, tariff: Any) -> str | None:
    """The regressor that equals log(1 + tariff), if any. No other term may use that column."""
    if not isinstance(tariff, str):
        raise OptionError("After a fit, tariff= must be the name of a column.")
    schema = design.schema
    rates = as_floats(design.source.column(tariff, design.rows), "The tariff")
    with np.errstate(all="ignore"):
        factors = np.log1p(rates)
    known = np.isfinite(factors)  # a rate may be missing in a period that is not solved
    equal = (np.abs(design.x - factors[:, None])[known] <= SAME).all(axis=0)
    found = [name for name, is_equal in zip(schema.names, equal, strict=True) if is_equal]
    # Where there are no tariffs, any column of zeros would pass.
    using = [
        term.name
        for recipe in (schema.recipe, schema.offset_terms, schema.slope_variables)
        for term in (recipe.formula if recipe else ())
        if any(tariff in factor.variables for factor in term.factors)
    ]
    found = found if rates[known].any() else [name for name in found if name in using]
    others = [name for name in using if schema.terms.get(name) != found[:1]] + found[1:]
    others += [tariff] * (tariff in (*schema.structure.columns, *schema.offsets.values()))
    if others:
        raise FormulaError(
            f"A tariff acts through the model, so the formula may hold {tariff!r} only once, as "
            f"np.log1p({tariff}). It has {listing(dict.fromkeys(others))}."
        )
    return found[0] if found else None


def estimated(inference: Inference[Any], regressor: str | None) -> Floats:
    """theta, its standard error and its degrees of freedom."""
    estimate = inference.estimate
    estimate.require(Feature.NO_SPILLOVERS, "A trade elasticity", "ppml")
    estimate.require(Feature.LOG_LINK, "A trade elasticity")
    if regressor is None:
        raise FormulaError(
            "No regressor equals log(1 + tariff), so the fit gives no trade elasticity. Add that "
            "term to the formula, or pass theta= to the equilibrium."
        )
    if regressor not in estimate.names or not estimate.converged:
        why = estimate.omitted.get(regressor, "not converged")
        raise EstimationError(f"The slope of {regressor} is {why}, so pass theta=.")
    k = estimate.names.index(regressor)
    return np.array([-estimate.params[k] - 1, inference.bse[k], inference.degrees[k]])


def read_theta(theta: Any, sectors: pd.Index | None) -> Elasticities:
    """From a number, a Series or a dict by sector, or a tidy frame by its index or 'sector'."""
    size = 1 if sectors is None else len(sectors)
    if hasattr(theta, "columns"):
        theta = as_frame(theta, "theta")
        theta = theta.set_index("sector") if "sector" in theta else theta
    if not isinstance(theta, pd.DataFrame | pd.Series | Mapping):
        one = check_theta(theta)
        return Elasticities(np.full(size, one), np.zeros(size), np.full(size, np.inf))
    frame = theta if isinstance(theta, pd.DataFrame) else pd.Series(theta).to_frame("estimate")
    if "estimate" not in frame or frame.index.nlevels > 1 or not frame.index.is_unique:
        raise OptionError(
            "theta needs one row for each sector, and as a frame the column 'estimate', as from "
            "de.trade_elasticities."
        )
    if sectors is None and len(frame) != 1:
        raise OptionError("theta is by sector, so name the column of sectors with sector=.")
    labels = frame.index if sectors is None else sectors
    places = locate(as_labels(frame.index), as_labels(labels))
    frame = frame.assign(
        **{k: v for k, v in {"std_err": 0, "df": np.inf}.items() if k not in frame}
    )
    found = Elasticities(
        *(
            np.r_[as_floats(frame[k], "theta"), np.nan][places]
            for k in ("estimate", "std_err", "df")
        )
    )
    if (absent := ~np.isfinite(found.theta)).any():
        raise DataError(f"theta is missing for {listing(labels[absent])}.")
    if (low := found.theta <= 0).any():
        raise DataError(
            f"theta must be above zero, and is {listing(found.theta[low])} for "
            f"{listing(labels[low])}. Pool sectors, or set it from other work."
        )
    if (none := found.df <= 0).any():
        raise DataError(f"theta's df must be above zero, and is not for {listing(labels[none])}.")
    return Elasticities(found.theta, found.bse, np.where(np.isnan(found.df), np.inf, found.df))


def check_theta(theta: Any) -> float:
    if theta is None:
        raise OptionError(
            "theta, the trade elasticity, has no default, since the flows do not reveal it. "
            "It is the elasticity of substitution less one; theta=4 or 5 is usual."
        )
    return check_between("theta", theta, 0, np.inf)
