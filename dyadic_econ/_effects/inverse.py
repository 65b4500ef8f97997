"""A generalised inverse of D'WD, written out, since leverage needs its entries.

In go a Layout and the row weights W. Out come entries of D (D'WD)^- D', and solutions with D'WD.

The largest set of effects is eliminated. Its levels are groups of rows, with weights d. Let k be a
row's dummies for the other levels, and M their weighted mean in each group. With
S = K'WK - M' diag(d) M, and two rows in the groups g and g', the entry of D (D'WD)^- D' is

    (k - M[g]) S^- (k' - M[g'])' + (1 / d[g] if g = g').

Disconnected pieces of the graph are inverted one at a time.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from dyadic_econ._effects.dense import invert
from dyadic_econ._effects.direct import direct_plan, reciprocal
from dyadic_econ._effects.layout import Layout
from dyadic_econ._kernels import runtime
from dyadic_econ._kernels.leverage import Entries, subtract_squares
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.typing import Floats, Ints

FLOPS_PER_LOOKUP = 15  # what a dense product gets done in the time of one sparse multiplication
LARGEST_WHOLE = 1e8  # entries up to which the inverse may be written out for the groups too


class Inverse:
    """The generalised inverse, held as a table for each piece of the graph.

    The table is S^-. Where M is dense, looking its entries up would be slow, so the table is
    instead the whole inverse, for the groups and the other levels together.
    """

    exact, failed = True, False  # it is also a Solver

    def __init__(self, layout: Layout, w: Floats) -> None:
        plan, self._size = direct_plan(layout), layout.size
        n_groups, widths = plan.shapes[:, 2:].T.astype(float)
        # The table, and three working copies of its largest piece.
        require_memory(
            f"The leverage under {len(plan.kept):,} linked effects",
            (widths**2).sum() + 3 * widths.max() ** 2,
            "It is never approximated: use a covariance without it, or fewer effects.",
        )
        self._groups = np.concatenate([each.eliminated for each in plan.blocks])
        self._levels, slots = plan.kept, plan.slots
        group = (
            self._places(self._groups)[layout.codes[plan.largest.slots.start]]
            if plan.largest
            else np.arange(0)
        )
        weight = layout.total(w, signed=False)
        self._inverse_weight = reciprocal(weight[self._groups])
        codes, signs = self._places(self._levels)[layout.codes[slots]], layout.signs[slots]
        self._means = _means(group, codes, signs, w, self._inverse_weight, len(self._levels))
        gram = _gram(codes, signs, w, len(self._levels))

        entries = ((n_groups + widths) ** 2).sum()
        lookups = layout.counts[self._groups] @ np.diff(self._means.indptr).astype(float) ** 2
        flops = 2 * (n_groups * widths * (n_groups + widths)).sum()
        write_whole = entries < LARGEST_WHOLE and flops < FLOPS_PER_LOOKUP * lookups
        self._pieces = []
        for groups, levels in zip(_ranges(n_groups), _ranges(widths), strict=True):
            means, d = self._means[groups, levels], weight[self._groups[groups]]
            parts = gram[levels, levels].toarray(), means, d, weight[self._levels[levels]]
            with runtime.threaded_blas(len(parts[0]) ** 3):
                self._pieces.append((_invert_whole if write_whole else _invert_reduced)(*parts))
        if write_whole:
            self._levels = plan.levels
            codes, signs = self._places(self._levels)[layout.codes], layout.signs
            self._groups, self._inverse_weight = np.arange(0), np.zeros(0)
            self._means = sparse.csr_array((0, len(self._levels)))
            widths = n_groups + widths  # the groups have joined the table
        self._lay_out(codes, signs, group, widths.astype(np.intp), layout.rows)

    def _places(self, levels: Ints) -> Ints:
        """For each level of the layout, its position among these levels."""
        place = np.zeros(self._size, dtype=np.intp)
        place[levels] = np.arange(len(levels))
        return place

    def _lay_out(self, codes: Ints, signs: Floats, group: Ints, widths: Ints, rows: int) -> None:
        """Put the pieces end to end for the kernel."""
        many = len(widths) > 1
        table = (
            np.concatenate([each.ravel() for each in self._pieces])
            if many
            else self._pieces[0].ravel()
        )
        parts = zip(_ranges(widths**2), widths, strict=True)
        self._pieces = [table[part].reshape(width, width) for part, width in parts]
        number = np.repeat(np.arange(len(widths)), widths)
        start = np.cumsum(widths[number]) - widths[number] - (np.cumsum(widths) - widths)[number]
        piece = number[codes[0]] if many else np.zeros(rows, dtype=np.intp)
        self.cost = len(table) + 2 * self._means.nnz  # multiplications for one column of solve
        self._entries = Entries(
            table, start, codes, signs, piece, group, self._means, self._inverse_weight
        )

    def among(self, blocks: Ints) -> Floats:
        """The entries of D (D'WD)^- D' within blocks of m rows: (m, blocks) to (m, m, blocks)."""
        return self._entries.among(np.ascontiguousarray(blocks))

    def solve(self, totals: Floats, rtol: float = 0.0) -> Floats:
        """Return effects a with D'WD a = totals, a column for each column."""
        if not len(self._groups) and len(self._pieces) == 1:  # the whole inverse is at hand
            out = np.zeros(totals.shape)
            out[self._levels] = self._pieces[0] @ totals[self._levels]
            return out
        out, by_group = np.zeros(totals.shape), totals[self._groups]
        reduced = totals[self._levels] - self._means.T @ by_group
        for part, piece in zip(_ranges([len(p) for p in self._pieces]), self._pieces, strict=True):
            reduced[part] = piece @ reduced[part]
        out[self._levels] = reduced
        out[self._groups] = by_group * self._inverse_weight[:, None] - self._means @ reduced
        return out


def _ranges(sizes: Floats | list[int]) -> list[slice]:
    """Consecutive slices of these sizes."""
    return [slice(int(a), int(b)) for a, b in pairwise(np.r_[0, np.cumsum(sizes)])]


def _means(
    group: Ints, codes: Ints, signs: Floats, w: Floats, inverse_weight: Floats, levels: int
) -> sparse.csr_array:
    """M, of shape (groups, levels)."""
    shape = len(inverse_weight), levels
    if not len(group):
        return sparse.csr_array(shape)
    shares = np.outer(signs, w * inverse_weight[group]).ravel()
    return sparse.csr_array((shares, (np.tile(group, len(signs)), codes.ravel())), shape)


def _gram(codes: Ints, signs: Floats, w: Floats, levels: int) -> sparse.csr_array:
    """K'WK, of shape (levels, levels)."""
    diagonal = sum((np.bincount(each, w, levels) for each in codes), np.zeros(levels))
    out = sparse.diags_array(diagonal, shape=(levels, levels), format="csr")
    for t, u in zip(*np.triu_indices(len(signs), 1), strict=True):
        cross = sparse.csr_array((signs[t] * signs[u] * w, (codes[t], codes[u])), out.shape)
        out = out + cross + cross.T
    return out


def _invert_reduced(gram: Floats, means: sparse.csr_array, d: Floats, weight: Floats) -> Floats:
    """S^-, given K'WK, M and d. gram is overwritten."""
    subtract_squares(means, d, gram)
    return invert(gram, weight)


def _invert_whole(gram: Floats, means: sparse.csr_array, d: Floats, weight: Floats) -> Floats:
    """The inverse for the groups and then the other levels."""
    dense = means.toarray()
    rooted = dense * np.sqrt(d)[:, None]
    inverse = invert(gram - rooted.T @ rooted, weight)
    out, n_groups = np.empty((len(d) + len(inverse),) * 2), len(d)
    cross = np.matmul(dense, -inverse, out=out[:n_groups, n_groups:])
    out[n_groups:, :n_groups], out[n_groups:, n_groups:] = cross.T, inverse
    np.matmul(cross, -dense.T, out=out[:n_groups, :n_groups])
    out[np.diag_indices(n_groups)] += reciprocal(d)
    return out
