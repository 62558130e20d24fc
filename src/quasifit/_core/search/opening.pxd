from ..workspace cimport Workspace
from .box cimport Box


cdef int has_dominant_rows(Workspace w) except -1 nogil
cdef int tries_linear_part(Workspace w, Box box, const double* D, double radius) except -1 nogil
cdef int tries_heavy_rows(Workspace w, Box box) except -1 nogil
