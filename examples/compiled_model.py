"""A model that cannot be traced, a recursive filter, at native speed through Numba."""

import numpy as np
from numba import carray, cfunc, types
from scipy import LowLevelCallable

import quasifit

doubles = types.CPointer(types.double)


@cfunc(types.void(doubles, types.intp, doubles, doubles, types.voidptr))
def lagged(x, m, params, out, user_data):
    """A sensor that follows its input x with a gain and a lag."""
    gain, lag = carray(params, 2)
    level = 0.0
    for i in range(m):
        level += (gain * x[i] - level) / (1 + lag)
        out[i] = level


drive = np.tile(np.repeat([1.0, 0.0], 20), 3)
impulse = (1 / 5) * (4 / 5) ** np.arange(drive.size)  # a lag of 4
readings = 2 * np.convolve(drive, impulse)[: drive.size]
readings = readings + np.random.default_rng(0).normal(0, 0.05, (10_000, drive.size))

model = LowLevelCallable(lagged.ctypes)
print(quasifit.curve_fit_batch(model, drive, readings, [1, 2], names=["gain", "lag"]))
