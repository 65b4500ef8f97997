"""The leave-one-node-out jackknife.

In go a fit and each row's two nodes. Out come the corrected parameters

    beta - (N - 1) (mean of the N estimates that each leave out one node - beta).

If no node both sends and receives, the senders and the receivers each have such a term.
"""

from collections.abc import Sequence

import numpy as np

from dyadic_econ._effects.basis import Basis
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.fit import fit_absorbed, fit_near
from dyadic_econ._solver.local import Local, Point
from dyadic_econ._solver.newton import MAXITER
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import plain
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError

REFIT_TOL = 1e-4  # Newton's last step squares the error, so this is enough for the slopes
NODES_PER_BATCH = 16  # enough to repay sending the data to a worker


def corrected_params(local: Local, ends: Ends, names: Sequence[str], n_jobs: int | None) -> Floats:
    """Combine the estimates that each leave out one node's rows."""
    sends, receives = ends.senders_and_receivers()
    one_set = not ends.directed or (sends & receives).any()
    groups = [sends | receives] if one_set else [sends, receives]
    nodes = np.flatnonzero(sends | receives)
    shared = local.problem, local.point, local.basis, ends, names
    refits = in_batches(_leave_out, shared, list(nodes), NODES_PER_BATCH, n_jobs, "Jackknife")
    left_out = np.array([*refits])  # (nodes, params)
    beta = local.params
    shifts = [(group.sum() - 1) * (beta - left_out[group[nodes]].mean(axis=0)) for group in groups]
    return beta + np.sum(shifts, axis=0)


@serial_blas()
def _leave_out(
    whole: Problem, point: Point, basis: Basis, ends: Ends, names: Sequence[str], nodes: list[int]
) -> list[Floats]:
    """The parameters without each of these nodes in turn."""
    out = []
    for node in nodes:
        rows = np.flatnonzero((ends.first != node) & (ends.second != node))
        start = point.take(rows)
        try:
            out.append(_refit(whole.take(rows), start, basis.take(rows), names))
        except EstimationError as error:
            raise EstimationError(
                f"The jackknife cannot leave out node {plain(ends.labels[node])!r}. {error} "
                "Use bias_correction='analytic' or 'trace'."
            ) from None
    return out


def _refit(problem: Problem, point: Point, basis: Basis, names: Sequence[str]) -> Floats:
    """Fit the remaining rows from the full fit's point, and refuse to lose a regressor."""
    fit = fit_near(problem, basis, {}, point, REFIT_TOL, MAXITER)
    fit = fit or fit_absorbed(problem, point.eta)
    for column in np.setdiff1d(basis.columns, fit.columns):
        raise EstimationError(f"Without it, {names[column]} is {fit.omitted[column]}.")
    if not fit.converged:
        raise EstimationError("Without it, the fit does not converge.")
    return np.r_[fit.point.beta[np.isin(fit.columns, basis.columns)], fit.whole.family.extras]
