"""A fluorescence lifetime for every pixel of a stack of photon counts."""

import numpy as np

import quasifit
from quasifit.models import exponential_decay

t = np.linspace(0, 12, 64)
rows, columns = np.indices((128, 128))
lifetime = np.where(np.hypot(rows - 60, columns - 70) < 30, 1.2, 2.5)
mean = exponential_decay(t[:, None, None], 100 + columns, lifetime, 5)
stack = np.random.default_rng(0).poisson(mean).astype(np.uint16)  # time, row, column

image = quasifit.curve_fit_batch(
    exponential_decay, t, stack, axis=0, estimator="poisson", bounds=(0, np.inf)
)
print(image)
image.plot().savefig("lifetime_maps.png")
image.plot_fit((60, 70)).savefig("lifetime_pixel.png")
