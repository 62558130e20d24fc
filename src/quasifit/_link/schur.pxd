cdef inline bint is_pivot(double rest, double diagonal) noexcept nogil:
    """Whether what elimination has left of a diagonal entry is more than rounding."""
    return rest > 1e-13 * diagonal
