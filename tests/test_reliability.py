"""Whatever comes in, the end is a right answer, an honest failure or a clear exception."""

import gc
import multiprocessing
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from checks import decay, is_stationary, line, one_decay, peak, peaks
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_allclose, assert_array_equal
from problems import mgh

import quasifit
from quasifit._solve.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore")
SANITIZED = "asan" in os.environ.get("LD_PRELOAD", "")
measures_memory = pytest.mark.skipif(
    SANITIZED or sys.platform != "linux", reason="needs Linux's view of an unpadded heap"
)


def run_any(name, model, x, y, p0, **options):
    """The parameters if the function reports success, None if it reports failure."""

    def fun(p):
        return model(np.asarray(x, float), *p) - y

    if name == "least_squares":
        result = quasifit.least_squares(fun, p0, **options)
        return result.x if result.success else None
    if name == "leastsq":
        found, ier = quasifit.leastsq(fun, p0)
        return found if ier <= 4 else None
    if name == "fit":
        result = quasifit.fit(model, x, y, p0, **options)
        return np.array(list(result.params.values())) if result.success else None
    if name == "batch":
        result = quasifit.curve_fit_batch(model, x, y, p0, **options)
        return result.params if np.all(result.success) else None
    with suppress(RuntimeError):
        return quasifit.curve_fit(model, x, y, p0, **options)[0]
    return None


FUNCTIONS = st.sampled_from(["least_squares", "leastsq", "curve_fit", "fit", "batch"])
MODELS = st.sampled_from([(line, 2), (decay, 3), (peak, 4), (lambda x, a, b: a * x**b, 2)])


def as_problem(model, x, y):
    x, y = np.asarray(x, float), np.asarray(y, float)
    return mgh.Problem(lambda p: model(x, *p) - y, None)


@st.composite
def awkward(draw, values):
    """The same numbers in another type or layout, perhaps with one that is not finite."""
    values = np.array(values, draw(st.sampled_from(["f8", "f8", "f4", ">f8", "i4", "g"])))
    if values.dtype.kind == "f" and values.size and draw(st.integers(0, 7)) == 0:
        spoiler = draw(st.sampled_from([np.nan, np.inf, -np.inf]))
        values[draw(st.integers(0, values.size - 1))] = spoiler
    layout = draw(st.sampled_from(["plain", "strided", "reversed", "unaligned"]))
    if layout == "unaligned":
        values = np.frombuffer(b"0" + values.tobytes(), values.dtype, offset=1)
    values = {"strided": values.repeat(3)[::3], "reversed": values[::-1].copy()[::-1]}.get(
        layout, values
    )
    values.flags.writeable = False
    return values


@given(FUNCTIONS, MODELS, st.integers(0, 30), st.integers(0, 2**32), st.data())
def test_awkward_arrays(name, model_and_n, m, seed, data):
    (model, n), rng = model_and_n, np.random.default_rng(seed)
    x, truth = np.linspace(1, 9, m), rng.uniform(1, 4, n)
    x, y, p0 = (
        data.draw(awkward(a)) for a in (x, model(x, *truth) + rng.normal(0, 0.3, m), truth + 1)
    )
    try:
        found = run_any(name, model, x, y, p0)
    except (ValueError, TypeError):
        assert m < n or not all(np.isfinite(a).all() for a in (x, y, p0))
    else:
        assert found is None or is_stationary(as_problem(model, x, y), found)


@given(
    st.sampled_from(["least_squares", "curve_fit", "batch"]),
    MODELS,
    st.integers(0, 2**32),
    st.sampled_from(["auto"] * 12 + [name for name in METHODS if name != "lm"]),
    st.booleans(),
)
def test_success_is_stationary_for_any_data_and_start(name, model_and_n, seed, method, bounded):
    (model, n), rng = model_and_n, np.random.default_rng(seed)
    x = np.sort(rng.uniform(0.1, 10, rng.integers(5, 40)))
    y = model(x, *rng.uniform(0.5, 5, n)) + rng.normal(0, 10 ** rng.uniform(-6, 1), x.size)
    p0 = rng.lognormal(0.5, 1.2, n) * rng.choice([1, 1, 1, -1], n)
    box = (p0 - rng.exponential(3, n), p0 + rng.exponential(3, n)) if bounded else (-np.inf, np.inf)
    with suppress(ValueError):
        found = run_any(name, model, x, y, p0, method=method, bounds=box)
        assert found is None or is_stationary(as_problem(model, x, y), found, *box)


JUNK = (
    st.none()
    | st.text(max_size=2)
    | st.floats()
    | hnp.arrays(
        st.sampled_from([float, complex, bool, "U1"]),
        hnp.array_shapes(min_dims=0, min_side=0, max_side=4),
    )
)


@given(
    st.sampled_from(["curve_fit", "fit", "curve_fit_batch"]),
    st.sampled_from(["xdata", "ydata", "p0", "sigma", "bounds", "method", "ftol", "loss"]),
    JUNK,
)
def test_junk_in_any_argument_is_taken_or_refused(name, argument, junk):
    arguments = {
        "f": line,
        "xdata": np.arange(4.0),
        "ydata": np.array([1, 3, 4, 7.0]),
        "p0": [1, 1],
    }
    before = np.copy(junk)
    with suppress(ValueError, TypeError, RuntimeError):
        getattr(quasifit, name)(**arguments | {argument: junk})
    assert_array_equal(junk, before)


def keep_and_spoil(values, p, kept):
    kept.append(p)
    for earlier in kept:
        earlier[...] = np.nan
    return values


def raise_error(*_):
    raise ZeroDivisionError("the model's own")


HARMLESS = [
    keep_and_spoil,
    lambda values, *_: values.tolist(),
    lambda values, *_: values.astype(np.longdouble),
    lambda values, *_: values.astype(object),
    lambda values, *_: values.repeat(2)[::2],
    lambda values, *_: (quasifit.curve_fit(decay, *one_decay()), values)[1],
    lambda values, *_: (quasifit.curve_fit_batch(peak, *peaks(3), workers=1), values)[1],
]
HARMFUL = [
    raise_error,
    lambda values, *_: values[:-1],
    lambda values, *_: np.tile(values, 2),
    lambda values, *_: None,
    lambda values, *_: "text",
    lambda values, *_: values + 1j,
    lambda values, *_: values * np.nan,
    lambda values, *_: values + np.inf,
]


@given(FUNCTIONS, st.sampled_from(HARMLESS + HARMFUL), st.integers(0, 12))
def test_a_function_that_misbehaves_midway(name, mischief, calm_calls):
    t, y, p0 = one_decay()
    calls, kept = [], []

    def model(x, *p):
        calls.append(1)
        values = decay(x, *p)
        return mischief(values, x, kept) if len(calls) > calm_calls else values

    try:
        found = run_any(name, lambda x, *p: model(x.copy(), *p), t, y, p0)
    except (ValueError, TypeError, ZeroDivisionError):
        found = None
    if mischief in HARMLESS or (found is not None and calm_calls):
        assert_allclose(found, quasifit.curve_fit(decay, t, y, p0)[0], rtol=1e-5)


def test_a_function_may_keep_or_overwrite_its_parameters():
    problem, kept = mgh.bard(), []
    x0 = problem.x0.copy()
    result = quasifit.least_squares(
        lambda x: keep_and_spoil(problem.fun(x), x, kept),
        x0,
        lambda x: keep_and_spoil(problem.jac(x), x, kept),
    )
    assert_array_equal(result.x, quasifit.least_squares(*problem, problem.jac).x)
    assert_array_equal(x0, problem.x0)


def some_fits(seed):
    x, y, p0 = peaks(600, seed=seed)
    return np.vstack([
        quasifit.curve_fit(peak, x, y[0], p0[0])[0],
        quasifit.least_squares(lambda p: peak(x, *p) - y[1], p0[1], method="r-sfbfgs").x,
        quasifit.curve_fit_batch(peak, x, y, p0, workers=2).params,
    ])  # fmt: skip


def test_fits_in_threads_and_after_a_fork_equal_serial_ones():
    serial = [some_fits(seed) for seed in range(24)]
    with ThreadPoolExecutor(8) as pool:
        assert_array_equal(list(pool.map(some_fits, range(24))), serial)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map_async(some_fits, range(4)).get(120), serial[:4])


def resident_bytes():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@pytest.mark.long
@measures_memory
def test_many_fits_do_not_grow_memory():
    """QUASIFIT_LEAK_FITS=1000000 is the long version."""
    t, y, p0 = one_decay(8)

    def failing(p):
        return decay(t, *p) - y if p[0] < 4.5 else {}[0]

    kinds = [
        lambda: quasifit.curve_fit(lambda t, *p: decay(t, *p), t, y, p0),
        lambda: quasifit.curve_fit(lambda t, a: a * t if a else t, t, y, [1], engine="native"),
        lambda: quasifit.curve_fit(decay, t, y, p0, maxfev=1),
        lambda: quasifit.curve_fit(decay, t, y, [1, np.nan, 1]),
        lambda: quasifit.least_squares(failing, p0),
        lambda: quasifit.least_squares(lambda x: x - 1, [3], bounds=(2, 4), loss="huber"),
    ]

    def run(count):
        for k in range(count):
            with suppress(ValueError, RuntimeError, KeyError):
                kinds[k % len(kinds)]()

    run(6000)
    before = resident_bytes()
    run(int(os.environ.get("QUASIFIT_LEAK_FITS", 90_000)))
    assert resident_bytes() - before < 500_000


def under_a_memory_cap(code):
    """The output of `code` in a process that may take 2 GB more than it starts with."""
    prelude = """
        import os, resource, numpy as np, quasifit
        used = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
        resource.setrlimit(resource.RLIMIT_AS, (used + 2 * 10**9,) * 2)
    """
    run = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(prelude) + textwrap.dedent(code)],
        capture_output=True, text=True, check=False, timeout=300,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )  # fmt: skip
    assert run.returncode in (0, 1)
    return run.stdout + run.stderr


@measures_memory
@pytest.mark.parametrize(
    ("call", "refusal"),
    [
        ("least_squares(lambda x: np.sort(x) - 1, np.zeros(100_000))", "32-bit indices"),
        ("least_squares(lambda x: np.broadcast_to(x, 2**31 + 5), [1.0])", "32-bit indices"),
        (
            "least_squares(lambda x: np.sort(x) - 1, np.zeros(15_000))",
            "MemoryError: This fit needs",
        ),
        ("leastsq(lambda x: np.resize(x, 10**6), np.zeros(5000))", "MemoryError: This fit needs"),
        (
            "curve_fit_batch(lambda x, a: a * x, [1], np.broadcast_to(1.0, (10**11, 1)))",
            "MemoryError",
        ),
    ],
)
def test_sizes_beyond_reach_are_refused(call, refusal):
    assert refusal in under_a_memory_cap(f"quasifit.{call}")


@pytest.mark.long
@measures_memory
@pytest.mark.parametrize(
    ("steps", "step", "engine"),
    [
        (20_000, "y = y * 0.9999 + a", "native"),
        (60_000, "y = y * 0.9999 + a", "python"),
        (3000, "y = y + a * np.cos(k + x)", "python"),
        (3000, "y = (y + a * x)[::-1]", "native"),
    ],
)
def test_an_enormous_or_deep_graph_traces_or_falls_back(steps, step, engine):
    output = under_a_memory_cap(f"""
        def model(x, a):
            y = a * x
            for k in range({steps}):
                {step}
            return y
        x = np.arange(5.0)
        import warnings
        warnings.simplefilter("ignore", UserWarning)
        batch = quasifit.curve_fit_batch(model, x, model(x, 1.5), [1])
        print(batch.engine, round(batch.params[0], 6))
    """)
    assert output.split() == [engine, "1.5"]


def test_import_loads_no_optional_package_and_a_missing_one_is_named():
    code = """if True:
        import sys, quasifit
        print([*{"matplotlib", "pandas", "xarray", "dask", "tqdm"} & set(sys.modules)])
        sys.modules["tqdm"] = None
        quasifit.curve_fit_batch(lambda x, a: a * x, [1, 2], [[1, 2]], progress=True)
    """
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert run.stdout.strip() == "[]"
    assert "pip install tqdm" in run.stderr
    assert "quasifit[progress]" in run.stderr
