cimport cython

from ..memory cimport Arena
from ..problems.sparse cimport SparseProblem
from .supernodes cimport Panel, Supernodes


@cython.final
cdef class SparseFactor:
    # A lower triangle L with L L' = J'J + diag(shift) on the free variables, and 1 on the others.
    # Arguments go by the columns of J; what is held goes by their places in the order.
    cdef SparseProblem problem
    cdef Supernodes structure
    cdef Arena arena
    cdef double* L
    cdef double* G                  # J'J, in the layout of L
    cdef bint has_gram, are_all_free
    cdef char* free
    cdef double* x

    # J row by row, weighted, with each row's entries in the order of elimination.
    cdef Py_ssize_t* row_starts
    cdef Py_ssize_t* places
    cdef Py_ssize_t* entry_of       # where each entry of J's columns is among these
    cdef double* entries
    cdef unsigned char* depths      # for each entry of J's columns, the rows that it assembles

    cdef Py_ssize_t* local          # each place's row in the panel at hand
    cdef Py_ssize_t* targets
    cdef Py_ssize_t* waiting        # for each panel, the first of those that must update it next
    cdef Py_ssize_t* next_waiting
    cdef Py_ssize_t* done_rows
    cdef double* update
    cdef double* gathered

    cdef void load(self) noexcept nogil
    cdef void choose(self, const char* free) noexcept nogil
    cdef void enter(self, const Panel* panel) noexcept nogil
    cdef int factor(self, const double* shift) except -1 nogil
    cdef double least_pivot(self, const double* sizes) noexcept nogil
    cdef void solve(self, const double* b, double* x) noexcept nogil
    cdef void substitute_back(self, double* x) noexcept nogil
