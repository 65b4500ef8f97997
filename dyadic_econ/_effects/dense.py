"""A generalised inverse of a dense matrix that is positive semidefinite.

In goes A, of shape (levels, levels), such as D' diag(w) D. Out comes a symmetric G with A G A = A.
Cholesky's method with pivots finds the independent levels, and G is zero for the others.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._kernels import runtime
from dyadic_econ._kernels.leverage import unpivot
from dyadic_econ._util.typing import Floats, Ints

REDUNDANT = 1e-11  # a level is spanned by others if they leave less than this share of its weight
SMALL = 200  # up to this size, looking for blocks costs more than it saves
NARROW = 0.1  # a block is worth eliminating if it has at most this share of the levels


def invert(matrix: Floats, weight: Floats) -> Floats:
    """Invert for a largest set of independent levels, and give the others zeros.

    The matrix is overwritten. weight holds each level's own, against which rounding is judged.
    """
    blocks = _leading_blocks(matrix) if len(matrix) > SMALL else []
    if sum(block.stop - block.start for block in blocks) > NARROW * len(matrix):
        return _by_blocks(matrix, weight, blocks)
    factor, order, rank, scale = _factor(matrix, weight)
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0] if rank else 0 * factor
    redundant = np.arange(rank, len(matrix))
    lower[redundant, redundant] = 0.0
    return unpivot(lower.T, np.argsort(order), scale)


def _factor(matrix: Floats, weight: Floats) -> tuple[Floats, Ints, int, Floats]:
    """Cholesky's method with pivots, on the matrix scaled by the weights.

    Returns the lower factor, the order of its levels, the rank, and each level's scale.
    """
    scale, size = np.sqrt(reciprocal(weight)), len(matrix)
    matrix *= scale
    matrix *= scale[:, None]
    if not matrix.diagonal().max(initial=0.0) > REDUNDANT:
        return np.eye(size, order="F"), np.arange(size), 0, scale
    factor, order, rank, _ = lapack.dpstrf(matrix.T, REDUNDANT, lower=True, overwrite_a=True)
    # With ones for the redundant levels the factor is inverted in place, and they stay apart.
    redundant = np.arange(rank, size)
    factor[redundant], factor[redundant, redundant] = 0.0, 1.0
    return factor, order - 1, rank, scale


def _leading_blocks(matrix: Floats) -> list[slice]:
    """The diagonal blocks with which the matrix starts, such as each sender's periods."""
    size = len(matrix)
    linked = matrix != 0
    np.fill_diagonal(linked, True)
    first_link = linked.argmax(axis=1)
    wide = np.arange(size) - first_link > NARROW * size
    stop = int(wide.argmax()) if wide.any() else 0
    earliest = np.minimum.accumulate(first_link[:stop][::-1])[::-1]
    bounds = np.r_[np.flatnonzero(earliest == np.arange(stop)), stop]
    narrow = stop and np.diff(bounds).max() <= NARROW * size
    return [slice(a, b) for a, b in pairwise(bounds)] if narrow else []


def _inverse_root(matrix: Floats, weight: Floats) -> tuple[Floats, Ints]:
    """A lower triangle R and an order: R'R is the inverse, with its levels in that order."""
    factor, order, rank, scale = _factor(matrix, weight)
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    root *= scale[order]
    root[rank:] = 0.0
    return root, order


def _by_blocks(matrix: Floats, weight: Floats, blocks: list[slice]) -> Floats:
    """Invert [[A, B], [B', C]], where A is block diagonal, by its Schur complement.

    With S = C - B'A^- B and F = -A^- B, the inverse is [[A^- + F S^- F', F S^-], [S^- F', S^-]].
    Only S is left to factor, and the rest is fast products. The large ones use SciPy's BLAS, as
    LAPACK does: NumPy's threads would spin against those.
    """
    head, tail = slice(blocks[-1].stop), slice(blocks[-1].stop, None)
    links, block_roots = np.empty(matrix[head, tail].shape), []
    with runtime.threaded_blas(0):
        for block in blocks:
            root, order = _inverse_root(matrix[block, block].copy(), weight[block])
            block_roots.append(np.tril(root)[:, np.argsort(order)])
            links[block] = block_roots[-1] @ matrix[block, tail]
    complement = blas.dsyrk(-1.0, links.T, 1.0, matrix[tail, tail].T, lower=True).T
    root, order = _inverse_root(complement, weight[tail])
    links, place = links.take(order, axis=1), np.argsort(order)
    with runtime.threaded_blas(0):
        for block, block_root in zip(blocks, block_roots, strict=True):
            links[block] = -block_root.T @ links[block]
    half = blas.dtrmm(1.0, root, links.T, lower=True, overwrite_b=True)
    matrix[head, head] = _mirrored(
        blas.dsyrk(1.0, half, trans=True, lower=True), np.arange(head.stop)
    )
    cross = blas.dtrmm(1.0, root, half, lower=True, trans_a=True, overwrite_b=True).T.take(
        place, axis=1
    )
    matrix[head, tail], matrix[tail, head] = cross, cross.T
    matrix[tail, tail] = _mirrored(lapack.dlauum(root, lower=True, overwrite_c=True)[0], place)
    for block, block_root in zip(blocks, block_roots, strict=True):
        matrix[block, block] += block_root.T @ block_root
    return matrix


def _mirrored(lower: Floats, place: Ints) -> Floats:
    """The symmetric matrix with this lower triangle, with its levels put back in their order."""
    return unpivot(lower.T, place, np.ones(len(place)))
