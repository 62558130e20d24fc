"""Fitting one curve: on a tape where that gives the same answer, else by calling the model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import Vector
from .._core.differences import Differences
from .._core.driver import Solver, interior
from .._core.functions import PythonFunction, real_array, rounding_error
from .._core.stored import DenseProblem
from .._core.tape import TapeCurve, TapeProblem
from .._settings import Settings
from .._solve import Observer, run, solve_traced
from .._trace import Untraceable, refuse_state, trace
from .data import Data

ENGINES = ("auto", "native", "python")
MISMATCH = "something that gives other values when traced"
_FLOAT = np.dtype(float)


def cannot_trace(cause: Exception | str) -> ValueError:
    return ValueError(f"engine='native' cannot trace `f`, because it uses {cause}.")


def model_values(output: Any, shape: tuple[int, ...]) -> np.ndarray:
    """What the model returned, as an array of the data's shape. A number as data takes any."""
    if type(output) is np.ndarray and output.shape == shape and output.dtype is _FLOAT:
        return output
    values = np.asarray(output) if np.iscomplexobj(output) else real_array(output, "f")
    if values.shape == shape or (values.size and shape in ((), (1,))):
        return values
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"`f` returned shape {values.shape}, which does not match `ydata`, of shape {shape}."
        ) from None


def agrees(curve: TapeCurve, p: Vector, values: np.ndarray) -> bool:
    if values.dtype != _FLOAT:
        return False
    return curve.reproduces(p, values if values.flags.carray else values.copy())


class Residuals:
    """The weighted misfit as a function of the parameters; complex data count twice."""

    def __init__(self, f: Callable[..., Any], data: Data, is_complex: bool) -> None:
        self.f, self.data, self.is_complex = f, data, is_complex

    def __call__(self, p: np.ndarray) -> np.ndarray:
        return self.of(model_values(self.f(self.data.fresh_x(), *p), self.data.y.shape))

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

    def run(
        self,
        p0: Vector,
        engine: str,
        jac: str | Callable[..., Any] | None = None,
        observer: Observer | None = None,
    ) -> "CurveFit":
        data = self.data
        if self.lower is not None and self.settings.method != "dogbox":
            p0 = interior(p0, self.lower, self.upper)
        values = model_values(self.f(data.fresh_x(), *p0), data.y.shape)
        if values.shape != data.y.shape:
            data.y = np.full(values.shape, data.y.item())
            data.w = None if data.w is None else np.full(values.size, data.w.item())
        self.is_complex = values.dtype.kind == "c" or data.y.dtype.kind == "c"
        self.points = data.y.size if data.keep is None else int(data.keep.sum())
        self.points *= 1 + self.is_complex

        if engine == "native" or (engine == "auto" and jac is None):
            try:
                self._trace(p0, values, engine)
                values = _UNNEEDED  # a long curve cannot spare the memory
                self._fit_tape(p0, observer)
                self.engine = "native"
                return self
            except Untraceable as cause:
                if engine == "native":
                    raise cannot_trace(cause) from cause
        self.curve = None
        self.solver, self.status = self._fit_calls(p0, values, self._jacobian(jac), observer)
        return self

    def _holds(self, p: Vector) -> bool:
        assert self.curve is not None
        values = model_values(self.f(self.data.fresh_x(), *p), self.data.y.shape)
        return agrees(self.curve, p, values)

    def _trace(self, p0: Vector, values: np.ndarray, engine: str) -> None:
        f, data = self.f, self.data
        if self.is_complex:
            raise Untraceable("complex numbers")
        if engine == "auto":
            refuse_state(f)
        tape = trace(lambda _, p: f(data.fresh_x(), *p), p0.size, data.y.shape)
        self.curve = TapeCurve(tape, data.y.size).load(data.y, data.point_weights())
        if not agrees(self.curve, p0, values):
            raise Untraceable(MISMATCH)

    def _fit_tape(self, p0: Vector, observer: Observer | None) -> None:
        curve, settings = self.curve, self.settings
        assert curve is not None
        if observer is not None or self.data.whitener is not None or callable(settings.loss):
            self._fit_calls_with_traced_jacobian(curve, p0, observer)
            return
        loss = settings.make_loss(curve.m)
        self.solver = settings.solver(TapeProblem(curve, loss))
        self.status = self.solver.run(p0, self.lower, self.upper)
        if self.status < 0:  # an exact derivative may be infinite where the model is not
            reserve = DenseProblem(curve, Differences(), None, loss)
            self.solver, self.status = run(reserve, p0, self.lower, self.upper, settings)
        if not self._holds(self.solver.x):
            raise Untraceable(MISMATCH)

    def _fit_calls_with_traced_jacobian(
        self, curve: TapeCurve, p0: Vector, observer: Observer | None
    ) -> None:
        def solve(jacobian: Any) -> tuple[Solver, int]:
            return self._fit_calls(p0, _UNNEEDED, jacobian, observer)

        curve.load()
        traced = solve_traced(solve, lambda p: self.data.whiten(curve.jacobian(p)), self._holds)
        self.curve = None
        self.solver, self.status = traced or solve(Differences())

    def _jacobian(self, jac: str | Callable[..., Any] | None) -> Any:
        if not callable(jac):
            return Differences(jac or "2-point", self.settings.diff_step)
        data, expected = self.data, (self.data.y.size, self.settings.n)

        def jacobian(p: Vector) -> np.ndarray:
            J = jac(data.fresh_x(), *p)
            J = np.asarray(J.toarray() if hasattr(J, "toarray") else J)
            if J.shape not in (expected, (*data.y.shape, p.size)) and not (
                min(expected) == 1 and J.size == max(expected)
            ):
                raise ValueError(
                    f"The return value of `jac` has wrong shape: expected {expected}, "
                    f"actual {J.shape}."
                )
            return Residuals(self.f, data, self.is_complex).weighted(J.reshape(expected))

        return jacobian

    def _fit_calls(
        self, p0: Vector, values: np.ndarray, jacobian: Any, observer: Observer | None
    ) -> tuple[Solver, int]:
        data, settings = self.data, self.settings
        residuals = Residuals(self.f, data, self.is_complex)
        first = residuals(p0) if values is _UNNEEDED else residuals.of(values)
        noise = max(settings.noise, rounding_error(values.real))
        function = PythonFunction(residuals, p0.size, first, "f", settings.workers, noise)
        if settings.loss == "poisson":
            function.set_counts(data.whiten(data.y.ravel()))
        problem = DenseProblem(function, jacobian, None, settings.make_loss(first.size))
        return run(problem, p0, self.lower, self.upper, settings, observer)

    def linearization(self) -> tuple[Vector, np.ndarray]:
        """The weighted residuals and their Jacobian at the result, for the points that count."""
        problem, keep = self.solver.problem, self.data.keep
        if isinstance(problem, DenseProblem):
            r, J = self.solver.residuals, problem.jacobian()
        else:
            assert self.curve is not None
            r, J = self.curve.residuals(self.solver.x), self.curve.jacobian(self.solver.x)
        return (r, J) if self.curve is None or keep is None else (r[keep], J[keep])


# Stands for model values that were not kept.
_UNNEEDED = np.empty(0)
