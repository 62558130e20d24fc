"""A SciPy whose BLAS has 64-bit integers, imitated with the library that NumPy's wheels hold."""

import ctypes
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import singular

from quasifit import least_squares, leastsq
from quasifit._core.linalg import dense, lapack


def capsules_of(addresses, signature):
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    make = new(("PyCapsule_New", ctypes.pythonapi))
    return {name: make(address, signature, None) for name, address in addresses.items()}


def wide_routines():
    for path in Path(np.__file__).parents[1].glob("numpy.libs/*openblas64*"):
        library = ctypes.CDLL(str(path))
        prefix = "scipy_" if hasattr(library, "scipy_dger_64_") else ""
        return {
            name: ctypes.cast(library[f"{prefix}{name}_64_"], ctypes.c_void_p)
            for name in lapack.NAMES
        }
    return pytest.skip("NumPy has no OpenBLAS with 64-bit integers here")


def results():
    """Between them these call every routine."""
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(60, 20)), rng.normal(size=60)
    twice = np.c_[A, A[:, 0]]

    x, covariance, info, *_ = leastsq(
        lambda x: np.tanh(A @ x) - b / 4, np.zeros(20), full_output=True
    )
    fun, x0, pattern = singular.network(rng, 600)
    return [
        x, covariance, info["ipvt"], info["qtf"],
        least_squares(lambda x: twice @ x - b, np.ones(21)).cost,
        least_squares(lambda x: np.tanh(A @ x) - b / 4, np.zeros(20), method="sz-broyden").x,
        least_squares(fun, x0, jac_sparsity=pattern).cost,
    ]  # fmt: skip


def test_integers_of_64_bits_give_the_same():
    wide, crossover = capsules_of(wide_routines(), b"void (int64_t *, ...)"), dense.set_crossover(0)
    try:
        expected = results()
        lapack.bind(wide)
        for found, own in zip(results(), expected, strict=True):
            assert_allclose(found, own, rtol=1e-5, atol=1e-7)
    finally:
        lapack.bind(lapack.scipys())
        dense.set_crossover(crossover)


def test_an_unknown_integer_is_refused():
    with pytest.raises(ImportError, match="unknown type, short"):
        lapack.bind(capsules_of({"dger": 1}, b"void (short *, ...)"))
