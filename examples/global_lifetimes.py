"""Two lifetimes for a whole image, whose pixels have too few photons to give them alone."""

import matplotlib.pyplot as plt
import numpy as np

import quasifit


def mixture(t, free, short, bound, long):
    return free * np.exp(-t / short) + bound * np.exp(-t / long)


t = np.linspace(0, 12, 64)
rows, columns = np.indices((96, 96))
share = 0.15 + 0.5 * np.exp(-((np.hypot(rows - 45, columns - 52) / 24) ** 4))[..., None]
photons = np.random.default_rng(0).poisson(mixture(t, 120 * (1 - share), 0.6, 120 * share, 2.5))

options = {"p0": [60, 1, 60, 4], "estimator": "poisson", "bounds": (0, np.inf)}
apart = quasifit.curve_fit_batch(mixture, t, photons, **options)
together = quasifit.curve_fit_batch(mixture, t, photons, shared=["short", "long"], **options)
for j in (1, 3):
    value, error = together.params[0, 0, j], together.stderr[0, 0, j]
    print(f"The {together.names[j]} lifetime is {value:.3f} ± {error:.3f} ns.")

figure, axes = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
for ax, result, title in zip(
    axes, (apart, together), ("Pixel by pixel", "Lifetimes shared"), strict=True
):
    fraction, _ = result.derive(lambda free, bound: bound / (free + bound))
    picture = ax.imshow(fraction, vmin=0, vmax=0.8)
    ax.set_title(title)
figure.colorbar(picture, label="bound fraction")
figure.savefig("global_lifetimes.png")
together.plot().savefig("global_maps.png")
