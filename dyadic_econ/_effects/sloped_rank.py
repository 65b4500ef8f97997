"""The rank of D for a layout with absorbed slopes, which sets the degrees of freedom.

It is the rank of the eliminated blocks plus that of the Schur complement S of sloped_solver.py.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dyadic_econ._effects.direct import LEAST_PIVOT, reciprocal
from dyadic_econ._effects.redundancy import null_vectors
from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._effects.sloped_solver import sloped_plan

EXACT_RANK = 1_500  # levels; up to here a factor of S is cheap enough to find its rank once


def sloped_rank(layout: SlopedLayout) -> int:
    """The rank of D; an upper bound if many levels remain after the elimination."""
    plan = sloped_plan(layout)
    if len(plan.kept) <= EXACT_RANK:
        return plan.blocks.rank + len(plan.kept) - len(plan.redundant)
    # A null vector of D is one of S, in its kept levels.
    vectors = sparse.csr_array(null_vectors(layout))[plan.kept]
    return plan.blocks.rank + int(np.count_nonzero(plan.rest.counts)) - _rank_of(vectors)


def _rank_of(vectors: sparse.csr_array) -> int:
    """The rank of sparse columns, found for each set of them that overlap."""
    gram = (vectors.T @ vectors).tocsr()
    scale = sparse.diags_array(np.sqrt(reciprocal(gram.diagonal())))
    gram = (scale @ gram @ scale).tocsr()
    labels = connected_components(gram, directed=False)[1] if gram.shape[0] else np.arange(0)
    sizes = np.bincount(labels)
    rank = int(np.count_nonzero(gram.diagonal()[sizes[labels] == 1]))
    for label in np.flatnonzero(sizes > 1):
        own = np.flatnonzero(labels == label)
        rank += int((np.linalg.eigvalsh(gram[own][:, own].toarray()) > LEAST_PIVOT).sum())
    return rank
