"""`patch_scipy` and `python -m quasifit`."""

import pickle
import subprocess
import sys
import types

import lmfit
import numpy as np
import pytest
import scipy.optimize
import xarray as xr
from astropy.modeling import fitting, models
from checks import decay, one_decay
from numpy.testing import assert_allclose

import quasifit
from quasifit import _patch

T, Y, P0 = one_decay()
NAMES = ["curve_fit", "least_squares", "leastsq"]


@pytest.mark.parametrize("name", NAMES)
def test_it_reaches_modules_that_import_before_or_during_it(name, monkeypatch):
    theirs, early, late = getattr(scipy.optimize, name), *map(types.ModuleType, ("early", "late"))
    for module in (early, late):
        monkeypatch.setitem(sys.modules, module.__name__, module)
    early.alias, early.own = theirs, getattr(quasifit, name)
    with pytest.raises(KeyError), quasifit.patch_scipy():
        late.alias = getattr(scipy.optimize, name)
        quasifit.patch_scipy().undo()  # which leaves the outer one
        assert early.alias is late.alias is getattr(scipy.optimize, name) is getattr(_patch, name)
        assert pickle.loads(pickle.dumps(late.alias)) is late.alias
        raise KeyError
    assert early.alias is late.alias is getattr(scipy.optimize, name) is theirs
    assert early.own is getattr(quasifit, name)


def by_lmfit(method):
    found = lmfit.Model(decay).fit(Y, t=T, method=method, amplitude=4, lifetime=1, floor=0.5)
    return [(own.value, own.stderr) for own in found.params.values()]


def by_astropy(kind):
    fitter = kind(calc_uncertainties=True)
    found = fitter(models.Exponential1D(4, -1) + models.Const1D(0.5), T, Y)
    return found.parameters, found.stds.stds


LIBRARIES = {
    **{f"lmfit {k}": lambda k=k: by_lmfit(k) for k in ("leastsq", "least_squares")},
    **{
        f"astropy {k}": lambda k=k: by_astropy(getattr(fitting, f"{k}LSQFitter"))
        for k in ("LevMar", "LM", "TRF", "DogBox")
    },
    "xarray": lambda: xr.DataArray(Y, {"t": T}, "t").curvefit("t", decay).curvefit_coefficients,
}


@pytest.mark.parametrize("name", LIBRARIES)
def test_libraries_run_on_it_unchanged(name):
    expected, called = LIBRARIES[name](), set()
    with quasifit.patch_scipy():
        sys.setprofile(lambda frame, *_: called.add(frame.f_code))
        try:
            found = LIBRARIES[name]()
        finally:
            sys.setprofile(None)
    assert called & {getattr(quasifit, name).__code__ for name in NAMES}
    assert_allclose(np.array(found), np.array(expected), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:`Dfun` is wrong")
def test_astropy_keeps_its_errors_at_a_bound_that_it_clips_to():
    x = np.linspace(0, 20, 201)
    y = np.random.default_rng(0).normal(models.Gaussian1D(2.4, 9, 1)(x), 0.05)
    start = models.Gaussian1D(2, 8.5, 1.3, bounds={"stddev": (1.1, 2)})
    expected = fitting.LevMarLSQFitter(True)(start, x, y)
    with quasifit.patch_scipy():
        found = fitting.LevMarLSQFitter(True)(start, x, y)
    assert np.sum((found(x) - y) ** 2) <= np.sum((expected(x) - y) ** 2)
    assert found.mean.std == pytest.approx(expected.mean.std, rel=0.3)


def run(*arguments, folder):
    command = [sys.executable, "-m", "quasifit", *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)


@pytest.mark.parametrize("how", [["work/analysis.py"], ["-m", "work.analysis"]])
def test_a_script_runs_as_python_would_run_it(how, tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "helper.py").write_text("from scipy.optimize import curve_fit")
    (tmp_path / "work" / "analysis.py").write_text(
        f"import sys, {'work.helper as helper' if '-m' in how else 'helper'}\n"
        "print(__name__, helper.curve_fit.__module__, sys.argv[0][-11:], *sys.argv[1:])\n"
        "sys.exit(3)"
    )
    done = run(*how, "-h", "-m", folder=tmp_path)
    assert (done.stdout, done.returncode) == ("__main__ quasifit._patch analysis.py -h -m\n", 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([], "usage:"), (["none.py"], "no file none.py"), (["-m", "none"], "no module named none")],
)
def test_mistakes_get_a_short_message(arguments, message, tmp_path):
    done = run(*arguments, folder=tmp_path)
    assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr
