import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quasifit import curve_fit, curve_fit_batch, fit, models

X = np.linspace(400, 700, 300)
PAIR = models.combine(main=models.gaussian, side=models.lorentzian)
TRUTH = [5, 520, 12, 3, 580, 15, 1]


def rayleigh(x, strength, power=4.0):
    return strength * (500 / x) ** power


def noisy(model, truth, count=(), seed=0):
    return np.random.default_rng(seed).normal(model(X, *truth), 0.05, (*count, X.size))


def test_names_and_values():
    model = models.combine(peak=models.gaussian, tail=rayleigh, tilt=models.polynomial(2))
    assert model.names == (
        "peak_height",
        "peak_centre",
        "peak_width",
        "tail_strength",
        "tail_power",
        "tilt_c1",
        "tilt_c2",
        "floor",
    )
    params = [5, 520, 12, 2, 4, 1e-3, 1e-6, 0.5]
    expected = models.gaussian(X, 5, 520, 12, 0.5) + rayleigh(X, 2) + 1e-3 * X + 1e-6 * X**2
    assert_allclose(model(X, *params), expected)
    assert_allclose(model(X, **dict(zip(model.names, params, strict=True))), expected)


def test_components_add_up_and_survive_a_pickle():
    result = pickle.loads(pickle.dumps(fit(PAIR, X, noisy(PAIR, TRUTH))))
    assert result.engine == "native"
    assert_allclose(list(result.params.values()), TRUTH, rtol=0.03)
    for x in (None, np.linspace(500, 600, 7), 510.0):
        parts = result.components(x)
        assert list(parts) == ["main", "side", "floor"]
        assert_allclose(sum(parts.values()), result.predict(x))
    assert_allclose(result.components()["main"], models.gaussian(X, 5, 520, 12, 0), atol=0.05)


def test_the_plot_shows_each_component():
    pytest.importorskip("matplotlib")
    legend = fit(PAIR, X, noisy(PAIR, TRUTH)).plot().axes[0].get_legend()
    assert {"main", "side", "floor"} <= {text.get_text() for text in legend.get_texts()}


def spectrum(rng, shapes, background):
    """(model, truth) for lines that may overlap a little."""
    count = len(shapes)
    centres = rng.permutation(
        420 + 260 * (np.arange(count) + rng.uniform(0.25, 0.75, count)) / count
    )
    terms, truth = {}, []
    for k, (shape, centre) in enumerate(zip(shapes, centres, strict=True)):
        terms[f"line{k}"] = shape
        width = rng.uniform(3, 45 / count)
        truth += [rng.uniform(1, 6), centre, width]
        truth += {models.pseudo_voigt: [rng.uniform(0.2, 0.8)], models.voigt: [width / 2]}.get(
            shape, []
        )
    if background is not None:
        terms["background"] = background
        truth += {models.line: [0.004], rayleigh: [2, 4], models.step: [1, 550, 5]}[background]
    return models.combine(**terms), [*truth, rng.uniform(0, 2)]


@pytest.mark.long
@pytest.mark.parametrize(
    ("shapes", "background"),
    [
        ([models.gaussian, models.lorentzian], None),
        ([models.gaussian] * 3, models.line),
        ([models.gaussian, models.lorentzian, models.pseudo_voigt], None),
        ([models.lorentzian] * 5, None),
        ([models.gaussian] * 8, None),
        ([models.pseudo_voigt] * 3, models.line),
        ([models.voigt] * 2, models.step),
        ([models.gaussian] * 2, rayleigh),
    ],
)
def test_spectra_need_no_start(shapes, background):
    rng, reached = np.random.default_rng(0), []
    for seed in range(200):
        model, truth = spectrum(rng, shapes, background)
        y = noisy(model, truth, seed=seed)
        found, informed = fit(model, X, y), fit(model, X, y, truth)
        reached.append(found.success and found.chi_square <= informed.chi_square * (1 + 1e-5))
    assert np.mean(reached) >= 0.95


def test_like_components_come_in_order_unless_a_start_names_them():
    model = models.combine(a=models.gaussian, b=models.gaussian, c=models.gaussian)
    truth = [2, 450, 8, 5, 530, 12, 3, 640, 6, 1]
    y = noisy(model, truth, (30,))
    assert_allclose(curve_fit_batch(model, X, y).params, np.tile(truth, (30, 1)), rtol=0.05)
    popt, pcov = curve_fit(model, X, y[0])
    assert_allclose(popt, truth, rtol=0.05)
    assert_allclose(pcov, curve_fit(model, X, y[0], truth)[1], rtol=1e-3, atol=1e-9)
    named = fit(model, X, y[0], {"a_centre": 645, "b_centre": 455, "c_centre": 520})
    assert_allclose([named.params[f"{k}_centre"] for k in "abc"], [640, 450, 530], rtol=0.01)


def test_ties_and_shared_parameters():
    model = models.combine(a=models.gaussian, b=models.gaussian)
    truth = [4, 500, 9, 2, 540, 9, 1]
    tied = {"b_width": lambda a_width: a_width, "b_centre": lambda a_centre: a_centre + 40}
    batch = curve_fit_batch(
        model,
        X,
        noisy(model, truth, (12,)),
        tied=tied,
        shared=["a_centre", "a_width"],
        engine="native",
    )
    assert_allclose(batch.params, np.tile(truth, (12, 1)), rtol=0.03)


def test_a_tie_that_allows_it_keeps_the_order():
    model = models.combine(a=models.gaussian, b=models.gaussian)
    y, tied = noisy(model, [2, 500, 9, 4, 560, 9, 1], (40,)), {"b_width": lambda a_width: a_width}
    assert_allclose(curve_fit_batch(model, X, y, tied=tied).params[:, 1], 500, rtol=0.01)
    assert all(fit(model, X, row, tied=tied).params["a_centre"] < 530 for row in y[:8])


SHAPES = {
    models.gaussian: lambda u: [4, 6 * u, 0.4 * u],
    models.voigt: lambda u: [4, 6 * u, 0.3 * u, 0.2 * u],
    models.pseudo_voigt: lambda u: [4, 6 * u, 0.4 * u, 0.5],
    models.exponentially_modified_gaussian: lambda u: [4 * u, 6 * u, 0.3 * u, 0.6 * u],
    models.step: lambda u: [2, 6 * u, 0.3 * u],
}


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 1e6])
@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.__name__)
def test_the_search_takes_any_unit(shape, unit):
    model, x = models.combine(a=shape, b=models.exponential_decay), np.linspace(0, 10, 200) * unit
    truth = [*SHAPES[shape](unit), 5, 1.5 * unit, 1]
    for seed in range(5):
        y = np.random.default_rng(seed).normal(model(x, *truth), 0.05)
        assert fit(model, x, y).chi_square <= fit(model, x, y, truth).chi_square * (1 + 1e-5)


def test_a_combination_may_be_a_component():
    model = models.combine(pair=PAIR, tilt=models.line)
    truth = [*TRUTH[:-1], 0.003, 1]
    result = fit(model, X, noisy(model, truth))
    assert result.engine == "native"
    assert result.params["pair_side_centre"] == pytest.approx(580, abs=1)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "at least one model"),
        ({"floor": models.line}, "cannot be called 'floor'"),
        ({"a": 3}, "`a` must be a model"),
        ({"a": lambda x, *p: x}, "must name each"),
        ({"a": lambda x, b_c: x, "a_b": lambda x, c: x}, "called a_b_c"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        models.combine(**terms)


def test_only_a_combination_has_components():
    with pytest.raises(ValueError, match=r"models\.combine"):
        fit(models.gaussian, X, noisy(PAIR, TRUTH)).components(X)
