"""Two overlapping lines on a sloping background: a report, intervals and a plot."""

import numpy as np

import quasifit
from quasifit.models import lorentzian


def doublet(wavelength, height, centre, split, ratio, width, floor, slope):
    first = lorentzian(wavelength, height, centre, width, 0)
    second = lorentzian(wavelength, ratio * height, centre + split, width, 0)
    return first + second + floor + slope * (wavelength - 589)


wavelength = np.linspace(587, 592, 120)
clean = doublet(wavelength, 900, 589.0, 0.6, 0.5, 0.18, 120, -8)
sigma = np.sqrt(clean)
signal = np.random.default_rng(0).normal(clean, sigma)

result = quasifit.fit(
    doublet,
    wavelength,
    signal,
    p0={"height": 800, "centre": 588.9, "split": 0.7, "width": 0.2, "floor": 100, "slope": 0},
    sigma=sigma,
    absolute_sigma=True,
    bounds={"width": (0, None)},
    fixed={"ratio": 0.5},
)
print(result)
low, high = result.confidence_intervals(method="profile", names=["split"])["split"]
print(f"\nThe splitting is between {low:.4f} and {high:.4f} nm (95%, profile likelihood).")
result.plot().savefig("spectrum.png")
