"""The inner loops of ufuncs, which C can call without the GIL."""

ctypedef void (*InnerLoop)(char**, const ptrdiff_t*, const ptrdiff_t*, void*) noexcept nogil


cdef extern from "numpy/arrayobject.h":
    pass

cdef extern from "numpy/ufuncobject.h":
    """
    #define QF_LOOP(ufunc, k) (((PyUFuncObject *)(ufunc))->functions[k])
    #define QF_LOOP_DATA(ufunc, k) \
        (((PyUFuncObject *)(ufunc))->data ? ((PyUFuncObject *)(ufunc))->data[k] : NULL)
    """
    InnerLoop QF_LOOP(object ufunc, int k)
    void* QF_LOOP_DATA(object ufunc, int k)
