"""`minimize`: Zhou and Zhang's regularized BFGS and DFP methods for any smooth function."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._core.differences.jacobian import Differences
from .._core.driver import Solver
from .._core.problems.functions import PythonFunction, WithArguments, first_values
from .._core.problems.stored import ScalarProblem
from .._core.verdict.stopping import Thresholds
from .._intake import arguments as check
from .._intake.arguments import Vector
from .._solve.methods import MINIMIZERS, look_up, resolve_options
from .._solve.problems import SCHEMES
from .._solve.status import Status
from .results import Result, wrap_callback

# The status and message of SciPy's BFGS for each of ours.
_ENDINGS: dict[int, tuple[int, str]] = {
    Status.GTOL: (0, "Optimization terminated successfully."),
    Status.MAX_NFEV: (1, "Maximum number of iterations has been exceeded."),
    Status.STALLED: (2, "The function stopped decreasing before the gradient fell below `gtol`."),
    Status.BAD_JACOBIAN: (3, "The gradient is not finite."),
    Status.CALLBACK: (99, "`callback` raised `StopIteration`."),
}


class _ValueAndGradient:
    """Splits a function that returns both, calling it once for each point."""

    def __init__(self, both: Callable[[Vector], Any]) -> None:
        self.both = both
        self.x = self.g = np.empty(0)

    def value(self, x: Vector) -> Any:
        self.x = x.copy()
        f, self.g = self.both(x)
        return f

    def gradient(self, x: Vector) -> Any:
        if not np.array_equal(x, self.x):
            self.value(x)
        return self.g


def _from_scipy(keywords: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """The options among the keywords that scipy.optimize.minimize passes to a custom method, which
    must accept any."""
    for name in ("hess", "hessp"):
        keywords.pop(name, None)
    bounds, constraints = keywords.pop("bounds", None), keywords.pop("constraints", None)
    if bounds is not None or constraints:
        raise ValueError("quasifit.minimize takes neither `bounds` nor `constraints`.")
    if unknown := [
        key
        for key, value in keywords.items()
        if key not in known and value is not None and value is not False
    ]:
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3
        )
    return {key: value for key, value in keywords.items() if key in known}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str = "r-bfgs",
    jac: Callable[..., ArrayLike] | str | bool | None = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **scipy_keywords: Any,
) -> OptimizeResult:
    """Minimize a smooth function without constraints, of variables that are of order 1.

    It also serves as a custom method: ``scipy.optimize.minimize(f, x0, method=quasifit.minimize)``,
    where ``options={"method": "r-dfp"}`` chooses the update.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number.
    x0 : array_like, shape (n,)
        The start.
    args : tuple
        Further arguments for `fun` and `jac`.
    method : {"r-bfgs", "r-dfp"}
        Zhou and Zhang's regularized quasi-Newton method, with the BFGS or the DFP update.
    jac : callable, True, or {"2-point", "3-point", "cs"}, optional
        The gradient; True if `fun` returns it after the value. Central differences by default.
    tol : float, optional
        The default of the option ``gtol``.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``; it may raise StopIteration.
    options : dict, optional
        ``gtol`` (1e-6, on the gradient's Euclidean norm), ``maxiter`` (10,000), ``disp``, and the
        method's parameters ``M``, ``eps1``, ``eps2``, ``power``, ``beta``, ``delta`` and ``rho``.
    **scipy_keywords
        What SciPy passes to a custom method. Bounds and constraints are refused.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x``, ``fun``, ``jac``, ``nit``, ``nfev``, ``njev``, ``status``, ``success``, ``message``
        and ``method``. ``status`` is 0 on success, as for SciPy's BFGS.

    Examples
    --------
    >>> import numpy as np
    >>> import quasifit
    >>> result = quasifit.minimize(lambda x: np.cosh(x[0] - 1) + (x[1] - 2) ** 2, [0, 0])
    >>> result.x.round(4)
    array([1., 2.])
    """
    x = check.starting_point(x0, "x0")
    recipe = look_up(method, MINIMIZERS)
    known = ("gtol", "maxiter", "disp", *recipe.options)
    given = {**_from_scipy(scipy_keywords, known), **(options or {})}
    gtol = check.tolerance(given.pop("gtol", 1e-6 if tol is None else tol), "gtol")
    maxiter = given.pop("maxiter", None)
    maxiter = 0 if maxiter == 0 else check.evaluation_limit(maxiter, "maxiter") or 10_000
    disp = given.pop("disp", False)
    chosen = resolve_options(method, recipe, given, "options")
    rule = recipe.paper_rule if chosen.stop == "paper" else {"gradient": gtol, "decrease": 0.0}

    args = args if isinstance(args, tuple) else (args,)
    value: Callable[..., Any] = WithArguments(check.function(fun, "fun"), args, None)
    gradient: Any
    if jac is True:
        both = _ValueAndGradient(value)
        value, gradient = both.value, both.gradient
    elif callable(jac):
        gradient = WithArguments(jac, args, None)
    else:
        gradient = Differences(check.one_of(jac or "3-point", "jac", SCHEMES))
    first = first_values(value(x.copy()), "fun")
    if first.size != 1:
        raise ValueError(f"`fun` must return one number, but returned shape {first.shape}.")
    function = PythonFunction(value, x.size, first, "fun")
    problem = ScalarProblem(function, gradient)

    report = None if callback is None else wrap_callback(callback)

    def observer(solver: Solver) -> bool:
        if report is None or solver.nit == 0:
            return False
        return report(OptimizeResult(x=solver.x, fun=solver.cost, nit=solver.nit))

    assert recipe.search is not None
    stop = Thresholds(**{**rule, "iterations": maxiter})
    solver = Solver(
        problem, recipe.curvature(chosen), recipe.search(chosen), stop, 2**62, None, observer
    )
    ending = solver.run(x)
    if ending == Status.BAD_START or (ending == Status.BAD_JACOBIAN and solver.nit == 0):
        raise ValueError("`fun` or its gradient is not finite at `x0`.")
    status, message = _ENDINGS[ending]
    if disp:
        print(f"{message} Value {solver.cost:g} after {solver.nit} iterations.")
    return Result(
        {"_method": method},
        x=solver.x,
        fun=solver.cost,
        jac=solver.gradient,
        nit=solver.nit,
        nfev=function.calls,
        njev=problem.njev,
        status=status,
        success=status == 0,
        message=message,
    )
