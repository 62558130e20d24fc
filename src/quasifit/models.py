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
    """A peak: ``height * exp(-z**2 / 2) + floor``, with ``z = (x - centre) / width``.

    `width` is its standard deviation; the FWHM is 2.355 times that.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.gaussian(6, height=2, centre=5, width=1, floor=0), 3))
    1.213
    """
    return height * _np.exp(-0.5 * ((x - centre) / width) ** 2) + floor


@_guessed_by(_Guess(_shapes.lorentzian, is_peak=True, widths=(2,)))
def lorentzian(x: _Any, height: _Any, centre: _Any, width: _Any, floor: _Any) -> _Any:
    """A peak: ``height / (1 + z**2) + floor``, with ``z = (x - centre) / width``.

    `width` is half its FWHM.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.lorentzian(6, height=2, centre=5, width=1, floor=0), 3))
    1.0
    """
    return height / (1 + ((x - centre) / width) ** 2) + floor


@_guessed_by(_Guess(_shapes.voigt, is_peak=True, widths=(2, 3)))
def voigt(x: _Any, height: _Any, centre: _Any, sigma: _Any, gamma: _Any, floor: _Any) -> _Any:
    """A Gaussian convolved with a Lorentzian, which rises `height` above `floor` at ``x = centre``.

    `sigma` is the Gaussian's standard deviation, and `gamma` half the Lorentzian's FWHM. Their
    signs have no effect.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.voigt(6, height=2, centre=5, sigma=1, gamma=0.5, floor=0), 3))
    1.435
    """
    sigma, gamma = abs(sigma), abs(gamma)
    shape = _special.voigt_profile(x - centre, sigma, gamma) / _special.voigt_profile(
        0.0, sigma, gamma
    )
    return height * shape + floor


@_guessed_by(_Guess(_shapes.pseudo_voigt, is_peak=True, widths=(2,)))
def pseudo_voigt(
    x: _Any, height: _Any, centre: _Any, width: _Any, fraction: _Any, floor: _Any
) -> _Any:
    """A `fraction` of a Lorentzian and the rest of a Gaussian, as a function of x.

    It rises `height` above `floor` at `centre`, and `width` is half the FWHM of both parts.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.pseudo_voigt(6, 2, centre=5, width=1, fraction=0.3, floor=0), 3))
    1.0
    """
    square = ((x - centre) / width) ** 2
    shape = fraction / (1 + square) + (1 - fraction) * _np.exp(-_np.log(2) * square)
    return height * shape + floor


@_guessed_by(_Guess(_shapes.exponentially_modified_gaussian, is_peak=True, widths=(2,)))
def exponentially_modified_gaussian(
    x: _Any, area: _Any, centre: _Any, width: _Any, lifetime: _Any, floor: _Any
) -> _Any:
    """A peak with a tail, as a function of x: a Gaussian convolved with a decay.

    The Gaussian has this `centre` and the standard deviation `width`, and `area` lies above
    `floor`. The tail is on the left if `lifetime` is negative.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.exponentially_modified_gaussian(6, 2, 5, 1, lifetime=3, floor=0), 3))
    0.377
    """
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
    """An edge at ``x = centre``, from `floor` to ``floor + height``.

    It is blurred by a Gaussian whose standard deviation is `width`, of either sign.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.step(5, height=2, centre=5, width=1, floor=3), 3))
    4.0
    """
    return height * _special.ndtr((x - centre) / abs(width)) + floor


@_guessed_by(_Guess(_shapes.line))
def line(x: _Any, slope: _Any, intercept: _Any) -> _Any:
    """A straight line: ``slope * x + intercept``.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.line(2.0, slope=3, intercept=1), 3))
    7.0
    """
    return slope * x + intercept


@_guessed_by(_Guess(_shapes.exponential_decay))
def exponential_decay(t: _Any, amplitude: _Any, lifetime: _Any, floor: _Any) -> _Any:
    """A decay: ``amplitude * exp(-t / lifetime) + floor``.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.exponential_decay(2, amplitude=10, lifetime=2, floor=0), 3))
    3.679
    """
    return amplitude * _np.exp(-t / lifetime) + floor


@_guessed_by(_Guess(_shapes.double_exponential_decay, has_two_decays=True))
def double_exponential_decay(
    t: _Any, amplitude1: _Any, lifetime1: _Any, amplitude2: _Any, lifetime2: _Any, floor: _Any
) -> _Any:
    """Two decays: ``amplitude1 * exp(-t / lifetime1) + amplitude2 * exp(-t / lifetime2) + floor``.

    A fit gives the shorter lifetime first.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.double_exponential_decay(2, 10, 1, 5, 4, floor=0), 3))
    4.386
    """
    return amplitude1 * _np.exp(-t / lifetime1) + amplitude2 * _np.exp(-t / lifetime2) + floor


@_guessed_by(_Guess(_shapes.stretched_exponential))
def stretched_exponential(
    t: _Any, amplitude: _Any, lifetime: _Any, exponent: _Any, floor: _Any
) -> _Any:
    """A decay: ``amplitude * exp(-(t / lifetime)**exponent) + floor``, for times from 0 up.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.stretched_exponential(8, 10, lifetime=2, exponent=0.5, floor=0), 3))
    1.353
    """
    with _np.errstate(all="ignore"):
        return amplitude * _np.exp(-((t / lifetime) ** exponent)) + floor


@_guessed_by(_Guess(_shapes.michaelis_menten, floor=None))
def michaelis_menten(substrate: _Any, vmax: _Any, km: _Any) -> _Any:
    """The rate of an enzyme's reaction: ``vmax * substrate / (km + substrate)``.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.michaelis_menten(3, vmax=10, km=3), 3))
    5.0
    """
    return vmax * substrate / (km + substrate)


@_guessed_by(_Guess(_shapes.power_law, floor=None))
def power_law(x: _Any, amplitude: _Any, exponent: _Any) -> _Any:
    """A power: ``amplitude * x**exponent``.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.power_law(4, amplitude=3, exponent=0.5), 3))
    6.0
    """
    return amplitude * x**exponent


@_guessed_by(_Guess(_shapes.logistic, floor=0))
def logistic(dose: _Any, bottom: _Any, top: _Any, ec50: _Any, hill: _Any) -> _Any:
    """A dose-response curve: ``bottom + (top - bottom) / (1 + (ec50 / dose)**hill)``.

    It is for doses from 0 up, and falls if `hill` is negative.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.logistic(2, bottom=0, top=100, ec50=2, hill=1), 3))
    50.0
    """
    with _np.errstate(divide="ignore", over="ignore"):
        return bottom + (top - bottom) / (1 + _np.divide(ec50, dose) ** hill)


@_guessed_by(_Guess(_shapes.damped_sine))
def damped_sine(
    t: _Any, amplitude: _Any, damping: _Any, frequency: _Any, phase: _Any, floor: _Any
) -> _Any:
    """A wave: ``amplitude * exp(-damping * t) * sin(2 pi frequency t + phase) + floor``.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.damped_sine(0.25, 2, damping=1, frequency=1, phase=0, floor=0), 3))
    1.558
    """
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
    """A spot that rises `height` above `floor` at (`centre_x`, `centre_y`).

    `xy` is the pair (x, y), and `width_x` and `width_y` are the standard deviations along those.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.gaussian_2d((6, 5), 2, 5, 5, width_x=1, width_y=3, floor=0), 3))
    1.213
    """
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
    """A tilted spot that rises `height` above `floor` at (`centre_x`, `centre_y`).

    `xy` is the pair (x, y). One axis lies at `angle` radians from x toward y, and `width_along` and
    `width_across` are the standard deviations along and across it. Unless a start says otherwise, a
    fit takes the longer axis, and an angle within a quarter turn of 0.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.rotated_gaussian_2d((6, 5), 2, 5, 5, 3, 1, angle=0.5, floor=0), 3))
    1.708
    """
    x, y = xy
    dx, dy, cos, sin = x - centre_x, y - centre_y, _np.cos(angle), _np.sin(angle)
    along, across = (dx * cos + dy * sin) / width_along, (dy * cos - dx * sin) / width_across
    return height * _np.exp(-0.5 * (along**2 + across**2)) + floor


def rician_mean(signal: _Any, noise: _Any) -> _Any:
    """The mean magnitude of a `signal` whose real and imaginary parts each have Gaussian noise.

    `noise` is its standard deviation. Apply it to a model of magnitude images, such as MRI's, which
    never fall to 0.

    Examples
    --------
    >>> from quasifit import models
    >>> print(round(models.rician_mean(0, noise=2), 3))
    2.507
    """
    size = _np.hypot(noise, _np.multiply(1e-9, signal)) + 1e-300  # so that the noise may be 0
    q = (signal / (2 * size)) ** 2
    return size * _np.sqrt(_np.pi / 2) * ((1 + 2 * q) * _special.i0e(q) + 2 * q * _special.i1e(q))
