"""Make the members of a results class from tools, and those of a model from its Estimator."""

from collections.abc import Callable
from typing import Any, NoReturn

from dyadic_econ._estimate.features import Feature


def of_estimate(tool: Callable[[Any], Any], doc: str | None = None) -> Any:
    """A property that applies a tool to the results' Estimate. It shares the tool's docstring."""
    return property(lambda self: tool(self._inference.estimate), doc=doc or tool.__doc__)


def of_inference(tool: Callable[[Any], Any], doc: str | None = None) -> Any:
    """The same for a tool that needs the covariance too."""
    return property(lambda self: tool(self._inference), doc=doc or tool.__doc__)


def refused(tool: str, feature: Feature, doc: str, instead: str = "wald_test") -> Any:
    """A method that these results lack the feature for, whatever its arguments."""

    def method(self: Any, *args: Any, **kwargs: Any) -> NoReturn:
        raise self._inference.estimate.estimator.refusal(feature, tool, instead)

    method.__name__, method.__doc__ = tool, doc
    return method


def option(name: str, doc: str) -> Any:
    """A read-only property of a model, which shows one of its Estimator's options."""
    return property(lambda self: getattr(self._estimator, name), doc=doc)
