cimport cython

from ..workspace cimport Workspace
from .box cimport Box
from .damping cimport Damping


@cython.final
cdef class Bending:
    cdef Box box
    cdef Damping damping
    cdef double share       # of f that the last step left
    cdef double* taken      # the step to the trial, with its corrections
    cdef double* a
    cdef double* u
    cdef double* crossed

    cdef int correct(self, Workspace w, double predicted, double length) except -1 nogil
    cdef int lengthen(self, Workspace w) except -1 nogil
