"""The columns of each built-in model's Guess."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, ndtr

from . import Columns
from .polynomial import coefficients
from .templates import Curves, binned, extent, two_amplitudes


def _ladder(low: float, high: float, ratio: float) -> np.ndarray:
    low = min(low, high)
    return np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(ratio)))


def _places(u: np.ndarray, gap: float) -> np.ndarray:
    """Centres about `gap` apart, wherever there are points."""
    return np.unique(np.rint(u / gap)) * gap


def _peak(
    x: np.ndarray, y: np.ndarray, sign: np.ndarray, profile: Callable[[np.ndarray], np.ndarray]
) -> Columns:
    curves = Curves(x, y)
    u = curves.u[0]
    narrow = _ladder(0.8 * curves.spacing(), 0.08, 1.6)
    grid = [(centre, width) for width in narrow for centre in _places(u, 0.7 * width)]
    # A broad peak looks much like a dip at the other end, so it takes a finer grid to tell.
    grid += [(c, width) for width in _ladder(0.1, 0.6, 1.2) for c in np.arange(0, 1.01, width / 5)]
    centres, widths = np.transpose(grid)
    k, height, floor = curves.best_shape(
        profile((u - centres[:, None]) / widths[:, None]), 0.5, sign
    )
    origin, span = curves.origin[0], curves.span[0]
    return height, origin + span * centres[k], span * widths[k], floor


def _bell(z: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(-0.5 * z * z, -50))


def _half_and_half(z: np.ndarray) -> np.ndarray:
    return (_bell(1.1774 * z) + 1 / (1 + z * z)) / 2


def gaussian(x: np.ndarray, y: np.ndarray, sign: np.ndarray) -> Columns:
    return _peak(x, y, sign, _bell)


def lorentzian(x: np.ndarray, y: np.ndarray, sign: np.ndarray) -> Columns:
    return _peak(x, y, sign, lambda z: 1 / (1 + z * z))


def voigt(x: np.ndarray, y: np.ndarray, sign: np.ndarray) -> Columns:
    height, centre, half_width, floor = _peak(x, y, sign, _half_and_half)
    # Equal sigma and gamma make a half width of 1.8 times either.
    return height, centre, half_width / 1.8, half_width / 1.8, floor


def pseudo_voigt(x: np.ndarray, y: np.ndarray, sign: np.ndarray) -> Columns:
    height, centre, half_width, floor = _peak(x, y, sign, _half_and_half)
    return height, centre, half_width, np.full(len(y), 0.5), floor


def exponentially_modified_gaussian(x: np.ndarray, y: np.ndarray, sign: np.ndarray) -> Columns:
    def profile(z: np.ndarray, tail: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(0.5 / tail**2 - z / tail, -50, 50)) * ndtr(
            np.sign(tail) * (z - 1 / tail)
        )

    curves = Curves(x, y)
    u = curves.u[0]
    # A width, and a lifetime in units of it.
    grid = [
        (centre, width, tail)
        for width in _ladder(0.8 * curves.spacing(), 0.25, 1.8)
        for tail in (1, 4, -1, -4)
        for centre in _places(u, width * abs(tail) ** 0.5)
    ]
    centres, widths, tails = np.transpose(grid)
    shapes = profile((u - centres[:, None]) / widths[:, None], tails[:, None])
    k, height, floor = curves.best_shape(shapes, 0.05, sign)
    width = curves.span[0] * widths[k]
    centre = curves.origin[0] + curves.span[0] * centres[k]
    return height * width * abs(tails[k]), centre, width, width * tails[k], floor


def _best_edge(curves: Curves, edge: Callable[[np.ndarray], np.ndarray], least: float) -> Columns:
    """Its rise, centre, width and floor."""
    ladder = _ladder(0.4 * max(curves.spacing(), least), 0.4, 1.5)
    centres, widths = np.transpose([(c, w) for w in ladder for c in np.arange(0, 1.01, w / 1.5)])
    k, rise, floor = curves.best_shape(
        edge((curves.u[0] - centres[:, None]) / widths[:, None]), 0.1
    )
    return rise, curves.origin[0] + curves.span[0] * centres[k], curves.span[0] * widths[k], floor


def step(x: np.ndarray, y: np.ndarray) -> Columns:
    return _best_edge(Curves(x, y), ndtr, 0.01)


def line(x: np.ndarray, y: np.ndarray) -> Columns:
    return coefficients(x, y, 1)[::-1]


def gaussian_2d(xy: np.ndarray, z: np.ndarray, sign: np.ndarray) -> Columns:
    curves = Curves(xy, z)
    u, v = curves.u
    # Scattered points lie farther apart than their projections on an axis do.
    fine = [max(curves.spacing(axis), 0.5 / np.sqrt(u.size)) for axis in range(2)]
    grid, shapes = [], []
    for size in _ladder(0.9, 0.35 / max(fine), 1.7):
        wu, wv = size * fine[0], size * fine[1]
        cu, cv = _places(u, wu), _places(v, wv)
        across, down = _bell((u - cu[:, None]) / wu), _bell((v - cv[:, None]) / wv)
        shapes.append((across[:, None] * down).reshape(-1, u.size))
        grid += [(a, b, wu, wv) for a in cu.tolist() for b in cv.tolist()]
    k, height, floor = curves.best_shape(np.vstack(shapes), 0.5, sign)
    cu, cv, wu, wv = np.array(grid)[k].T
    (x0, y0), (dx, dy) = curves.origin, curves.span
    return height, x0 + dx * cu, y0 + dy * cv, dx * wu, dy * wv, floor


def rotated_gaussian_2d(xy: np.ndarray, z: np.ndarray, sign: np.ndarray) -> Columns:
    """The best round spot, drawn out along the axis that its second moments show."""
    height, cx, cy, wx, wy, floor = (a[:, None] for a in gaussian_2d(xy, z, sign))
    dx, dy, size = xy[0] - cx, xy[1] - cy, np.sqrt(wx * wy)
    mass = np.nan_to_num((z - floor) / height * _bell(np.hypot(dx, dy) / (1.5 * size)))
    angle = np.arctan2(*(np.nansum(mass * a, axis=1) for a in (2 * dx * dy, dx * dx - dy * dy))) / 2
    return *(a[:, 0] for a in (height, cx, cy, 1.2 * size, size / 1.2)), angle, floor[:, 0]


def _decays(curves: Curves, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """Lifetimes in units of the span, shortest first, and their shapes."""
    lifetimes = _ladder(0.7 * curves.spacing(quantile=0.05), 4, ratio)
    return lifetimes, np.exp(np.maximum(-curves.u[0] / lifetimes[:, None], -50))


def _at_time_zero(curves: Curves, amplitude: np.ndarray, lifetime: np.ndarray) -> Columns:
    lifetime = lifetime * curves.span[0]
    return amplitude * np.exp(np.clip(curves.origin[0] / lifetime, -300, 300)), lifetime


def exponential_decay(t: np.ndarray, y: np.ndarray) -> Columns:
    curves = Curves(t, y)
    lifetimes, shapes = _decays(curves, 1.3)
    # Growth too: a fit cannot get there through an infinite lifetime.
    growth = -_ladder(0.05, 4, 1.5)
    shapes = np.vstack([shapes, np.exp(-curves.u[0] / growth[:, None])])
    k, amplitude, floor = curves.best_shape(shapes, 0.1)
    return *_at_time_zero(curves, amplitude, np.append(lifetimes, growth)[k]), floor


def double_exponential_decay(t: np.ndarray, y: np.ndarray) -> Columns:
    curves = Curves(t, y)
    lifetimes, shapes = _decays(curves, 1.2)
    i, j = np.triu_indices(len(lifetimes), min(3, len(lifetimes) - 1))
    k, fast, slow, floor = curves.best_pair(shapes, i, j)
    return (
        *_at_time_zero(curves, fast, lifetimes[i[k]]),
        *_at_time_zero(curves, slow, lifetimes[j[k]]),
        floor,
    )


def stretched_exponential(t: np.ndarray, y: np.ndarray) -> Columns:
    curves = Curves(t, y)
    start = np.clip(np.nan_to_num(np.median(curves.origin[0] / curves.span[0])), 0, 1e6)
    ladder = _ladder(curves.spacing(quantile=0.05), 2 * (1 + start), 1.5)
    lifetimes, exponents = np.transpose(
        [(a, b) for a in ladder for b in (0.35, 0.5, 0.7, 1, 1.5, 2.2)]
    )
    shapes = np.exp(
        -np.minimum(((start + curves.u[0]) / lifetimes[:, None]) ** exponents[:, None], 50)
    )
    k, amplitude, floor = curves.best_shape(shapes, 0.01)
    return amplitude, lifetimes[k] * curves.span[0], exponents[k], floor


def michaelis_menten(s: np.ndarray, y: np.ndarray) -> Columns:
    curves = Curves(s, y, with_floor=False)
    u = curves.u[0] + np.clip(np.nan_to_num(np.median(curves.origin[0] / curves.span[0])), 0, 1e6)
    halves = _ladder(0.3 * curves.spacing(quantile=0), 10 * u.max() + 1, 1.3)
    k, top, _ = curves.best_shape(u / (halves[:, None] + u))
    return top, halves[k] * curves.span[0]


def power_law(x: np.ndarray, y: np.ndarray) -> Columns:
    curves = Curves(np.log(x), y, with_floor=False)
    slopes = np.sinh(np.linspace(-4.5, 4.5, 90))
    top = slopes > 0  # each shape is 1 at its largest
    k, height, _ = curves.best_shape(np.exp(slopes[:, None] * (curves.u[0] - top[:, None])))
    exponent = slopes[k] / curves.span[0]
    return height * np.exp(-exponent * curves.origin[0] - slopes[k] * top[k]), exponent


def logistic(dose: np.ndarray, y: np.ndarray) -> Columns:
    logs = np.log(np.where(dose > 0, dose, np.nan))
    low, span = extent(logs)
    # A control at dose 0 sits on the plateau, well below the other doses.
    curves = Curves(np.where(dose == 0, (low - span / 2)[..., None], logs), y)
    rise, centre, width, first = _best_edge(curves, expit, 0.02)
    ec50, hill = np.exp(centre), np.where(rise < 0, -1, 1) / width
    return first + np.minimum(rise, 0), first + np.maximum(rise, 0), ec50, hill


def _strongest_frequency(u: np.ndarray, y: np.ndarray, present: np.ndarray) -> np.ndarray:
    """In cycles over the span, from periodograms under several decaying windows."""
    gaps = np.diff(np.sort(u, axis=1), axis=1)
    gaps = gaps[gaps > 0]
    # The sampling rate is that within clusters of points, not that across the pauses.
    intervals = int(np.clip(np.rint(1 / np.median(gaps)), 1, 20 * u.shape[1])) if gaps.size else 1
    regular = (abs(u * intervals - np.rint(u * intervals)) < 0.1).all()
    cells = 1 + intervals * (1 if regular else 4)
    index = np.rint(u * (cells - 1)).astype(int)
    series, counts = binned(index, y, cells), binned(index, present.astype(float), cells)
    length = 1 << int(np.ceil(np.log2((3 if intervals < 2 * u.shape[1] else 12) * cells)))
    cycles = np.arange(length // 2 + 1) * (cells - 1) / length
    wanted = (cycles >= 0.4) & (cycles <= max(0.5 * intervals, 1))
    power = np.zeros((len(y), wanted.sum()))
    for rate in (0, 3, 10):
        window = np.exp(-rate * np.linspace(0, 1, cells))
        spectrum = np.fft.rfft(series * window, length)[:, wanted]
        energy = (counts * window**2).sum(axis=1, keepdims=True)
        power = np.fmax(power, (spectrum.real**2 + spectrum.imag**2) / energy)
    return cycles[wanted][power.argmax(axis=1)] if wanted.any() else np.ones(len(y))


def damped_sine(t: np.ndarray, y: np.ndarray) -> Columns:
    present = np.isfinite(y) & np.isfinite(t[0])
    origin, span = extent(np.where(np.isfinite(t[0]), t[0], np.nan))
    u = np.where(np.isfinite(t[0]), (t[0] - origin[:, None]) / span[:, None], 0)
    count = np.maximum(present.sum(axis=1), 1)
    mean = np.where(present, y, 0).sum(axis=1) / count
    y = np.where(present, y - mean[:, None], 0)
    cycles = _strongest_frequency(u, y, present)

    turn = 2 * np.pi * cycles[:, None] * u
    sine, cosine = np.sin(turn) * present, np.cos(turn) * present
    best = np.zeros((5, len(y)))
    best[0] = -1
    for rate in (0.1, 1, 2.2, 4.5, 9, 18, 40):
        window = np.exp(-rate * u)
        s, c = sine * window, cosine * window
        ms, mc = s.sum(axis=1) / count, c.sum(axis=1) / count
        ss, sc, cc, sy, cy = (
            np.einsum("ij,ij->i", p, q) for p, q in ((s, s), (s, c), (c, c), (s, y), (c, y))
        )
        a, b, gain = two_amplitudes(
            ss - count * ms * ms, sc - count * ms * mc, cc - count * mc * mc, sy, cy
        )
        found = [gain, a, b, mean - a * ms - b * mc, np.full(len(y), rate)]
        best = np.where(gain > best[0], found, best)
    _, a, b, floor, rates = best
    damping, frequency = rates / span, cycles / span
    phase = (np.arctan2(b, a) - 2 * np.pi * frequency * origin + np.pi) % (2 * np.pi) - np.pi
    amplitude = np.hypot(a, b) * np.exp(np.clip(damping * origin, -300, 300))
    return amplitude, damping, frequency, phase, floor
