"""`leastsq`, with SciPy's interface, and the MINPACK-style outputs that `curve_fit` shares."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.differences.jacobian import Differences
from .._core.linalg.minpack import minpack_factors
from .._core.problems.functions import PythonFunction, WithArguments, first_values, real_array
from .._core.problems.stored import DenseProblem
from .._intake import arguments as check
from .._intake.arguments import Vector
from .._solve.problems import check_start, is_refuted, run
from .._solve.settings import Settings
from .._solve.status import MESSAGES, Status
from .results import warn_of_doubts

_IER: dict[int, int] = {
    Status.FTOL: 1,
    Status.XTOL: 2,
    Status.FTOL_AND_XTOL: 3,
    Status.GTOL: 4,
    Status.MAX_NFEV: 5,
}


def minpack_ending(status: int, settings: Settings) -> tuple[str, int]:
    """MINPACK's message and `ier` for a status; 6 for a stall."""
    if status == Status.MAX_NFEV:
        return f"Number of calls to function has reached maxfev = {settings.max_nfev}.", 5
    return MESSAGES[status], _IER.get(status, 6)


def _covariance_at_a_bound(
    fun: Callable[[Vector], Any],
    x: Vector,
    x0: Vector,
    r: Vector,
    J: np.ndarray,
    given: np.ndarray | None,
) -> np.ndarray | None:
    """lmfit imposes a bound by folding a parameter there, and astropy by clipping it, which makes
    its column of J zero. MINPACK still sees a slope, in its one-sided difference or the `given`
    Jacobian, and they rely on the covariance from that. None if J is singular even so."""
    flat = np.flatnonzero(~J.any(axis=0))
    for j in flat:
        step = np.zeros(x.size)
        step[j] = 1e-4 * (max(abs(x[j]), abs(x0[j])) or 1)
        J[:, j] = (np.ravel(fun(x + step)) - r) / step[j] if given is None else given[:, j]
    lengths = np.linalg.norm(J, axis=0)
    if not (flat.size and ((lengths > 0) & (lengths < np.inf)).all()):
        return None
    _, s, Vt = np.linalg.svd(J / lengths, full_matrices=False)
    root = Vt.T / s / lengths[:, None] if s[-1] > 1e-6 * s[0] else None
    return None if root is None else root @ root.T


def _nothing_to_vary(output: Any) -> tuple[Any, ...]:
    """What MINPACK answers when lmfit has fixed every parameter."""
    r = first_values(output, "func").astype(float).ravel()
    info = {"fvec": r, "nfev": 0, **minpack_factors(np.empty((r.size, 0)), r)}
    return np.empty(0), None, info, "Improper input parameters.", 0


def leastsq(
    func: Callable[..., ArrayLike],
    x0: ArrayLike,
    args: Any = (),
    Dfun: Callable[..., ArrayLike] | None = None,
    full_output: bool = False,
    col_deriv: bool = False,
    ftol: float = 1.49012e-8,
    xtol: float = 1.49012e-8,
    gtol: float = 0.0,
    maxfev: int = 0,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: ArrayLike | None = None,
) -> tuple[Any, ...]:
    """Minimize ``sum(func(x)**2)``. It takes the place of `scipy.optimize.leastsq`.

    New code should use `least_squares`, which runs the same method and also takes bounds.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` returns the residuals, at least as many as there are unknowns.
    x0 : array_like
        The start.
    args : tuple
        Further arguments for `func` and `Dfun`.
    Dfun : callable, optional
        It returns the Jacobian, with a row for each residual. By default differences are taken.
    full_output : bool
        Whether to return ``(x, cov_x, infodict, mesg, ier)`` in place of ``(x, ier)``.
    col_deriv : bool
        Whether `Dfun` returns a column for each residual instead.
    ftol, xtol, gtol : float
        The tolerances on the relative fall of the cost, on the relative step, and on the cosine
        between the residuals and the Jacobian's columns.
    maxfev : int
        The most calls of `func`; 0 chooses a limit.
    epsfcn : float, optional
        The relative error of `func`, from which the steps for differences start.
    factor : float
        It sets the longest first step: 100 allows one about as long as `x0`.
    diag : sequence, optional
        A positive scale factor for each unknown.

    Returns
    -------
    x : ndarray
        The solution, or the last point if the fit failed.
    cov_x : ndarray or None
        With `full_output`: ``inv(J.T @ J)``, or None if that is singular. Multiply it by the
        variance of the residuals to get the covariance.
    infodict : dict
        With `full_output`: ``nfev``, the residuals ``fvec``, and J's QR factorization as ``fjac``,
        ``ipvt`` and ``qtf``.
    mesg : str
        With `full_output`: how the fit ended.
    ier : int
        1 to 4 is success, 5 means that `maxfev` ran out, and 6 that the fit stalled or ran away.

    Examples
    --------
    >>> import quasifit
    >>> x, ier = quasifit.leastsq(lambda x: [x[0] ** 2 - 4, x[0] - x[1]], [1, 0])
    >>> x.round(6)
    array([2., 2.])
    """
    args = args if isinstance(args, tuple) else (args,)
    if full_output and not np.size(x0):
        return _nothing_to_vary(check.function(func, "func")(np.empty(0), *args))
    x = check.starting_point(x0, "x0", flatten=True)
    n = x.size
    limit = check.evaluation_limit(maxfev or None, "maxfev")
    settings = Settings(n, "lm", None, ftol, xtol, gtol, limit)
    settings.set_minpack(epsfcn, factor, diag)
    settings.count_differences = settings.polishes = True
    if limit is None and Dfun is None:
        settings.max_nfev = max(400 * (n + 1), 2000)

    fun = check.function(func, "func")
    fun = WithArguments(fun, args, None) if args else fun
    first = first_values(fun(x.copy()), "func")
    m = first.size
    if n > m:
        raise TypeError(
            f"Improper input: func input vector length N={n} must not exceed func output vector "
            f"length M={m}"
        )
    function = PythonFunction(fun, n, first, "func", eps=settings.noise)

    def jacobian(point: Vector) -> np.ndarray:
        J = real_array(check.function(Dfun, "Dfun")(point, *args), "Dfun")
        expected = (n, m) if col_deriv else (m, n)
        if J.shape != expected and not (n == 1 and J.size == m):
            raise TypeError(
                "leastsq: there is a mismatch between the input and output shape of the 'Dfun' "
                f"argument. Shape should be {expected} but it is {J.shape}."
            )
        return J.reshape(expected).T if col_deriv else J.reshape(expected)

    has_jacobian = Dfun is not None
    problem = DenseProblem(function, jacobian if has_jacobian else Differences())
    solver, status = run(problem, x, None, None, settings)
    check_start(solver, status)
    is_wrong = (
        full_output and has_jacobian and is_refuted("Dfun", problem.jacobian(), function, solver)
    )
    if is_wrong:
        problem = DenseProblem(function, Differences())
        solver, status = run(problem, x, None, None, settings)
    if status > 0:
        solver.polish(bool(full_output))
    warn_of_doubts(solver, status)
    message, ier = minpack_ending(status, settings)
    if not full_output:
        if status <= 0:
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return solver.x, ier

    r = solver.residuals
    info = {"fvec": r, "nfev": function.calls, **minpack_factors(problem.jacobian(), r)}
    if has_jacobian:
        info["njev"] = problem.njev
    cov_x, undetermined = solver.covariance(m, True) if status > 0 else (None, 0)
    if undetermined and has_jacobian and not is_wrong:
        cov_x = None
    elif undetermined:
        slopes = jacobian(solver.x.copy()) if is_wrong else None
        cov_x = _covariance_at_a_bound(fun, solver.x, x, r, problem.jacobian(), slopes)
    return solver.x, cov_x, info, message, ier
