"""Read linear restrictions R @ params = q from text, a dict, arrays or labelled frames."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from dyadic_econ._estimate.labels import in_order, is_labelled, weights_by_name
from dyadic_econ._util.messages import listing
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError, OptionError


def restrictions(
    given: Any, names: Sequence[str], omitted: Mapping[str, str]
) -> tuple[Floats, Floats]:
    """Read R and q in R @ params = q from text, a dict, a matrix, a frame or a pair."""
    if not names:
        raise EstimationError("The model has no coefficients to test.")
    given = _by_label(given, names, omitted)
    try:
        try:
            found = patsy.DesignInfo(list(names)).linear_constraint(given)
        except (patsy.PatsyError, ValueError):
            found = patsy.DesignInfo(list(names)).linear_constraint(_respelled(given, names))
    except (patsy.PatsyError, ValueError, TypeError) as error:
        gone = [f" {name} is {why}." for name, why in omitted.items() if name in str(given)]
        raise OptionError(
            f"Cannot read the restriction {given!r}.{''.join(gone)} "
            f"The coefficients are {listing(names, 20)}."
        ) from error
    return np.asarray(found.coefs), np.ravel(found.constants)


def _by_label(given: Any, names: Sequence[str], omitted: Mapping[str, str]) -> Any:
    """Put the columns of R in the order of the names, and q in the order of R's rows."""
    if not (isinstance(given, tuple) and len(given) == 2):
        return weights_by_name(given, names, omitted)
    rows, values = given
    weights = weights_by_name(rows, names, omitted)
    if isinstance(values, pd.Series):
        labels = list(rows.index) if isinstance(rows, pd.DataFrame) else []
        if set(values.index) == set(labels) and values.index.is_unique:
            values = values[labels]
        elif values.index.isin(names).all() and len(values) > 1:
            values = in_order(values, _one_name_each(np.atleast_2d(weights), names), "q")
        elif labels and is_labelled(rows.index):
            values = in_order(values, labels, "q")
    return weights, values


def _one_name_each(rows: Floats, names: Sequence[str]) -> list[str]:
    """The coefficient that each row restricts, for values that are labelled by coefficient."""
    if rows.shape[1] != len(names) or (np.count_nonzero(rows, axis=1) != 1).any():
        raise OptionError(
            "q is labelled by coefficient, but some row of R does not restrict exactly one. To "
            "match it by position, pass its to_numpy()."
        )
    return [names[column] for column in rows.nonzero()[1].tolist()]


def _respelled(given: Any, names: Sequence[str]) -> Any:
    """Write each name as params has it, whatever its spaces, quotes and backticks."""
    if isinstance(given, Mapping):
        return {_respelled(name, names): value for name, value in given.items()}
    if isinstance(given, list | tuple):
        return [_respelled(each, names) for each in given]
    if not isinstance(given, str):
        return given
    longest = sorted(names, key=len, reverse=True)
    patterns = []
    for name in longest:
        tokens = re.findall(r"\w+|[^\s`]", name)
        pattern = r"\s*".join("['\"]" if token in "'\"" else re.escape(token) for token in tokens)
        patterns.append(rf"((?<!\w){pattern}(?!\w))")
    plain = given.replace("`", "")
    return re.sub("|".join(patterns), lambda match: longest[(match.lastindex or 0) - 1], plain)
