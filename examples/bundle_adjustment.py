"""Bundle adjustment in plain NumPy: 24 photographs of a tower, with no Jacobian and no pattern."""

import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import quasifit

VIEWS, POINTS = 24, 3000
rng = np.random.default_rng(0)

# A square tower, and cameras around it that each look at its middle.
side, along, height = rng.integers(0, 4, POINTS), *rng.uniform([-2, -3], [2, 3], (POINTS, 2)).T
walls = Rotation.from_rotvec(np.outer(side * np.pi / 2, [0, 1, 0]))
tower = walls.apply(np.column_stack([along, height, np.full(POINTS, -2)]))
bearings = np.linspace(-np.pi, np.pi, VIEWS, endpoint=False)
cameras = np.column_stack([np.outer(bearings, [0, 1, 0]), np.tile([0, 0, 12], (VIEWS, 1))])
cameras += rng.normal(0, [0.05, 0, 0.05, 0.3, 1, 1], cameras.shape)
view_of, point_of = np.nonzero(np.cos(bearings[:, None] + side * np.pi / 2) > 0.3)


def unpack(x):
    return x[0], x[1 : 1 + 6 * VIEWS].reshape(-1, 6), x[1 + 6 * VIEWS :].reshape(-1, 3)


def pixels(x):
    focal_length, poses, points = unpack(x)
    local = Rotation.from_rotvec(poses[view_of, :3]).apply(points[point_of]) + poses[view_of, 3:]
    return (focal_length * local[:, :2] / local[:, 2:]).ravel()


truth = np.concatenate([[1200], cameras.ravel(), tower.ravel()])
seen = rng.normal(pixels(truth), 0.5)
start = np.concatenate(
    [[1100], rng.normal(cameras, [0.03] * 3 + [0.3] * 3).ravel(), rng.normal(tower, 0.4).ravel()]
)

began = time.perf_counter()
result = quasifit.least_squares(lambda x: pixels(x) - seen, start)
seconds = time.perf_counter() - began
print(f"{start.size:,} unknowns and {seen.size:,} residuals: {seconds:.2f} s, {result.engine}")
print(f"The error fell from {(pixels(start) - seen).std():.0f} to {result.fun.std():.2f} pixels.")
# The scene may be moved, turned and scaled as a whole, which leaves the lens as it is.
focal_error, place_error = np.sqrt(quasifit.covariance(result, [0, 4]).diagonal())
print(f"The focal length is {result.x[0]:.1f} ± {focal_error:.1f} pixels.")
print(f"The error of a camera's place is {place_error}.")

figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained")
for ax, x, title in zip(axes, (start, result.x), ("The start", "Adjusted"), strict=True):
    _, poses, points = unpack(x)
    back = Rotation.from_rotvec(poses[:, :3]).inv()
    places, gazes = -back.apply(poses[:, 3:]), back.apply([0, 0, 1])
    ax.plot(*points[:, ::2].T, ".", markersize=1, label="points")
    ax.quiver(*places[:, ::2].T, *gazes[:, ::2].T, color="C3", label="cameras")
    ax.set(title=f"{title}, from above", aspect="equal", xlabel="east (m)")
axes[0].set_ylabel("north (m)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", markerscale=8)
figure.savefig("bundle_adjustment.png", dpi=100)
