"""Combinations of effects that change no row: the null space of D.

In goes a Layout. Out come vectors v with D v = 0, their number, and effects normalised along them.
For example, adding one to every sender and taking one from every receiver changes nothing. With
more than two levels in a row, only the vectors that one or two sets reveal are found.
"""

from itertools import combinations, product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import splu

from dyadic_econ._effects.layout import EffectSet, Layout
from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._kernels import sums
from dyadic_econ._util.typing import Floats, Ints

MAX_VECTORS = 1_000  # the most null vectors whose rank is found by a dense decomposition
SAME = 1e-12  # values of a variable that differ by this share of its size are equal
RIDGE = 1e-9  # small enough that three passes remove its effect


def is_graph(layout: Layout) -> bool:
    """Whether each row joins at most two levels, so that the graph gives the whole null space."""
    return len(layout.signs) <= 2 and not layout.slopes


def graph_null(layout: Layout) -> Floats:
    """Return a vector whose piece on each component is a null vector there, or is zero."""
    vector = np.zeros(layout.size)
    kinds = [each.kind for each in layout.sets]
    if kinds == ["versus"]:
        vector[:] = 1.0
    elif kinds == ["node"]:
        # A component is bipartite when its two copies stay apart in the graph's double cover.
        size, (a, b) = layout.size, layout.codes
        root = sums.join(np.array([np.r_[a, a + size], np.r_[b + size, b]]), 2 * size)
        vector[:] = np.sign(root[size:] - root[:size])
    elif len(kinds) == 2 and "versus" not in kinds:
        for sign, each in zip((1.0, -1.0), layout.sets, strict=True):
            vector[each.levels] = sign / (2 if each.kind == "node" else 1)
    return vector * (layout.counts > 0)


def heaviest(layout: Layout, weight: Floats, among: Ints) -> Ints:
    """Pick, from these levels, the heaviest of each component that has a redundancy."""
    if "null" not in layout.memo:
        layout.memo["null"] = graph_null(layout)
    among = among[layout.memo["null"][among] != 0]
    if layout.n_components == 1 and len(among):
        return among[[weight[among].argmax()]]
    among = among[np.lexsort((-weight[among], layout.component[among]))]
    return among[np.diff(layout.component[among], prepend=-1) > 0]


def _null_vectors_of(layout: Layout, sets: tuple[EffectSet, ...]) -> sparse.csc_array:
    """The null vectors that these sets have on their own, one for each component with any."""
    whole = len(sets) == len(layout.sets)
    part, levels = (layout, np.arange(layout.size)) if whole else layout.only(sets)
    vector = graph_null(part)
    used = np.flatnonzero(vector)
    labels, column = np.unique(part.component[used], return_inverse=True)
    return sparse.csc_array((vector[used], (levels[used], column)), (layout.size, len(labels)))


def _null_vectors_by_sets(layout: Layout) -> dict[tuple[int, ...], sparse.csc_array]:
    """The null vectors of each set alone, and of each pair of sets."""
    if "pieces" not in layout.memo:
        numbers = range(len(layout.sets))
        groups: list[tuple[int, ...]] = [(a,) for a in numbers if layout.sets[a].kind != "single"]
        layout.memo["pieces"] = {
            group: _null_vectors_of(layout, tuple(layout.sets[a] for a in group))
            for group in [*groups, *combinations(numbers, 2)]
        }
    return layout.memo["pieces"]


def null_vectors(layout: Layout) -> sparse.csc_array:
    """All the revealed null vectors, of shape (levels, vectors). They may be dependent."""
    empty = sparse.csc_array((layout.dummies.size, 0))
    vectors = sparse.hstack([empty, *_null_vectors_by_sets(layout.dummies).values()], "csc")
    if not isinstance(layout, SlopedLayout):
        return vectors
    vectors.resize((layout.size, vectors.shape[1]))
    pairs = product(range(len(layout.slopes)), layout.sets)
    return sparse.hstack([vectors, *(_slope_vectors(layout, *pair) for pair in pairs)], "csc")


def _slope_vectors(layout: SlopedLayout, place: int, other: EffectSet) -> sparse.csc_array:
    """If x has one value in each level of another set, that set's effects can undo a common slope.

    Each exporter's effects by year do so for a trend that all its pairs share. There is one such
    vector for each connected group of the slope's levels and the other set's.
    """
    slope, x = layout.slopes[place], layout.variable(place)
    codes = np.array([layout.slope_codes[place], layout.codes[other.slots.start]])
    at_level = np.zeros(layout.size)
    at_level[codes[1]] = x
    is_owner = slope.owner is not None and layout.sets[slope.owner] == other
    differs = np.abs(at_level[codes[1]] - x).max() > SAME * np.abs(x).max()
    if other.kind != "single" or differs or is_owner:
        return sparse.csc_array((layout.size, 0))
    root = sums.join(codes, layout.size)
    own, theirs = (np.flatnonzero(np.bincount(each)) for each in codes)
    within = own - slope.levels.start
    # With an effect for each level, x can be measured from any origin. A near one keeps digits.
    origin = 0.0 if slope.owner is None else x.mean()
    parts = [
        (own, slope.unit[within] * (layout.counts[own] > 0), root[own]),
        (theirs, origin - at_level[theirs], root[theirs]),
    ]
    if slope.owner is not None:
        effects = within + layout.sets[slope.owner].levels.start
        parts.append((effects, slope.centre[within] - origin, root[own]))
    levels, entries, roots = map(np.concatenate, zip(*parts, strict=True))
    labels, column = np.unique(roots, return_inverse=True)
    entries = entries / (np.abs(entries).max() or 1.0)
    vectors = sparse.csc_array((entries, (levels, column)), (layout.size, len(labels)))
    return vectors[:, np.flatnonzero(abs(vectors).sum(axis=0))]


def revealed_redundancies(layout: Layout) -> int:
    """Count independent redundancies: all of them for a graph, and otherwise a lower bound."""
    if is_graph(layout):
        return len(heaviest(layout, np.zeros(layout.size), np.arange(layout.size)))
    vectors = null_vectors(layout)
    if vectors.shape[1] <= MAX_VECTORS:
        gram = (vectors.T @ vectors).toarray()
        return int(np.linalg.matrix_rank(gram, hermitian=True)) if len(gram) else 0
    # Along a tree of sets, each new set's redundancies are independent of the earlier ones.
    links = np.zeros((len(layout.sets),) * 2)
    for group, piece in _null_vectors_by_sets(layout).items():
        links[group[0], group[-1]] = -piece.shape[1]
    within_contests = sum(
        links[a, a] for a, each in enumerate(layout.sets) if each.kind == "versus"
    )
    return int(-minimum_spanning_tree(np.triu(links, 1)).sum() - within_contests)


def normalise(layout: Layout, effects: Floats) -> Floats:
    """Shift effects along the revealed redundancies until their sum of squares is least.

    This gives equal sums to sender and receiver effects, and a zero sum to contest effects.
    """
    vectors = null_vectors(layout)
    if vectors.shape[1] == 0:
        return effects
    gram = (vectors.T @ vectors).tocsc()
    # The vectors may repeat each other. A small ridge allows that, and repetition undoes it.
    factor = splu((gram + sparse.diags_array(RIDGE * gram.diagonal())).tocsc())
    for _ in range(3):
        effects = effects - vectors @ factor.solve(vectors.T @ effects)
    return effects
