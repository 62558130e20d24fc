"""Arrays that are made and filled in the model, and loops over the points."""

import math

import numpy as np
from scipy import special

_DRIVE = np.cos(np.arange(40.0))
_LISTED = _DRIVE.tolist()


def masked_stores(x, a, b, c):
    y = np.zeros(x.shape)
    early = x < c
    y[early] = a * x[early]
    y[~early] = a * c * np.exp(-b * (x[~early] - c))
    y[early] += b
    y[(x > 4) & (x < 5)] *= a
    return y


def stores_into_copies(x, a, b, c):
    y, z = x.copy(), 0 * x
    y[x > 2] = a * x[x > 2] ** b
    z[:10] = c
    z[10:] += b * _DRIVE[10:]
    return y + z


def by_indices(x, a, b, c):
    y = np.ones_like(x)
    late = np.where(x > c)[0]
    y[late] = a * (x[late] - c) + _DRIVE[late]
    y[np.where(y > 2.5)] = b
    return y + x[late][0] + len(x[x < c]) / 9


def from_a_place_on(x, a, b, c):
    k, y = np.searchsorted(x, c), np.empty(len(x))
    y[:k] = a
    y[k:] = a * np.exp(-b * (x[k:] - c))
    return y + _DRIVE[np.argmin(abs(x - c))]


def pieces_joined(x, a, b, c):
    return np.concatenate([a * x[x < c], a * c + b * (x[x >= c] - c)])


def three_pieces_joined(x, a, b, c):
    middle = (x >= c) & (x < c + 1)
    return np.hstack([a * np.ones_like(x[x < c]), b * x[middle], a * np.sin(x[x >= c + 1])])


def nested_masks(x, a, b, c):
    y = np.zeros_like(x)
    late = x > c
    if late.any():
        part = a * x[late]
        part[part > 4] = b
        y[late] = part - np.mean(x[late]) + np.sum(part) / 99
    return y


def through_views(x, a, b, c):
    table = np.zeros((2, x.size))
    first, second = table
    first[:] = a * x
    second += np.exp(-b * x)
    table[1][5] = c
    head = table.T[:20]
    head[head > 2] = c
    return table.sum(axis=0)


def changes_x(x, a, b, c):
    x -= c
    x[x < 0] = 0
    return a * x + b


def branching_appends(x, a, b, c):
    y = []
    for value in x:
        if value < c:
            y.append(0)
        elif c <= value < c + 1:
            y.append(a * (value - c))
        elif value >= c + 1:
            y.append(a * math.exp(-b * (value - c - 1)))
    return np.array(y)


def separate_ifs(x, a, b, c):
    y = []
    for value in x:
        if value < c:
            y.append(a)
        if c <= value < c + 1.5:
            y.append(b * value)
        if value >= c + 1.5:
            y.append(c)
    return y


def branching_stores(x, a, b, c):
    y = np.zeros(len(x))
    for i in range(len(x)):
        if x[i] < c:
            continue
        reduced = x[i] - c
        y[i] = a * reduced + _DRIVE[i]
        if y[i] > 2:
            y[i] = 2 + b * reduced
    return y


def zipped(x, a, b, c):
    y = np.empty_like(x)
    for i, (value, drive) in enumerate(zip(x, _LISTED, strict=True)):
        y[i] = a * drive if value < c else b * math.sin(value)
    return y + value * a + i


def into_a_list(x, a, b, c):
    y = [0.0] * len(x)
    for i in range(len(x)):
        y[i] = a * x[i] if x[i] < c else b
    return y


def differences_of_neighbours(x, a, b, c):
    level, y = a * np.exp(-b * x), np.zeros(x.size)
    for i in range(1, x.size - 1):
        y[i] = (level[i + 1] - level[i - 1]) / (x[i + 1] - x[i - 1]) + c
    return y


def components_at_each_point(x, *p):
    y = []
    for value in x:
        total = 0
        for k, amplitude in enumerate(p):
            total += amplitude * math.cos(k * value) if amplitude > 1 else 0.1 * amplitude
        y.append(total)
    return np.asarray(y)


def on_a_grid(x, a, b, c):
    z = np.zeros((20, 2))
    for i in range(20):
        for j in range(2):
            z[i, j] = a * math.exp(-((x[2 * i] - c) ** 2)) + b * j
    return z.ravel()


def recurrence(x, a, b, c):
    y = np.zeros(len(x))
    y[0] = c
    for k in range(1, len(x)):
        y[k] = y[k - 1] + (x[k] - x[k - 1]) * (a * _DRIVE[k] - b * np.tanh(y[k - 1]))
    return y


def recurrence_in_a_list(x, a, b, c):
    y = [c]
    for step in np.diff(x):
        y.append(y[-1] * math.exp(-b * step) + a * step)
    return y


def recurrence_with_a_branch(x, a, b, c):
    level, levels = 0.0, []
    for drive in _DRIVE:
        level += a * drive + 0.2
        if level > c:
            level = c + 0.1 * (level - c)
        levels.append(level * b)
    return np.array(levels)


def carried_on_one_path(x, a, b, c):
    y, held = np.zeros(len(x)), a
    for i, value in enumerate(x):
        if value < c:
            held = b * value
        y[i] = held
    return y


def flag_for_later(x, a, b, c):
    y, reached = [], False
    for value in x:
        if a * value > 6:
            reached = True
        y.append(b * value)
    return np.array(y) + (c if reached else a)


def overlapping_stores(x, a, b, c):
    y = np.zeros(len(x) + 1)
    for i in range(len(x)):
        y[i] += a * x[i]
        y[i + 1] += b * math.sin(c * x[i])
    return y[:-1]


def writes_ahead_of_the_loop(x, a, b, c):
    y = a * x
    for i, value in enumerate(y[:-1]):
        y[i + 1] = 0.5 * value + b * np.sin(c * x[i])
    return y


def sum_over_the_past(x, a, b, c):
    y = np.zeros_like(x)
    for i in range(len(x)):
        y[i] = a * np.sum(_DRIVE[: i + 1] * np.exp(-b * (x[i] - x[: i + 1]))) + c
    return y


def state_vector(x, a, b, c):
    state, history = np.array([1.0, c]), np.zeros((len(x), 2))
    matrix = np.array([[0.9, a / 9], [-b / 9, 0.8]])
    for k in range(len(x)):
        state = matrix @ state
        history[k] = state
    return history[:, 0]


def catching_at_each_point(x, a, b, c):
    y = []
    for value in x:
        try:
            y.append(a * math.sqrt(value - c))
        except ValueError:
            y.append(b)
    return np.array(y)


def constant_loop(x, a, b, c):
    weights = np.zeros(len(x))
    for i in range(len(x)):
        weights[i] = 1 if x[i] < 2 else math.sin(x[i])
    return a * np.sort(weights) + b * np.median(weights) + c * x


def counting(x, a, b, c):
    y, k = np.zeros(len(x)), 0
    while k < len(x):
        y[k] = a * x[k] if x[k] < c else b
        k += 1
    return y


def _bent(value, a, b, c):
    if value <= c:
        return a * value
    assert b > -0.1
    return a * c + b * special.j0(value - c)


@np.vectorize
def _both(value, a, c):
    return a * value, (1.0 if value < c else value)


MORE = [
    np.vectorize(_bent),
    lambda x, a, b, c: np.vectorize(_bent, otypes=[float])(x, a, b, c=c),
    lambda x, a, b, c: np.vectorize(lambda v: _bent(v, a, b, c))(x),
    lambda x, a, b, c: b * sum(_both(x, a, c)),
    lambda x, a, b, c: np.array([_bent(v, a, b, c) for v in x]),
    lambda x, a, b, c: np.array(list(map(lambda v: a * v if v < c else b, x))),  # noqa: C417
    lambda x, a, b, c: np.fromiter((max(a * v, c) + b for v in x), float, len(x)),
    lambda x, a, b, c: [a if v < c else b * v for v in x.tolist()],
    lambda x, a, b, c: np.array([(a * v, b * min(v, c)) for v in x]).sum(axis=1),
    lambda x, a, b, c: np.array([a * v for v in x if v < 3] + [b * v + c for v in x if v >= 3]),
    lambda x, a, b, c: np.array([a * u if u < c else b for u in x[:20] for _ in range(2)]),
    lambda x, a, b, c: np.array([np.interp(v - c, x, _DRIVE) * a + b for v in x]),
    lambda x, a, b, c: np.array([np.sum(np.array([a, b]) * np.exp(-v * c)) for v in x]),
    lambda x, a, b, c: np.piecewise(x, [x < 2, x >= 2], [a, lambda v: b * v + c]),
    lambda x, a, b, c: np.piecewise(x, [x < c, x > c + 1], [lambda v: a * v, b, np.sqrt]),
    lambda x, a, b, c: np.piecewise(x, x < 3, [lambda v, k: k * (v - v.mean()), c], a) + b,
    np.vectorize(lambda v, a, b, c: a * ((v > c) + (v > c + 1)) + b),
    lambda x, a, b, c: a * np.ones(len(x)) + np.linspace(b, c, len(x)) ** 2,
    lambda x, a, b, c: np.r_[a, b * x[1:-1], c] + np.insert(x[1:] * b, 3, a),
    lambda x, a, b, c: np.fromfunction(lambda i: a * i + b * np.sin(c * i), x.shape),
    lambda x, *p: np.exp(-np.outer(x, np.abs(p))) @ np.asarray(p, dtype=float),
    lambda x, a, b, c: (
        x + sum(np.exp(-((x - a - n * c) ** 2)) * b for n in range(9) if a + n * c < x[-1])
    ),
    lambda x, a, b, c: [sum(a * np.exp(b * (k - v)) for k in range(8) if v > c * k) for v in x],
    lambda x, a, b, c: [
        a * np.sum([b * x[j] for j in range(40) if j < i if x[j + 1] > 1]) + c * x[i]
        for i in range(40)
    ],
    lambda x, a, b, c: a * x + math.prod(1 + b * v / 99 for v in x if v > c) * c,
]
