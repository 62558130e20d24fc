"""Fitting one curve: on a tape where that gives the same answer, else by calling the model."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._core.differences.jacobian import Differences
from .._core.driver import Solver, interior
from .._core.problems.functions import PythonFunction, rounding_error
from .._core.problems.model import Model, copied
from .._core.problems.stored import DenseProblem
from .._core.problems.tape import Tape, TapeCurve, TapeProblem
from .._intake.arguments import Vector
from .._intake.data import Data, both_parts
from .._intake.signature import Signature
from .._solve.problems import Observer, run, solve_traced, start_fault
from .._solve.readings import cost
from .._solve.settings import Settings
from .._starts.residuals import flat_cost
from .._trace import Subject, Untraceable, is_plainly_pure, trace
from .._trace.checks import holds_after_fit
from .._trace.economy import is_dear
from .._trace.ode.system import MOST_STEPS
from .conduct import Conduct
from .policy import AS_NEEDED, NO_SEARCH, Wish, can_search, is_worse_than_flat

ENGINES = ("auto", "native", "python")
# Of the squared differences of residuals to their squares. It is about 2 for noise.
_LEAST_ROUGHNESS = 0.7
MISMATCH = "something that gives other values when traced"


def mismatch(tape: Tape | None) -> Untraceable:
    if tape is None or tape.graph.solutions is None:
        return Untraceable(MISMATCH)
    return Untraceable(
        f"{MISMATCH}, such as a pulse that SciPy's solver misses, or an equation that takes over "
        f"{MOST_STEPS:,} steps"
    )


def cannot_trace(cause: Exception | str) -> ValueError:
    return ValueError(f"engine='native' cannot trace `f`, because it uses {cause}.")


class Residuals:
    """The weighted misfit as a function of the parameters; complex data count twice."""

    def __init__(self, model: Model, data: Data, is_complex: bool) -> None:
        self.model, self.data, self.is_complex = model, data, is_complex

    def __call__(self, p: np.ndarray) -> np.ndarray:
        return self.of(self.model(p))

    def of(self, values: np.ndarray) -> np.ndarray:
        return self.weighted((values - self.data.y).ravel())

    def weighted(self, rows: np.ndarray) -> np.ndarray:
        rows = self.data.whiten(rows)
        return np.concatenate([rows.real, rows.imag]) if self.is_complex else rows


class CurveFit:
    """One fit. Afterwards `solver` and `status` say how it went, and `engine` what ran."""

    solver: Solver
    status: int
    engine = "python"
    curve: TapeCurve | None = None
    tape: Tape | None = None
    traced_at: Vector
    searched: str | None = None  # "found" if a search gave the result, "kept" if it did not
    has_rival = False  # whether it met another minimum that is about as good
    nfev = njev = 0  # in all
    points = 0
    is_clear = False  # whether it is already known not to miss the data
    is_hurried = True  # unless a search is likely, which a tape repays many times
    searches_tape = False  # whether `tape` has passed its checks
    trusts_equations = False  # as when an earlier fit has checked their trace
    has_bad_start = False  # which `run` raises as a ValueError

    def __init__(
        self,
        f: Callable[..., Any],
        data: Data,
        lower: Vector | None,
        upper: Vector | None,
        settings: Settings,
    ) -> None:
        self.f, self.data, self.settings = f, data, settings
        self.lower, self.upper = lower, upper
        self.model = Model(f, data.x, data.y)

    def run(
        self,
        p0: Vector,
        engine: str,
        jac: str | Callable[..., Any] | None = None,
        observer: Observer | None = None,
        wish: Wish = NO_SEARCH,
    ) -> "CurveFit":
        if wish is AS_NEEDED:  # the common case, kept short
            self.descend(p0, engine, jac, observer)
            if self.status > 0 and not (self.solver.has_idle_parameter or self.misses_the_data()):
                self.is_clear = True
                return self
            Conduct(self, p0, wish, engine, jac, observer).consider_search()
        elif can_search(self, wish, observer):
            Conduct(self, p0, wish, engine, jac, observer).descend_and_search()
        else:
            self.descend(p0, engine, jac, observer)
        if self.status < 0 and (fault := start_fault(self.solver, self.status, self._place)):
            self._refuse_start(fault)
        return self

    def again(self, settings: Settings) -> "CurveFit":
        """Another fit of the same curve, with the tape if that was searched."""
        other = CurveFit(self.f, self.data, self.lower, self.upper, settings)
        other.is_hurried = self.is_hurried
        if self.searches_tape:
            other.tape, other.traced_at = self.tape, self.traced_at
        return other

    def trace_for_search(self, p0: Vector) -> None:
        """A search repays a trace that one fit does not."""
        self.is_hurried, self.tape = False, None
        if self.lower is not None:
            p0 = interior(p0, self.lower, self.upper)
        with suppress(Untraceable):
            self._trace(p0, None, "auto")
            assert self.tape is not None and self.curve is not None
            # Where a solver fails it returns anything. The fit from what is found checks its tape.
            self.searches_tape = self.tape.graph.solutions is not None or (
                self.curve.reproduces(p0, self.real_values(p0)) and self._holds(self.solver)
            )

    def descend(self, p0: Vector, engine: str, jac: Any, observer: Observer | None) -> None:
        data, self.engine, self.searches_tape = self.data, "python", False
        if self.lower is not None and self.settings.method != "dogbox":
            p0 = interior(p0, self.lower, self.upper)
        may_trace = engine == "native" or (engine == "auto" and jac is None)
        is_known = may_trace and (is_plainly_pure(self.f) or is_dear(self.f))
        if is_known and self._descend_at_once(p0, engine, observer):
            return
        values: Any = self._first_values(p0)
        if values.shape != data.y.shape:
            data.y = np.full(values.shape, data.y.item())
            data.w = None if data.w is None else np.full(values.size, data.w.item())
        self._count_points()
        if values.dtype.kind == "c" and not self.is_complex:
            self._refuse_start("`f` is complex in the initial point, but `ydata` is real.")
        if may_trace:
            try:
                self._trace(p0, values, engine)
                values = None  # a long curve cannot spare the memory
                self._fit_tape(p0, observer)
            except Untraceable as cause:
                if engine == "native":
                    raise cannot_trace(cause) from None
        if self.engine == "python":
            self.solver, self.status = self._fit_calls(p0, values, self._jacobian(jac), observer)
        self.nfev += self.solver.problem.nfev
        self.njev += self.solver.problem.njev

    def _descend_at_once(self, p0: Vector, engine: str, observer: Observer | None) -> bool:
        """A simple or a dear model that has been fitted before is compared with its trace only
        afterwards, which saves a call. Whatever goes wrong is left for the long way to find."""
        if observer is not None or callable(self.settings.loss) or self.data.y.size < 2:
            return False
        self._count_points()
        try:
            self._trace(p0, None, engine)
            self._fit_tape(p0, None)
        except Exception:
            self.tape = None
            return False
        self.nfev += self.solver.problem.nfev
        self.njev += self.solver.problem.njev
        return True

    def _count_points(self) -> None:
        data = self.data
        self.is_complex = data.y.dtype.kind == "c"
        self.real_data = data.as_real() if self.is_complex else data
        self.points = (data.y.size if data.keep is None else int(data.keep.sum())) * (
            1 + self.is_complex
        )

    def _first_values(self, p0: Vector) -> np.ndarray:
        try:
            return self.model(p0)
        except TypeError as error:
            fault = Signature(self.f).fault(p0.size) if "argument" in str(error) else None
            if fault is None:
                raise
            raise TypeError(f"{error}. {fault}") from None

    def _refuse_start(self, fault: str) -> None:
        self.has_bad_start = True
        raise ValueError(fault)

    def _place(self, residual: int) -> str:
        return self.data.place(residual % self.data.y.size)

    @property
    def cost(self) -> float:
        return cost(self.solver)

    def flat_cost(self) -> float:
        """That of the best constant, as a sum of squares."""
        return flat_cost(self.real_data.y, self.real_data.point_weights())

    def weighted_residuals(self) -> Vector:
        if isinstance(self.solver.problem, DenseProblem):
            r = self.solver.residuals
        else:
            assert self.curve is not None
            r = self.curve.residuals(self.solver.x)
        # The raw residuals of counts are the model itself.
        return r - self.data.y.ravel() if self.settings.loss == "poisson" else r

    def misses_the_data(self) -> bool:
        """Whether a constant would fit clearly better."""
        if self.data.whitener is not None:
            return False
        if self.settings.loss == "linear":
            squares, flat = self.solver.cost, self.flat_cost()
            return squares > flat and is_worse_than_flat(squares, flat, self.points)
        r = self.weighted_residuals()  # whose squares this fit did not mean to minimize
        return is_worse_than_flat(float(r @ r) / 4, self.flat_cost(), self.points)

    def real_values(self, p: Vector) -> np.ndarray:
        """Of the model, as `real_data` has its points."""
        return both_parts(self.model(p).ravel()) if self.is_complex else self.model(p)

    def _holds(self, solver: Solver) -> bool:
        assert self.curve is not None and self.tape is not None
        if self.trusts_equations and self.tape.graph.solutions is not None:
            return True
        bounds, model = (
            (self.lower, self.upper),
            self.real_values if self.is_complex else self.model,
        )
        return holds_after_fit(self.curve, model, solver, self.traced_at, bounds)

    def _trace(self, p0: Vector, values: np.ndarray | None, engine: str) -> None:
        data = self.data
        if self.tape is None:
            subject = Subject(
                self.f, p0, engine == "native", (), engine == "auto" and self.is_hurried
            )
            self.tape = trace(
                self.model.traced, p0.size, data.y.shape, (), subject, self.is_complex
            )
            self.traced_at = p0
        real = self.real_data
        self.curve = TapeCurve(self.tape, real.y.size).load(real.y, real.point_weights())
        # Where SciPy's solver fails it returns anything, so an equation is checked after the fit.
        if values is None or self.tape.graph.solutions is not None:
            return
        if not self.curve.reproduces(p0, both_parts(values.ravel()) if self.is_complex else values):
            raise mismatch(self.tape)

    def _fit_tape(self, p0: Vector, observer: Observer | None) -> None:
        curve, settings = self.curve, self.settings
        assert curve is not None
        if observer is not None or self.data.whitener is not None or callable(settings.loss):
            self._fit_calls_with_traced_jacobian(curve, p0, observer)
            self.engine, self.searches_tape = "native", True
            return
        loss = settings.make_loss(curve.m)
        self.solver = settings.solver(TapeProblem(curve, loss))
        self.status = self.solver.run(p0, self.lower, self.upper)
        if self.status <= 0 and self.solver.needs_differences(self.status):
            reserve = DenseProblem(curve, Differences(), None, loss)
            self.solver, self.status = run(reserve, p0, self.lower, self.upper, settings)
        if not self._holds(self.solver):
            raise mismatch(self.tape)
        self.engine, self.searches_tape = "native", True

    def _fit_calls_with_traced_jacobian(
        self, curve: TapeCurve, p0: Vector, observer: Observer | None
    ) -> None:
        def solve(jacobian: Any) -> tuple[Solver, int]:
            return self._fit_calls(p0, None, jacobian, observer)

        def jacobian(p: Vector) -> np.ndarray:
            J, m = curve.jacobian(p), self.data.y.size
            J = J[:m] + 1j * J[m:] if self.is_complex else J
            return Residuals(self.model, self.data, self.is_complex).weighted(J)

        curve.load()
        traced = solve_traced(solve, jacobian, self._holds)
        self.solver, self.status = traced or solve(Differences())

    def _jacobian(self, jac: str | Callable[..., Any] | None) -> Any:
        if not callable(jac):
            return Differences(jac or "2-point", self.settings.diff_step)
        data, expected = self.data, (self.data.y.size, self.settings.n)

        def jacobian(p: Vector) -> np.ndarray:
            J = jac(copied(data.x), *p)
            J = np.asarray(J.toarray() if hasattr(J, "toarray") else J)
            if J.shape not in (expected, (*data.y.shape, p.size)) and not (
                min(expected) == 1 and J.size == max(expected)
            ):
                raise ValueError(
                    f"The return value of `jac` has wrong shape: expected {expected}, "
                    f"actual {J.shape}."
                )
            return Residuals(self.model, data, self.is_complex).weighted(J.reshape(expected))

        return jacobian

    def _fit_calls(
        self, p0: Vector, values: np.ndarray | None, jacobian: Any, observer: Observer | None
    ) -> tuple[Solver, int]:
        problem = self.called_problem(p0, values, jacobian)
        return run(problem, p0, self.lower, self.upper, self.settings, observer)

    def called_problem(self, p0: Vector, values: np.ndarray | None, jacobian: Any) -> DenseProblem:
        """`values` are the model's at p0, if they are at hand."""
        if not self.points:
            self._count_points()
        values = self.model(p0) if values is None else values
        data, settings = self.data, self.settings
        noise = max(settings.noise, rounding_error(values.real))
        if self.is_complex or data.whitener is not None:
            residuals = Residuals(self.model, data, self.is_complex)
            first = residuals.of(values)
            function = PythonFunction(residuals, p0.size, first, "f", settings.workers, noise)
        else:
            function = PythonFunction(self.model, p0.size, values, "f", settings.workers, noise)
            function.subtract(data.y, data.point_weights())
        return DenseProblem(function, jacobian, None, settings.make_loss(function.m))

    def follows_the_data(self) -> bool:
        """Whether neighbouring residuals differ as noise does, or are all but 0."""
        r = self.data.counted(self.weighted_residuals())
        steps, y = np.diff(r), self.data.whiten(self.data.y.ravel())
        return bool(steps @ steps > _LEAST_ROUGHNESS * (r @ r) or r @ r < 1e-8 * abs(y) @ abs(y))

    def linearization(self) -> tuple[Vector, np.ndarray]:
        """The weighted residuals and their Jacobian at the result, for the points that count."""
        problem = self.solver.problem
        if isinstance(problem, DenseProblem):
            J = problem.jacobian()
        else:
            assert self.curve is not None
            J = self.curve.jacobian(self.solver.x)
        return self.data.counted(self.weighted_residuals()), self.data.counted(J)
