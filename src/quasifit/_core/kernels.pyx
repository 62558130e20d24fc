"""The link to csrc/: chooses an instruction set at import."""

import os

from cpython.exc cimport PyErr_Clear

from scipy import special

from .loops cimport QF_LOOP, QF_LOOP_DATA, InnerLoop


cdef struct Loop:
    InnerLoop function
    void* data


cdef Loop loop_of(ufunc) except *:
    """The inner loop for doubles. Unlike the names in cython_special, a ufunc is public."""
    cdef int k = ufunc.types.index("d" * ufunc.nin + "->d")
    return Loop(QF_LOOP(ufunc, k), QF_LOOP_DATA(ufunc, k))


cdef Loop gammaln_loop = loop_of(special.gammaln), psi_loop = loop_of(special.psi)
cdef Loop voigt_loop = loop_of(special.voigt_profile)


cdef void in_place(Loop* loop, double* values, ptrdiff_t count) noexcept nogil:
    cdef char* places[2]
    cdef ptrdiff_t[2] strides = [sizeof(double), sizeof(double)]
    places[0] = places[1] = <char*>values
    loop.function(places, &count, strides, loop.data)


cdef void gammaln(double* values, ptrdiff_t count) noexcept nogil:
    in_place(&gammaln_loop, values, count)


cdef void psi(double* values, ptrdiff_t count) noexcept nogil:
    in_place(&psi_loop, values, count)


cdef double voigt_profile(double x, double sigma, double gamma) noexcept nogil:
    cdef double[4] numbers = [x, sigma, gamma, 0]
    cdef char* places[4]
    cdef ptrdiff_t count = 1
    cdef ptrdiff_t[4] strides = [0, 0, 0, 0]
    for k in range(4):
        places[k] = <char*>&numbers[k]
    voigt_loop.function(places, &count, strides, voigt_loop.data)
    return numbers[3]


cdef void forget_error() noexcept with gil:
    PyErr_Clear()


def available():
    """The instruction sets that this processor can run, fastest first."""
    names = []
    while qf_available_kernels(len(names)) != NULL:
        names.append(qf_available_kernels(len(names)).name.decode())
    return names


def current():
    return simd.name.decode()


def use(name):
    """Switch instruction set. Not safe while a fit runs: this is for import and for tests."""
    global simd
    if name not in available():
        raise ValueError(
            f"QUASIFIT_SIMD must be one of {available()} on this processor, not {name!r}."
        )
    simd = qf_available_kernels(available().index(name))


def operations():
    """(name, arity, partial derivatives) for each opcode of csrc/operations.h."""
    return [
        (qf_operations[k].name.decode(), qf_operations[k].arity, qf_operations[k].slopes.decode())
        for k in range(QF_OPERATION_COUNT)
    ]


qf_special.gammaln = gammaln
qf_special.forget_error = forget_error
qf_special.psi = psi
qf_special.voigt_profile = voigt_profile
use(os.environ.get("QUASIFIT_SIMD") or available()[0])
