"""Prepare maketables for our results, once it is imported. Importing it here would take a second.

Two things are beyond the hooks that it offers. It takes whatever has p-values for statsmodels'
own result, which has no effects. And a hook sees one fit, so it cannot match the rows of several.
"""

from collections.abc import Mapping, ValuesView
from typing import Any

import pandas as pd
import wrapt

from dyadic_econ._base.effect_rows import NO, effect_rows
from dyadic_econ._base.term_names import shared_labels, shared_names


def on_import() -> None:
    """Prepare maketables when it is imported, or at once if it has been."""
    wrapt.register_post_import_hook(_prepare, "maketables")


def _prepare(maketables: Any) -> None:
    extractors = getattr(maketables, "extractors", None)
    if hasattr(extractors, "PluginExtractor"):  # a version without it reads none of our hooks
        wrapt.wrap_function_wrapper(extractors, "StatsmodelsExtractor.can_handle", _decline_ours)
        wrapt.wrap_function_wrapper(maketables, "ETable.__init__", _match_rows)


def _is_ours(model: Any) -> bool:
    """Asked by attribute and not by type, so that a wrapper which hands requests on counts too."""
    return hasattr(model, "_one_column")


def _decline_ours(can_handle: Any, extractor: Any, args: Any, kwargs: Any) -> bool:
    return not any(map(_is_ours, [*args, *kwargs.values()])) and can_handle(*args, **kwargs)


class Column:
    """A fit whose coefficients and effects go by the names of the table that it is in."""

    def __init__(self, result: Any, renamed: Mapping[str, str], effects: list[str]) -> None:
        self._result, self._renamed = result, renamed
        self.__maketables_fixef_string__ = "+".join(effects) or None

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self._result.__maketables_coef_table__.rename(index=self._renamed)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._result, name)


def _match_rows(init: Any, table: Any, args: Any, kwargs: dict[str, Any]) -> None:
    """Give a term or a set of effects one row in an ETable, as summary_col does."""
    models = args[0] if args else kwargs.get("models")
    models = list(models) if isinstance(models, list | tuple | ValuesView) else []
    places = [place for place, each in enumerate(models) if _is_ours(each)]
    if len(places) < 2 or any(models[place].params.ndim > 1 for place in places):
        return init(*args, **kwargs)
    results = [models[place] for place in places]
    # These options pick rows by their names, so each fit must then keep its own spelling.
    picks = any(kwargs.get(name) for name in ("keep", "drop", "order"))
    renamed = [{} for _ in results] if picks else shared_names(results)
    rows = effect_rows(results)
    for number, place in enumerate(places):
        effects = [row.names[0] for row in rows if row.cells[number] != NO]
        models[place] = Column(results[number], renamed[number], effects)
    options = {name: value for name, value in kwargs.items() if name != "models"}
    renamed += [dict.fromkeys(row.names, row.names[0]) for row in rows]
    for name in ("labels", "felabels"):
        if options.get(name):
            options[name] = shared_labels(options[name], renamed)
    return init(models, *args[1:], **options)
