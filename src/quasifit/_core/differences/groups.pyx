"""Groups of columns that share no row, so that one call gives the differences of a whole group."""

from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memset

import numpy as np

from ..memory cimport Arena, indices

# Columns are grouped again, a group at a time, until so many rounds in a row have saved nothing.
cdef int PATIENCE = 4
cdef int MOST_ROUNDS = 30


cdef group_in_order(starts, rows, Py_ssize_t m, order):
    """Each column's group, if each in turn joins the first that it can (Curtis, Powell and Reid,
    1974). A row has a bit for each of 64 groups at a time."""
    cdef Py_ssize_t waiting = len(order), first_group = 0, left, j, group
    cdef unsigned long long taken
    groups, columns = np.zeros(waiting, np.intp), order.astype(np.intp)
    cdef const Py_ssize_t* start = indices(starts)
    cdef const Py_ssize_t* row = indices(rows)
    cdef Py_ssize_t* group_of = indices(groups)
    cdef Py_ssize_t* column = indices(columns)
    cdef Arena arena = Arena()
    cdef unsigned long long* in_row = <unsigned long long*>arena.take(<double>m * sizeof(taken))
    while waiting:
        PyErr_CheckSignals()
        memset(in_row, 0, m * sizeof(taken))
        left = 0
        for place in range(waiting):
            j, taken, group = column[place], 0, 0
            for k in range(start[j], start[j + 1]):
                taken |= in_row[row[k]]
                if ~taken == 0:
                    break
            if ~taken == 0:
                column[left], left = j, left + 1
                continue
            while taken >> group & 1:
                group += 1
            group_of[j] = first_group + group
            for k in range(start[j], start[j + 1]):
                in_row[row[k]] |= 1ULL << group
        waiting, first_group = left, first_group + 64
    return groups


def group_columns(pattern):
    """(where each group starts, the groups' members) for a pattern in compressed columns.

    Taking the columns again, with each group's together, never gives more groups and often fewer
    (Culberson, 1992). There cannot be fewer than the longest row has entries.
    """
    m, n = pattern.shape
    starts, rows = pattern.indptr.astype(np.intp), pattern.indices.astype(np.intp)
    groups = group_in_order(starts, rows, m, np.arange(n))
    least, in_vain = np.bincount(rows).max(initial=1), 0
    for round_ in range(MOST_ROUNDS):
        sizes = np.bincount(groups)
        if sizes.size == least or in_vain == PATIENCE:
            break
        rank = -np.arange(sizes.size) if round_ % 3 < 2 else np.argsort(np.argsort(-sizes))
        groups = group_in_order(starts, rows, m, np.argsort(rank[groups], kind="stable"))
        in_vain = in_vain + 1 if groups.max() + 1 == sizes.size else 0
    group_starts = np.append(0, np.cumsum(np.bincount(groups))).astype(np.intp)
    return group_starts, np.argsort(groups, kind="stable")
