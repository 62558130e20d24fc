"""Fit a measured data set, then 100,000 noisy peaks beside a loop over SciPy."""

import time

import numpy as np
import scipy.optimize

import quasifit


def oxygen_demand(days, limit, rate):
    return limit * (1 - np.exp(-rate * days))


# Biochemical oxygen demand, as given by Zhou and Chen (2010).
days = [1, 2, 3, 4, 5, 7, 9, 11]
demand = [0.47, 0.74, 1.17, 1.42, 1.60, 1.84, 2.19, 2.17]
print(quasifit.fit(oxygen_demand, days, demand, {"limit": 1, "rate": 1}))


def peak(x, height, centre, width, floor):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


count, sample = 100_000, 1000
rng = np.random.default_rng(0)
x = np.arange(64.0)
truth = rng.uniform([50, 24, 3, 5], [200, 40, 7, 20], (count, 4))
curves = peak(x, *truth.T[..., None]) + rng.normal(0, 3, (count, x.size))
starts = truth * rng.uniform(0.9, 1.1, truth.shape)

began = time.perf_counter()
batch = quasifit.curve_fit_batch(peak, x, curves, starts)
our_rate = count / (time.perf_counter() - began)

began = time.perf_counter()
looped = [scipy.optimize.curve_fit(peak, x, curves[k], starts[k])[0] for k in range(sample)]
scipy_rate = sample / (time.perf_counter() - began)

gap = abs(batch.params[:sample] - looped) / batch.stderr[:sample]
print(f"\n{batch}\n")
print(f"quasifit, all cores:  {our_rate:12,.0f} fits a second")
print(f"SciPy loop, one core: {scipy_rate:12,.0f} fits a second ({sample:,} of the curves)")
print(f"That is {our_rate / scipy_rate:.0f} times as fast.")
print(f"The two differ by at most {gap.max():.1e} of a standard error.")
