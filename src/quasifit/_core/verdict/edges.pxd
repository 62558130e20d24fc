from ..workspace cimport Workspace


cdef int try_along_edge(Workspace w, double gain, bint is_wall, double* normal) except -1 nogil
