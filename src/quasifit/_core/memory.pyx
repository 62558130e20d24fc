"""Memory for one fit, taken before its loop starts, and copies to and from NumPy."""

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from .._limits import memory_limit

cnp.import_array()


cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define QF_SHARED_BLOCK 0  /* one allocation per array, so that overruns are seen */
    #else
    #define QF_SHARED_BLOCK 16384
    #endif

    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    /* As NumPy does. Large pages spare a large fit most of its page faults and TLB misses. */
    static void qf_ask_for_large_pages(char *block, size_t size)
    {
    #ifdef MADV_HUGEPAGE
        const size_t skipped = -(uintptr_t)block % 4096;
        if (size >= 4 << 20) madvise(block + skipped, size - skipped, MADV_HUGEPAGE);
    #else
        (void)block, (void)size;
    #endif
    }
    """
    const size_t QF_SHARED_BLOCK
    void qf_ask_for_large_pages(char* block, size_t size)


cdef enum:
    HEADER = 16
    WORTH_CHECKING = 1 << 28


@cython.final
cdef class Arena:
    """Hands out memory that lives as long as the arena. Pages that are never touched are free,
    so parts reserve what their rarest path needs. Sizes are doubles, which cannot wrap around.
    `taken` is what other arenas of the same fit hold, and counts toward the machine's limit."""

    def __cinit__(self, double taken=0):
        self.total = taken

    def __dealloc__(self):
        cdef void* block
        while self.blocks != NULL:
            block = self.blocks
            self.blocks = (<void**>block)[0]
            free(block)

    cdef void* take(self, double size) except NULL:
        cdef char* block = NULL
        cdef size_t rounded, block_size
        self.total += size
        if self.total < WORTH_CHECKING or self.total < memory_limit():
            rounded = (<size_t>size // HEADER + 1) * HEADER
            if rounded <= self.spare_size:
                self.spare_size -= rounded
                return self.spare + self.spare_size
            block_size = QF_SHARED_BLOCK if 4 * rounded < QF_SHARED_BLOCK else <size_t>size
            block = <char*>malloc(HEADER + block_size)
        if block == NULL:
            raise MemoryError(
                f"This fit needs at least {self.total / 1e9:.3g} GB, more than is available. "
                "For a large problem, give `jac_sparsity` or a sparse `jac`."
            )
        qf_ask_for_large_pages(block, block_size)
        (<void**>block)[0] = self.blocks
        self.blocks = block
        if block_size <= size:
            return block + HEADER
        self.spare = block + HEADER
        self.spare_size = block_size - rounded
        return self.spare + self.spare_size

    cdef double* doubles(self, double count) except NULL:
        # A small fit takes some seventy small arrays, so those have a short way.
        cdef size_t size = (<Py_ssize_t>min(count, 1e6) // 2 + 1) * HEADER
        if size > self.spare_size:
            return <double*>self.take(count * sizeof(double))
        self.spare_size -= size
        return <double*>(self.spare + self.spare_size)

    cdef double* filled(self, Py_ssize_t count, double value) except NULL:
        cdef double* values = self.doubles(count)
        for i in range(count):
            values[i] = value
        return values

    cdef Py_ssize_t* integers(self, Py_ssize_t count, Py_ssize_t value) except NULL:
        cdef Py_ssize_t* values = <Py_ssize_t*>self.take(<double>count * sizeof(Py_ssize_t))
        for i in range(count):
            values[i] = value
        return values


cdef double* address(array, Py_ssize_t size) except? NULL:
    """The data of a contiguous float64 array of this size; NULL for None."""
    if array is None:
        return NULL
    if not (cnp.PyArray_Check(array) and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISCARRAY_RO(array) and cnp.PyArray_SIZE(array) == size):
        raise ValueError(f"Expected a contiguous float64 array of {size} values.")
    return <double*>cnp.PyArray_DATA(array)


cdef Py_ssize_t* indices(array) except NULL:
    """The data of a contiguous intp array."""
    if not (cnp.PyArray_Check(array) and cnp.PyArray_ISCARRAY_RO(array)
            and cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), cnp.NPY_INTP)):
        raise ValueError("Expected a contiguous intp array.")
    return <Py_ssize_t*>cnp.PyArray_DATA(array)


cdef int8_t* statuses(array, Py_ssize_t size) except NULL:
    """The data of a contiguous int8 array of this size."""
    if not (cnp.PyArray_Check(array) and cnp.PyArray_TYPE(array) == cnp.NPY_INT8
            and cnp.PyArray_ISCARRAY_RO(array) and cnp.PyArray_SIZE(array) == size):
        raise ValueError(f"Expected a contiguous int8 array of {size} values.")
    return <int8_t*>cnp.PyArray_DATA(array)


cdef object vector(const double* values, Py_ssize_t size):
    """A new array holding `values`, or uninitialized if that is NULL."""
    cdef cnp.npy_intp length = size
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0)
    if values != NULL:
        memcpy(cnp.PyArray_DATA(array), values, size * sizeof(double))
    return array


cdef object matrix(const double* values, Py_ssize_t rows, Py_ssize_t columns):
    """As `vector`, for a column-major matrix."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 1)
    if values != NULL:
        memcpy(cnp.PyArray_DATA(array), values, rows * columns * sizeof(double))
    return array
