"""Random problems whose Jacobian is singular at the minimum: a free frame, too few equations, or a
target out of reach. Each function takes a generator and returns (fun, x0, the pattern of J)."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation


def pattern_of(n, rows_each, *blocks):
    """Item k has so many residuals, which depend on the columns block[k] of every block."""
    columns = np.repeat(np.hstack(blocks), rows_each, axis=0)
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return sparse.csr_array(
        (np.ones(columns.size), columns.ravel(), starts), shape=(len(columns), n)
    )


def columns_of(items, width, first=0):
    return first + width * items[:, None] + np.arange(width)


def network(rng, size=None):
    """Stations in a plane or in space, from the distances to their neighbours."""
    size, dimensions = size or rng.integers(15, 40), rng.integers(2, 4)
    truth = rng.uniform(0, 10, (size, dimensions))
    first = np.repeat(np.arange(size), 9)
    second = KDTree(truth).query(truth, 10)[1][:, 1:].ravel()

    def lengths(x):
        places = x.reshape(-1, dimensions)
        return np.linalg.norm(places[first] - places[second], axis=1)

    taped = rng.normal(lengths(truth), 0.01)
    pattern = pattern_of(
        truth.size, 1, columns_of(first, dimensions), columns_of(second, dimensions)
    )
    return lambda x: lengths(x) - taped, rng.normal(truth, 0.03).ravel(), pattern


def bundle(rng, views=None, size=None):
    """Cameras on an arc around a cloud of points, each of which four of them see."""
    views, size = views or rng.integers(4, 8), size or rng.integers(25, 45)
    poses = rng.normal([0, 0, 0, 0, 0, 7], 0.1, (views, 6))
    poses[:, 1] += np.linspace(-0.6, 0.6, views)
    truth = np.append(poses, rng.uniform(-1.5, 1.5, (size, 3)))
    view = rng.random((size, views)).argsort(axis=1)[:, :4].ravel()
    point = np.repeat(np.arange(size), 4)

    def pixels(x):
        poses, points = x[: 6 * views].reshape(-1, 6), x[6 * views :].reshape(-1, 3)
        turns = Rotation.from_rotvec(poses[:, :3]).as_matrix()
        local = np.einsum("kab,kb->ka", turns[view], points[point]) + poses[view, 3:]
        return (600 * local[:, :2] / local[:, 2:]).ravel()

    seen = rng.normal(pixels(truth), 0.5)
    pattern = pattern_of(truth.size, 2, columns_of(view, 6), columns_of(point, 3, 6 * views))
    return lambda x: pixels(x) - seen, rng.normal(truth, 0.01), pattern


def pose_graph(rng, size=None, stiffness=1):
    """Laps of a circle in the plane, with no pose held. Weights differ by up to `stiffness`."""
    size, lap = size or rng.integers(20, 40), 10
    heading = 2 * np.pi * np.arange(size) / lap
    truth = rng.normal(np.c_[5 * np.sin(heading), -5 * np.cos(heading), heading], 0.2)
    i = np.r_[np.arange(size - 1), np.arange(size - lap)]
    j = np.r_[np.arange(1, size), np.arange(lap, size)]
    sigma = [0.05, 0.05, 0.01] / stiffness ** (rng.random((i.size, 3)) * (j == i + 1)[:, None])

    def motions(x):
        poses = x.reshape(-1, 3)
        (dx, dy, turn), c, s = (poses[j] - poses[i]).T, np.cos(poses[i, 2]), np.sin(poses[i, 2])
        return np.c_[c * dx + s * dy, c * dy - s * dx, turn]

    measured = rng.normal(motions(truth), sigma)
    pattern = pattern_of(truth.size, 3, columns_of(i, 3), columns_of(j, 3))
    return (
        lambda x: ((motions(x) - measured) / sigma).ravel(),
        rng.normal(truth, 0.05).ravel(),
        pattern,
    )


def product(rng):
    """Two factors of a matrix from most of its entries, with no ridge."""
    rows, columns, rank = rng.integers(8, 16), rng.integers(8, 16), rng.integers(1, 3)
    truth = rng.normal(size=(rows + columns) * rank)
    i, j = np.nonzero(rng.random((rows, columns)) < 0.8)

    def entries(x):
        factors = x.reshape(-1, rank)
        return np.sum(factors[i] * factors[rows + j], axis=1)

    known = rng.normal(entries(truth), 0.05)
    pattern = pattern_of(truth.size, 1, columns_of(i, rank), columns_of(rows + j, rank))
    return lambda x: entries(x) - known, rng.normal(truth, 0.2), pattern


def few_equations(rng):
    n = rng.integers(3, 30)
    m = rng.integers(1, n)
    A, B = rng.normal(size=(2, m, n)) * (rng.random((m, n)) < 0.6) + np.eye(m, n)
    truth = rng.normal(size=n)

    def values(x):
        return A @ x + 0.3 * np.sin(B @ x)

    return lambda x: values(x) - values(truth), rng.normal(truth, 0.3), abs(A) + abs(B)


def _arm(rng, distance):
    links = rng.uniform(0.3, 1.5, rng.integers(2, 9))
    target = distance * links.sum() * np.exp(1j * rng.uniform(-1.5, 1.5))

    def miss(angles):
        gap = links @ np.exp(1j * np.cumsum(angles)) - target
        return np.array([gap.real, gap.imag])

    return miss, rng.choice([0, 0.3]) * rng.normal(size=links.size), np.ones((2, links.size))


def redundant_arm(rng):
    return _arm(rng, rng.uniform(0.7, 0.95))


def stretched_arm(rng):
    return _arm(rng, rng.uniform(1.02, 3))


def spheres_apart(rng):
    """A point that should lie on each of a few spheres, which do not meet."""
    count = rng.integers(2, 4)
    centres = rng.normal(0, 4, (count, rng.integers(3, 6)))
    radii = rng.uniform(0.1, 0.5, count)
    return (
        lambda x: np.linalg.norm(x - centres, axis=1) - radii,
        rng.normal(0, 3, centres.shape[1]),
        np.ones(centres.shape),
    )


FREE_FRAMES = [network, bundle, pose_graph, product]
ALL = [*FREE_FRAMES, few_equations, redundant_arm, stretched_arm, spheres_apart]
