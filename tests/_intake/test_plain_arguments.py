"""The quick readings of bare functions and numbers agree with the general ones."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from quasifit import curve_fit, curve_fit_batch, fit
from quasifit._intake.signature import Signature

X = np.arange(20.0)


def decay(t, height, life):
    return height * np.exp(-t / life)


Y = np.random.default_rng(0).normal(decay(X, 100, 4), 1)


@pytest.mark.parametrize(
    "f",
    [
        lambda: 0,
        lambda x: 0,
        lambda x, a, b=2, flag=None: 0,
        lambda x, /, a, *rest: 0,
        lambda *everything, **named: 0,
        lambda x=1, a=2, *rest, key=3: 0,
        lambda x, a: lambda: a,
    ],
)
def test_a_signature_is_read_from_the_code(f):
    assert vars(Signature(f)) == vars(Signature(functools.partial(f)))


@pytest.mark.parametrize("kind", [np.int64, np.uint16, np.int8, np.float32, np.float16])
def test_a_start_may_hold_any_numpy_number(kind):
    expected, start = curve_fit(decay, X, Y, [90.0, 3.0])[0], [kind(90), 3.0]
    assert_array_equal(curve_fit(decay, X, Y, start)[0], expected)
    assert_array_equal(list(fit(decay, X, Y, tuple(start)).params.values()), expected)
    assert_allclose(curve_fit_batch(decay, X, Y, start).params, expected, 1e-5)


def test_a_pickle_holds_what_had_not_been_read_yet():
    loaded = pickle.loads(pickle.dumps(fit(lambda t, a, b: decay(t, a, b), X, Y, [90, 3])))
    assert_allclose(loaded.r_squared, 1 - np.sum(loaded.residuals**2) / np.sum((Y - Y.mean()) ** 2))
