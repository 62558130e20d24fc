"""Success means a minimum, with errors that are true or infinite; and a usable fit is returned."""

import math
import pickle

import lmfit
import numpy as np
import pytest
import scipy.optimize
import sweep
from checks import decay, one_decay, peak
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

import quasifit
from quasifit import Status, curve_fit, curve_fit_batch, fit, least_squares, leastsq

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
T = np.linspace(0, 10, 50)


@pytest.fixture(params=["native", "python"])
def engine(request):
    return request.param


def noisy(y, size, seed=0):
    return np.random.default_rng(seed).normal(y, size)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", sweep.FAMILIES)
def test_no_false_success_in_a_sweep(family):
    results = list(sweep.sweep(sweep.FAMILIES[family], 150, 0))
    assert max(missed for _, _, missed, _ in results) <= sweep.TOLERANCE
    assert np.mean([status > 0 for _, status, _, _ in results]) > 0.6


def test_the_sweeps_check_can_fail():
    family, truth = sweep.FAMILIES["decay"], np.array([3, 2, 0.5])
    y = noisy(family.model(family.x, *truth), 0.05)
    assert sweep.way_down(family, y, 1.05 * truth, 0.05 * truth, (-np.inf, np.inf)) > 1e-3


@pytest.mark.parametrize("angle", [0, 0.1])
@pytest.mark.parametrize("unlike", [0, 1e-4])
def test_an_idle_angle_is_not_flung(angle, unlike, engine):
    rng = np.random.default_rng(0)
    truth = rng.uniform([9, 3.5, 3.5, 2, 1.2, 0.2], [11, 4.5, 4.5, 2.4, 1.5, 0.7], (12, 6))
    y = noisy([sweep.tilted_spot(sweep.GRID, *p) for p in truth], 0.05)
    start = [10, 4, 4, 1.7, 1.7 + unlike, angle]
    batch = curve_fit_batch(sweep.tilted_spot, sweep.GRID, y, start, engine=engine)
    best = curve_fit_batch(sweep.tilted_spot, sweep.GRID, y, truth)
    assert_allclose(batch.cost, best.cost, rtol=1e-6)
    assert abs(batch.params[:, 5]).max() < 1e5


@pytest.mark.parametrize(
    ("family", "truth", "start"),
    [
        ("two decays", [3, 2, 2, 0.2], [1, 1, 1, 1]),
        ("two peaks", [2, 3, 0.8, 1.5, 6.5, 0.7], [1, 5, 2, 1, 5, 2]),
        ("product", [1, -0.8, 0.3], [0, 0, 1]),
    ],
)
def test_a_symmetric_start_leaves_its_saddle(family, truth, start, engine):
    model, x = sweep.FAMILIES[family][:2]
    y = noisy([model(x, *truth)] * 20, 0.03)
    batch = curve_fit_batch(model, x, y, start, engine=engine)
    assert_allclose(batch.cost, curve_fit_batch(model, x, y, truth).cost, rtol=1e-6)


PRODUCTS = {
    "two factors": (lambda a, b: a * b * T, 2),
    "and a constant": (lambda a, b, c: a * b * T + c, 3),
    "four factors": (lambda a, b, c, d: a * b * c * d * T, 4),
    "two products": (lambda a, b, c, d: a * b * T + c * d * np.sin(T), 4),
    "away from 0": (lambda a, b: (a + 1) * (b + 2) * T, 2),
}


@pytest.mark.parametrize("jac", ["2-point", "exact", "trace"])
@pytest.mark.parametrize("size", [0.05, 1, 30])
@pytest.mark.parametrize("product", PRODUCTS)
def test_a_product_changes_its_sign(product, size, jac):
    """Steps shrink all the factors alike, and so lead to the saddle where they all vanish."""
    model, n = PRODUCTS[product]
    y = -0.7 * T - np.sin(T) * (product == "two products")

    def exact(p):
        return np.array([model(*(p + 1e-30j * e)).imag / 1e-30 for e in np.eye(n)]).T

    for start in np.random.default_rng(0).uniform(1, 4, (8, n)) * size:
        result = least_squares(lambda p: model(*p) - y, start, exact if jac == "exact" else jac)
        assert result.success
        assert result.cost < 1e-10


def test_a_maximum_by_symmetry_is_left_though_the_jacobian_is_regular(engine):
    x = np.arange(-20.0, 21)
    y = peak(x, 1, -6, 2, 0) + peak(x, 1, 6, 2, 0)
    batch = curve_fit_batch(lambda x, a, m: peak(x, a, m, 2, 0), x, [y], [1, 0], engine=engine)
    assert abs(batch.params[0, 1]) == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize("level", [0, 255, 65535])
def test_a_saturated_or_empty_pixel_has_no_lifetime(level, engine):
    batch = curve_fit_batch(decay, T, np.full(T.size, level), [500, 2, 20], engine=engine)
    assert (batch.status, batch.stderr[1]) == (Status.UNDETERMINED, np.inf)
    assert batch.params[2] == pytest.approx(level)


def saturation(dose, top, scale):
    return top * (1 - np.exp(-dose / scale))


def test_a_runaway_is_no_success(engine):
    """Without the bounds, these data have a minimum at negative values."""
    y, options = noisy(0.4 * T + 0.004 * T**2, 0.1), {"engine": engine, "bounds": (0, np.inf)}
    for start in (None, [2, 2]):
        result = fit(saturation, T, y, start, **options)
        assert (result.status, result.success) == (Status.RUNAWAY, False)
        assert curve_fit_batch(saturation, T, y, start, **options).status == Status.RUNAWAY
    assert least_squares(lambda p: saturation(T, *p) - y, [1, 1]).status == Status.RUNAWAY
    with pytest.warns(OptimizeWarning, match="running off"):
        popt, pcov = curve_fit(saturation, T, y, **options)
    assert np.isinf(pcov).all()
    assert np.std(saturation(T, *popt) - y) < 0.12
    with pytest.raises(RuntimeError, match="running off"):
        curve_fit(saturation, T, T**2, **options)


def test_a_runaway_is_not_followed_for_long(engine):
    y = noisy(0.4 * T + 0.004 * T**2, 0.1)
    # The last bit of the data moves the count by a third.
    # Without the bounds these data have a minimum, at a negative scale.
    options = {"bounds": (0, np.inf), "engine": engine, "search": False}
    fits = [fit(saturation, T, y * (1 + k * 1e-15), **options) for k in range(9)]
    assert {each.status for each in fits} == {Status.RUNAWAY}
    assert np.median([each.nfev for each in fits]) < 135


@pytest.mark.parametrize("scale", [30, 300, 3000])
def test_a_minimum_far_along_a_valley_is_still_reached(scale, engine):
    y = noisy(saturation(T, scale, scale), 0.3 / scale)
    expected = scipy.optimize.curve_fit(saturation, T, y, [scale, scale])[0]
    assert_allclose(curve_fit(saturation, T, y, engine=engine)[0], expected, rtol=1e-3)
    assert_allclose(curve_fit_batch(saturation, T, y, engine=engine).params, expected, rtol=1e-3)


def test_a_valley_that_ends_at_a_bound_is_followed_there(engine):
    result = fit(saturation, T, T + 0.01 * T**2, bounds={"scale": (0, 1e5)}, engine=engine)
    assert (result.success, result.at_bound) == (True, {"scale": "upper"})


Y_BELOW = noisy(decay(T, 3, 2, -0.2), 0.03)
WALLS = {
    "along an axis": lambda p: p[2],
    "oblique": lambda p: 4.5 - p[0] - p[1],
    "curved": lambda p: 9 - p[0] ** 2 - p[1] ** 2,
}


@pytest.mark.parametrize("beyond", [np.nan, np.inf])
@pytest.mark.parametrize("wall", WALLS)
def test_a_minimum_against_a_wall_is_returned_with_a_warning(wall, beyond):
    def model(t, *p):
        return np.where(WALLS[wall](p) >= 0, decay(t, *p), beyond)

    best = scipy.optimize.minimize(
        lambda p: np.sum((decay(T, *p) - Y_BELOW) ** 2) / 2, [2, 1, 0.5], method="SLSQP",
        constraints={"type": "ineq", "fun": WALLS[wall]}, tol=1e-13,
    )  # fmt: skip
    with pytest.warns(OptimizeWarning, match="not finite"):
        assert least_squares(lambda p: model(T, *p) - Y_BELOW, [2, 1, 0.5]).cost < 1.0001 * best.fun
    with pytest.warns(OptimizeWarning, match="not finite"):
        assert_allclose(curve_fit(model, T, Y_BELOW, [2, 1, 0.5])[0], best.x, atol=5e-3)
    with pytest.warns(OptimizeWarning, match="not finite"):
        assert "not finite" in fit(model, T, Y_BELOW, [2, 1, 0.5]).report()
    assert curve_fit_batch(model, T, Y_BELOW, [2, 1, 0.5]).status == Status.AT_WALL


def test_a_kink_across_the_axes_is_followed(engine):
    family = sweep.FAMILIES["ramp"]
    for y in noisy([family.model(family.x, 0.7, 3)] * 40, 0.7):
        result = fit(family.model, family.x, y, [1, 1], engine=engine)
        p, errors = (np.array(list(d.values())) for d in (result.params, result.stderr))
        assert sweep.way_down(family, y, p, errors, (-np.inf, np.inf)) < sweep.TOLERANCE


def test_a_guarded_width_is_not_left_on_the_flat_side():
    def edge(x, a, m, s):
        return a / (1 + np.exp(-(x - m) / max(s, 1e-15)))

    y = noisy(edge(T - 5, 3, 0.5, 0.8), 0.03)
    assert_allclose(
        least_squares(lambda p: edge(T - 5, *p) - y, [1, 1, 1]).x, [3, 0.5, 0.8], atol=0.05
    )


def calls_and_squares(solve, function, *args, **options):
    calls = []
    found = solve(lambda p: calls.append(1) or function(p), *args, full_output=True, **options)
    assert found[-1] in (1, 2, 3, 4)
    return len(calls), np.sum(found[2]["fvec"] ** 2)


@pytest.mark.parametrize("exact", [False, True])
def test_a_function_that_clips_its_parameter_takes_about_scipys_calls(exact):
    y = noisy(peak(T, 3, 5.6, 1, 0), 0.05)

    def both(p):
        u = (T - np.clip(p[1], 4, 5.2)) / p[2]
        bell = np.exp(-0.5 * u * u)
        return p[0] * bell - y, np.c_[bell, p[0] * bell * u / p[2], p[0] * bell * u * u / p[2]]

    options = {"Dfun": lambda p: both(p)[1]} if exact else {}
    ours, theirs = (
        np.sum([calls_and_squares(solve, lambda p: both(p)[0], start, **options)
                for start in ([2, 4.3, 1], [3, 5, 0.8], [1, 4.9, 2])], axis=0)
        for solve in (leastsq, scipy.optimize.leastsq)
    )  # fmt: skip
    assert ours[0] < 1.7 * theirs[0]
    assert ours[1] < (1 + 1e-7) * theirs[1]


def test_a_jacobian_that_ignores_the_clipping_still_leads_to_the_minimum():
    y = noisy(peak(T, 3, 5, 0.7, 0), 0.05)

    def residuals(p):
        return peak(T, p[0], p[1], np.clip(p[2], 1.1, 3), 0) - y

    def jacobian(p):
        u = (T - p[1]) / p[2]
        return np.exp(-0.5 * u * u)[:, None] * np.c_[u**0, p[0] * u / p[2], p[0] * u * u / p[2]]

    p, ier = leastsq(residuals, [1, 4, 2], Dfun=jacobian, maxfev=100)
    best = scipy.optimize.least_squares(lambda q: residuals([*q, 1.1]), [2, 5], ftol=1e-13)
    assert ier in (1, 2, 3, 4)
    assert_allclose(p[:2], best.x, rtol=1e-5)
    with pytest.warns(OptimizeWarning, match="`Dfun` is wrong in column 0"):
        p, *_, ier = leastsq(residuals, [1, 4, 2], Dfun=jacobian, full_output=True, maxfev=100)
    assert ier in (1, 2, 3, 4)
    assert_allclose(p[:2], best.x, rtol=1e-5)


def test_an_offset_that_is_clipped_at_0_is_not_crept_up_to():
    x, calls = np.linspace(0, 5, 40), []

    def model(x, a, life, c):
        calls.append(c)
        return a * np.exp(-x / life) + max(c, 0)

    with pytest.warns(OptimizeWarning):
        curve_fit(model, x, noisy(2 * np.exp(-x) - 0.05, 0.03), [1, 2, 0.5], engine="python")
    assert len(calls) < 100


def test_a_parameter_at_a_kink_keeps_its_error():
    x = np.linspace(0, 5, 40)
    y = noisy(2 * np.exp(-x) - 0.05, 0.03)
    _, covariance = curve_fit(lambda x, a, t, c: a * np.exp(-x / t) + abs(c), x, y, [1, 2, 0.5])
    assert np.isfinite(covariance).all()


def test_two_peaks_that_start_alike_mostly_part():
    def two(x, a, m, s, b, n, w):
        return peak(x, a, m, s, 0) + peak(x, b, n, w, 0)

    x = np.linspace(0, 10, 101)
    y = np.random.default_rng(0).normal(two(x, 1, 4, 0.7, 1, 6, 0.7), 0.02, (600, 101))
    start = [1, 5, 1, 1, 5, 1]
    assert np.mean(curve_fit_batch(two, x, y, start).cost < 0.04) > 0.85
    costs = [least_squares(lambda p, y: two(x, *p) - y, start, args=(own,)).cost for own in y[:60]]
    assert np.mean(np.less(costs, 0.04)) > 0.9


def test_a_quartic_in_calendar_years_is_solved_by_differences():
    years = np.arange(1980, 2021.0)
    y = noisy(np.sin((years - 2000) / 15), 0.05)
    found = least_squares(lambda p: np.polyval(p, years) - y, np.ones(5))
    best = np.polyfit(years - 2000, y, 4, full=True)[1][0]
    assert 2 * found.cost < 1.05 * best


def test_an_exact_start_ends_at_once():
    rng = np.random.default_rng(0)
    design = rng.uniform(0, 1, (100, 7))
    y = np.exp(-design[:, :4] @ rng.uniform(0.3, 1.2, 4))
    start = np.linalg.lstsq(-design, np.log(y), rcond=None)[0]
    assert calls_and_squares(leastsq, lambda p: np.exp(-design @ p) - y, start)[0] <= 25
    assert least_squares(lambda p: decay(T, *p) - decay(T, 3, 2, 1 + 2e-16), [3, 2, 1]).nit == 0


@pytest.mark.parametrize("power", [2, 4])
def test_the_offset_inside_a_bound_at_0_can_be_raised_and_divided_by(power):
    def residuals(p):
        return [p[0] + 1, 1 - math.exp(-1 / float(p[0]) ** power)]

    result = least_squares(residuals, [0.0], bounds=(0, 1))
    assert (result.success, result.active_mask[0]) == (True, -1)


def test_a_minute_parameter_is_not_held_off_by_that_offset():
    result = least_squares(lambda p: p / 1e-120 - 1, [1e-118], bounds=(0, np.inf))
    assert (result.x[0] / 1e-120, result.active_mask[0]) == (pytest.approx(1), 0)


def test_with_bounds_an_idle_parameter_leaves_the_others_their_errors(engine):
    t, y, p0 = one_decay()
    with pytest.warns(OptimizeWarning, match="do not determine idle"):
        _, pcov = curve_fit(
            lambda t, a, b, c, idle: decay(t, a, b, c), t, y, [*p0, 1], None, True, bounds=(0, 9),
            engine=engine,
        )  # fmt: skip
    assert_allclose(pcov[:3, :3], curve_fit(decay, t, y, p0, None, True)[1], rtol=1e-4)
    assert pcov[3, 3] == np.inf


def test_where_the_model_is_masked_the_residual_is_0():
    x = np.linspace(0.1, 4, 25)
    y = noisy((2 * np.ma.log(x - 1) + 1).filled(5), 0.01)
    result = fit(lambda x, a, b: a * np.ma.log(x - 1) + b, x, y)
    assert not result.residuals[x <= 1].any()
    assert result.chi_square < 25 * 0.02**2


def test_the_method_can_be_read_but_is_not_copied_with_the_fields():
    for result in (least_squares(np.sin, [1], method="trf"), quasifit.minimize(np.cos, [1])):
        for one in (result, pickle.loads(pickle.dumps(result))):
            assert one.method == one["method"] == one.get("method") in ("trf", "r-bfgs")
            assert "method" in one
            assert "method" not in list(one)
            assert isinstance(one, scipy.optimize.OptimizeResult)


@pytest.mark.parametrize("method", ["leastsq", "least_squares"])
def test_under_lmfit(method, monkeypatch):
    t, y, _ = one_decay()
    model = lmfit.Model(decay)
    start = model.make_params(amplitude=4, lifetime={"value": 1, "min": 0}, floor=0.5)
    expected = model.fit(y, start, t=t, method=method)
    monkeypatch.setattr(lmfit.minimizer, "scipy_leastsq", leastsq)
    monkeypatch.setattr(lmfit.minimizer, "least_squares", least_squares)
    found = model.fit(y, start, t=t, method=method)
    assert found.method == expected.method
    for name, parameter in expected.params.items():
        assert found.params[name].value == pytest.approx(parameter.value, rel=1e-5)
        assert found.params[name].stderr == pytest.approx(parameter.stderr, rel=1e-3)


def test_leastsq_with_nothing_to_vary_answers_as_scipy_does():
    ours, theirs = (
        solve(lambda p: np.array([1.0, 2]), [], full_output=True)
        for solve in (leastsq, scipy.optimize.leastsq)
    )
    assert (ours[0].size, ours[1], *ours[3:]) == (0, None, *theirs[3:])
    assert list(ours[2]["fvec"]) == [1, 2]


LEVELLING = {
    "exponential": lambda x, top, scale: top * (1 - np.exp(-x / scale)),
    "hyperbola": lambda x, top, scale: top * x / (scale + x),
    "logarithm": lambda x, top, scale: top * np.log(1 + x / scale),
    "tanh": lambda x, top, scale: top * np.tanh(x / scale),
}


@pytest.mark.parametrize("model", LEVELLING.values(), ids=LEVELLING)
@pytest.mark.parametrize(
    "options", [{}, {"p0": [10, 10]}, {"p0": [10, 10], "search": True}], ids=str
)
def test_a_search_does_not_hide_a_runaway(model, options, engine):
    """Far out, rounding makes minima with small errors."""
    x = np.linspace(1, 10, 40)
    y = np.random.default_rng(0).normal(x + 0.02 * x**2, 0.02, (10, x.size))
    options = options | {"bounds": (0, np.inf), "engine": engine}
    assert {fit(model, x, curve, **options).status for curve in y} == {Status.RUNAWAY}
    assert set(curve_fit_batch(model, x, y, **options).status) <= {
        Status.RUNAWAY,
        Status.UNDETERMINED,
    }


def test_a_constant_curve_has_no_shape_even_if_it_is_fitted_exactly():
    x = np.linspace(0.5, 10, 24)
    y = np.random.default_rng(0).normal(peak(x, 5, 5, 1, 1), 0.05, (200, 24))
    y[::10] = 255
    assert not np.isfinite(curve_fit_batch(peak, x, y).stderr[::10, 1:3]).any()
    assert not any(
        np.isfinite(fit(decay, x, 0 * x + level).stderr["lifetime"]) for level in range(2, 30)
    )


def test_a_fit_that_ends_singular_in_a_far_tail_is_searched(engine):
    """From the nearer starts, rounding decides whether a fit ends so or at an ordinary minimum."""

    def sech(x, height, centre, width, floor):
        return height / np.cosh((x - centre) / width) + floor

    x = np.linspace(0.5, 10, 48)
    y = np.random.default_rng(0).normal(sech(x, 30, 5, 1, 5))
    starts = [[25, centre, 5, 3] for centre in (*range(90, 200, 10), 600)]
    with np.errstate(over="ignore"):
        local = [fit(sech, x, y, p0, engine=engine, search=False).status for p0 in starts]
        found = [
            fit(sech, x, y, p0, engine=engine).params["centre"]
            for p0, status in zip(starts, local, strict=True)
            if not 0 < status < Status.UNDETERMINED
        ]
    assert len(found) >= 3
    assert found == pytest.approx([5] * len(found), abs=0.1)
