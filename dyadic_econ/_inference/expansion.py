"""HAC in O(N^3): the kernel as a short sum of products, one factor for each of its two distances.

In go the kernel, the distances between the N nodes, and the influence of each cell. Out comes each
cell's kernel-weighted sum of all the cells. An eigendecomposition gives

    weight(a, b) = sum over terms of value * f(a) * f(b).

With the influences as a sender x receiver matrix X, and F = f(distances), the weighted sums are
then the sum over terms of value * F X F. That takes two matrix products for each term.
"""

from collections.abc import Callable

import numpy as np

from dyadic_econ._kernels import runtime
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.progress import track
from dyadic_econ._util.typing import Floats, Ints

GRID = 192  # distances at which the kernel is decomposed
FINE = 2_048  # intervals within which a factor is then as good as a parabola
TERMS = 64  # a kernel that needs more is too rough to expand
SMOOTH = 1e-7  # the last term's size beside the first one's, in a kernel worth trying
# The sum has settled when a batch of this many terms has, in all, moved no variance by this share.
BATCH, QUIET = 4, 1e-6
# Under a very wide bandwidth the rows cancel. Below this share of their own squares, a variance is
# small enough for the expansion's error to show in it.
CANCELLED = 1e-3
ENTRIES = 8_000_000  # in the matrices that are smoothed together: about half a gigabyte of work
ROUNDING = 1e-12  # an eigenvalue below this share of the first term's size is noise

Weight = Callable[[Floats, Floats], Floats]


def factors(weight: Weight) -> tuple[Floats, Floats] | None:
    """Each term's value, and its factor on the fine grid; None for a rough kernel.

    The first term is exact when either distance is zero, and the others vanish there. So the
    error never touches rows that share a node, which carry most of the variance.
    """
    grid, fine = (np.arange(GRID) + 0.5) / GRID, np.arange(FINE + 1) / FINE
    first, edge = weight(fine, np.zeros(1)), weight(grid, np.zeros(1))
    values, vectors = np.linalg.eigh(weight(grid[:, None], grid) - np.outer(edge, edge))
    order = np.argsort(-np.abs(values))[: TERMS - 1]
    if abs(values[order[-1]]) > SMOOTH * edge @ edge or abs(first[-1]) > SMOOTH:
        return None
    order = order[np.abs(values[order]) > ROUNDING * edge @ edge]
    remainder = weight(fine[:, None], grid) - np.outer(first, edge)
    return np.r_[1.0, values[order]], np.c_[first, remainder @ vectors[:, order] / values[order]].T


def smooth(
    weight: Weight, ratio: Floats, senders: Ints, receivers: Ints, cells: Floats
) -> Floats | None:
    """Each cell's weighted sum of all the cells, or None if the expansion does not settle.

    ratio (nodes, nodes) holds the distances in bandwidths. cells and the result have shape (cells,
    params), and senders and receivers give each cell's nodes.
    """
    if (terms := factors(weight)) is None:
        return None
    out, width = np.empty(cells.shape), max(1, ENTRIES // ratio.size)
    for start in range(0, cells.shape[1], width):
        part = _sum_terms(*terms, ratio, senders, receivers, cells[:, start : start + width])
        if part is None:
            return None
        out[:, start : start + width] = part
    return out


def _sum_terms(
    values: Floats, tables: Floats, ratio: Floats, senders: Ints, receivers: Ints, cells: Floats
) -> Floats | None:
    """Add terms in batches, until they stop moving the variances; None if that never happens."""
    (i, sender_nodes), (j, receiver_nodes) = compress(senders), compress(receivers)
    require_memory("HAC", (BATCH + 4) * (cells.shape[1] + 1) * len(ratio) ** 2)
    matrices = np.zeros((cells.shape[1], len(sender_nodes), len(receiver_nodes)))
    matrices[:, i, j] = cells.T
    # Each factor is read from its table by Newton's quadratic interpolation.
    place = np.minimum(ratio, 1.0) * FINE
    below = place.astype(np.intp)
    fraction = place - below
    curve = fraction * (fraction - 1) / 2

    def term(number: int) -> Floats:
        table = np.pad(tables[number], (0, 2))  # the kernel is zero beyond one bandwidth
        slope, curvature = np.diff(table).take(below), np.diff(table, 2).take(below)
        factor = table.take(below) + fraction * slope + curve * curvature
        left, right = _among(factor, sender_nodes), _among(factor, receiver_nodes)
        return (values[number] * left) @ matrices @ right

    out, variance = np.zeros(matrices.shape), np.zeros(len(matrices))
    starts = range(0, len(values), BATCH)
    for start in track(starts, "HAC", len(starts)):
        moved = np.zeros(len(matrices))
        for added in runtime.share(term, range(len(values))[start : start + BATCH], 4 * out.size):
            out += added
            move = np.einsum("kij,kij->k", matrices, added)
            variance, moved = variance + move, moved + np.abs(move)
        if (moved <= QUIET * np.abs(variance)).all():
            clear = np.abs(variance) >= CANCELLED * np.square(cells).sum(axis=0)
            return out[:, i, j].T if clear.all() else None
    return None


def _among(matrix: Floats, nodes: Ints) -> Floats:
    return matrix if len(nodes) == len(matrix) else matrix.take(nodes, axis=0).take(nodes, axis=1)
