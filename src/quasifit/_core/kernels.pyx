"""The link to csrc/: chooses an instruction set at import."""

import os

from cpython.exc cimport PyErr_Clear
from scipy.special cimport cython_special


cdef double gammaln(double a) noexcept nogil:
    return cython_special.gammaln(a)


cdef double psi(double a) noexcept nogil:
    return cython_special.psi(a)


cdef double voigt_profile(double x, double sigma, double gamma) noexcept nogil:
    return cython_special.voigt_profile(x, sigma, gamma)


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
