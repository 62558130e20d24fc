cdef class Disguise:
    cdef readonly object __target__


cpdef plain(value)
