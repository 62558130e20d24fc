"""The problems of Zhou and Chen, and of Lampariello and Sciandrone, that are not MGH's."""

import numpy as np
from numpy import cos, exp, sin

from .mgh import problem, rosenbrock, upto

# Biochemical oxygen demand against time in days, as Zhou and Chen give it.
BOD_DAYS = np.array([1, 2, 3, 4, 5, 7, 9, 11.0])
BOD_DEMAND = np.array([0.47, 0.74, 1.17, 1.42, 1.60, 1.84, 2.19, 2.17])


def bod():
    return problem([1, 0], lambda x: [x[0] * (1 - exp(x[1] * BOD_DAYS)) - BOD_DEMAND])


def para(psi):
    return problem([1, 1], lambda x: [x[0] - 2, (x[0] - 2 * psi) * x[1], x[1] + 1])


def hilbert(n, mu):
    H = 1 / (upto(n) + upto(n)[:, None] - 1)
    return problem(np.full(n, 10), lambda x: [H @ (x - 1) - 1e-4, mu**0.5 * x * x])


def fredholm(n, m, mu):
    s, t = (upto(n) - 0.5) / n, np.linspace(1, 2, m)
    target = np.expm1(t) / (2 * t)
    return problem(
        np.full(n, 0.1), lambda x: [exp(np.outer(t, x)) @ s / n - target, mu**0.5 * x * x]
    )


def trigo(n, m, rng):
    (a, b), e = rng.integers(-10, 11, (2, m, n)), rng.random(m)
    return problem(
        rng.uniform(-100, 0, n), lambda x: [(a @ sin(x) + b @ cos(x) - e) ** 2 - upto(m)]
    )


def sig(n, m, rng):
    powers, c = rng.integers(0, 4, (m, 8, n)), rng.uniform(-100, 100, (m, 8))
    e = rng.uniform(-10, 10, m)
    return problem(
        rng.uniform(-5, 5, n), lambda x: [np.einsum("ik,ik->i", c, (x**powers).prod(2)) - e]
    )


def miele_cantrell():
    return problem(
        [1, 2, 2, 2],
        lambda x: [
            (exp(x[0]) - x[1]) ** 2,
            10 * (x[1] - x[2]) ** 3,
            np.tan(x[2] - x[3]) ** 2,
            x[0] ** 4,
        ],
    )


def dixon():
    return problem(np.full(10, -2), lambda x: [1 - x[0], 1 - x[-1], x[:-1] ** 2 - x[1:]])


def collection(seed=0):
    rng = np.random.default_rng(seed)
    sizes = [(3, 6), (4, 20), (6, 12), (10, 50)]
    return {
        "bod": bod(),
        **{f"para {psi}": para(psi) for psi in (10, 100)},
        **{f"hilbert {mu}": hilbert(10, mu) for mu in (1, 1e-4)},
        **{f"fredholm {mu}": fredholm(10, 10, mu) for mu in (1, 1e-4)},
        **{f"trigo {n}x{m}": trigo(n, m, rng) for n, m in sizes},
        **{f"sig {n}x{m}": sig(n, m, rng) for n, m in sizes},
        **{f"rosenbrock {c:g}": rosenbrock(steepness=c**0.5) for c in (1e4, 1e6)},
        "extended rosenbrock 1e4": rosenbrock(10, steepness=100),
        "miele cantrell": miele_cantrell(),
        "dixon": dixon(),
    }
