"""Operations across points."""

import numpy as np
import scipy.fft
from scipy import integrate, interpolate, linalg, ndimage, signal, sparse, special

from . import X

_KERNEL = np.array([0.1, 0.0, 0.5, 0.3, 0.15, -0.05])
_RESPONSE = np.exp(-((X - 1) ** 2) / 0.1)
_GRID = np.linspace(-9, 12, 31) + 0.1 * np.cos(np.arange(31))
_TABLE = np.sin(_GRID) * np.exp(-_GRID / 9)
_MATRIX = np.cos(np.outer(np.arange(40), np.arange(40)) / 7) * np.tri(40, 40, 5)
_SPLINES = [
    interpolate.CubicSpline(_GRID, _TABLE),
    interpolate.CubicSpline(_GRID[10:19], np.r_[_TABLE[10:18], _TABLE[10]], bc_type="periodic"),
    interpolate.PchipInterpolator(_GRID, _TABLE),
    interpolate.Akima1DInterpolator(_GRID, _TABLE),
    interpolate.make_interp_spline(_GRID[12:20], _TABLE[12:20], k=5),
    interpolate.UnivariateSpline(_GRID, _TABLE, s=0.1),
    interpolate.InterpolatedUnivariateSpline(_GRID[12:19], _TABLE[12:19], k=2, ext="const"),
    interpolate.interp1d(_GRID, _TABLE),
    interpolate.interp1d(_GRID[12:19], _TABLE[12:19], bounds_error=False, fill_value=(1, 2)),
    interpolate.interp1d(_GRID[12:19], _TABLE[12:19], "cubic", fill_value="extrapolate"),
]
_TCK = interpolate.splrep(_GRID, _TABLE)


def _peak(x, a, b, c):
    return a * np.exp(-((x - c) ** 2) / (1 + b * b)) + 0.1 * b * x


def _image(x, a, b, c):
    return _peak(x, a, b, c).reshape(5, 8)


def _of_peak(*operations):
    return [lambda x, a, b, c, own=own: own(_peak(x, a, b, c)) for own in operations]


def reconvolved(x, a, b, c):
    shifted = np.interp(x - c / 9, x, _RESPONSE, left=0, right=0)
    return np.convolve(shifted / shifted.sum(), a * np.exp(-b * x))[: len(x)] + c


def diffusing(x, a, b, c):
    y = _peak(x, a, b, c)
    for _ in range(15):
        y = y + 0.1 * b * (np.roll(y, 1) - 2 * y + np.roll(y, -1)) / 3
    return y


def by_quadrature(x, a, b, c):
    nodes = np.linspace(0, c, 70)
    return a * integrate.trapezoid(np.exp(-np.outer(x, nodes) * b * b), nodes, axis=1)


def oversampled(x, a, b, c):
    fine = np.linspace(x[0], x[-1], 5 * x.size)
    return _peak(fine, a, b, c).reshape(-1, 5).mean(axis=1) + np.interp(x, fine, np.sin(b * fine))


def calculus_beyond_the_knots(x, a, b, c):
    total = 0
    for k, ext in enumerate((0, "zeros", "const")):
        spline = interpolate.UnivariateSpline([1, 2, 2.5, 3, 4], [a, b, 1, c, k], s=0, ext=ext)
        total += spline(x) + spline(x, 1) + spline(x, 2, 1) + spline.derivative()(x)
        total += spline.antiderivative()(x) + spline.integral(0.1 * b, 3.3 + c)
    return total


def correlated_spot(x, a, b, c):
    covariance, places = np.array([[2 + a, b / 2], [b / 2, 1 + c]]), np.stack([x, np.cos(x)])
    squares = np.sum(places * (np.linalg.inv(covariance) @ places), axis=0)
    return np.exp(-squares / 2) / np.linalg.det(covariance) + np.linalg.solve(covariance, [1, a])[0]


def many_curves(x, a, b, c):
    return np.concatenate([_peak(part, a, b, c * k) for k, part in enumerate(np.split(x, 8))])


def shifted_by_phases(x, a, b, c):
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(len(x), x[1] - x[0]) * c)
    return a * np.fft.ifft(np.fft.fft(_RESPONSE) * turns).real + b


MORE = [
    lambda x, a, b, c: [
        a * integrate.trapezoid(_RESPONSE[:i] * np.exp(b * (x[:i] - x[i])), x[:i])
        + c * np.sum(b * x[:i])
        for i in range(40)
    ],
    lambda x, a, b, c: (
        linalg.toeplitz(np.exp(-b * x), np.zeros(40)) @ (a * _RESPONSE + c)
        + linalg.toeplitz(x * a)[3]
    ),
    lambda x, a, b, c: interpolate.CubicSpline([0, 2, 3, 7], [a, b, 1, c]).antiderivative(2)(x),
    lambda x, a, b, c: interpolate.CubicSpline(_GRID * c * c + a, _TABLE).integrate(0, b) * x,
    lambda x, a, b, c: interpolate.BSpline(
        [0] * 4 + [3] + [6] * 4, [a, 1, b, 0, c], 3
    ).derivative()(x),
    lambda x, a, b, c: (
        interpolate.interp1d(
            [1, 2, 4], [[a, 1], [b, c], [0, a]], axis=0, bounds_error=False, fill_value=([a, 0], b)
        )(x)
        @ [1, 2]
    ),
    lambda x, a, b, c: (
        a * np.roll(np.exp(-b * x), int(4 * c)) + c * np.roll(_RESPONSE, round(-3 * a))
    ),
    lambda x, a, b, c: interpolate.splev(x, interpolate.splrep([0, 1, 3, 4, 6], [1, a, b, c, 0])),
    lambda x, a, b, c: interpolate.splev(
        x - a / 9, ([0] * 3 + [2] + [6] * 3, [1, a, b * c, c], 2), 1
    ),
    lambda x, a, b, c: interpolate.BSpline(np.arange(-3.0, 10), [a, 0, b, 1, c, 2, a * b, 0, 1], 3)(
        x
    ),
    lambda x, a, b, c: integrate.fixed_quad(lambda u: a / (c * c + x[:, None] * u), 0, b * b, n=9)[
        0
    ],
    lambda x, a, b, c: [
        integrate.fixed_quad(lambda u, k: a * np.exp(-k * u), c, v, (b,))[0] for v in x
    ],
    *_of_peak(
        lambda y: y / y.sum() + np.mean(y) + y[3] * y[-1],
        lambda y: y / np.max(y) - min(y) + max(y) + np.ptp(y) + sum(y),
        lambda y: (y - y.min()) / y.std() + np.var(y, ddof=1) + np.nanmax(y) + np.nanmean(y),
        lambda y: y / np.linalg.norm(y) + y @ _RESPONSE + np.average(y, weights=X),
        lambda y: y - X[np.argmax(y)] + y[y.argmin()] + np.prod(1 + y / 9),
        lambda y: np.cumsum(y) + np.cumprod(1 + y / 9) + np.add.accumulate(y[::-1]),
        lambda y: y.reshape(2, 20).cumsum(axis=1).ravel() + np.tile(y.reshape(20, 2).max(0), 20),
        lambda y: (y.reshape(2, 20) / y.reshape(2, 20).sum(-1, keepdims=True)).flatten(),
        lambda y: np.maximum.reduce([y, X / 3]) + np.min([y, 1 - y], axis=0) + np.sum([y, y]),
        lambda y: y / integrate.trapezoid(y, X) + integrate.simpson(y, x=X),
        lambda y: integrate.cumulative_trapezoid(y, X, initial=0) + integrate.trapezoid(y, dx=2),
        lambda y: np.gradient(y, X) + np.gradient(y) + np.diff(y, prepend=0),
        lambda y: special.softmax(y) + special.logsumexp(y),
        lambda y: np.pad(y[2:-3], (2, 3)) + np.pad(y[5:], (1, 4), constant_values=(y[0], 2)),
        lambda y: sum(np.pad(y[8:], 4, mode) for mode in ("edge", "reflect", "wrap", "symmetric")),
        lambda y: np.convolve(y, _KERNEL, "same") + np.convolve(_KERNEL[:5], y, mode="same"),
        lambda y: np.convolve(y, _RESPONSE)[:40] + np.convolve(y, y)[20:60],
        lambda y: np.convolve(np.pad(y, 2), y[10:15], "valid") + np.convolve(y, X, "valid"),
        lambda y: np.correlate(y, _KERNEL, "same") + np.correlate(y[:6], X, "same"),
        lambda y: signal.convolve(y, _KERNEL, "same") + signal.correlate(y, y[:7], "full")[3:-3],
        lambda y: signal.fftconvolve(np.tile(y, 60), np.tile(y, 50), "same")[::60] / 999,
        lambda y: signal.oaconvolve(np.tile(y, 70), np.tile(X, 60))[::131] / 999,
        lambda y: signal.lfilter([0.2, 0.3], [2, -y[9] / 3], y) + signal.lfilter(_KERNEL, 1, y),
        lambda y: signal.lfilter([1], [2, -0.5, 0.3], y) + signal.savgol_filter(y, 7, 2),
        lambda y: abs(signal.hilbert(y)) + scipy.fft.dct(y) + signal.filtfilt([1, 1], [3, 1], y),
        lambda y: ndimage.convolve1d(y, _KERNEL) + ndimage.correlate1d(y, _KERNEL, origin=1),
        lambda y: ndimage.convolve(y, y[:5], mode="constant", cval=2, origin=-1),
        lambda y: ndimage.gaussian_filter1d(y, 2.2, mode="nearest") + ndimage.uniform_filter(y, 4),
        lambda y: ndimage.gaussian_filter1d(y, 1.5, order=1) + ndimage.gaussian_filter(y, 12),
        lambda y: np.fft.irfft(np.fft.rfft(y) * np.fft.rfft(_RESPONSE)),
        lambda y: np.fft.irfft(np.fft.rfft(y, 77) ** 2, 77)[:40] + abs(np.fft.fft(y, norm="ortho")),
        lambda y: np.real(scipy.fft.ifft(scipy.fft.fft(y, 90) * 1j, 40)) + np.fft.fftshift(y),
        lambda y: np.fft.fft(y, 211).imag[:40] + np.fft.irfft(y[:9] + 1j, 40, norm="forward"),
        lambda y: np.fft.irfft2(np.fft.rfft2(y.reshape(5, 8)) ** 2, (5, 8)).ravel(),
        lambda y: _MATRIX @ y + y @ _MATRIX + sparse.csr_array(_MATRIX) @ y + _MATRIX.dot(y),
        lambda y: np.einsum("ij,j->i", _MATRIX, y) + (np.outer(y, y) @ y) / 9,
        lambda y: np.interp(X / 2, X, y) + np.interp(y, X, y),
        lambda y: interpolate.interp1d(X, y, kind="cubic")(X / 2 + 1),
        lambda y: interpolate.CubicSpline(X, y, bc_type="natural")(y, 1),
        lambda y: interpolate.InterpolatedUnivariateSpline(X, y)(X + 0.05),
    ),
    *(lambda x, a, b, c, s=s: a * s((x - c) / (1 + b * b)) for s in _SPLINES),
    *(lambda x, a, b, c, e=e: a * _SPLINES[6](3 * x - c, 0, e) + b for e in (0, 1, "const")),
    lambda x, a, b, c: a * interpolate.splev(x - c, _TCK, der=1) + b,
    lambda x, a, b, c: a * interpolate.CubicSpline(_GRID * (2 + b) + c, _TABLE)(x),
    lambda x, a, b, c: a * interpolate.interp1d(_GRID + c, _TABLE * b)(x),
    lambda x, a, b, c: a * interpolate.interp1d(x, _RESPONSE, fill_value="extrapolate")(x - b) + c,
    lambda x, a, b, c: np.interp(x, [0, c, c + 2], [a, b, a * b]),
    lambda x, a, b, c: a * np.interp(x - c, _GRID[12:19], _TABLE[12:19], period=5) + b,
    lambda x, a, b, c: a * ndimage.shift(_RESPONSE, c) + ndimage.shift(x * b, c, order=1, cval=1),
    lambda x, a, b, c: a * ndimage.shift(_RESPONSE + x, 3 * b, mode="nearest") + c,
    lambda x, a, b, c: ndimage.gaussian_filter1d(_peak(x, a, 1, 2), 2 * c) + b,
    lambda x, a, b, c: ndimage.gaussian_filter(_image(x, a, b, 2), (c / 2, 1)).ravel(),
    lambda x, *p: signal.convolve2d(_image(x, *p), _KERNEL.reshape(2, 3), "same").ravel(),
    lambda x, *p: signal.convolve2d(_image(x, *p), _KERNEL.reshape(3, 2), "same", "symm").ravel(),
    lambda x, *p: signal.fftconvolve(_image(x, *p), _image(x, *p)[:3, :4], "same").ravel(),
    lambda x, *p: ndimage.convolve(_image(x, *p), _KERNEL.reshape(2, 3), mode="wrap").ravel(),
    lambda x, *p: _MATRIX[:, :3] @ p + np.dot(np.vander(x, 3), np.array(p) ** 2),
    lambda x, *p: np.polynomial.legendre.legval(x / 6, p) + np.polynomial.Polynomial(p)(x),
    lambda x, *p: np.poly1d(p)(x) + np.polynomial.chebyshev.chebval(x / 6, p),
]
