import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import quasifit


@pytest.mark.parametrize("jac", [None, "2-point", "cs", rosen_der])
@pytest.mark.parametrize("method", ["r-bfgs", "r-dfp"])
def test_finds_the_minimum(method, jac):
    result = quasifit.minimize(rosen, [-1.2, 1], method=method, jac=jac)
    assert (result.success, result.status, result.method) == (True, 0, method)
    assert_allclose(result.x, 1, atol=1e-5)


def test_takes_arguments_a_joint_gradient_and_negative_values():
    def both(x, centre):
        return np.cosh(x - centre).sum() - 100, np.sinh(x - centre)

    result = quasifit.minimize(both, np.zeros(40), (np.linspace(-2, 2, 40),), jac=True)
    assert result.success
    assert result.fun == pytest.approx(-60)
    assert_allclose(result.x, np.linspace(-2, 2, 40), atol=1e-6)


def test_is_a_custom_method_of_scipy():
    seen = []
    result = scipy.optimize.minimize(
        rosen, [-1.2, 1], method=quasifit.minimize, jac=rosen_der, tol=1e-9, callback=seen.append,
        options={"method": "r-dfp", "maxiter": 50_000},
    )  # fmt: skip
    assert (result.success, result.method, len(seen)) == (True, "r-dfp", result.nit)
    assert np.linalg.norm(result.jac) <= 1e-9
    with pytest.raises(ValueError, match="bounds"):
        scipy.optimize.minimize(rosen, [0, 0], method=quasifit.minimize, bounds=[(0, 1)] * 2)


def test_failures_are_reported():
    assert quasifit.minimize(rosen, [-1.2, 1], options={"maxiter": 3}).status == 1
    assert quasifit.minimize(rosen, [-1.2, 1], jac=lambda x: -rosen_der(x)).status == 2
    assert not quasifit.minimize(lambda x: x[0], [0.0]).success


def test_callback_can_stop_it():
    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        raise StopIteration

    result = quasifit.minimize(rosen, [-1.2, 1], callback=stop)
    assert (result.nit, result.status) == (1, 99)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"fun": lambda x: x}, "one number"),
        ({"fun": lambda x: np.nan}, "not finite"),
        ({"method": "bfgs"}, "r-bfgs"),
        ({"options": {"eps": 1}}, "eps1"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        quasifit.minimize(**{"fun": rosen, "x0": [0.0, 0.0], **arguments})
