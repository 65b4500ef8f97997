"""Schedule the pairs of senders, so that no two threads write to one sender's row."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t

cdef extern from "quadruples.h" nogil:
    ctypedef struct dy_job:
        int mode, undirected
        Py_ssize_t width, k, n_tiers, cells
        const signed char *state
        const Py_ssize_t *starts
        const Py_ssize_t *links
        const double *tiers
        double tie
        const double *index
        const double *odds
        const double *x
        double *out
        Py_ssize_t *where
        int64_t *stop
    void dy_tile(int path, const dy_job *job, Py_ssize_t i0, Py_ssize_t i1, Py_ssize_t l0,
                 Py_ssize_t l1, Py_ssize_t *lists, double *work, double *sums)


def walk(int mode, bint undirected, const signed char[:, ::1] state, const Py_ssize_t[::1] starts,
         const Py_ssize_t[::1] links, const double[:, ::1] tiers, double tie,
         const double[::1] index, const double[::1] odds, const double[:, ::1] x,
         double[::1] out, Py_ssize_t[::1] where, Py_ssize_t stride, int64_t[::1] control,
         bint avx2, int threads):
    """Visit every stride-th round; return the count, the log-likelihood and the Hessian, flat.

    control[0] shows the progress in thousandths, and setting control[1] stops the walk.
    """
    cdef Py_ssize_t senders = state.shape[0], width = state.shape[1], k = x.shape[1]
    cdef Py_ssize_t size = min(max(senders // 48, 1), 16), blocks = (senders + size - 1) // size
    cdef Py_ssize_t turn = 0, first, second
    cdef int me
    cdef dy_job job
    job.mode, job.undirected, job.width, job.k, job.tie = mode, undirected, width, k, tie
    job.n_tiers, job.cells = tiers.shape[0], senders * width
    job.state, job.starts, job.links, job.stop = &state[0, 0], &starts[0], &links[0], &control[1]
    job.tiers = &tiers[0, 0] if tiers.shape[0] else NULL
    job.index = &index[0] if index.shape[0] else NULL
    job.odds = &odds[0] if odds.shape[0] else NULL
    job.x = &x[0, 0] if k else NULL
    job.out = &out[0] if out.shape[0] else NULL
    job.where = &where[0] if where.shape[0] else NULL

    # Sums are kept by block, not by thread, so that they do not depend on the threads.
    result = np.zeros((blocks, k * k + 10))
    cdef double[:, ::1] sums = result
    cdef double[:, ::1] work = np.empty((threads, (5 + 2 * k) * (width + 4) + 2 * k + 8))
    cdef Py_ssize_t[:, ::1] lists = np.empty((threads, 2 * width + 10), dtype=np.intp)
    with nogil:
        # In a round, the blocks whose numbers add up to the same remainder meet.
        while turn < blocks and not control[1]:
            for first in prange(blocks, num_threads=threads, schedule="dynamic"):
                second = (turn - first + blocks) % blocks
                me = threadid()
                if first <= second:
                    dy_tile(avx2, &job, first * size, min((first + 1) * size, senders),
                            second * size, min((second + 1) * size, senders), &lists[me, 0],
                            &work[me, 0], &sums[first, 0])
            turn += stride
            control[0] = min(1000 * turn // blocks, 1000)
    return result.sum(axis=0)[: k * k + 2]
