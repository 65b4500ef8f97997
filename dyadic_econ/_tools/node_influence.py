"""How much each node matters: the model fitted again without it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._effects.basis import LeastSquares, column_size
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import count, listing, silence, warn
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.plotting import literal, panels
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError, EstimationError, NotIdentifiedWarning

if TYPE_CHECKING:
    from dyadic_econ._base.refittable import Refittable


NODES_PER_JOB = 8
TIED = 1e-6  # a smaller loading of one regressor on another is rounding
COLOURS = {False: "C0", True: "C3"}  # by whether a change is more than one standard error


def node_influence(results: "Refittable[Any, Any]", n_jobs: int | None) -> pd.DataFrame:
    model = results.model
    ends = require_ends(model._data.given.ends, "node_influence")
    nodes = np.flatnonzero(np.any(ends.senders_and_receivers(), axis=0))
    shared = model, results._refit_options(), [omitted for _, omitted in results._samples()]
    refits = in_batches(_leave_out, shared, list(nodes), NODES_PER_JOB, n_jobs, "Nodes")
    whole = _flat(results._labelled_params())
    changes = [_flat(each).reindex(whole.index).to_numpy() - whole.to_numpy() for each in refits]
    frame = pd.DataFrame(changes, _labels(ends)[nodes], whole.index)
    if (lost := frame.loc[:, whole.notna()].isna().any(axis=1)).any():
        warn(
            NotIdentifiedWarning,
            f"Some slopes cannot be estimated without {count(int(lost.sum()), 'node')} "
            f"({listing(frame.index[lost])}), so their change is NaN: they rest on that node "
            "alone.",
        )
    return frame


def _flat(params: pd.Series | pd.DataFrame) -> pd.Series:
    if params.ndim == 1:
        return params
    index = pd.MultiIndex.from_product(params.axes, names=["threshold", "term"])
    return pd.Series(params.to_numpy().ravel(), index)


def _labels(ends: Ends) -> pd.Index:
    labels = pd.Index(ends.labels.tolist(), name="node", tupleize_cols=False)
    if not ends.bipartite:
        return labels
    side = np.where(np.arange(ends.size) < ends.second.min(), "sender", "receiver")
    return pd.MultiIndex.from_arrays([side, labels], names=["side", "node"])


def _leave_out(
    model: DyadicModel[Any],
    options: Mapping[str, Any],
    omitted: list[set[str]],
    nodes: Sequence[int],
) -> list[pd.Series | pd.DataFrame]:
    ends, out = require_ends(model._data.given.ends, "node_influence"), []
    for node in nodes:
        params, rows = pd.Series([], dtype=float), (ends.first == node) | (ends.second == node)
        try:
            with silence():
                fit = None if rows.all() else model._without_rows(rows).fit(**options)
        except (EstimationError, DataError):  # such as an outcome that no longer varies
            fit = None
        if fit is not None and (fit.converged or fit.params.ndim > 1):
            samples = zip(fit._samples(), omitted, strict=True)
            moved = [
                _redefined(fit.model._design, rows, now, before) for (rows, now), before in samples
            ]
            masks = [fit.params.axes[-1].isin(names) for names in moved]
            params = fit.params.mask(np.reshape(masks, fit.params.shape))
        out.append(params)
    return out


def _redefined(design: Design, rows: Ints, omitted: set[str], before: set[str]) -> list[str]:
    """The slopes that now stand in for a regressor that has become collinear with them."""
    names, out = design.schema.names, []
    lost = [name for name in names if name in omitted - before]
    if not lost:
        return []
    kept, layout = [name for name in names if name not in omitted], design.layout.take(rows)
    x = pd.DataFrame(design.x[rows] / column_size(design.x[rows]), columns=names)
    squares = LeastSquares(layout, x[kept].to_numpy())
    basis = squares.basis
    for name in lost:
        slopes, effects = squares.fit(x[name].to_numpy())
        if np.abs(x[name] - layout.index(basis.z, slopes, effects)).max() < TIED:
            tied = np.abs(basis.transform @ slopes) > TIED * np.linalg.norm(basis.transform, axis=1)
            out += [kept[column] for column in basis.columns[tied]]
        else:  # only quadruples separate it, and it may now be its category's base level
            out += next(term for term in design.schema.terms.values() if name in term)
    return out


def plot(changes: pd.DataFrame, bse: pd.Series, top: int, ax: Any) -> Any:
    """For each term, a bar for each of the nodes that move it most."""
    terms, top = list(changes), min(top, len(changes))
    axes = panels(ax, len(terms), height=1.1 + 0.2 * top)
    for term, where in zip(terms, axes, strict=True):
        order = np.argsort(-np.nan_to_num(changes[term].abs().to_numpy(), nan=np.inf))
        _draw(where, changes[term].iloc[order[:top]], bse[term])
        where.set_title(literal(term), fontsize=10)
    return axes[0].figure


def _draw(ax: Any, changes: pd.Series, error: float) -> None:
    values: Floats = changes.to_numpy()
    y = np.arange(len(values))
    ax.barh(y, np.nan_to_num(values), color=[COLOURS[bool(abs(v) > error)] for v in values])
    for place in y[np.isnan(values)]:
        ax.text(0, place, " no estimate without it", color=COLOURS[True], va="center", fontsize=8)
    ax.axvline(0, color="0.3", lw=0.8)
    if np.isfinite(error):
        ax.axvspan(-error, error, color="0.92", zorder=0)
    reach = 1.1 * (np.nanmax([*np.abs(values), error, 0.0]) or 1.0)
    ax.set_xlim(-reach, reach)
    ax.locator_params(axis="x", nbins=4)
    ax.set_yticks(y, [literal(node) for node in changes.index], fontsize=8)
    ax.set_ylim(len(y) - 0.4, -0.6)
    ax.set_xlabel("Change without the node (shaded: one s.e.)", fontsize=8)
