"""Fit one model to each group of rows, or each of several formulas to the same rows.

In go a model function, formulas and a frame. Out comes a mapping from each group or formula to its
results.
"""

import inspect
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.foreign import computed
from dyadic_econ._data.ids import Coded, code, crossed
from dyadic_econ._data.joins import column_or_level, through, warn_of_lookalikes
from dyadic_econ._data.source import Source, take
from dyadic_econ._formula.namespace import caller_namespace
from dyadic_econ._report import reprs, tidy
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._util.messages import check_between, collected, count, listing, plain, warn
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import (
    DataError,
    DyadicError,
    FailedFitWarning,
    FormulaError,
    MissingIdWarning,
    OptionError,
    UnsupportedError,
)

NOT_OURS = "model must be one of this package's, such as de.ols or de.ppml."
# If nothing can be fitted and this is why, the mistake is in the call and not in the groups.
MISTAKES = (FormulaError, OptionError, UnsupportedError)


@saved("fits")
class Fits(Saveable, Mapping[Any, Any]):
    """The results of ``fit_each``, by group or by formula.

    Attributes
    ----------
    failed : dict
        The error of each group or formula that could not be fitted.
    """

    def __init__(self, results: dict[Any, Any], failed: dict[Any, Any], names: list[str]) -> None:
        self._results, self.failed, self._names = results, failed, names

    def __getitem__(self, key: Any) -> Any:
        if key in self.failed:
            raise KeyError(f"{key!r} could not be fitted: {self.failed[key]}")
        return self._results[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every fit's ``tidy``, in one frame whose index starts with the group or the formula."""
        check_between("alpha", alpha, 0, 1)
        frames = [results.tidy(alpha) for results in self.values()]
        if not frames:
            index = pd.MultiIndex.from_tuples([], names=[*self._names, "term"])
            return pd.DataFrame(index=index, columns=tidy.COLUMNS, dtype=float)
        keys = [key if self._names[1:] else (key,) for key in self]
        # pandas cannot index by None, which a table shows as text too.
        keys = [tuple("None" if part is None else part for part in key) for key in keys]
        return pd.concat(frames, keys=keys, names=self._names)

    def _shown(self) -> reprs.Shown:
        title = f"<{count(len(self), 'fit')} by {' and '.join(self._names)}: see tidy()>"
        notes = [f"{key!r} could not be fitted: {error}" for key, error in self.failed.items()]
        return reprs.Shown(title, self.tidy()[["estimate", "std_err", "pvalue"]], notes)

    __repr__, _repr_html_ = reprs.as_text, reprs.as_html


class _Job(NamedTuple):
    key: Any
    formula: str
    data: pd.DataFrame
    subset: Mask | pd.Index | None


def fit_each(
    model: Any,
    formula: str | Sequence[str] | Mapping[Any, str],
    data: Any,
    by: Any = None,
    *,
    fit: Mapping[str, Any] | None = None,
    n_jobs: int | None = 1,
    subset: Any = None,
    eval_env: int | Mapping[str, Any] = 0,
    **options: Any,
) -> Fits:
    """Fit a model to each group of rows, or fit each of several formulas.

    Parameters
    ----------
    model : function
        A model function, such as ``de.ppml``.
    formula : str, or a list or dict of them
        A dict's keys name the fits.
    data : pandas or polars frame
    by : str or list of str, optional
        The columns, or levels of the index, whose values are the groups. The formula is evaluated
        within each group.
    fit : dict, optional
        The arguments of each model's ``fit``, such as ``{"cov_type": "pair"}``.
    n_jobs : int
        The number of joblib workers. The numbers are the same for any value.
    subset, eval_env, **options
        The model's own arguments, such as ``weights``.

    Returns
    -------
    Fits
        A mapping in the order of the sorted groups, or of the formulas. A categorical column sorts
        as its categories do. With several columns, or with groups and several formulas, a key is a
        tuple. What cannot be fitted is in its ``failed``, with a warning. ``summary_col`` and
        ``coefplot`` take it as it is.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> panel = de.simulate.trade_world(nodes=20, years=3).draw(seed=0)
    >>> formula = "trade ~ rta + sender(exporter) + receiver(importer)"
    >>> fits = de.fit_each(de.ppml, formula, panel.query("exporter != importer"), by="year")
    >>> fits.tidy().index.names
    FrozenList(['year', 'term'])
    """
    make = getattr(model, "from_formula", model)
    if not callable(make):
        raise OptionError("model must be a model function, such as de.ppml, and not its result.")
    if getattr(getattr(make, "func", make), "__module__", "").startswith("statsmodels"):
        raise OptionError(NOT_OURS)
    if not isinstance(fit, Mapping | None):
        raise OptionError("fit must be a dict, such as {'cov_type': 'pair'}.")
    formulas, source = _read_formulas(formula), Source.of(data, subset)
    variables = _variables_in(formulas.values(), caller_namespace(eval_env), source.frame)
    options = {name: computed(value, data, name) for name, value in options.items()}
    names, groups = _read_groups(source, by)
    if by is None or not isinstance(formula, str):
        names = [*names, "formula"]
    # A group's own rows are cheaper to send and to keep, but would not match a whole column.
    whole = _holds_column([make, variables, options, fit], len(source.frame))

    jobs = []
    for group, rows in groups.items():
        frame = source.frame if whole else source.frame.take(rows)
        chosen = _as_subset(source, rows) if whole else None
        for name, text in formulas.items():
            key = (*group, name)[: len(names)]
            jobs.append(_Job(key if names[1:] else key[0], text, frame, chosen))
    shared = make, {**options, "eval_env": variables}, dict(fit or {})
    outcomes = list(in_batches(_run, shared, jobs, 1, n_jobs, "Fits"))
    return _collect([job.key for job in jobs], outcomes, names)


def _as_subset(source: Source, rows: Ints) -> Mask | pd.Index:
    """A mask would lose the order of subset's labels, which an array of their length follows."""
    if len(rows) == len(source.chosen) and (np.diff(rows) < 0).any():
        return source.labels(rows).unique()
    chosen = np.zeros(len(source.frame), dtype=bool)
    chosen[rows] = True
    return chosen


def _read_formulas(formula: Any) -> dict[Any, str]:
    given = [formula] if isinstance(formula, str) else formula
    texts = list(given.values()) if isinstance(given, Mapping) else given
    if not (isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts)):
        raise FormulaError("formula must be text, or a list or dict of formulas.")
    if isinstance(given, Mapping):
        return dict(given)
    if repeated := [text for text, times in Counter(texts).items() if times > 1]:
        raise FormulaError(f"The formula {repeated[0]!r} is listed twice.")
    return {text: text for text in texts}


def _variables_in(
    formulas: Iterable[str], namespace: Mapping[str, Any], frame: pd.DataFrame
) -> dict[str, Any]:
    """The caller's variables that the formulas name. The rest need not be sent to a worker."""
    words = {word for text in formulas for word in re.findall(r"(?<![\w.])[^\W\d]\w*", text)}
    found = {word: namespace[word] for word in words if word in namespace}
    return {word: value for word, value in found.items() if word not in frame or callable(value)}


def _holds_column(value: Any, rows: int) -> bool:
    """Whether anything here might have a value for each row, or lead to one that has."""
    if isinstance(value, partial):
        return _holds_column([value.args, value.keywords], rows)
    if isinstance(value, Mapping):
        return any(_holds_column(item, rows) for item in value.values())
    if isinstance(value, list | tuple) and len(value) != rows:
        return any(_holds_column(item, rows) for item in value)
    is_plain = value is None or np.isscalar(value) or callable(value) or inspect.ismodule(value)
    return not is_plain


def _read_groups(source: Source, by: Any) -> tuple[list[str], dict[tuple[Any, ...], Ints]]:
    """The names of the columns, and the rows of each combination of their labels, in order."""
    rows = source.chosen
    if not len(rows):
        raise DataError("There are no rows to fit.")
    if by is None:
        return [], {(): rows}
    names = [by] if isinstance(by, str) else by
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise OptionError("by must be the name of a column, or a list of such names.")
    columns = [_code_groups(take(column_or_level(source, name), rows), name) for name in names]
    codes = crossed(columns).codes
    if (codes < 0).all():
        raise DataError(f"No rows are left: {listing(names)} is missing in every one.")
    if (codes < 0).any():
        text = (
            f"Left out {source.show(rows[codes < 0])}, where {listing(names)} is missing or blank."
        )
        warn(MissingIdWarning, text)
    groups = {}
    for number, places in sorted(pd.Series(codes).groupby(codes).indices.items()):
        if number >= 0:
            groups[tuple(plain(c.labels[c.codes[places[0]]]) for c in columns)] = rows[places]
    return list(names), groups


def _code_groups(values: pd.Series, name: str) -> Coded:
    """Code a column of groups. Categories such as low, middle and high keep their own order."""
    codes, labels = code(values, f"Column {name!r}")
    warn_of_lookalikes(labels, repr(name))
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return Coded(codes, labels)
    places = np.zeros(len(labels), dtype=np.intp)
    places[codes[codes >= 0]] = values.cat.codes.to_numpy()[codes >= 0]
    order = np.argsort(places)
    return Coded(through(codes, np.argsort(order)), labels.take(order))


def _run(
    make: Any, options: dict[str, Any], fit: dict[str, Any], jobs: Sequence[_Job]
) -> list[tuple[Any, list[Any]]]:
    """For each job, its results or its error, and its warnings, which a worker cannot show."""
    outcomes: list[tuple[Any, list[Any]]] = []
    for job in jobs:
        rows = {} if job.subset is None else {"subset": job.subset}
        with collected() as warnings:
            try:
                outcomes.append(
                    (make(job.formula, job.data, **rows, **options).fit(**fit), warnings)
                )
            except DyadicError as error:
                outcomes.append((error.with_traceback(None), []))
    return outcomes


def _collect(keys: list[Any], outcomes: list[tuple[Any, list[Any]]], names: list[str]) -> Fits:
    results: dict[Any, Any] = {}
    failed: dict[Any, Any] = {}
    warned = defaultdict(list)
    for key, (outcome, warnings) in zip(keys, outcomes, strict=True):
        (failed if isinstance(outcome, DyadicError) else results)[key] = outcome
        for warning in dict.fromkeys(warnings):
            warned[warning].append(key)
    if not results and all(isinstance(error, MISTAKES) for error in failed.values()):
        raise next(iter(failed.values()))
    if not all(hasattr(each, "tidy") for each in results.values()):
        raise OptionError(NOT_OURS)
    for (category, text), where in warned.items():
        every = len(where) == len(results) > 1
        warn(category, f"In {'every fit' if every else listing(where, len(where))}: {text}")
    if failed:
        causes = " ".join(f"{key!r}: {error}" for key, error in islice(failed.items(), 3))
        text = f"Could not fit {len(failed):,} of {len(keys):,} ({listing(failed, 20)})."
        warn(FailedFitWarning, f"{text} Their errors are in .failed. {causes}")
    return Fits(results, failed, names)
