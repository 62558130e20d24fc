"""SciPy's Rotation in a trace, against SciPy's own values and their differences."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from quasifit import least_squares
from quasifit._trace import Subject, Untraceable
from quasifit._trace.residuals import trace_residuals

RNG = np.random.default_rng(0)
KNOWN = Rotation.from_quat(RNG.normal(size=(4, 4)))
POINTS = RNG.normal(size=(4, 3))
SEQUENCES = ["".join(s) for s in product("xyz", repeat=3) if s[0] != s[1] != s[2]]
SEQUENCES += [s.upper() for s in SEQUENCES]


def four(x):
    return Rotation.from_rotvec(x.reshape(4, 3))


def one(x):
    return Rotation.from_rotvec(x[:3])


USES = {
    "matrix": lambda x: four(x).as_matrix(),
    "one matrix": lambda x: one(x).as_matrix(),
    "quaternion": lambda x: (four(x) * KNOWN).as_quat(),
    "canonical": lambda x: (KNOWN * four(x)).as_quat(canonical=True),
    "vector": lambda x: four(x).as_rotvec(),
    "degrees": lambda x: Rotation.from_rotvec(40 * x[:3], True).as_rotvec(degrees=True),
    "mrp": lambda x: Rotation.from_mrp(x.reshape(4, 3) / 2).inv().as_mrp(),
    "magnitude": lambda x: (KNOWN[0] * four(x)).magnitude(),
    "euler": lambda x: (four(x) * KNOWN[1]).as_euler("ZYX", degrees=True),
    "from quaternions": lambda x: Rotation.from_quat(
        x.reshape(3, 4) + 3 * np.eye(4)[3]
    ).as_rotvec(),
    "constructor": lambda x: Rotation(x[:4] + np.arange(4)).as_quat(),
    "from matrices": lambda x: Rotation.from_matrix(
        KNOWN.as_matrix() @ four(x).as_matrix()
    ).as_quat(),
    "from one angle": lambda x: Rotation.from_euler("y", x[0]).apply(POINTS),
    "from two angles": lambda x: Rotation.from_euler("ZX", x.reshape(6, 2)).as_quat(),
    "each to its own": lambda x: four(x).apply(POINTS),
    "all to one": lambda x: four(x).apply([1, 2, 3], inverse=True),
    "one to all": lambda x: one(x).apply(x.reshape(4, 3) + POINTS, inverse=True),
    "one to one": lambda x: one(x).apply(x[3:6] + 1),
    "known to traced": lambda x: KNOWN.inv().apply(x.reshape(4, 3)),
    "relative": lambda x: (four(x)[[0, 2, 2]].inv() * four(x)[1:]).as_rotvec(),
    "picked": lambda x: (four(x)[-1] * four(x)[np.arange(4) > 1]).as_matrix(),
    "loop": lambda x: [(a * b).apply(POINTS[0]) for a, b in zip(four(x), KNOWN, strict=True)],
    "power": lambda x: (four(x) ** 0.3 * four(x) ** -1).as_quat(),
    "joined": lambda x: Rotation.concatenate([KNOWN[0], four(x), one(x)]).as_quat(),
    "identity": lambda x: (Rotation.identity() * one(x)).apply(POINTS) * len(four(x)),
    "type": lambda x: x if isinstance(one(x), Rotation) and one(x).single else -x,
}


def assert_traces(use, x, is_sparse):
    def fun(x):
        return np.ravel(use(x))

    start = np.linspace(0.1, 1, 12)
    function = trace_residuals(Subject(fun, start), fun(start).size, 12 if is_sparse else None)
    slopes = np.column_stack([(fun(x + h) - fun(x - h)) / 2e-6 for h in 1e-6 * np.eye(12)])
    J = function.jacobian(x)
    assert_allclose(function.test_values(x), fun(x), atol=1e-12)
    assert_allclose(J.toarray() if is_sparse else J, slopes, atol=1e-7 * (1 + abs(slopes).max()))


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("size", [0, 1e-9, 0.005, 0.02, 2])
@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_values_and_slopes_from_the_identity_to_past_half_a_turn(use, size, is_sparse):
    assert_traces(use, size * np.random.default_rng(1).normal(size=12), is_sparse)


@pytest.mark.parametrize("seq", SEQUENCES)
def test_every_sequence_of_euler_angles(seq):
    def use(x):
        turned = Rotation.from_euler(seq, x.reshape(4, 3))
        return np.append(turned.as_quat(), (turned * KNOWN).as_euler(seq))

    assert_traces(use, 2 * np.random.default_rng(2).normal(size=12), True)


@pytest.mark.filterwarnings("ignore:Gimbal lock")
@pytest.mark.parametrize(
    ("seq", "second"),
    [*product(["xyz", "ZYX"], [np.pi / 2, -np.pi / 2]), *product(["zxz", "YXY"], [0, np.pi])],
)
def test_angles_in_a_gimbal_lock_are_scipys(seq, second):
    def fun(x):
        return Rotation.from_euler(seq, x).as_euler(seq)

    x = np.array([0.4, second, 0.9])
    assert_allclose(trace_residuals(Subject(fun, x + 0.1), 3).test_values(x), fun(x), atol=1e-7)


def test_a_rigid_motion_is_found_from_the_identity():
    moved = KNOWN[2].apply(POINTS) + 1
    result = least_squares(
        lambda x: (one(x).apply(POINTS) + x[3:] - moved).ravel(), np.zeros(6), engine="native"
    )
    assert (one(result.x) * KNOWN[2].inv()).magnitude() < 1e-10


def test_what_does_not_trace_is_named_and_changes_nothing():
    def store(x):
        turns = KNOWN
        turns[0] = one(x)
        return x

    before = KNOWN.as_quat()
    for fun, cause in ((lambda x: four(x).mean().as_quat(), "Rotation.mean"), (store, "a store")):
        with pytest.raises(Untraceable, match=cause):
            trace_residuals(Subject(fun, np.ones(12)), 4)
    assert np.array_equal(KNOWN.as_quat(), before)
