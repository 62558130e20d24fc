"""Residual functions of 360 unknowns, in the spellings that large problems are written in."""

import math

import numpy as np
from scipy import interpolate, ndimage, signal, sparse, special
from scipy.spatial.distance import cdist, pdist
from scipy.spatial.transform import Rotation

_rng = np.random.default_rng(0)
X0 = _rng.normal(0, 0.5, 360)
FIRST = _rng.integers(0, 60, 100)
SECOND = (FIRST + _rng.integers(1, 60, 100)) % 60
POINTS, WEIGHTS, LENS = (_rng.normal(size=shape) for shape in ((100, 3), (100, 3, 3), (3, 3)))
MASK = _rng.random((18, 20)) < 0.5
A = sparse.csr_array(_rng.normal(size=(50, 360)) * (_rng.random((50, 360)) < 0.02))
OLD_A = sparse.csr_matrix(A)
KNOTS = np.linspace(-3, 3, 30)
SPLINE = interpolate.CubicSpline(KNOTS, np.sin(KNOTS))


def image(x):
    return x.reshape(18, 20)


def turns(x):
    return x.reshape(-1, 6)[:, :3]


def shifts(x):
    return x.reshape(-1, 6)[:, 3:]


def squares(x):
    return x.reshape(-1, 3, 3) + 3 * np.eye(3)


def views_stored(x):
    pixels = np.empty((20, 100, 2))
    for k in range(20):
        local = Rotation.from_rotvec(turns(x)[k]).apply(POINTS) + shifts(x)[k] + [0, 0, 9]
        pixels[k] = local[:, :2] / local[:, 2, None]
    return pixels.ravel()


def rodrigues(vector):
    angle = np.linalg.norm(vector)
    if angle < 1e-10:
        return np.eye(3)
    a, b, c = vector / angle
    cross = np.array([[0, -c, b], [c, 0, -a], [-b, a, 0]])
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def views_with_a_branch(x):
    pixels = []
    for pose in x[:120].reshape(-1, 6):
        local = LENS @ (rodrigues(pose[:3]) @ POINTS.T + pose[3:, None])
        pixels.append((local[:2] / (local[2] + 30)).T.ravel())
    return np.concatenate(pixels)


def homogeneous_views(x):
    found = []
    for k in range(5):
        frame = np.eye(4)
        frame[:3, :3] = Rotation.from_euler("xyz", x[6 * k : 6 * k + 3]).as_matrix()
        frame[:3, 3] = x[6 * k + 3 : 6 * k + 6]
        local = np.linalg.inv(frame) @ np.c_[POINTS, np.ones(100)].T
        found.extend(local[0] / (local[2] + 9))
    return np.array(found)


def edge_by_edge(x):
    r, poses = np.zeros(90), x.reshape(-1, 3)
    for k, (i, j) in enumerate(zip(FIRST[:30], SECOND, strict=False)):
        c, s, turn = np.cos(poses[i, 2]), np.sin(poses[i, 2]), poses[j, 2] - poses[i, 2]
        r[3 * k : 3 * k + 2] = np.array([[c, s], [-s, c]]) @ (poses[j, :2] - poses[i, :2])
        r[3 * k + 2] = math.atan2(math.sin(turn), math.cos(turn))
    return r


def point_by_point(x):
    r = np.zeros(len(x))
    for k in range(1, len(x) - 1):
        r[k] = (3 - 2 * x[k]) * x[k] - x[k - 1] - 2 * x[k + 1] + 1
    return r


def balance_of_flows(x):
    net, flows = np.zeros(60), np.tanh(x[FIRST] - x[SECOND])
    np.add.at(net, FIRST, flows)
    np.subtract.at(net, SECOND, flows)
    return net


def filled_stack(x):
    M = np.zeros((60, 3, 3))
    M[:, 0, 1], M[:, 1, 0], M[:, 2, 2] = -turns(x)[:, 2], turns(x)[:, 2], np.cos(turns(x)[:, 0])
    M += np.eye(3)
    return (M[FIRST] @ M[SECOND].transpose(0, 2, 1) @ shifts(x)[SECOND][:, :, None]).ravel()


def time_steps(x):
    u = x.copy()
    for _ in range(6):
        u[1:-1] += 0.1 * (u[2:] - 2 * u[1:-1] + u[:-2]) - 0.01 * u[1:-1] ** 3
    return u


def stencil_with_a_rim(x):
    z = np.zeros(400)
    z[20:380] = x
    z = z.reshape(20, 20)
    return (4 * z[1:-1, 1:-1] - z[2:, 1:-1] - z[:-2, 1:-1] - z[1:-1, 2:] - z[1:-1, :-2]).ravel()


def power_flow(x):
    voltages = x[:180] * np.exp(1j * x[180:])
    power = voltages * np.conj((A[:, :180].T @ A[:, :180] * (1 + 2j)) @ voltages)
    return np.r_[power.real, power.imag]


def cut_at_zero(x):
    y = x.copy()
    y[y < 0] = 0
    return y


class Graph:
    def __init__(self):
        self.first, self.second = FIRST, SECOND

    def unpack(self, x):
        return {"turns": turns(x), "shifts": shifts(x)}

    def residuals(self, x):
        parts = self.unpack(x)
        attitudes = Rotation.from_rotvec(parts["turns"][self.first])
        return attitudes.apply(parts["shifts"][self.second], inverse=True).flatten()


_NAMED = [
    views_stored, views_with_a_branch, homogeneous_views, edge_by_edge, point_by_point,
    balance_of_flows, filled_stack, time_steps, stencil_with_a_rim, power_flow, cut_at_zero,
]  # fmt: skip
SPELLINGS = {f.__name__: f for f in _NAMED} | {
    "method": Graph().residuals,
    "split": lambda x: np.multiply(*np.split(x, 2)),
    "take": lambda x: np.take(x.reshape(-1, 6), FIRST, axis=0).ravel() ** 2,
    "mask": lambda x: np.sin(image(x))[MASK],
    "columns": lambda x: np.c_[x[FIRST], x[SECOND] ** 2].ravel("F"),
    "block": lambda x: np.block([[image(x), np.ones((18, 1))], [np.exp(x[None, :21])]]).ravel(),
    "terms": lambda x: 2 * np.concatenate([np.sin(turns(x)).ravel(), x, [1, x[3] * x[4]]]) ** 2,
    "bincount": lambda x: np.bincount(FIRST, np.sin(x[SECOND]), 60),
    "sparse @": lambda x: A.T @ np.exp(-A @ x),
    "sparse *": lambda x: OLD_A * np.exp(x) + OLD_A.dot(x),
    "@ sparse": lambda x: x[:50] ** 2 @ A,
    "sparse @ matrix": lambda x: (A[:, :120] @ x.reshape(-1, 3)).ravel() ** 2,
    "dense @": lambda x: np.tanh(A.toarray() @ x),
    "laplace": lambda x: ndimage.laplace(image(x) ** 2, mode="nearest").ravel(),
    "sobel": lambda x: np.hypot(ndimage.sobel(image(x), 0), ndimage.prewitt(image(x))).ravel(),
    "blur": lambda x: ndimage.gaussian_filter(np.exp(image(x)), 1).ravel(),
    "convolve2d": lambda x: signal.convolve2d(image(x), LENS, "same").ravel(),
    "gradient": lambda x: np.hypot(*np.gradient(image(x))).ravel(),
    "roll": lambda x: (np.roll(image(x), 1, 0) * image(x)).ravel(),
    "pad": lambda x: np.diff(np.pad(image(x), 1), 2, 0).ravel(),
    "cumsum": lambda x: np.cumsum(image(x) ** 2, 1).ravel(),
    "mean": lambda x: (image(x) - image(x).mean(0)).ravel(),
    "max": lambda x: special.logsumexp(image(x), 1) + image(x).min(1),
    "einsum": lambda x: np.einsum("...ij,...j->...i", WEIGHTS, turns(x)[FIRST]).ravel(),
    "form": lambda x: np.einsum("ki,kij,kj->k", turns(x)[FIRST], WEIGHTS, shifts(x)[SECOND]),
    "diagonal": lambda x: np.einsum("kii->k", squares(x)) * np.trace(squares(x), 0, 1, 2),
    "matmul": lambda x: np.matmul(WEIGHTS, turns(x)[FIRST, :, None]).ravel(),
    "dot": lambda x: np.dot(turns(x)[:4], squares(x)).ravel(),
    "tensordot": lambda x: np.tensordot(squares(x), LENS, ([1], [0])).ravel() ** 2,
    "cross": lambda x: np.cross(turns(x).T, shifts(x).T, axis=0).ravel(),
    "norm": lambda x: np.linalg.norm(squares(x), "fro", axis=(1, 2)),
    "det": lambda x: np.linalg.det(squares(x)),
    "solve": lambda x: np.linalg.solve(squares(x), POINTS[:40, :, None]).ravel(),
    "diag": lambda x: (np.diag(x[:3]) @ LENS).ravel(),
    "kron": lambda x: np.kron(image(x), LENS).ravel(),
    "factors": lambda x: (x[:180].reshape(-1, 3) @ x[180:].reshape(3, -1))[FIRST, SECOND],
    "distances": lambda x: np.append(pdist(turns(x)), cdist(shifts(x), POINTS[:4], "sqeuclidean")),
    "table": lambda x: np.interp(x, KNOTS, np.sin(KNOTS)) + SPLINE(x[::-1]),
    "values of a table": lambda x: np.interp(POINTS[:, 0], np.linspace(-4, 4, 360), x) ** 2,
    "special": lambda x: special.j0(x) + special.erf(x) * special.gamma(x[0] + 3),
    "where": lambda x: np.where(x > 0, np.sqrt(abs(x)), x * x),
    "wrap": lambda x: (x[FIRST] - x[SECOND] + np.pi) % (2 * np.pi),
}
