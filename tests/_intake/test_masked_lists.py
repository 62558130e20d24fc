"""Masked arrays keep their masks wherever they stand in a list."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quasifit import curve_fit_batch, fit

X = np.linspace(0, 1, 8)


def line(x, a, b):
    return a * x + b


def rows_with_one_masked_outlier(position):
    rows = [line(X, 2, 1) for _ in range(40)]
    rows[position][3] = 99
    rows[position] = np.ma.masked_greater(rows[position], 50)
    return rows


@pytest.mark.parametrize("position", [0, 16, 39])
@pytest.mark.parametrize("nested", [False, True])
def test_a_batch_leaves_out_the_masked_point(position, nested):
    rows = rows_with_one_masked_outlier(position)
    result = curve_fit_batch(line, X, [rows[:20], rows[20:]] if nested else rows, p0=[1, 1])
    assert result.success.all()
    assert_allclose(result.params.reshape(40, 2), np.tile([2, 1], (40, 1)), rtol=1e-7)


@pytest.mark.parametrize("position", [0, 16, 39])
def test_one_fit_leaves_out_the_masked_point(position):
    result = fit(line, np.tile(X, (40, 1)), rows_with_one_masked_outlier(position))
    assert_allclose([result.params["a"], result.params["b"]], [2, 1], rtol=1e-7)


def test_masked_curves_of_unequal_length_get_advice():
    with pytest.raises(ValueError, match="`ydata` must be a rectangular array"):
        curve_fit_batch(line, X, [np.ma.masked_greater(X, 0.5), X[:-1]], p0=[1, 1])
