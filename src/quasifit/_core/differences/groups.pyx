"""Groups of columns that share no row, so that one call gives the differences of a whole group."""

from cpython.exc cimport PyErr_CheckSignals

import numpy as np

from ..memory cimport indices


def group_columns(pattern):
    """(where each group starts, the groups' members) for a pattern in compressed columns. Each
    column in turn joins the first group that it can (Curtis, Powell and Reid, 1974). A row has a bit
    for each of 64 groups at a time, so the time is about that of one pass over the entries."""
    cdef Py_ssize_t n = pattern.shape[1], waiting = n, first_group = 0, left, j, group
    cdef unsigned long long taken
    starts, rows = pattern.indptr.astype(np.intp), pattern.indices.astype(np.intp)
    groups, columns = np.zeros(n, np.intp), np.arange(n, dtype=np.intp)
    cdef const Py_ssize_t* start = indices(starts)
    cdef const Py_ssize_t* row = indices(rows)
    cdef Py_ssize_t* group_of = indices(groups)
    cdef Py_ssize_t* column = indices(columns)
    cdef unsigned long long[::1] in_row
    while waiting:
        PyErr_CheckSignals()
        in_row, left = np.zeros(pattern.shape[0], np.ulonglong), 0
        for place in range(waiting):
            j, taken, group = column[place], 0, 0
            for k in range(start[j], start[j + 1]):
                taken |= in_row[row[k]]
            while group < 64 and taken >> group & 1:
                group += 1
            if group == 64:
                column[left], left = j, left + 1
                continue
            group_of[j] = first_group + group
            for k in range(start[j], start[j + 1]):
                in_row[row[k]] |= 1ULL << group
        waiting, first_group = left, first_group + 64
    group_starts = np.append(0, np.cumsum(np.bincount(groups))).astype(np.intp)
    return group_starts, np.argsort(groups, kind="stable")
