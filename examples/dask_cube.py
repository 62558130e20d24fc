"""A line's position across a labelled, chunked spectral cube, on a Dask cluster."""

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client

import quasifit
from quasifit.models import gaussian

if __name__ == "__main__":
    velocity = xr.DataArray(np.linspace(-50, 50, 64), dims="velocity")
    rotation = xr.DataArray(np.linspace(-20, 20, 120), dims="ra")
    noise = da.random.default_rng(0).normal(0, 0.3, (100, 120, 64), chunks=(50, 60, 64))
    cube = xr.DataArray(noise, {"velocity": velocity}, ("dec", "ra", "velocity"))
    cube += gaussian(velocity, 5, rotation, 6, 0)

    lazy = quasifit.curvefit_xarray(cube, "velocity", gaussian, errors="ignore")
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        result = lazy.compute()

    centre = result.curvefit_coefficients.sel(param="centre")
    print(result)
    print(f"Scatter about the true rotation curve: {float((centre - rotation).std()):.3f}")
    print(f"Mean standard error: {float(result.curvefit_stderr.sel(param='centre').mean()):.3f}")
