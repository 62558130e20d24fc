"""A doublet and a third line on a sloping background, with no start: a report, an area, a plot."""

import numpy as np

import quasifit
from quasifit import models

spectrum = models.combine(
    d2=models.lorentzian, d1=models.lorentzian, lamp=models.gaussian, sky=models.line
)

wavelength = np.linspace(587, 592, 180)
clean = spectrum(wavelength, 900, 589.0, 0.18, 450, 589.6, 0.18, 300, 590.9, 0.12, -8, 4832)
sigma = np.sqrt(clean)
signal = np.random.default_rng(0).normal(clean, sigma)

result = quasifit.fit(
    spectrum,
    wavelength,
    signal,
    sigma=sigma,
    absolute_sigma=True,
    tied={"d1_height": lambda d2_height: d2_height / 2, "d1_width": lambda d2_width: d2_width},
)
print(result)
splitting, error = result.derive(lambda d1_centre, d2_centre: d1_centre - d2_centre)
print(f"\nThe splitting is {splitting:.4f} ± {error:.4f} nm.")
area, error = result.derive(lambda lamp_height, lamp_width: 2.5066 * lamp_height * lamp_width)
print(f"The third line's area is {area:.1f} ± {error:.1f}.")
result.plot().savefig("spectrum.png")
