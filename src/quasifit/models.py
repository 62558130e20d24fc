"""Ready-made models.

Each shape is a plain NumPy function with a ``guess(x, y)`` attribute, so `p0` can be left out of
`fit`, `curve_fit`, `curve_fit_batch` and `curvefit_xarray`. A negative height makes a peak a dip.
"""

from collections.abc import Callable as _Callable
from typing import Any as _Any
from typing import Protocol as _Protocol

import numpy as _np
from scipy import special as _special

from ._models import Guess as _Guess
from ._models import shapes as _shapes
from ._models.combined import combine
from ._models.polynomial import polynomial

__all__ = [
    "combine",
    "damped_sine",
    "double_exponential_decay",
    "exponential_decay",
    "exponentially_modified_gaussian",
    "gaussian",
    "gaussian_2d",
    "line",
    "logistic",
    "lorentzian",
    "michaelis_menten",
    "polynomial",
    "power_law",
    "pseudo_voigt",
    "rician_mean",
    "rotated_gaussian_2d",
    "step",
    "stretched_exponential",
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
    shape = _special.voigt_profile(x - centre, sigma, gamma) / _special.voigt_profile(
        0.0, sigma, gamma
    )
    return height * shape + floor


@_guessed_by(_Guess(_shapes.pseudo_voigt, is_peak=True, widths=(2,)))
def pseudo_voigt(
    x: _Any, height: _Any, centre: _Any, width: _Any, fraction: _Any, floor: _Any
) -> _Any:
    """A `fraction` of a Lorentzian and the rest of a Gaussian. `width` is half the FWHM of both."""
    square = ((x - centre) / width) ** 2
    shape = fraction / (1 + square) + (1 - fraction) * _np.exp(-_np.log(2) * square)
    return height * shape + floor


@_guessed_by(_Guess(_shapes.exponentially_modified_gaussian, is_peak=True, widths=(2,)))
def exponentially_modified_gaussian(
    x: _Any, area: _Any, centre: _Any, width: _Any, lifetime: _Any, floor: _Any
) -> _Any:
    """A Gaussian convolved with a decay. The tail is on the left if `lifetime` is negative."""
    z = (x - centre) / width
    bell, tail, rate = _np.exp(-0.5 * z * z), (x - centre) / lifetime, abs(width / lifetime)
    far = _np.exp(_np.minimum(rate * rate / 2 - tail, 0))
    # That times erfc(u), in forms that do not overflow on either side of u = 0.
    u = (rate - tail / rate) / _np.sqrt(2)
    near = bell * _special.erfcx(abs(u))
    shape = _np.where(u < 0, 2 * far - near, near)
    return area / (2 * abs(lifetime)) * shape + floor


@_guessed_by(_Guess(_shapes.step, widths=(2,)))
def step(x: _Any, height: _Any, centre: _Any, width: _Any, floor: _Any) -> _Any:
    """From `floor` to ``floor + height``: an edge blurred by a Gaussian of width |width|."""
    return height * _special.ndtr((x - centre) / abs(width)) + floor


@_guessed_by(_Guess(_shapes.line))
def line(x: _Any, slope: _Any, intercept: _Any) -> _Any:
    """``slope * x + intercept``"""
    return slope * x + intercept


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


@_guessed_by(_Guess(_shapes.stretched_exponential))
def stretched_exponential(
    t: _Any, amplitude: _Any, lifetime: _Any, exponent: _Any, floor: _Any
) -> _Any:
    """``amplitude * exp(-(t / lifetime)**exponent) + floor``, for times from 0 up."""
    with _np.errstate(all="ignore"):
        return amplitude * _np.exp(-((t / lifetime) ** exponent)) + floor


@_guessed_by(_Guess(_shapes.michaelis_menten, floor=None))
def michaelis_menten(substrate: _Any, vmax: _Any, km: _Any) -> _Any:
    """``vmax * substrate / (km + substrate)``"""
    return vmax * substrate / (km + substrate)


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


@_guessed_by(
    _Guess(_shapes.rotated_gaussian_2d, predictors=2, is_peak=True, widths=(3, 4), angles=(5,))
)
def rotated_gaussian_2d(
    xy: _Any,
    height: _Any,
    centre_x: _Any,
    centre_y: _Any,
    width_along: _Any,
    width_across: _Any,
    angle: _Any,
    floor: _Any,
) -> _Any:
    """A spot with an axis at `angle` radians from x toward y. Unless a start says otherwise, a fit
    takes the longer axis, and an angle within a quarter turn of 0."""
    x, y = xy
    dx, dy, cos, sin = x - centre_x, y - centre_y, _np.cos(angle), _np.sin(angle)
    along, across = (dx * cos + dy * sin) / width_along, (dy * cos - dx * sin) / width_across
    return height * _np.exp(-0.5 * (along**2 + across**2)) + floor


def rician_mean(signal: _Any, noise: _Any) -> _Any:
    """The mean magnitude of a `signal` whose real and imaginary parts each have Gaussian noise of
    this standard deviation. Apply it to a model of magnitude images, which never fall to 0."""
    size = _np.hypot(noise, _np.multiply(1e-9, signal)) + 1e-300  # so that the noise may be 0
    q = (signal / (2 * size)) ** 2
    return size * _np.sqrt(_np.pi / 2) * ((1 + 2 * q) * _special.i0e(q) + 2 * q * _special.i1e(q))
