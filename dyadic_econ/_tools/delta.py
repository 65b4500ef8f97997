"""The delta method: smooth functions of the coefficients, with their standard errors.

In go an Inference and some expressions or functions. Out comes a tidy frame of f(b), whose variance
is g' V g, where g is the gradient of f at the estimates b.
"""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dyadic_econ._estimate.estimate import Estimate
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._report import tidy
from dyadic_econ._util.messages import check_between, listing, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import CovarianceWarning, EstimationError, OptionError

Function = Callable[[pd.Series], Any]
# Steps for a derivative, in standard errors. The one whose answer has settled best is taken.
STEPS = 10.0 ** -np.arange(1, 8)
LEAST_UNIT = 1e-6  # of a parameter, in place of a smaller error, whose steps rounding would lose
SETTLED = 1e-5  # two steps' answers must agree to this share of the function's standard error
FUNCTIONS: dict[str, Any] = {
    name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)
}
FUNCTIONS |= {"np": np, "abs": abs, "min": min, "max": max, "sum": sum, "expit": special.expit}


def delta_method(inference: Inference[Any], given: Any, alpha: float) -> pd.DataFrame:
    estimate, alpha = inference.estimate, check_between("alpha", alpha, 0, 1)
    if isinstance(estimate, IndexEstimate):
        estimate.warn_of_boundary()
    labels, values, gradients = [], [], []
    for name, each in _by_name(given).items():
        function = _read_expression(each, estimate) if isinstance(each, str) else each
        value = _evaluate(function, estimate.params, estimate.names, name)
        if not np.isfinite(value).all():
            raise EstimationError(f"{name!r} is not a finite number at the estimates.")
        alone = callable(given) and isinstance(value.index[0], str)
        labels += [
            name if value.name else part if alone else f"{name}[{part}]" for part in value.index
        ]
        values.append(value.to_numpy())
        gradients.append(_gradient(function, inference, name))
    interval = inference.of(np.vstack(gradients))
    if np.isnan(interval.bse).any():
        lost = listing(np.array(labels, dtype=object)[np.isnan(interval.bse)])
        warn(
            CovarianceWarning,
            f"The standard error of {lost} is NaN: it rests on a coefficient that has none, or it "
            "has no positive variance under this covariance.",
        )
    return tidy.described(
        tidy.tidy_frame(labels, np.concatenate(values), interval, alpha), inference
    )


def _by_name(given: Any) -> dict[Any, Any]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if isinstance(given, Mapping):
        named = dict(given)
    else:
        names = [each if isinstance(each, str) else getattr(each, "__name__", "") for each in items]
        names = ["function" if name in ("", "<lambda>") else name for name in names]
        if len(set(names)) < len(names):
            raise OptionError("Two of these have the same name. Pass a dict that names each.")
        named = dict(zip(names, items, strict=True))
    if not named or not all(isinstance(each, str) or callable(each) for each in named.values()):
        raise OptionError(
            "delta_method takes an expression such as 'x / z', a function of params, or a dict of "
            "them."
        )
    return named


def _read_expression(text: str, estimate: Estimate) -> Function:
    """Each coefficient in the text becomes a variable of Python's."""
    variables: dict[str, str] = {}

    def variable_for(written: str) -> str:
        name = _coefficient(written, estimate)
        return variables.setdefault(name, f"_coefficient_{len(variables)}")

    code = re.sub(r"`([^`]*)`", lambda match: f" {variable_for(match[1])} ", text).strip()
    try:
        tree = ast.parse(code, mode="eval")
    except (SyntaxError, ValueError, RecursionError) as error:
        raise OptionError(f"Cannot read {text!r}. {_hint(estimate)}") from error
    odd = {name.replace(" ", "") for name in [*estimate.names, *estimate.omitted]}
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise OptionError(f"In {text!r}, write a power as ** and not as ^.")
        if isinstance(node, ast.Call | ast.Subscript) and ast.unparse(node).replace(" ", "") in odd:
            # Without backticks, log(x) would be the logarithm of the coefficient of x.
            raise OptionError(f"In {text!r}, write `{ast.unparse(node)}` in backticks.")
        if isinstance(node, ast.Name) and node.id not in variables.values():
            is_coefficient = node.id in (*estimate.names, *estimate.omitted)
            if node.id not in FUNCTIONS or (is_coefficient and id(node) not in called):
                node.id = variable_for(node.id)
    compiled = compile(tree, "<delta_method>", "eval")
    return lambda params: eval(  # the caller's own code, as a formula is
        compiled, {"__builtins__": {}, **FUNCTIONS}, {v: params[n] for n, v in variables.items()}
    )


def _coefficient(written: str, estimate: Estimate) -> str:
    """The name as params has it, whatever its spaces and quotes."""

    def bare(name: str) -> str:
        return re.sub(r"[\s`]", "", name).replace('"', "'")

    matches = [name for name in estimate.names if bare(name) == bare(written)]
    if written in matches or len(matches) == 1:
        return written if written in matches else matches[0]
    why = f", since it is {estimate.omitted[written]}" if written in estimate.omitted else ""
    raise OptionError(f"There is no coefficient {written!r}{why}. {_hint(estimate)}")


def _hint(estimate: Estimate) -> str:
    names = listing(estimate.names, 20)
    return f"A name with odd characters goes in backticks. The coefficients are {names}."


def _evaluate(function: Function, params: Floats, names: list[str], label: Any) -> pd.Series:
    """The function's values. The Series has a name if the function gives a single number."""
    try:
        with np.errstate(all="ignore"):
            value = function(pd.Series(params, names, copy=True))
        is_number = np.ndim(value) == 0 and not isinstance(value, Mapping)
        values = pd.Series([value] if is_number else value, name="number" if is_number else None)
        if values.empty or values.dtype.kind not in "fiu":
            raise TypeError(f"it gives {value!r}, and not numbers")
    except Exception as error:  # the caller's code may raise anything
        raise OptionError(f"{label!r} cannot be evaluated on params: {error!r}") from error
    values.name = "number" if is_number else None
    return values.astype(float)


def _gradient(function: Function, inference: Inference[Any], label: Any) -> Floats:
    """(values, parameters), by central differences and Richardson's extrapolation."""
    params, names = inference.estimate.params, inference.estimate.names
    errors = np.where(inference.bse > 0, inference.bse, np.where(params != 0, np.abs(params), 1.0))
    units = np.maximum(errors, LEAST_UNIT * np.abs(params))
    centre = _evaluate(function, params, names, label)
    size = len(centre)

    def difference(column: int, step: float) -> Floats:
        """The change in the values for one unit of this parameter."""
        move = np.where(np.arange(len(params)) == column, step * units, 0.0)
        above, below = params + move, params - move
        try:
            up, down = (_evaluate(function, each, names, label) for each in (above, below))
        except OptionError:  # the step has left the function's domain
            return np.full(size, np.nan)
        if not (up.index.equals(centre.index) and down.index.equals(centre.index)):
            return np.full(size, np.nan)
        return (up.to_numpy() - down.to_numpy()) / ((above - below)[column] / units[column])

    # Steps that rounding swallows all give zero, which must not pass for having settled.
    rounding = np.spacing(np.abs(centre.to_numpy())) / (2 * STEPS[1:-1, None])
    gradient, doubt = np.zeros((2, size, len(params)))
    for column in range(len(params)):
        used = difference(column, STEPS[0]) != 0
        if not used.any():
            continue
        plain = np.array([difference(column, step) for step in STEPS])
        # A tenth of the step leaves a hundredth of the error.
        refined = plain[1:] + np.diff(plain, axis=0) / 99
        gaps = np.nan_to_num(np.abs(np.diff(refined, axis=0)), nan=np.inf)
        gaps = np.maximum(gaps, rounding * used)
        best = gaps.argmin(axis=0)
        gradient[:, column], doubt[:, column] = refined[best, range(size)], gaps.min(axis=0)
    spread = np.hypot.reduce(gradient * (errors / units), axis=1, initial=0)
    if not ((doubt * (errors / units)).max(axis=1, initial=0) <= SETTLED * spread).all():
        raise EstimationError(
            f"{label!r} is not smooth at the estimates, or changes too little to show beside its "
            "size, so it has no gradient."
        )
    return gradient / units
