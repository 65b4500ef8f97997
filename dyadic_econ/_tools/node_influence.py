"""How much each node matters: the model fitted again without it.

In goes an Estimate. Out comes a frame of nodes by coefficients: the estimate without the node's
rows, less the estimate with them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._effects.basis import LeastSquares, column_size
from dyadic_econ._estimate.estimate import Estimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import check_choices, check_count, count, listing, silence, warn
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.plotting import literal, panels
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError, EstimationError, NotIdentifiedWarning, UnsupportedError

NODES_PER_JOB = 8
TIED = 1e-6  # a smaller loading of one regressor on another is rounding
COLOURS = {False: "C0", True: "C3"}  # by whether a change is more than one standard error


def node_influence(estimate: Estimate, n_jobs: int | None) -> pd.DataFrame:
    ends = require_ends(estimate.given.ends, "node_influence")
    if estimate.k_constr:
        raise UnsupportedError("This refits without the constraints. Use the unrestricted fit.")
    estimate = estimate.without_jackknife()
    nodes = np.flatnonzero(np.any(ends.senders_and_receivers(), axis=0))
    refits = in_batches(_leave_out, (estimate,), list(nodes), NODES_PER_JOB, n_jobs, "Nodes")
    whole = _flat(estimate.labelled())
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
    role = np.where(np.arange(ends.size) < ends.second.min(), "sender", "receiver")
    return pd.MultiIndex.from_arrays([role, labels], names=["side", "node"])


def _leave_out(estimate: Estimate, nodes: Sequence[int]) -> list[pd.Series | pd.DataFrame]:
    return [_params_without(estimate, node) for node in nodes]


def _params_without(estimate: Estimate, node: int) -> pd.Series | pd.DataFrame:
    """Those that the other nodes identify, and that still mean what they did."""
    design, nothing = estimate.design_without(node), pd.Series([], dtype=float)
    try:
        with silence():
            refit = estimate.refit(design, estimate.as_start()) if len(design.y) else None
    except (EstimationError, DataError):  # such as an outcome that no longer varies
        return nothing
    if refit is None or not (refit.converged or refit.params.ndim > 1):
        return nothing
    params, masks = refit.labelled(), []
    for (rows, omitted), (_, before) in zip(refit.samples(), estimate.samples(), strict=True):
        masks.append(params.axes[-1].isin(_redefined(refit.design, rows, omitted, before)))
    return params.mask(np.reshape(masks, params.shape))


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


def plot(inference: Inference[Any], terms: Any, top: int, ax: Any, n_jobs: int | None) -> Any:
    """For each term, a bar for each of the nodes that move it most."""
    if not inference.estimate.names:
        raise UnsupportedError("The model has no slopes to plot.")
    errors = pd.Series(inference.bse, inference.estimate.names)
    terms = check_choices("terms", errors.index if terms is None else terms, errors.index)
    top = check_count("top", top, 1)
    changes = node_influence(inference.estimate, n_jobs)
    top = min(top, len(changes))
    axes = panels(ax, len(terms), height=1.1 + 0.2 * top)
    for term, panel in zip(terms, axes, strict=True):
        order = np.argsort(-np.nan_to_num(changes[term].abs().to_numpy(), nan=np.inf))
        _draw(panel, changes[term].iloc[order[:top]], errors[term])
        panel.set_title(literal(term), fontsize=10)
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
