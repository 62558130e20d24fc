"""Ready-made models.

Each is a plain NumPy function with a ``guess(x, y)`` attribute, so `p0` can be left out of `fit`,
`curve_fit`, `curve_fit_batch` and `curvefit_xarray`. A negative height makes a peak a dip.
"""

from collections.abc import Callable as _Callable
from typing import Any as _Any
from typing import Protocol as _Protocol

import numpy as _np
from scipy.special import voigt_profile as _voigt_profile

from ._guess import Guess as _Guess
from ._guess import shapes as _shapes

__all__ = [
    "damped_sine",
    "double_exponential_decay",
    "exponential_decay",
    "gaussian",
    "gaussian_2d",
    "logistic",
    "lorentzian",
    "power_law",
    "voigt",
]


class _Model(_Protocol):
    guess: _Guess

    def __call__(self, *args: _Any, **kwargs: _Any) -> _Any: ...


def _guessed_by(guess: _Guess) -> _Callable[[_Any], _Model]:
    def attach(model: _Any) -> _Model:
        model.guess = guess
        return model

    return attach


@_guessed_by(_Guess(_shapes.gaussian, is_peak=True, widths=(2,)))
def gaussian(x: _Any, height: _Any, centre: _Any, width: _Any, floor: _Any) -> _Any:
    """A peak whose `width` is its standard deviation; the FWHM is 2.355 times that."""
    return height * _np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


@_guessed_by(_Guess(_shapes.lorentzian, is_peak=True, widths=(2,)))
def lorentzian(x: _Any, height: _Any, centre: _Any, width: _Any, floor: _Any) -> _Any:
    """A peak whose `width` is half its FWHM."""
    return height / (1 + ((x - centre) / width) ** 2) + floor


@_guessed_by(_Guess(_shapes.voigt, is_peak=True, widths=(2, 3)))
def voigt(x: _Any, height: _Any, centre: _Any, sigma: _Any, gamma: _Any, floor: _Any) -> _Any:
    """A Gaussian of width |sigma| convolved with a Lorentzian of width |gamma|."""
    sigma, gamma = abs(sigma), abs(gamma)
    shape = _voigt_profile(x - centre, sigma, gamma) / _voigt_profile(0.0, sigma, gamma)
    return height * shape + floor


@_guessed_by(_Guess(_shapes.exponential_decay))
def exponential_decay(t: _Any, amplitude: _Any, lifetime: _Any, floor: _Any) -> _Any:
    """``amplitude * exp(-t / lifetime) + floor``"""
    return amplitude * _np.exp(-t / lifetime) + floor


@_guessed_by(_Guess(_shapes.double_exponential_decay, has_two_decays=True))
def double_exponential_decay(
    t: _Any, amplitude1: _Any, lifetime1: _Any, amplitude2: _Any, lifetime2: _Any, floor: _Any
) -> _Any:
    """Two decays on one floor. A fit gives the shorter lifetime first."""
    return amplitude1 * _np.exp(-t / lifetime1) + amplitude2 * _np.exp(-t / lifetime2) + floor


@_guessed_by(_Guess(_shapes.power_law, floor=None))
def power_law(x: _Any, amplitude: _Any, exponent: _Any) -> _Any:
    """``amplitude * x**exponent``"""
    return amplitude * x**exponent


@_guessed_by(_Guess(_shapes.logistic, floor=0))
def logistic(dose: _Any, bottom: _Any, top: _Any, ec50: _Any, hill: _Any) -> _Any:
    """The four-parameter logistic, for doses from 0 up. It falls if `hill` is negative."""
    with _np.errstate(divide="ignore", over="ignore"):
        return bottom + (top - bottom) / (1 + _np.divide(ec50, dose) ** hill)


@_guessed_by(_Guess(_shapes.damped_sine))
def damped_sine(
    t: _Any, amplitude: _Any, damping: _Any, frequency: _Any, phase: _Any, floor: _Any
) -> _Any:
    """``amplitude * exp(-damping * t) * sin(2 pi frequency t + phase) + floor``"""
    return amplitude * _np.exp(-damping * t) * _np.sin(2 * _np.pi * frequency * t + phase) + floor


@_guessed_by(_Guess(_shapes.gaussian_2d, predictors=2, is_peak=True, widths=(3, 4)))
def gaussian_2d(
    xy: _Any,
    height: _Any,
    centre_x: _Any,
    centre_y: _Any,
    width_x: _Any,
    width_y: _Any,
    floor: _Any,
) -> _Any:
    """A spot with its axes along x and y; ``xy`` is the pair of those."""
    x, y = xy
    exponent = ((x - centre_x) / width_x) ** 2 + ((y - centre_y) / width_y) ** 2
    return height * _np.exp(-0.5 * exponent) + floor
