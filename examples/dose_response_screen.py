"""A screen of 3,000 compounds, with missing wells and outliers, ranked by potency."""

import numpy as np

import quasifit
from quasifit.models import logistic

rng = np.random.default_rng(0)
dose = np.geomspace(1e-3, 100, 16)
truth = rng.uniform([0, 80, -1.5, -2], [15, 110, 0.8, -0.8], (3000, 4))
truth[:, 2] = 10 ** truth[:, 2]
response = logistic(dose, *truth.T[..., None]) + rng.normal(0, 3, (3000, dose.size))
response[rng.random(response.shape) < 0.02] += 40  # outliers
response[rng.random(response.shape) < 0.03] = np.nan  # missing wells
response[:5] = np.nan  # a failed dispense

screen = quasifit.curve_fit_batch(
    logistic,
    dose,
    response,
    bounds={"ec50": (1e-4, 1e3), "hill": (-5, 5)},
    loss="soft_l1",
    f_scale=5,
    nan_policy="omit",
)
print(screen)
table = screen.to_dataframe()
print(table[table.success].nsmallest(5, "ec50")[["ec50", "ec50_stderr", "hill"]])
screen.plot().savefig("screen_histograms.png")
screen.plot_fit(10).savefig("screen_compound.png")
