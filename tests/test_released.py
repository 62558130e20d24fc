"""Every name, argument and field of a released version still exists, and its pickles open."""

import inspect
import operator
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from checks import decay, one_decay
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

import quasifit

DATA = Path(__file__).parent / "data"
RELEASED = tomllib.loads((DATA / "released.toml").read_text())
T, Y, P0 = one_decay()


def line(x, a, b):
    return a * x + b


def misfit(p):
    return line(T, *p) - Y


def test_names():
    assert set(RELEASED["names"]) <= set(quasifit.__all__)
    assert all(hasattr(quasifit, name) for name in RELEASED["names"])
    assert RELEASED["statuses"].items() <= {s.name: s.value for s in quasifit.Status}.items()


@pytest.mark.parametrize(("name", "released"), RELEASED["signatures"].items())
def test_arguments_keep_their_names_places_and_defaults(name, released):
    thing = operator.attrgetter(name)(quasifit)
    now = {
        str(p.replace(annotation=p.empty)) + " (keyword)" * (p.kind is p.KEYWORD_ONLY): p
        for p in inspect.signature(thing).parameters.values()
    }
    by_place = [text for text in released if "(keyword)" not in text and "**" not in text]
    assert list(now)[: len(by_place)] == by_place
    assert set(released) <= set(now)
    assert all(p.default is not p.empty for text, p in now.items() if text not in released)
    assert hasattr(thing, "guess") or not name.startswith("models.")


FIELDS = {
    "fit": lambda: dir(quasifit.fit(line, T, Y)),
    "curve_fit_batch": lambda: dir(quasifit.curve_fit_batch(line, T, [Y])),
    "least_squares": lambda: quasifit.least_squares(misfit, [1, 1]),
    "minimize": lambda: quasifit.minimize(lambda p: p @ p, [1, 1]),
    "leastsq": lambda: quasifit.leastsq(misfit, [1, 1], full_output=True)[2],
    "curve_fit": lambda: quasifit.curve_fit(line, T, Y, full_output=True)[2],
    "curvefit_xarray": lambda: quasifit.curvefit_xarray(xr.DataArray(Y, {"t": T}, "t"), "t", line),
    "to_dataframe": lambda: quasifit.curve_fit_batch(line, T, [Y]).to_dataframe(),
}


@pytest.mark.parametrize(("function", "released"), RELEASED["fields"].items())
def test_results_keep_their_fields(function, released):
    result = FIELDS[function]()
    for field in released:
        assert field in result if isinstance(result, list) else result[field] is not None


@pytest.mark.parametrize(("method", "options"), RELEASED["methods"].items())
def test_methods_keep_their_options(method, options):
    with pytest.raises(ValueError, match="unknown option") as refusal:
        quasifit.least_squares(misfit, [1, 1], method=method, method_options={"?": 0})
    assert all(f" {option}, " in str(refusal.value) for option in options)


@pytest.mark.parametrize(("method", "options"), RELEASED["minimizers"].items())
def test_minimizers_keep_their_options(method, options):
    with pytest.raises(ValueError, match="unknown option") as refusal:
        quasifit.minimize(np.sum, [1, 1], method=method, options={"?": 0})
    assert all(f" {option}, " in str(refusal.value) for option in options)


@pytest.mark.parametrize(("function", "keywords"), RELEASED["keywords"].items())
def test_further_keywords_are_still_taken(function, keywords):
    usual = {"loss": "linear", "estimator": "squares", "factor": 100, "verbose": 0, "ftol": 1e-9}
    result = getattr(quasifit, function)(decay, T, Y, P0, **{k: usual.get(k) for k in keywords})
    found = result[0] if function == "curve_fit" else list(result.params.values())
    assert_allclose(found, quasifit.curve_fit(decay, T, Y, P0)[0], rtol=1e-5)


def test_results_stored_in_format_1_still_load():
    single, batch = pickle.loads((DATA / "format-1.pickle").read_bytes())
    fresh = quasifit.fit(quasifit.models.exponential_decay, T, Y, P0, 0.05, fixed={"floor": 0.7})
    assert str(single) == str(fresh)
    assert_allclose(single.predict(T, "prediction"), fresh.predict(T, "prediction"), rtol=1e-6)
    lifetime = quasifit.curve_fit(decay, T, Y, P0)[0][1]
    assert_allclose(batch.to_dataframe()["lifetime"], lifetime, rtol=1e-5)
    assert_allclose(batch.last_params, batch.params, rtol=0)


def test_results_stored_in_format_2_still_load():
    single, batch = pickle.loads((DATA / "format-2.pickle").read_bytes())
    seconds = (1e6 * T).astype("m8[s]")
    fresh = quasifit.fit(quasifit.models.exponential_decay, seconds, Y)
    assert single.params == pytest.approx(fresh.params, rel=1e-7)
    fresh.params = single.params  # whose last digit shown may round either way
    assert str(single) == str(fresh)
    assert_allclose(single.predict(seconds.astype("m8[ms]")), fresh.predict(), rtol=1e-6)
    assert_allclose(batch.params[0], list(fresh.params.values()), rtol=1e-4)
    assert_allclose(batch.last_params, batch.params, rtol=0)


def test_results_stored_in_format_3_still_load():
    single, batch = pickle.loads((DATA / "format-3.pickle").read_bytes())
    assert "The same curve comes from ka = 0.0" in str(single)
    assert_allclose(batch.params[0], list(single.params.values()), rtol=1e-4)


def results_of_format_4():
    """With a noise function, a prior and a constraint; a joint fit; and a labelled batch."""
    model, known = quasifit.models.exponential_decay, {"priors": {"lifetime": (1.5, 0.05)}}
    rule = LinearConstraint([1, 0, 1], 5.7, 5.7)
    sets = {"early": (model, T[:25], Y[:25]), "late": (model, T[10:], Y[10:], np.sqrt)}
    return (
        quasifit.fit(model, T, Y, P0, np.sqrt, constraints=rule, **known),
        quasifit.fit_jointly(sets, shared=["lifetime"], **known),
        quasifit.curve_fit_batch(model, T, xr.DataArray([Y], {"well": ["A1"]}, ("well", "t")), P0),
    )


def test_results_stored_in_format_4_still_load():
    *stored, batch = pickle.loads((DATA / "format-4.pickle").read_bytes())
    *fresh, fresh_batch = results_of_format_4()
    for old, new, which in zip(stored, fresh, ({}, {"dataset": "late"}), strict=True):
        assert (old.dof, old.aic) == (new.dof, pytest.approx(new.aic, abs=0.01))
        assert old.prior_shares == pytest.approx(new.prior_shares, abs=1e-3)
        for kind in ("linear", "profile"):
            tables = (own.to_dataframe(intervals=kind).drop(columns="note") for own in (old, new))
            assert_allclose(*tables, rtol=1e-3)
        assert_allclose(*(own.predict(T, "prediction", **which) for own in (old, new)), rtol=1e-3)
    assert list(batch.to_dataframe().index) == ["A1"] and batch.dof == fresh_batch.dof


def test_the_tasks_of_a_lazy_result_stored_in_format_2_still_run():
    """It has a combined model, no start, and errors in x."""
    task, expected = pickle.loads((DATA / "format-2-task.pickle").read_bytes())
    found, numbers = task(), np.r_[:14, 63, 66:74]  # all but the covariance, status and nfev
    assert_allclose(found[:, numbers], expected[:, numbers], rtol=1e-3)


def test_the_tasks_of_a_lazy_result_stored_in_format_1_still_run():
    """The sample leaves out the graph around them, whose format is Dask's."""
    task, as_matrices, expected = pickle.loads((DATA / "format-1-task.pickle").read_bytes())
    found = task()
    assert found.shape == expected.shape
    assert_allclose(found[:, :-3], expected[:, :-3], rtol=1e-3)
    assert (found[:, -3] > 0).all()
    assert as_matrices(found[:, 6:-4], 3).shape == (2, 3, 3)
