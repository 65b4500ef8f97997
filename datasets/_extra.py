"""The optional libraries behind the fetch_ functions: a name goes in, and the module comes out."""

from importlib import import_module
from typing import Any

from dyadic_econ.errors import MissingExtraError


def library(name: str) -> Any:
    """Import a library of the 'data' extra, or say how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise MissingExtraError(
            f"Fetching data needs {name}. Install it with: pip install pooch rdata "
            "(the 'data' extra, dyadic_econ[data])."
        ) from error
