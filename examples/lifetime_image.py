"""A fluorescence lifetime for every pixel of a stack of photon counts."""

import numpy as np

import quasifit

t = np.linspace(0, 12.5, 256, endpoint=False)
response = np.exp(-0.5 * ((t - 1.5) / 0.12) ** 2)  # in practice, a measured table
response /= response.sum()


def reconvolved(t, amplitude, lifetime, dark):
    return np.convolve(amplitude * np.exp(-t / lifetime), response)[: len(t)] + dark


rows, columns = np.indices((128, 128))
is_inside = np.hypot(rows - 60, columns - 70) < 30
short, long = (reconvolved(t, 1, lifetime, 0)[:, None, None] for lifetime in (1.2, 2.5))
mean = (30 + columns / 2) * np.where(is_inside, short, long) + 2
stack = np.random.default_rng(0).poisson(mean).astype(np.uint16)  # time, row, column

image = quasifit.curve_fit_batch(
    reconvolved, t, stack, [50, 2, 1], axis=0, estimator="poisson", bounds=(0, np.inf)
)
print(image)
image.plot().savefig("lifetime_maps.png")
image.plot_fit((60, 70)).savefig("lifetime_pixel.png")
