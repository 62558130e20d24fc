"""Run the installed SciPy's tests of least_squares, curve_fit and leastsq with ours in their place.

It changes scipy.optimize, so it needs a process of its own.
"""

import os
import sys
from pathlib import Path

import pytest
import scipy.optimize

import quasifit

# Each pins an accident of SciPy's algorithm; docs/switching-from-scipy.md gives the reason.
ACCIDENTS = ["test_gh4555b"]


def main():
    for name in ("least_squares", "curve_fit", "leastsq"):
        for module in (scipy.optimize, scipy.optimize._minpack_py):
            setattr(module, name, getattr(quasifit, name))
    folder = Path(scipy.optimize.__file__).with_name("tests")
    minpack = folder / "test_minpack.py"
    return pytest.main([
        str(folder / "test_least_squares.py"),
        f"{minpack}::TestLeastSq", f"{minpack}::TestCurveFit",
        "-k", f"not ({' or '.join(ACCIDENTS)})", "-q", "--noconftest", "-c", os.devnull,
        "-p", "no:cacheprovider", "--rootdir", str(folder), "--disable-warnings",
    ])  # fmt: skip


if __name__ == "__main__":
    sys.exit(main())
