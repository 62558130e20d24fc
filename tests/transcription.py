"""The published methods in plain NumPy, formula by formula, to compare the compiled ones with."""

import numpy as np
from numpy import outer, sqrt
from numpy.linalg import eigh, eigvalsh, norm, pinv, solve

EPS = np.finfo(float).eps


def broyden(B, s, z, phi):
    w = B @ s
    v = w / (s @ w) - z / (s @ z)
    return B - outer(w, w) / (s @ w) + outer(z, z) / (s @ z) + phi * (s @ w) * outer(v, v)


def correction(N, s, z, phi):
    K = N.T @ N
    u = solve(K, z) if phi else 0 * z
    t = 1 / sqrt((1 - phi) * (s @ z) / (s @ K @ s) + phi * (z @ u) / (s @ z))
    first = outer(N @ s / (s @ K @ s), t * z - K @ s)
    return (1 - sqrt(phi)) * first + sqrt(phi) * outer(N @ (t * u - s), z / (s @ z))


def dgw_sizing(A, s, q):
    return min(1, abs(s @ q / (s @ A @ s))) if s @ A @ s else 1


def dgw_update(W, s, q, y):
    W = dgw_sizing(W, s, q) * W
    e = q - W @ s
    if s @ y <= 1e-8 * norm(s) * norm(y):
        return W
    return W + (outer(e, y) + outer(y, e)) / (s @ y) - (e @ s) * outer(y, y) / (s @ y) ** 2


def bunch_parlett(A):
    rest, columns, pivots = np.ones(len(A), bool), [], []
    while rest.any():
        size = abs(A) * outer(rest, rest)
        block = [np.where(rest, size.diagonal(), -1).argmax()]
        if size[block[0], block[0]] < (1 + sqrt(17)) / 8 * size.max():
            block = list(np.unravel_index(size.argmax(), A.shape))
        w, Q = eigh(A[np.ix_(block, block)])
        G = A[:, block] @ Q / w * rest[:, None]
        A, rest[block] = A - G * w @ G.T, False
        columns.append(G)
        pivots.extend(w)
    return np.hstack(columns), np.array(pivots)


def curved_direction(J, W, g, theta):
    c = sqrt((J * J).sum(0) + abs(W.diagonal()))
    G, w = bunch_parlett((J.T @ J + W) / outer(c, c))
    floor = len(g) * EPS * abs(w).max()
    a, h, j = np.maximum(abs(w), floor), solve(G, g / c), w.argmin()
    v = -h / a
    if w[j] < -floor:
        v[j] -= np.sign(h[j]) * theta * sqrt(-h @ v / a[j])
    return solve(G.T, v) / c


def regularized(B, g):
    large = norm(B) > max(1e4, 1 / norm(g))
    return -solve(B + (1e-8 * norm(B) if large else norm(g)) * np.eye(len(g)), g), large


def armijo(f, x, d, slope, expand=False):
    a = 1.0
    while not f(x + a * d) <= f(x) + 0.1 * a * slope:
        a /= 2
    while expand and a >= 1 and f(x + 2 * a * d) <= f(x + a * d) + 0.2 * a * slope:
        a *= 2
    return a


def nonmonotone(f, x, d, slope, ceiling, gamma):
    a = 1.0
    while not f(x + a * d) <= ceiling - gamma * a**2 * norm(d) ** 3:
        bend = 2 * (f(x + a * d) - f(x) - a * slope)
        a *= (
            0.1
            if not np.isfinite(bend)
            else 0.5
            if bend <= 0
            else np.clip(-a * slope / bend, 0.1, 0.5)
        )
    return a


def iterates(
    method, problem, phi=0, sizing=None, p=20, criterion=True, M=10, gamma=1e-4, theta=0.5
):
    """Yield x1, x2, ... for as long as they are asked for."""

    def f(x):
        return 0.5 * np.sum(problem.fun(x) ** 2)

    x = problem.x0
    r, J = problem.fun(x), problem.jac(x)
    eye = np.eye(len(x))
    L, A = 0 * J, 1e-4 * norm(r) * eye * (method == "gn-sbfgs")
    B = J.T @ J + 1e-4 * norm(r) * eye
    history, i, a, slow = [], 1, 1, False
    while True:
        g, gauss_newton, large = J.T @ r, -pinv(J, max(J.shape) * EPS) @ r, False
        history.append(f(x))
        if method.startswith("r-"):
            d, large = regularized((J + L).T @ (J + L), g)
        elif method in ("fbfgs", "sfbfgs", "f-broyden", "sz-broyden"):
            d = -solve((J + L).T @ (J + L), g) if L.any() else gauss_newton
        elif method in ("s-broyden", "dgw"):
            usable = A.any() and eigvalsh(J.T @ J + A)[0] > 0
            d = -solve(J.T @ J + A, g) if usable else gauss_newton
        elif method == "negative-curvature":
            d = curved_direction(J, A, g, theta) if slow else gauss_newton
        elif method == "nmgn":
            pure = p > 1 and (i == 1 or (i < p and (not criterion or a == 1)))
            d = gauss_newton if pure else -solve(J.T @ J + min(1, norm(g)) * eye, g)
            i = i + 1 if pure else 1
        elif method in ("gn", "lm-armijo"):
            d = gauss_newton if method == "gn" else -solve(J.T @ J + norm(g) * eye, g)
        else:
            d = -solve(B, g)
        if method == "nmgn":
            a = nonmonotone(f, x, d, g @ d, max(history[-M - 1 :]), gamma)
        else:
            a = armijo(f, x, d, g @ d, large)
        s = (x + a * d) - x
        x, r_old, J_old = x + a * d, r, J
        yield x

        r, J = problem.fun(x), problem.jac(x)
        q, C, c = (J - J_old).T @ r, J.T @ J, norm(r) / norm(r_old)
        z, damped, slow = q + C @ s, C + norm(r) * eye, 1 - c * c < 0.2
        if method.endswith("sfbfgs"):
            L, z = c * c * L, c * q + C @ s
        if method.endswith("fbfgs") or method == "f-broyden":
            L = L + correction(J + L, s, z, phi) if s @ z >= 1e-20 else 0 * L
        elif method == "sz-broyden":
            P, b = np.eye(len(r)) - outer(r, r) / (r @ r), J.T @ r / norm(r)
            z, N = z - (b @ s) * b, P @ (J + L)
            full_rank = len(r) > len(x) and np.linalg.cond(N) < 1e7
            L = P @ L + correction(N, s, z, phi * full_rank) if s @ z >= 1e-20 else 0 * L
        elif method == "s-broyden":
            k = {None: 1, "biggs": r @ r_old / (r_old @ r_old), "dgw": dgw_sizing(A, s, q)}[sizing]
            base = C + k * A if eigvalsh(C + k * A)[0] > 0 else C
            A = broyden(base, s, z, phi) - C if s @ z >= 1e-20 else 0 * A
        elif method in ("dgw", "negative-curvature"):
            A = dgw_update(A, s, q, J.T @ r - g)
        elif method == "gn-sbfgs" and c * q @ s >= 1e-6 * (s @ s):
            A = broyden(A, s, c * q, 0)
            B = C + A
        elif method == "fletcher-xu" and slow and s @ z > 0:
            B = broyden(B, s, z, 0)
        else:
            B = damped


def minimizer_iterates(f, gradient, x, phi):
    B, g = np.eye(len(x)), gradient(x)
    while True:
        d, large = regularized(B, g)
        s = armijo(f, x, d, g @ d, large) * d
        x, y = x + s, gradient(x + s) - g
        yield x
        g = g + y
        if s @ y > 1e-8 * norm(s) * norm(y):
            B = broyden(B, s, y, phi)
