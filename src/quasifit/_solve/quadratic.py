"""Linear least squares under linear constraints, by Mehrotra's interior-point method (1992).

Its time hardly depends on how many inequalities end up active, whereas a descent on their penalty
finds a few in each step.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._intake.arguments import Vector
from .._intake.constraints import Matrix

_MOST_STEPS = 60
# With J's columns, A's rows and the right-hand sides all of size 1:
_TOLERANCE, _RIDGE = 1e-12, 1e-13


def _longest(values: Vector, changes: Vector) -> float:
    """The longest step, up to 1, that keeps the values positive."""
    return 1 / max(1.0, float(np.max(-changes / values)))


def solve_quadratic(
    J: Matrix, r: Vector, A: Matrix, low: Vector, high: Vector
) -> tuple[Vector, Vector] | None:
    """(d, multipliers) that minimize |J d + r| with low <= A d <= high, which must hold some
    inequality; None if it finds none. At that d, J'(J d + r) + A' multipliers = 0."""
    J, A, n = sparse.csr_array(J), sparse.csr_array(A), J.shape[1]
    is_equality = low == high
    above, below = (np.flatnonzero(np.isfinite(side) & ~is_equality) for side in (low, high))
    rows = np.r_[above, below, np.flatnonzero(is_equality)]
    k = len(above) + len(below)
    signs = np.where(np.arange(len(rows)) < len(above), 1.0, -1.0)
    # G d - s = h with s >= 0 in the first k rows, and s = 0 in the rest.
    G, h = sparse.diags_array(signs) @ A[rows], signs * np.where(signs > 0, low[rows], high[rows])
    size = max(float(np.abs(r).max()), float(h[:k].max()), float(np.abs(h[k:]).max(initial=0)))
    if not 0 < size < np.inf:
        return None
    H, g, h = J.T @ J + _RIDGE * sparse.eye_array(n), J.T @ r / size, h / size
    d, s, z = np.zeros(n), np.maximum(-h[:k], 1), np.zeros(len(rows))
    z[:k] = 1 / s
    for _ in range(_MOST_STEPS):
        dual, primal, mu = H @ d + g - G.T @ z, G @ d - h, s @ z[:k] / k
        primal[:k] -= s
        errors = abs(dual).max() / (1 + abs(z).max()), (abs(primal) / (1 + abs(h))).max()
        if max(mu, *errors) < _TOLERANCE:
            z[:k] *= z[:k] > s
            return size * d, -size * np.bincount(rows, signs * z, len(low)).astype(float)
        softness = np.r_[s / z[:k], np.zeros(len(rows) - k)] + _RIDGE
        try:
            factor = splu(
                sparse.block_array([[H, G.T], [G, -sparse.diags_array(softness)]], format="csc")
            )
        except RuntimeError:  # it is singular, or no longer finite
            return None
        wanted = np.zeros(k)  # for the products s z
        for is_predictor in (True, False):
            right = -np.r_[dual, primal]
            right[n : n + k] += wanted / z[:k] - s
            step = factor.solve(right)
            dz = -step[n:]
            ds = (wanted - s * dz[:k]) / z[:k] - s
            alpha = min(_longest(s, ds), _longest(z[:k], dz[:k]))
            if is_predictor:
                reached = (s + alpha * ds) @ (z[:k] + alpha * dz[:k]) / k
                wanted = (reached / mu) ** 3 * mu - ds * dz[:k]
        alpha *= 0.995
        d, s, z = d + alpha * step[:n], s + alpha * ds, z + alpha * dz
    return None
