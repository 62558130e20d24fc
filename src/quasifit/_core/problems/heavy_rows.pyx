"""Rows of J that dwarf the others, as one does that imposes an equality by a huge weight.

Such a row fills the norms of its columns, though it says nothing about how far their parameters may
move together. Ranks, step lengths and rounding are therefore judged with it scaled down.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

import numpy as np

from ..linalg.dense cimport clear
from ..memory cimport address, indices
from ..rules cimport qf_is_at_zero
from .layout cimport add_terms, count_of, rows_of, start_of

# With hardly a row to spare, weights hardly move the minimum. They then matter only to the rank.
cdef double FOR_DENSE_RANK = 1e8, FOR_SPARSE_RANK = 1e3


cdef Py_ssize_t count_over(Py_ssize_t m, const double* sizes, double limit) noexcept nogil:
    cdef Py_ssize_t count = 0
    for i in range(m):
        count += sizes[i] > limit
    return count


cdef double ordinary_size(Py_ssize_t m, Py_ssize_t n, const double* sizes,
                          double least_ratio) noexcept nogil:
    """That of the largest ordinary row, or 0 if none is heavy. Heavy rows are fewer than the
    parameters, and the next rows are many and alike, unlike the tails of a narrow peak."""
    cdef Py_ssize_t used = count_over(m, sizes, 0), most = min(n, 3 * used // 4)
    cdef double high = 0, low, middle
    for i in range(m):
        high = max(high, sizes[i])
    if count_over(m, sizes, high / least_ratio) > most:
        return 0
    high /= HEAVY
    low = 1e-16 * high
    for _ in range(10):
        middle = sqrt(low) * sqrt(high)
        if count_over(m, sizes, middle) > most:
            low = middle
        else:
            high = middle
    return high if count_over(m, sizes, high / HEAVY) > min(2 * most, 7 * used // 8) else 0


cdef void update_sizes(Py_ssize_t n, const double* x, const double* norms,
                       double* sizes) noexcept nogil:
    """Of the parameters, which are 0 at first. One that passes through 0 keeps some of its size,
    and one that is first seen there, to within rounding, has size 1."""
    cdef double rounding = 0
    for j in range(n):
        rounding = max(rounding, 4 * DBL_EPSILON * norms[j] * fabs(x[j]))
    for j in range(n):
        if qf_is_at_zero(x[j]) or (sizes[j] == 0 and 0 < norms[j] * fabs(x[j]) < rounding):
            sizes[j] = max(0.5 * sizes[j], 1.0)
        else:
            sizes[j] = max(0.5 * sizes[j], fabs(x[j]))


cdef double scale_down_heavy_rows(const Layout* layout, const double* J, const double* weights,
                                  const double* x, const double* r, double* room,
                                  double* scales) noexcept nogil:
    """Set the norms of the columns with those rows scaled down, and return the rows' cost; or -1 if
    there are none. The size of a row is that of its terms J_ij x_j, for parameters of sizes x."""
    cdef const Py_ssize_t* rows
    cdef const double* column
    cdef double squares, ordinary, cost = 0
    cdef double least_ratio = (HEAVY if layout.m > layout.n + 1
                               else FOR_DENSE_RANK if layout.starts == NULL else FOR_SPARSE_RANK)
    clear(layout.m, room)
    add_terms(layout, J, x, room)
    for i in range(layout.m if weights != NULL else 0):
        room[i] *= weights[i]
    ordinary = ordinary_size(layout.m, layout.n, room, least_ratio)
    if not ordinary > 0:
        return -1
    for i in range(layout.m):
        room[i] = lightening(room[i], ordinary)
        cost += r[i] * r[i] / 2 if room[i] < 1 else 0
        room[i] *= 1 if weights == NULL else weights[i]
    for j in range(layout.n):
        rows, column, squares = rows_of(layout, j), J + start_of(layout, j), 0
        for k in range(count_of(layout, j)):
            squares += (room[rows[k]] * column[k]) ** 2
        scales[j] = sqrt(squares)
    return cost


def column_scales(J, x):
    """The norms of the columns of J at x, with any heavy rows scaled down. J is a matrix, or is in
    compressed columns."""
    cdef Layout layout = Layout(J.shape[0], J.shape[1], NULL, NULL)
    if isinstance(J, np.ndarray):
        entries, rows = np.ravel(J, "F"), np.arange(layout.m)
        scales = np.linalg.norm(J, axis=0)
    else:
        entries, rows, starts = J.data, J.indices.astype(np.intp), J.indptr.astype(np.intp)
        layout.starts, scales = indices(starts), np.sqrt(J.power(2).sum(axis=0))
    layout.rows = indices(rows)
    sizes, room = np.zeros(layout.n), np.zeros((2, layout.m))
    update_sizes(layout.n, address(x, layout.n), address(scales, layout.n),
                 address(sizes, layout.n))
    scale_down_heavy_rows(&layout, address(entries, entries.size), NULL, address(sizes, layout.n),
                          address(room[0], layout.m), address(room[1], layout.m),
                          address(scales, layout.n))
    return scales
