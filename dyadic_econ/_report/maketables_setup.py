"""Prepare maketables for our results, once it is imported. Importing it here would take a second.

It takes whatever has p-values for statsmodels' own result, which has no effects, before it looks
for our hooks. Its registry only appends, so its reader for statsmodels is told to pass ours by.
"""

from typing import Any

import wrapt

from dyadic_econ._inference.inference import inference_of


def on_import() -> None:
    """Prepare maketables when it is imported, or at once if it has been."""
    wrapt.register_post_import_hook(_prepare, "maketables")


def _prepare(maketables: Any) -> None:
    extractors = getattr(maketables, "extractors", None)
    if hasattr(extractors, "PluginExtractor"):  # a version without it reads none of our hooks
        wrapt.wrap_function_wrapper(extractors, "StatsmodelsExtractor.can_handle", _decline_ours)


def _is_ours(model: Any) -> bool:
    """Asked by attribute and not by type, so that a wrapper which hands requests on counts too."""
    return inference_of(model) is not None


def _decline_ours(can_handle: Any, extractor: Any, args: Any, kwargs: Any) -> bool:
    return not any(map(_is_ours, [*args, *kwargs.values()])) and can_handle(*args, **kwargs)
