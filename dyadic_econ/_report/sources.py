"""What a caller gives to a table or a plot goes in, and a list of sources comes out.

A source is either fitted results, or a checked tidy frame whose row labels are distinct texts.
Marginal effects become such a frame.
"""

from collections.abc import Mapping, Sequence, ValuesView
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.levels import level_text
from dyadic_econ._report.digits import distinct
from dyadic_econ._report.tidy import COLUMNS
from dyadic_econ._util.messages import listing, plain
from dyadic_econ.errors import OptionError, UnsupportedError

ODDS_RATIO = "Odds ratio"  # the kind of estimate that is tested against one, and not zero
RANK, RANKS = "Rank", {"rank": "estimate", "best": "lower", "worst": "upper"}
ACCEPTED = (
    "This needs fitted results, marginal effects or tidy frames: one, or several in a list or a "
    "dict."
)


def read_sources(
    given: Any, needed: Sequence[str], alpha: float = 0.05
) -> tuple[list[Any], list[Any]]:
    """Return the sources, and a mapping's keys. A frame must have the columns that are needed."""
    if isinstance(given, Mapping) and not given and (failed := getattr(given, "failed", None)):
        key, error = next(iter(failed.items()))
        raise UnsupportedError(f"Nothing could be fitted, as .failed shows. For {key!r}: {error}")
    keys = list(given) if isinstance(given, Mapping) else []
    given = list(given.values()) if isinstance(given, Mapping) else given
    given = given if isinstance(given, list | tuple | ValuesView) else [given]
    return [_source(each, needed, alpha) for each in given], keys


def is_frame(source: Any) -> bool:
    return isinstance(source, pd.DataFrame)


def key_text(key: Any) -> str:
    """A group or a row label as a person writes it: ('steel', 2003.0) is 'steel, 2003'."""
    return ", ".join(map(key_text, key)) if isinstance(key, tuple) else level_text(plain(key))


def _source(given: Any, needed: Sequence[str], alpha: float) -> Any:
    if is_frame(given) and "lower" in needed and set(RANKS) <= set(given.columns):
        return _checked(_of_ranking(given), needed)
    if is_frame(given):
        return _checked(given, needed)
    if hasattr(given, "params"):
        return given
    if not hasattr(given, "margeff"):
        raise OptionError(f"{ACCEPTED} It was given a {type(given).__name__}.")
    if np.ndim(given.margeff) > 1:
        raise UnsupportedError("This needs one marginal effect for each term, as at='overall' has.")
    frame = given.tidy(alpha) if hasattr(given, "tidy") else _margins_of_statsmodels(given, alpha)
    frame.attrs["alpha"] = alpha
    return _checked(frame, needed)


def _of_ranking(ranking: pd.DataFrame) -> pd.DataFrame:
    """The ranks as estimates with intervals. Among several components, a label names its own."""
    frame = ranking[list(RANKS)].rename(columns=RANKS)
    if "component" in ranking and ranking["component"].nunique() > 1:
        frame.index = [f"{key_text(k)} (component {n})" for k, n in ranking["component"].items()]
    frame.attrs = {**ranking.attrs, "kind": RANK}
    return frame


def _margins_of_statsmodels(margins: Any, alpha: float) -> pd.DataFrame:
    names = ["estimate", "std_err", "z", "pvalue", "lower", "upper"]
    frame, fit = margins.summary_frame(alpha).set_axis(names, axis=1), margins.results
    frame.attrs = {"kind": "Marginal effect", "outcome": fit.model.endog_names, "N": fit.nobs}
    frame.attrs["Covariance"] = getattr(fit, "cov_type", "")
    return frame


def _checked(frame: pd.DataFrame, needed: Sequence[str]) -> pd.DataFrame:
    """A copy with the needed columns as floats, and with each row's term in the column 'term'."""
    if faulty := [name for name in needed if list(frame.columns).count(name) != 1]:
        raise OptionError(
            f"{ACCEPTED} A tidy frame has the columns {', '.join(COLUMNS)}, and this one lacks or "
            f"repeats {listing(faulty)}."
        )
    try:
        values = frame[list(needed)].astype("Float64").to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise OptionError(f"A tidy frame needs numbers in {listing(needed)}.") from error
    index = frame.index
    if "term" in frame.columns and "term" not in index.names:  # as after reset_index()
        unlabelled = index.names == [None] and pd.api.types.is_integer_dtype(index)
        index = frame.set_index("term", append=not unlabelled).index
    levels = [_texts(index.get_level_values(place)) for place in range(index.nlevels)]
    out = pd.DataFrame(values, [", ".join(row) for row in zip(*levels, strict=True)], list(needed))
    if not out.index.is_unique:
        raise OptionError(
            f"A tidy frame needs a label of its own for each row, and this one repeats "
            f"{listing(out.index[out.index.duplicated()].unique())}. Pass its parts in a dict, or "
            "add what tells them apart to its index."
        )
    out["term"] = levels[index.names.index("term")] if "term" in index.names else out.index
    out.attrs = dict(frame.attrs)
    return out


def _texts(labels: pd.Index) -> list[str]:
    fractions = labels.dtype.kind == "f" and (np.asarray(labels, float) % 1 > 0).any()
    return distinct(labels) if fractions else [key_text(label) for label in labels]
