cimport cython

from ..problems.functions cimport Function
from ..problems.layout cimport Layout


@cython.final
cdef class Sampler:
    cdef Function function
    cdef const Layout* layout
    cdef object groups
    cdef Py_ssize_t group_count
    cdef const Py_ssize_t* group_starts
    cdef const Py_ssize_t* members      # NULL if each column is a group
    cdef const double* lower
    cdef const double* upper
    cdef double* point
    cdef double* values                 # room for m numbers
    cdef double* spare                  # room for n steps

    # The point that is being differentiated:
    cdef const double* x
    cdef const double* r                # before any loss
    cdef double* weights                # of the rows, in every norm that is taken

    cdef double weighted_norm(self, Py_ssize_t j, const double* column) noexcept nogil
    cdef double fit_step(self, Py_ssize_t j, double h) noexcept nogil
    cdef int sample(self, const double* h, bint is_test, double* out) except -1 nogil
    cdef int sample_complex(self, const double* h, double* out) except -1 nogil
    cdef int sample_together(self, const double* h, double multiple, double* out) except -1 nogil
