"""What the processor and the build offer."""

cdef extern from "simd.h" nogil:
    bint dy_has_avx2()
    bint dy_has_openmp()
    int dy_max_threads()


def has_avx2():
    return dy_has_avx2()


def has_openmp():
    return dy_has_openmp()


def max_threads():
    return dy_max_threads()
