"""Least squares under constraints, by an augmented Lagrangian (Rockafellar, 1974).

Each constraint is one more row, W (z - clip(z)) with z = c(x) + lambda / W^2, and the driver solves
that problem in rounds of rising W. A round's minimum is a lower bound on the constrained one. So
the fit has ended when a point beside it meets the constraints at nearly that cost.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from .._core.driver import Solver, interior
from .._core.problems.functions import finite
from .._core.problems.problem import Problem
from .._core.problems.stack import Block, Stack
from .._intake.arguments import Vector
from .._intake.constraints import Constraint, Matrix
from .constraints import ConstraintRows, row_norms
from .quadratic import solve_quadratic
from .readings import active_mask
from .settings import Settings
from .status import Status

# A row is first so many times as steep as the data are across it, and as much more in each round,
# up to this power of that. Only one whose error falls slowly goes higher.
_GROWTH, _MOST_POWER = 10.0, 3
_MOST_ROUNDS = 14
# A constraint cannot be met if in so many rounds running it keeps this share of its violation.
_STUCK_ROUNDS, _STUCK = 3, 0.9
# Where a constraint is flat, the way to its limit counts as at most so many times the signal.
_FARTHEST = 3
# A projection is short under this share of each parameter.
_SHORT = 1e-3
_LEAST_TOLERANCE = 1e-14
# With so many, each round begins with a quadratic program, whose step must hold to this share.
_MANY_INEQUALITIES, _LINEAR = 30, 0.1
# A heavy row, such as a narrow prior, adds to the signal at most so many times the median one.
_HEAVY = 100


class _Scales(NamedTuple):
    reach: Vector  # how far each parameter moves to change the residuals by 1; 0 if it is fixed
    sizes: Vector  # of the parameters
    signal: float  # the size of the terms of the residuals


def _norm(v: Vector) -> float:
    return float(v @ v) ** 0.5


class ConstrainedSolver:
    """It stands in for a Solver of `problem`, whose x, cost and residuals it shows. Whatever else
    is read of it, such as the gradient, is that of the Lagrangian."""

    def __init__(
        self,
        problem: Problem,
        constraints: Sequence[Constraint],
        settings: Settings,
        observer: Callable[[Solver], bool] | None = None,
    ) -> None:
        self.problem, self.constraints, self.observer = problem, constraints, observer
        self.data, self.settings = Block(problem), settings
        self.tolerance = max(settings.ftol, _LEAST_TOLERANCE)
        self.rows: ConstraintRows
        self.inner: Solver | None = None
        self.steps_before = self.nfev_before = self.nit = 0
        self.unmet: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> object:
        return getattr(vars(self).get("inner"), name)

    def as_solver(self) -> Solver:
        return cast("Solver", self)

    @property
    def residuals(self) -> Vector:
        return self.data.raw_residuals(self.x)

    @property
    def cost(self) -> float:
        r = self.data.residuals(self.x)
        return float(r @ r) / 2

    def equalities(self) -> Matrix:
        """Their slopes at x."""
        return self.rows.jacobian(self.x)[np.flatnonzero(self.rows.low == self.rows.high)]

    def is_active(self) -> np.ndarray:
        """For each row, whether it is an inequality that holds the fit back."""
        return (self.multipliers != 0) & (self.rows.low < self.rows.high)

    def _observe(self, inner: Solver) -> bool:
        assert self.observer is not None
        self.x, self.nit = inner.x, self.steps_before + inner.nit
        return (inner.nit > 0 or not self.nfev_before) and self.observer(self.as_solver())

    def _descend(self, x: Vector) -> int:
        settings, is_first = self.settings, self.inner is None
        left = settings.max_nfev - self.nfev_before
        if left <= 0:
            return Status.MAX_NFEV
        if self.inner is None or settings.has_limit:
            stack = Stack([self.data, *self.rows.blocks], len(x))
            problem = stack.problem(x) if is_first else self.inner.problem  # type: ignore[union-attr]
            finer = settings.changed(ftol=min(settings.ftol, self.tolerance / 100), max_nfev=left)
            self.inner = finer.solver(problem, self.observer and self._observe)
        status = self.inner.run(x, *self.bounds)
        self.nfev_before += self.inner.problem.nfev
        self.x, self.nit = self.inner.x, self.steps_before + self.inner.nit
        self.steps_before = self.nit
        return status

    def _scales(self, x: Vector) -> _Scales:
        J, r = self.data.jacobian(x), self.data.residuals(x)
        is_free, sizes = self.bounds[0] < self.bounds[1], np.maximum(abs(x), abs(self.start))
        norms = np.where(is_free, row_norms(J.T, np.ones(len(r))), 0)
        terms = row_norms(J, x * is_free)
        usual = np.sort(terms[terms > 0])
        signal = _norm(r) + _norm(np.minimum(usual, _HEAVY * usual[(usual.size - 1) // 2 :][:1]))
        unseen = np.where(sizes > 0, sizes, 1) / (signal or 1)
        return _Scales(np.where(norms > 0, 1 / norms, unseen) * is_free, sizes, signal)

    def _unit_weights(self, x: Vector, scales: _Scales, is_slow: np.ndarray) -> Vector:
        """Those that make each row as steep as the data are across it, whatever their units. That
        may be absurd where a row happens to be flat, so they have a limit, unless it `is_slow`."""
        rows, values = self.rows, self.rows.values(x)
        to_limit = np.minimum(abs(values - rows.low), abs(values - rows.high))
        most = _FARTHEST * (scales.signal or np.inf) / to_limit
        weights = 1 / row_norms(rows.jacobian(x), scales.reach)
        weights = np.where(is_slow & (weights < np.inf), weights, np.fmin(weights, most))
        return np.where(weights < np.inf, weights, scales.signal or 1)

    def run(self, x0: Vector, lower: Vector | None, upper: Vector | None) -> int:
        """Return a Status. `problem` is left linearized at the result."""
        if lower is None or upper is None:
            lower, upper = np.full(len(x0), -np.inf), np.full(len(x0), np.inf)
        self.bounds = lower, upper
        self.x = self.start = x0 if self.settings.method == "dogbox" else interior(x0, lower, upper)
        self.data.confine(self.x, lower, upper)
        if self.inner is None:
            self.rows = ConstraintRows(
                self.constraints, self.x, self.bounds, not self.problem.dense
            )
        self.multipliers, self.unmet = np.zeros(len(self.rows.low)), ()
        if not (finite(self.data.residuals(self.x)) and finite(self.rows.values(self.x))):
            self.unmet = self.rows.labels(~np.isfinite(self.rows.values(self.x)))
            self._descend(self.x)  # which ends at once, but leaves a solver to read
            return Status.BAD_START
        status = self._rounds(self.start, 1)
        if status == Status.INFEASIBLE:
            # The data may have drawn it into a dead end, so the constraints get a turn first.
            with np.errstate(all="ignore"):
                x, is_unmet = self.rows.project(self.start, *self._scales(self.start)[:2])
            if not is_unmet.any() and self._cost_at(x) < np.inf:
                status = self._rounds(x, _MOST_POWER)
                status, self.unmet = Status.STALLED if status == Status.INFEASIBLE else status, ()
        self.data.jacobian(self.x)
        return status

    def _rounds(self, x: Vector, first_power: int) -> int:
        rows, count = self.rows, len(self.rows.low)
        weights, errors, self.multipliers = np.zeros(count), np.full(count, np.inf), np.zeros(count)
        is_slow, was_close, stuck = errors < 0, False, 0
        with np.errstate(all="ignore"):
            scales = self._scales(x)
        for power in range(first_power, first_power + _MOST_ROUNDS):
            with np.errstate(all="ignore"):
                wanted = _GROWTH ** min(power, _MOST_POWER) * self._unit_weights(x, scales, is_slow)
                weights = np.maximum(wanted, _GROWTH * weights * is_slow)
                if np.count_nonzero(rows.low < rows.high) >= _MANY_INEQUALITIES:
                    x = self._jump(x, scales)
                shifts = np.where(weights > 0, self.multipliers / weights / weights, 0)
            rows.weigh(weights, shifts)
            status = self._descend(x)
            if status <= 0 and status not in (Status.STALLED, Status.RUNAWAY):
                return status
            x, before, values = self.x, errors, rows.values(self.x)
            with np.errstate(all="ignore"):
                targets = rows.nearest_allowed(values + shifts)
                excess, errors = weights * (values + shifts - targets), abs(values - targets)
                self.multipliers, scales = weights * excess, self._scales(x)
                least = self.cost + (excess @ excess - _norm(weights * shifts) ** 2) / 2
                leeway = self._leeway(scales.signal)
                is_far = (weights * errors) ** 2 > 4 * leeway
                near = None if is_far.any() else self._beside(x, scales, excess, targets)
                is_close = near is not None and bool(self._cost_at(near) - least <= leeway)
            if near is not None and is_close:
                # After a long projection the verdict is of another point, so a round follows.
                if was_close or (status > 0 and (abs(near - x) <= _SHORT * scales.sizes).all()):
                    self.x = near
                    return status
                x = near
            was_close, is_slow = is_close, errors > before / 4
            is_stuck = is_far & (errors > _STUCK * before)
            stuck = stuck + 1 if is_stuck.any() and is_slow[is_far].all() else 0
            if stuck == _STUCK_ROUNDS:
                self.unmet = rows.labels(is_far & (values != rows.nearest_allowed(values)))
                return Status.INFEASIBLE if self.unmet else Status.STALLED
        return min(status, Status.STALLED)

    def _jump(self, x: Vector, scales: _Scales) -> Vector:
        """Take the solution and multipliers of the linearized problem, if that holds there."""
        rows, (lower, upper), reach = self.rows, self.bounds, sparse.diags_array(scales.reach)
        J, r = self.data.jacobian(x), self.data.residuals(x)
        A, values = rows.jacobian(x), rows.values(x)
        units = 1 / row_norms(A, scales.reach)
        units, per_reach = (
            np.where(units < np.inf, units, 1),
            1 / np.where(lower < upper, scales.reach, 1),
        )
        scaled = sparse.diags_array(units) @ sparse.csr_array(A) @ reach
        low, high = (
            np.r_[(limit - values) * units, (bound - x) * per_reach]
            for limit, bound in ((rows.low, lower), (rows.high, upper))
        )
        both = sparse.vstack([scaled, sparse.eye_array(len(x))])
        if (found := solve_quadratic(J @ reach, r, both, low, high)) is None:
            return x
        end = interior(np.clip(x + scales.reach * found[0], lower, upper), lower, upper)
        with suppress(ArithmeticError, ValueError):  # outside a function's domain
            expected = np.r_[J @ (end - x), units * (A @ (end - x))]
            changes = np.r_[self.data.residuals(end) - r, units * (rows.values(end) - values)]
            if _norm(changes - expected) <= _LINEAR * _norm(expected):
                self.multipliers = found[1][: len(units)] * units
                return end
        return x

    def _beside(self, x: Vector, scales: _Scales, excess: Vector, targets: Vector) -> Vector | None:
        """The nearest point that meets all constraints, with the active ones on their limits."""
        reach = scales.reach
        if np.isfinite(self.bounds).any():
            reach = reach * (active_mask(x, np.zeros(len(x)), *self.bounds) == 0)
        held = np.where(excess != 0, targets, np.nan)
        near, is_unmet = self.rows.project(x, reach, scales.sizes, held)
        return None if is_unmet.any() else near

    def _leeway(self, signal: float) -> float:
        """By how much the cost may exceed its lower bound."""
        cost, rounding = self.cost, max(self.settings.xtol, _LEAST_TOLERANCE) * signal
        return self.tolerance * cost + rounding**2 / 2 + _LEAST_TOLERANCE * signal * cost**0.5

    def _cost_at(self, x: Vector) -> float:
        try:
            r = self.data.residuals(x)
        except (ArithmeticError, ValueError):  # outside the function's domain
            return np.inf
        return float(r @ r) / 2


def unmet_message(labels: Sequence[str]) -> str:
    return f"{Status.INFEASIBLE.message} Those not met are {'; '.join(labels)}."


def undefined_message(labels: Sequence[str]) -> str:
    return f"In the initial point there is no finite value for {'; '.join(labels)}."
