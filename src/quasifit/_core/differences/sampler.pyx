"""Calling the function at the points of a difference. No point lies outside the bounds."""

cimport cython

from ..problems.functions import OrNone

from ..linalg.dense cimport add_multiple, clear, copy, norm
from ..memory cimport Arena, indices, vector
from ..problems.functions cimport PythonFunction
from ..problems.layout cimport at_rows, count_of, rows_of, start_of


cdef inline Py_ssize_t first_member(Sampler self, Py_ssize_t group) noexcept nogil:
    return group if self.members == NULL else self.group_starts[group]


cdef inline Py_ssize_t member(Sampler self, Py_ssize_t k) noexcept nogil:
    return k if self.members == NULL else self.members[k]


cdef inline double inside(Sampler self, Py_ssize_t j, double value) noexcept nogil:
    return min(max(value, self.lower[j]), self.upper[j])


cdef bint displace(Sampler self, Py_ssize_t group, const double* h) noexcept nogil:
    """point := x plus the group's steps. False if it has none."""
    cdef bint moved = False
    for k in range(first_member(self, group), first_member(self, group + 1)):
        j = member(self, k)
        if h[j] != 0:
            if not moved:
                copy(self.layout.n, self.x, self.point)
            self.point[j], moved = inside(self, j, self.x[j] + h[j]), True
    return moved


cdef void distribute(Sampler self, Py_ssize_t group, const double* h, double base,
                     double* out) noexcept nogil:
    """The group's stepped columns of out := values - base r."""
    cdef const Py_ssize_t* rows
    cdef const double* values = self.values
    cdef const double* r = self.r
    cdef double* column
    for k in range(first_member(self, group), first_member(self, group + 1)):
        j = member(self, k)
        rows, column = rows_of(self.layout, j), out + start_of(self.layout, j)
        if h[j] != 0 and self.layout.starts == NULL:
            for i in range(self.layout.m):
                column[i] = values[i] - base * r[i]
        elif h[j] != 0:
            for i in range(count_of(self.layout, j)):
                column[i] = values[rows[i]] - base * r[rows[i]]


cdef int sample_by_workers(Sampler self, const double* h, bint is_test, double* out) except -1:
    cdef PythonFunction function = <PythonFunction>self.function
    points = {}
    for group in range(self.group_count):
        if displace(self, group, h):
            points[group] = vector(self.point, self.layout.n)
    fun = OrNone(function.fun) if is_test else function.fun
    outputs = list(function.workers(fun, list(points.values()))) if points else []
    if len(outputs) != len(points):
        raise ValueError("`workers` must return one result for each point, as `map` does.")
    for number, output in zip(points, outputs):
        function.residuals(output, is_test, self.values)
        distribute(self, number, h, 1, out)
    return 0


@cython.final
cdef class Sampler:
    """`groups` is None for a dense J, and else what `group_columns` returns."""

    def __init__(self, Function function, Arena arena, groups):
        self.function, self.groups, self.group_count = function, groups, function.n
        if groups is not None:
            self.group_starts, self.members = indices(groups[0]), indices(groups[1])
            self.group_count = len(groups[0]) - 1
        self.point, self.values = arena.doubles(function.n), arena.doubles(function.m)
        self.spare, self.weights = arena.doubles(function.n), arena.doubles(function.m)

    cdef double weighted_norm(self, Py_ssize_t j, const double* column) noexcept nogil:
        """Of values at the rows of column j. It overwrites `values`."""
        cdef Py_ssize_t count = count_of(self.layout, j)
        cdef double* room = self.values
        cdef const double* weights = at_rows(self.layout, j, self.weights, room)
        for k in range(count):
            room[k] = weights[k] * column[k]
        return norm(count, room)

    cdef double fit_step(self, Py_ssize_t j, double h) noexcept nogil:
        """The step nearest to h that the bounds and rounding let parameter j take."""
        return inside(self, j, self.x[j] + h) - self.x[j]

    cdef int sample(self, const double* h, bint is_test, double* out) except -1 nogil:
        """Column j of out := the residuals' change over h[j], wherever that is not 0."""
        if self.function.in_python and (<PythonFunction>self.function).workers is not None:
            with gil:
                return sample_by_workers(self, h, is_test, out)
        for group in range(self.group_count):
            if displace(self, group, h):
                self.function.try_values(self.point, self.values, is_test)
                distribute(self, group, h, 1, out)
        return 0

    cdef int sample_complex(self, const double* h, double* out) except -1 nogil:
        """The same for the imaginary steps i h[j]."""
        for group in range(self.group_count):
            clear(self.layout.n, self.point)
            for k in range(first_member(self, group), first_member(self, group + 1)):
                self.point[member(self, k)] = h[member(self, k)]
            with gil:
                (<PythonFunction?>self.function).imaginary_part(self.x, self.point, self.values)
            distribute(self, group, h, 0, out)
        return 0

    cdef int sample_together(self, const double* h, double multiple, double* out) except -1 nogil:
        """out := r(x + multiple h) - r, at a point that is only a test."""
        for j in range(self.layout.n):
            self.point[j] = inside(self, j, self.x[j] + multiple * h[j])
        self.function.try_values(self.point, out, True)
        add_multiple(self.layout.m, -1, self.r, out)
        return 0
