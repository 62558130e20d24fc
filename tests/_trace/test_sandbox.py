"""After a fit, the user's state is one that real calls could have left."""

import gc
import heapq
import threading
import warnings
from collections import defaultdict, deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from checks import decay, one_decay
from numpy.testing import assert_allclose
from scipy.interpolate import UnivariateSpline

from quasifit import curve_fit, curve_fit_batch, fit, least_squares
from quasifit._trace import cache

pytestmark = pytest.mark.filterwarnings("ignore:curve_fit_batch is calling", "ignore:jac='trace'")
T, Y, P0 = one_decay()
BEST = curve_fit(decay, T, Y, P0)[0]
ENTRIES = pytest.mark.parametrize(
    "entry",
    [
        lambda f: curve_fit(f, T, Y, P0)[0],
        lambda f: curve_fit_batch(f, T, [Y], P0).params[0],
        lambda f: least_squares(lambda p, y: f(T, *p) - y, P0, "trace", args=(Y,)).x,
    ],
    ids=["curve_fit", "batch", "least_squares"],
)
WRITERS = {
    "method": lambda path: path.write_text("x"),
    "made": lambda path: Path(str(path.parent), "notes").touch(),
    "joined": lambda path: (path.parent / "notes").mkdir(),
    "numpy": lambda path: np.savetxt(path, T),
    "tofile": lambda path: T.tofile(path),
}


@ENTRIES
@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_nothing_is_written_on_a_path_that_no_call_takes(write, entry, tmp_path):
    path = tmp_path / "notes"

    def model(t, a, tau, c):
        if tau > 1e6:
            write(path)
        return decay(t, a, tau, c)

    assert_allclose(entry(model), BEST, rtol=1e-5)
    assert not path.exists()


@pytest.mark.parametrize("entry", [fit, curve_fit_batch])
def test_a_fit_that_reaches_such_a_path_calls_the_model(entry, tmp_path):
    path, limit = tmp_path / "notes", (P0[1] + BEST[1]) / 2

    def model(t, a, tau, c):
        if (tau - limit) * (BEST[1] - limit) > 0:
            path.touch()
        return decay(t, a, tau, c)

    assert entry(model, T, Y, P0).engine == "python"
    assert path.exists()


@ENTRIES
def test_locks_and_settings_are_left_as_they_were(entry):
    lock = threading.Lock()

    def model(t, a, tau, c):
        assert lock.acquire(timeout=5)
        old = np.seterr(all="ignore")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            y = decay(t, a, tau, c if c > 0 else 0)
        np.seterr(**old)
        lock.release()
        return y

    settings, filters = np.geterr(), list(warnings.filters)
    assert_allclose(entry(model), BEST, rtol=1e-5)
    assert (lock.locked(), np.geterr(), warnings.filters) == (False, settings, filters)
    assert curve_fit_batch(model, T, [Y], P0).engine == "native"


@ENTRIES
@pytest.mark.parametrize("kind", [list, deque, dict, lambda: defaultdict(float)])
def test_a_container_that_is_reached_by_an_alias_holds_only_numbers(kind, entry, monkeypatch):
    monkeypatch.setattr(gc, "get_objects", None)
    kept = kind()

    def keep(target, value):
        if isinstance(target, dict):
            target[len(target)] = value
        else:
            target += [value]

    def model(t, a, tau, c):
        keep(kept, tau)
        return decay(t, a, tau, c)

    assert_allclose(entry(model), BEST, rtol=1e-5)
    values = kept.values() if isinstance(kept, dict) else kept
    assert {type(value) for value in values} == {np.float64}


@ENTRIES
def test_a_list_that_a_library_changes_holds_only_numbers(entry):
    heap = []

    def model(t, a, tau, c):
        heapq.heappush(heap, (a, tau))
        return decay(t, a, tau, c)

    assert_allclose(entry(model), BEST, rtol=1e-5)
    assert {type(value) for pair in heap for value in pair} == {np.float64}


@ENTRIES
def test_a_spline_and_a_table_are_left_alone_on_a_path_that_no_call_takes(entry, tmp_path):
    spline = UnivariateSpline(T, np.sin(3 * T), s=0)
    table, before = pytest.importorskip("pandas").DataFrame({"t": T}), spline(1.0)

    def smoothing(t, a, tau, c):
        if tau > 1e6:
            spline.set_smoothing_factor(50)
        return decay(t, a, tau, c)

    def saving(t, a, tau, c):
        if tau > 1e6:
            table.to_csv(tmp_path / "table")
        return decay(t, a, tau, c)

    assert_allclose([entry(smoothing), entry(saving)], [BEST, BEST], rtol=1e-5)
    assert (spline(1.0), list(tmp_path.iterdir())) == (before, [])


def test_a_constructor_does_not_register_stand_ins():
    class Shape:
        made = []  # noqa: RUF012

        def __init__(self, tau):
            self.tau = tau
            self.made.append(tau)

    curve_fit(lambda t, a, tau, c: decay(t, a, Shape(tau).tau, c), T, Y, P0, engine="native")
    assert {type(tau) for tau in Shape.made} == {np.float64}


def test_a_dict_as_xdata_keeps_no_stand_in():
    def model(x, a, tau, c):
        x["last"] = tau
        return decay(x["t"], a, tau, c)

    curve_fit(model, x := {"t": T}, Y, P0)
    assert type(x["last"]) is np.float64


def test_a_generator_is_not_drawn_from():
    rng = np.random.default_rng(0)
    before = rng.bit_generator.state
    curve_fit_batch(lambda t, a, k, c: decay(t, a, k, c if c < 99 else rng.normal()), T, [Y], P0)
    assert rng.bit_generator.state == before


class Term:
    def __init__(self, a, tau):
        self.a, self.rate = a, 1 / tau

    def __call__(self, t):
        return self.a * np.exp(-self.rate * t)


@dataclass
class Record:
    a: float
    tau: float

    def __post_init__(self):
        self.term = Term(self.a, self.tau)


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, tau, c: Term(a, tau)(t) + c,
        lambda t, a, tau, c: Record(a, tau).term(t) + c,
        np.errstate(all="ignore")(lambda t, a, tau, c: decay(t, a, tau, max(c, 0))),
        lambda t, a, tau, c: eval("a * np.exp(-t / tau) + c"),
    ],
)
def test_a_harmless_model_traces_as_a_copy(model):
    result = curve_fit_batch(model, T, [Y], P0)
    assert result.engine == "native"
    assert_allclose(result.params[0], BEST, rtol=1e-5)


def test_a_fit_does_not_depend_on_the_fits_before_it():
    def make(passes):
        def model(t, a, tau, c):
            y = decay(t, a, tau, c)
            for _ in range(passes):
                y = y + np.median(y) / 999 if c > 0 else y
            return y

        return model

    def outcome(passes):
        result = fit(make(passes), T, Y, P0)
        return result.engine, result.params, result.nfev

    alone = {}
    for passes in (0, 1):
        cache.table.clear()
        alone[passes] = outcome(passes)
    assert (alone[0][0], alone[1][0]) == ("native", "python")
    assert [outcome(k) for k in (1, 0, 1, 0)] == [alone[k] for k in (1, 0, 1, 0)]


def test_a_helper_may_add_to_its_callers_array():
    """From Python 3.14 on, the caller's reference to an argument may not be counted."""

    def add_to(y, term):
        y += term

    def model(t, a, tau, c):
        y = np.zeros_like(t)
        add_to(y, decay(t, a, tau, c))
        return y

    assert_allclose(curve_fit(model, T, Y, P0, engine="native")[0], BEST, rtol=1e-5)
