"""How to solve, as opposed to what: checked once, then used to build solvers."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._core.curvature.curvature import Curvature
from .._core.driver import Solver
from .._core.linalg.iterative import IterativeSystem
from .._core.linalg.sparse_system import SparseSystem
from .._core.problems.losses import Loss, PythonLoss
from .._core.problems.problem import Problem
from .._core.problems.sparse import SparseProblem
from .._core.problems.tape import Tape
from .._core.search.trust_region import TrustRegion
from .._core.verdict.background import Background
from .._core.verdict.stopping import Thresholds, Tolerances
from .._intake import arguments as check
from .._intake.constraints import Constraint
from .methods import DEFAULT, DEFAULT_OPTIONS, METHODS, look_up, resolve_options

LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan")
_LSMR_OPTIONS = ("atol", "btol", "conlim", "maxiter", "show", "x0", "damp", "regularize")


class Settings:
    """The class attributes are the defaults of the rarer settings."""

    loss: str | Callable[..., Any] = "linear"
    f_scale = 1.0
    x_scale: check.Vector | None = None
    first_radius = 1.0
    diff_step: check.Vector | None = None
    noise = 0.0  # the relative error of the function's values, if the user knows it
    count_differences = False  # toward max_nfev
    for_errors = False  # whether a covariance will be reported
    has_sandwich = False  # whether a robust loss's errors are Huber's, and not SciPy's
    has_limit = False  # whether the user gave max_nfev
    hurries = False  # whether hopeless fits are many
    significance: float | None = None  # of the test for a signal, if there is one
    polishes = False  # whether the caller takes a last step, which needs no test
    constraints: tuple[Constraint, ...] = ()  # of least_squares; a curve's are in its task
    workers: Callable[..., Any] | None = None
    tr_solver: str | None = None
    jac_sparsity: Any = None
    sparse_type: type | None = None  # in which to report J, once it is known to be sparse
    refuses_operator = False  # as SciPy does with x_scale="jac"
    cg_tolerance = 1e-6
    cg_iterations = 0
    patience = 1e-5  # the share of a residual's variance that is not worth following a runaway for

    def __init__(
        self,
        n: int,
        method: str = "auto",
        method_options: Mapping[str, Any] | None = None,
        ftol: float | None = 1e-8,
        xtol: float | None = 1e-8,
        gtol: float | None = 1e-8,
        max_nfev: int | None = None,
    ) -> None:
        self.n = n
        self.method = method
        recipe = look_up(method)
        self.is_default = recipe is DEFAULT
        self.options = (
            DEFAULT_OPTIONS
            if self.is_default and method_options is None
            else resolve_options(method, recipe, method_options)
        )
        self.ftol = check.tolerance(ftol, "ftol")
        self.xtol = check.tolerance(xtol, "xtol")
        self.gtol = check.tolerance(gtol, "gtol")
        self.paper_stop = not self.is_default and self.options.stop == "paper"
        self.has_limit = max_nfev is not None
        self.max_nfev = check.evaluation_limit(max_nfev, "max_nfev") or (
            max(1000, 200 * n)
            if self.is_default
            else 10**9
            if self.paper_stop
            else 10_000 + 200 * n
        )

    def set_loss(self, loss: Any, f_scale: Any, estimator: str = "squares") -> None:
        if not callable(loss) and not (isinstance(loss, str) and loss in LOSSES):
            raise ValueError(f"`loss` must be one of {list(LOSSES)} or a callable, not {loss!r}.")
        if loss != "linear":
            if self.method == "lm":
                raise ValueError("method='lm' supports only 'linear' loss function.")
            self.loss, self.f_scale = loss, float(check.positive_vector(f_scale, 1, "f_scale")[0])
        if check.one_of(estimator, "estimator", ("squares", "poisson")) == "poisson":
            if loss != "linear":
                raise ValueError("estimator='poisson' cannot be combined with a robust `loss`.")
            self.loss = "poisson"

    def set_scales(self, x_scale: Any, diff_step: Any) -> None:
        self.refuses_operator = isinstance(x_scale, str) and x_scale == "jac"
        if x_scale is not None and not self.refuses_operator:
            self.x_scale = check.positive_vector(x_scale, self.n, "x_scale", "'jac' or ")
        if diff_step is not None:
            steps = abs(check.floats(diff_step, "diff_step"))
            # A step of 0 asks for the default, and so does one too small to change x.
            steps = steps.squeeze() + 1e-300
            self.diff_step = check.positive_vector(steps, self.n, "diff_step")

    def set_minpack(self, epsfcn: Any, factor: Any, diag: Any) -> None:
        self.noise = min(check.tolerance(epsfcn, "epsfcn"), 0.1)
        if not (isinstance(factor, int) and factor == 100):
            self.first_radius = float(check.positive_vector(factor, 1, "factor")[0]) / 100
        if diag is not None:
            self.x_scale = 1 / check.positive_vector(diag, self.n, "diag")

    def set_large(self, tr_solver: Any, tr_options: Any, jac_sparsity: Any) -> None:
        self.tr_solver = check.one_of(tr_solver, "tr_solver", (None, "exact", "lsmr"))
        self.jac_sparsity = jac_sparsity
        if not tr_options or tr_solver == "exact":
            return
        for key in tr_options:
            if key not in _LSMR_OPTIONS and (tr_solver or jac_sparsity is not None):
                raise TypeError(f"`tr_options` has {key!r}; the options are {_LSMR_OPTIONS}.")
        asked = [
            check.tolerance(tr_options[key], key) for key in ("atol", "btol") if key in tr_options
        ]
        self.cg_tolerance = min(max(min(asked, default=self.cg_tolerance), 1e-14), 1e-4)
        self.cg_iterations = check.evaluation_limit(tr_options.get("maxiter"), "maxiter") or 0

    @property
    def is_robust(self) -> bool:
        return self.loss not in ("linear", "poisson")

    def knows_noise(self, absolute_sigma: object) -> bool:
        """Whether errors go by the stated noise. Counts give their own, and a sandwich takes the
        size of the noise from the residuals."""
        is_sandwich = self.has_sandwich and self.is_robust
        return self.loss == "poisson" or (bool(absolute_sigma) and not is_sandwich)

    def changed(self, **settings: object) -> "Settings":
        """A copy with other values. Fits share their settings, which so never change in place."""
        other = copy.copy(self)
        vars(other).update(settings)
        return other

    def make_loss(self, m: int) -> Loss | None:
        if isinstance(self.loss, str):
            return (
                None if self.loss == "linear" else Loss(self.loss, self.f_scale, self.has_sandwich)
            )
        return PythonLoss(self.loss, self.f_scale, m, self.has_sandwich)

    def make_background(
        self, m: int, absolute_sigma: bool, tape: Tape | None, fixed: np.ndarray
    ) -> Background | None:
        """The test for a signal, where it applies. It tells a line, which may well be flat, by its
        constant J. But the weights of counts change J too, so for those a tape must tell."""
        counts = self.loss == "poisson"
        if self.significance is None or not self.is_default:
            return None
        if self.loss != "linear" and not (counts and tape and not tape.is_linear(fixed)):
            return None
        return Background(m, self.significance, counts, absolute_sigma)

    def _iterative_system(self, problem: Problem, wants_cg: bool) -> IterativeSystem:
        # A line search takes the direction as it comes, so that must be more accurate.
        tolerance = self.cg_tolerance * (1 if self.is_default else 1e-3)
        may_factor = isinstance(problem, SparseProblem) and not wants_cg
        return (SparseSystem if may_factor else IterativeSystem)(tolerance, self.cg_iterations)

    def solver(
        self,
        problem: Problem,
        observer: Callable[[Solver], bool] | None = None,
        background: Background | None = None,
    ) -> Solver:
        recipe, options, is_dense = METHODS[self.method], self.options, problem.dense
        curvature, system = recipe.curvature(options), None
        wants_cg = not self.is_default and getattr(options, "solver", None) == "cg"
        if wants_cg or not is_dense:
            system = self._iterative_system(problem, wants_cg)
            if self.is_default:
                curvature = Curvature()
            elif not curvature.matrix_free:
                raise ValueError(
                    f"Method {self.method!r} keeps a dense matrix, so it cannot use a sparse or "
                    "matrix-free Jacobian. Use 'auto' or 'nmgn'."
                )
        if recipe.search:
            search = recipe.search(options)
        else:
            has_secant = not (is_dense and curvature.matrix_free)
            search = TrustRegion(self.x_scale, self.first_radius, has_secant)
        return Solver(
            problem,
            curvature,
            search,
            Thresholds(**recipe.paper_rule)
            if self.paper_stop
            else Tolerances(self.ftol, self.xtol, self.gtol, self.polishes),
            self.max_nfev,
            system,
            observer,
            self.method == "dogbox",
            self.patience,
            self.for_errors,
            self.hurries,
            background,
        )


class CurveSettings(Settings):
    for_errors = True
    patience = 1e-3


class ProblemSettings(Settings):
    """For a batch of residual functions, which may have fewer residuals than unknowns."""

    for_errors = has_sandwich = True


class BatchSettings(CurveSettings):
    """Infinity is then well inside a runaway parameter's confidence interval."""

    patience = 0.2
    hurries = has_sandwich = True
