"""What the plots of one fit and of a batch draw."""

import numpy as np
import pandas as pd
import pytest
from astropy import units
from checks import decay, one_decay, peak, peaks
from numpy.testing import assert_allclose, assert_array_equal

from quasifit import curve_fit_batch, fit, models


@pytest.fixture
def figures():
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


def test_plot_shows_data_fit_band_and_residuals(figures):
    t, y, p0 = one_decay()
    result = fit(decay, t, y, p0)
    top, bottom = result.plot().axes
    x, curve = drawn(top, "fit")
    assert_allclose(curve, result.predict(x))
    assert_array_equal(top.lines[0].get_ydata(), y)
    assert "95% confidence band" in top.get_legend_handles_labels()[1]
    assert_array_equal(bottom.lines[-1].get_ydata(), result.residuals)
    own = figures.subplots()[1]
    assert result.plot(own) is own.figure


def test_plot_of_a_model_tied_to_its_grid_and_of_unusual_data(figures):
    t, y, p0 = one_decay()
    tied = fit(lambda t, *p: decay(t - t.mean() + 4, *p) + 0 * y, t, y, p0)
    assert_array_equal(drawn(tied.plot().axes[0], "fit")[0], t)
    for result in (
        fit(lambda t, a, b: a * t + 1j * b, t, t + 1j * y),
        fit(lambda xy, a, b: a * xy[0] + b * xy[1], np.indices((5, 8)), y.reshape(5, 8)),
        fit(decay, t, np.ma.masked_greater(y, 4), p0, np.eye(40) + 0.5),
    ):
        assert (
            sum(len(line.get_ydata()) for line in result.plot().axes[1].lines[1:])
            == result.n_points
        )


def test_batch_plots(figures):
    x, y, p0 = peaks(12)
    y[1] = np.nan
    batch = curve_fit_batch(peak, x, y.reshape(3, 4, 48), p0.reshape(3, 4, 4))
    top = batch.plot_fit((2, 1)).axes[0]
    assert_array_equal(top.lines[0].get_ydata(), y[9])
    assert_allclose(drawn(top, "fit")[1], peak(drawn(top, "fit")[0], *batch.params[2, 1]))
    assert "FAILED" in batch.plot_fit((0, 1)).axes[0].get_title()
    assert_array_equal(
        batch.plot().axes[2].images[0].get_array().filled(np.nan), batch.params[..., 2]
    )
    assert sum(bar.get_height() for bar in batch.plot("histogram").axes[0].patches) == 11
    with pytest.raises(IndexError, match=r"\(3, 4\)"):
        batch.plot_fit(5)


def test_axes_are_named_from_columns_and_units(figures):
    t, y, p0 = one_decay()
    top, bottom = fit(decay, pd.Series(t, name="time"), pd.Series(y, name="$^"), p0).plot().axes
    assert (bottom.get_xlabel(), top.get_ylabel().replace("\\", "")) == ("time", "$^")
    top.figure.canvas.draw()
    top, bottom = fit(models.line, t * units.s, y * units.mV).plot().axes
    assert (bottom.get_xlabel(), top.get_ylabel()) == ("x (s)", "y (mV)")


@pytest.mark.parametrize(("blank", "scale"), [([], "log"), ([0], "symlog")])
def test_a_dilution_series_has_a_logarithmic_axis(figures, blank, scale):
    doses = np.r_[blank, 100 / 3.0 ** np.arange(9)]
    y = np.random.default_rng(0).normal(models.logistic(doses, 0, 1, 2, 1), 0.02)
    assert fit(models.logistic, doses, y).plot().axes[0].get_xscale() == scale
    assert fit(decay, *one_decay()).plot().axes[0].get_xscale() == "linear"


@pytest.mark.parametrize("sigma", [np.linspace(900, 1100, 40), lambda mean: 50 + 0 * mean])
def test_relative_error_bars_are_as_large_as_the_scatter(figures, sigma):
    top, _ = fit(decay, *one_decay(), sigma).plot().axes
    bars = np.array(top.containers[0].lines[2][0].get_segments())
    assert_allclose(np.ptp(bars[:, :, 1], axis=1) / 2, 0.05, rtol=0.4)


def test_a_curve_is_drawn_against_the_predictor_that_varies(figures):
    t, y, p0 = one_decay()
    result = fit(lambda x, a, b, c: x[0] * decay(x[1], a, b, c), (np.ones(40), t), y, p0)
    x, curve = drawn(result.plot().axes[0], "fit")
    assert_allclose(curve, decay(x, *result.params.values()))


def test_fixed_and_shared_values_get_no_map(figures):
    x, y, p0 = peaks(12)
    batch = curve_fit_batch(peak, x, y.reshape(3, 4, 48), p0[0], fixed=["floor"], shared=["width"])
    assert [ax.get_title() for ax in batch.plot().axes if ax.images] == ["height", "centre"]
