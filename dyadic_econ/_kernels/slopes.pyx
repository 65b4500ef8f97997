"""Products with columns of D whose entries differ from row to row, as absorbed slopes have.

Row r holds values[t, r] in column codes[t, r], for each slot t.
"""

import numpy as np


def gather(const Py_ssize_t[:, ::1] codes, const double[:, ::1] values,
           const double[:, ::1] effects, double[:, ::1] out):
    """Add D @ effects to out, which is (rows, columns)."""
    cdef Py_ssize_t t, r, k, level
    cdef double value
    assert out.shape[0] == codes.shape[1] == values.shape[1] and out.shape[1] == effects.shape[1]
    with nogil:
        for t in range(codes.shape[0]):
            for r in range(codes.shape[1]):
                level = codes[t, r]
                value = values[t, r]
                for k in range(out.shape[1]):
                    out[r, k] += value * effects[level, k]


def scatter(const Py_ssize_t[:, ::1] codes, const double[:, ::1] values, Py_ssize_t levels,
            const double[:, ::1] z):
    """Return D' z, which is (levels, columns)."""
    cdef Py_ssize_t t, r, k, level
    cdef double value
    assert z.shape[0] == codes.shape[1] == values.shape[1]
    result = np.zeros((levels, z.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for t in range(codes.shape[0]):
            for r in range(codes.shape[1]):
                level = codes[t, r]
                value = values[t, r]
                for k in range(z.shape[1]):
                    out[level, k] += value * z[r, k]
    return result


def orthonormalise(const Py_ssize_t[::1] bounds, const double[:, ::1] columns,
                   const double[::1] w, unsigned char[:, ::1] free, double least):
    """Gram and Schmidt's method within each group of rows, under the weights w.

    The rows of group g are bounds[g]:bounds[g + 1], and columns is (m, rows). Returns Q, which is
    (m, rows), and T, which is (groups, m, m), with Q[j] = sum over i of T[g, i, j] columns[i].
    A column is left as zeros where free[g, j] is false. If earlier ones leave no more than the share
    least of its squares, free[g, j] becomes false.
    """
    cdef Py_ssize_t m = columns.shape[0], groups = bounds.shape[0] - 1, g, i, j, k, r, _repeat
    cdef double before, after, product
    assert bounds[groups] == columns.shape[1] == w.shape[0] and free.shape[0] == groups
    q_array, t_array = np.array(columns), np.zeros((groups, m, m))
    cdef double[:, ::1] q = q_array
    cdef double[:, :, ::1] t = t_array
    with nogil:
        for g in range(groups):
            for j in range(m):
                t[g, j, j] = 1.0
                before = 0.0
                for r in range(bounds[g], bounds[g + 1]):
                    before += w[r] * q[j, r] * q[j, r]
                for _repeat in range(2):  # the second pass removes the first one's rounding
                    for i in range(j):
                        product = 0.0
                        for r in range(bounds[g], bounds[g + 1]):
                            product += w[r] * q[i, r] * q[j, r]
                        for r in range(bounds[g], bounds[g + 1]):
                            q[j, r] -= product * q[i, r]
                        for k in range(j):
                            t[g, k, j] -= product * t[g, k, i]
                after = 0.0
                for r in range(bounds[g], bounds[g + 1]):
                    after += w[r] * q[j, r] * q[j, r]
                if not (after > least * before and after > 1e-300):
                    free[g, j] = False
                product = after ** -0.5 if free[g, j] else 0.0
                for r in range(bounds[g], bounds[g + 1]):
                    q[j, r] *= product
                for k in range(j + 1):
                    t[g, k, j] *= product
    return q_array, t_array


def within(const Py_ssize_t[::1] bounds, const double[:, ::1] q, const double[::1] w,
           const Py_ssize_t[:, ::1] codes, const double[:, ::1] values, const double[::1] effects,
           double[:, ::1] coordinates):
    """Return D' diag(w) (D effects less its fit on Q within each group).

    Q is from orthonormalise. Without any values, every entry of D is one. The fit's coefficients
    start from coordinates, which is (groups, m), and are written back there.
    """
    cdef Py_ssize_t groups = bounds.shape[0] - 1, g, j, r, t, start, stop
    cdef double product
    cdef bint plain = values.shape[0] == 0
    assert bounds[groups] == codes.shape[1] == w.shape[0] == q.shape[1]
    assert coordinates.shape[0] == groups and coordinates.shape[1] == q.shape[0]
    result = np.zeros(effects.shape[0])
    cdef double[::1] out = result
    cdef double[::1] u = np.empty(np.diff(bounds).max(initial=0) + 1)
    with nogil:
        for g in range(groups):
            start = bounds[g]
            stop = bounds[g + 1]
            for r in range(start, stop):
                u[r - start] = 0.0
            for t in range(codes.shape[0]):
                if plain:
                    for r in range(start, stop):
                        u[r - start] += effects[codes[t, r]]
                else:
                    for r in range(start, stop):
                        u[r - start] += values[t, r] * effects[codes[t, r]]
            for j in range(q.shape[0]):
                product = coordinates[g, j]
                for r in range(start, stop):
                    product += w[r] * q[j, r] * u[r - start]
                coordinates[g, j] = product
                for r in range(start, stop):
                    u[r - start] -= product * q[j, r]
            for t in range(codes.shape[0]):
                if plain:
                    for r in range(start, stop):
                        out[codes[t, r]] += w[r] * u[r - start]
                else:
                    for r in range(start, stop):
                        out[codes[t, r]] += values[t, r] * w[r] * u[r - start]
    return result
