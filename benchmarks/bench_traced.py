"""Residual functions in plain NumPy, which `least_squares` and its batch trace, beside SciPy.

The measured problems are the Ladybug bundle of Agarwal, Snavely, Seitz and Szeliski (2010), as in
SciPy's cookbook, and the parking garage of g2o (Kümmerle and others, 2011).
"""

import numpy as np
import pytest
import scipy.optimize
from measured import measured
from problems import singular, small
from problems.singular import columns_of, pattern_of
from scipy.spatial.transform import Rotation

import quasifit


def ladybug():
    """With the cookbook's options. Its arrays are `start`, `camera`, `point` and `pixels`."""
    data = measured("ladybug")
    camera, point = data["camera"].astype(int), data["point"].astype(int)
    split = 9 * (camera.max() + 1)

    def misses(x):
        cameras, points = x[:split].reshape(-1, 9)[camera], x[split:].reshape(-1, 3)[point]
        local = Rotation.from_rotvec(cameras[:, :3]).apply(points) + cameras[:, 3:6]
        plane = local[:, :2] / -local[:, 2:]
        square = np.sum(plane * plane, axis=1, keepdims=True)
        focal, k1, k2 = cameras[:, 6:7], cameras[:, 7:8], cameras[:, 8:]
        return (focal * (1 + square * (k1 + k2 * square)) * plane - data["pixels"]).ravel()

    pattern = pattern_of(data["start"].size, 2, columns_of(camera, 9), columns_of(point, 3, split))
    options = {"x_scale": "jac", "ftol": 1e-4}
    return misses, data["start"], options, options | {"jac_sparsity": pattern}


def garage():
    """SciPy is stopped after six evaluations, far from the minimum. The arrays are `poses` and
    `motions` as places and quaternions, `ends`, and the upper triangles of `information`."""
    data = measured("parking_garage")
    first, second = data["ends"].astype(int).T
    information = np.zeros((len(first), 6, 6))
    information[:, *np.triu_indices(6)] = data["information"]
    roots = np.linalg.cholesky(information.transpose(0, 2, 1))
    steps, turns = data["motions"][:, :3], Rotation.from_quat(data["motions"][:, 3:])
    start = np.c_[data["poses"][:, :3], Rotation.from_quat(data["poses"][:, 3:]).as_rotvec()]

    def misses(x):
        poses = np.concatenate([start[:1], x.reshape(-1, 6)])
        attitudes = Rotation.from_rotvec(poses[:, 3:])
        seen = attitudes[first].apply(poses[second, :3] - poses[first, :3], inverse=True)
        turn = (attitudes[first] * turns).inv() * attitudes[second]
        gaps = np.c_[turns.apply(seen - steps, inverse=True), turn.as_rotvec()]
        return (gaps[:, None] @ roots).ravel()

    pattern = pattern_of(start.size, 6, columns_of(first, 6), columns_of(second, 6))[:, 6:]
    return misses, start[1:].ravel(), {}, {"jac_sparsity": pattern, "x_scale": "jac", "max_nfev": 6}


def bundle_without_pattern():
    return *singular.bundle(np.random.default_rng(0), 6, 120)[:2], {}, {}


def calibration(views=15):
    """A lens with radial distortion, in a Python loop over the pictures of a board."""
    rng = np.random.default_rng(0)
    board = 0.04 * np.c_[np.indices((8, 7)).reshape(2, -1).T - 3, np.zeros(56)]

    def corners(x):
        found = []
        for pose in x[5:].reshape(-1, 6):
            local = Rotation.from_rotvec(pose[:3]).apply(board) + pose[3:]
            plane = local[:, :2] / local[:, 2:]
            square = np.sum(plane**2, axis=1)[:, None]
            found.append(x[0] * (1 + x[3] * square + x[4] * square**2) * plane + x[1:3])
        return np.concatenate(found).ravel()

    poses = rng.normal([0, 0, 0, 0, 0, 0.6], [0.3] * 3 + [0.05] * 3, (views, 6))
    seen = rng.normal(corners(np.append([1000, 630, 370, -0.2, 0.08], poses)), 0.2)
    start = np.append([900, 640, 360, 0, 0], rng.normal(poses, 0.02))
    return lambda x: corners(x) - seen, start, {}, {}


PROBLEMS = {
    "Ladybug bundle": ladybug,
    "parking garage": garage,
    "bundle with no pattern": bundle_without_pattern,
    "calibration in a loop": calibration,
}


@pytest.mark.parametrize("title", PROBLEMS)
def test_one_problem(race, title):
    fun, x0, ours, theirs = PROBLEMS[title]()
    entrants = {
        "SciPy": lambda: scipy.optimize.least_squares(fun, x0, **theirs).cost,
        "quasifit": lambda: quasifit.least_squares(fun, x0, **ours).cost,
    }
    race(f"traced, {title}", entrants, rounds=3)


def places():
    ranges = small.ranges_of(np.random.default_rng(0), 20_000)
    starts = np.tile(small.BEACONS.mean(axis=0), (len(ranges), 1))
    return small.range_errors, starts, "ranges", ranges, {}


def arms():
    starts, poses = small.arm_poses(np.random.default_rng(0), 4000)
    return small.hand_errors, starts, "pose", poses, {"bounds": (-small.ARM_LIMIT, small.ARM_LIMIT)}


BATCHES = {"places from ranges": places, "poses of an arm": arms}


@pytest.mark.parametrize("title", BATCHES)
def test_many_problems(race, title):
    fun, starts, name, data, options = BATCHES[title]()

    def loop():
        return [
            scipy.optimize.least_squares(fun, x0, args=(own,), **options).cost
            for x0, own in zip(starts[:100], data, strict=False)
        ]

    def batch():
        each = {name: data}
        return quasifit.least_squares_batch(fun, starts, each=each, workers=1, **options).cost

    race(f"problems, {title}", {"SciPy": loop, "quasifit": batch}, rounds=3, tolerance=1e-5)
