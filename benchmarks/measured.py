"""Measured data, which are not ours to ship."""

import os
from pathlib import Path

import numpy as np
import pytest

MEASURED = Path(
    os.environ.get("QUASIFIT_MEASURED_DIR", Path(__file__).parents[2] / "shared/data/measured")
)


def measured(name):
    """The arrays of a file, or a skip of the benchmark that needs them."""
    if not (MEASURED / f"{name}.npz").exists():
        pytest.skip(f"{name}.npz is not in {MEASURED}")
    with np.load(MEASURED / f"{name}.npz") as stored:
        return dict(stored)
