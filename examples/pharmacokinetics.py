"""An oral dose in two compartments: one patient, then 500 who share their rates of exchange."""

import numpy as np
from scipy.integrate import odeint

import quasifit


def concentration(hours, lag, absorption, clearance, volume, outward, inward):
    def slopes(amounts, now):
        gut, blood, tissue = amounts
        uptake = absorption * gut if now > lag else 0
        exchange = outward * blood - inward * tissue
        return -uptake, uptake - clearance / volume * blood - exchange, exchange

    return odeint(slopes, [500, 0, 0], hours)[:, 1] / volume  # mg per litre


hours = np.array([0, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48])
rng = np.random.default_rng(0)
clearances, volumes = rng.lognormal(np.log([4, 20]), 0.25, (500, 2)).T
true = [
    concentration(hours, 0.3, 1.5, *own, 0.3, 0.12) for own in zip(clearances, volumes, strict=True)
]
measured = rng.normal(true, 0.1)

options = {"p0": [0.2, 1, 5, 25, 0.2, 0.1], "bounds": (0, np.inf)}
first = quasifit.fit(concentration, hours, measured[0], **options)
print(first)
first.plot().savefig("patient.png")

shared = ["lag", "absorption", "outward", "inward"]
study = quasifit.curve_fit_batch(concentration, hours, measured, shared=shared, **options)
print(f"\n{study}")
exposure, error = study.derive(lambda clearance: 500 / clearance)
print(f"\nThe first patient's AUC is {exposure[0]:.1f} ± {error[0]:.1f} mg h per litre.")
