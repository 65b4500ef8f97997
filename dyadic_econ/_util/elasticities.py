"""Other programs' names for the elasticities.

In goes a function that takes ``theta`` or ``elasticity``. Out comes the same function, whose error
for an unknown keyword says what to pass instead.
"""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import ParamSpec, TypeVar

from dyadic_econ._util.messages import check_keywords
from dyadic_econ.errors import OptionError

P = ParamSpec("P")
T = TypeVar("T")
SUBSTITUTION = ("sigma", "rho", "ces", "eos", "substitution", "sub_elasticity", "elasticity")
TRADE = ("theta", "epsilon", "eps", "trade_elasticity", "trade_elast", "elasticity_of_trade")


class KeywordError(OptionError, TypeError):
    """An unknown keyword, for which Python itself would raise a TypeError."""


def explains_elasticities(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function so that an unknown keyword for an elasticity gets a hint."""
    valid = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for keyword in kwargs:
            if keyword not in valid and (hint := _hint(keyword, valid)):
                raise KeywordError(f"{function.__name__} has no option {keyword!r}. {hint}")
        try:
            check_keywords(function.__name__, kwargs, valid)
        except OptionError as error:
            raise KeywordError(str(error)) from None
        return function(*args, **kwargs)

    return checked


def _hint(keyword: str, valid: Collection[str]) -> str:
    """Say how to convert this keyword's value; empty if it names no known elasticity."""
    name = keyword.lower()
    substitution = name in SUBSTITUTION or "substitution" in name or name.startswith("sigma")
    if name == "psi" and "supply_elasticity" in valid:
        return f"Pass supply_elasticity={keyword}."
    if not substitution and name not in TRADE:
        return ""
    if "theta" in valid:
        value = f"{keyword} - 1" if substitution else f"abs({keyword})"
        takes = "the trade elasticity, which is the elasticity of substitution less one"
        option = "theta"
    else:
        value = keyword if substitution else f"abs({keyword}) + 1"
        takes = "the elasticity of substitution, which is the trade elasticity plus one"
        option = "elasticity"
    meant = "the elasticity of substitution" if substitution else "the trade elasticity"
    return f"It takes {takes}. If {keyword} is {meant}, pass {option}={value}."
