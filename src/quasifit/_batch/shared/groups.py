"""The fits of all groups in their shared values, which advance together, a pass at a time."""

import warnings
from typing import Any

import numpy as np

from ..._core.driver import interior
from ..._core.problems.losses import sandwiches
from ..._link.reduced import RUNNING, ReducedProblem
from ..._solve.settings import CurveSettings
from ..._solve.status import Status
from ..job import Job
from . import surveys
from .blocks import Here, OnWorkers
from .members import COUNTS, FAILED, IN, INFLUENCE, ROUGH, WALLED, Ending, Members, Order

_MOST_PASSES = 200
_MOST_ADMISSIONS = 4
# The chi-square that is not worth a pass, for each so far that had a rough curve; and at most.
_ROUGH_TOLERANCE, _MOST_TOLERANCE = 0.002, 0.1
_MOST_WALLED = 0.05
_TORN = (
    "{} is shared, but no value meets the bounds or fixed values of all curves in some group. "
    "Those curves get the status BAD_START."
)
_WALLS = (
    "Many curves ended against a region where the model is not finite, or a mean count is 0. That "
    "is slow, and leaves the shared values up to a standard error from the minimum. Give `bounds` "
    "that keep the fits out of it."
)


class Groups:
    """Arrays have a row for each group."""

    def __init__(self, job: Job, blocks: Here | OnWorkers, sizes: np.ndarray) -> None:
        self.job, self.blocks, self.sizes = job, blocks, sizes
        self.shared = np.flatnonzero(np.asarray(job.shared))
        count, s, given = len(sizes), len(self.shared), job.settings
        limit = given.max_nfev if given.has_limit else _MOST_PASSES
        settings = CurveSettings(s, "auto", None, given.ftol, given.xtol, given.gtol, limit)
        settings.polishes = True
        self.problem = ReducedProblem(s)
        self.solver = settings.solver(self.problem)
        self.number, self.best = 0, np.full(count, -1)
        # Of each one's last pass:
        self.sums, self.counts = (
            np.zeros((count, 2 + s + 2 * s * s)),
            np.zeros((count, len(COUNTS))),
        )
        self.status = np.full(count, Status.BAD_START, np.int8)
        self.x, self.step = np.full((count, s), np.nan), np.zeros((count, s))
        self.covariance = np.full((count, s, s), np.nan)

        limits = np.full((count, 2 * s), -np.inf)
        np.fmax.at(limits, *blocks.ask(surveys.limits, None, sizes, "bounds"))
        self.lower, self.upper = limits[:, :s].copy(), -limits[:, s:]
        if (is_torn := self.lower > self.upper).any():
            name = job.parameters.names[self.shared[is_torn.any(axis=0).argmax()]]
            warnings.warn(_TORN.format(name), UserWarning, stacklevel=4)
        self.is_possible = ~is_torn.any(axis=1) & (sizes > 0)

    def _pass(
        self, chosen: np.ndarray, values: np.ndarray, sample: Any, admits: str | None = None
    ) -> None:
        self.number += 1
        sample = np.where(chosen, sample, 0)
        order = Order(
            self.number, values.copy(), self.lower, self.upper, sample, self.best.copy(), admits
        )
        groups, rows = self.blocks.ask(Members.make_pass, order, sample, f"pass {self.number}")
        self.sums[chosen] = self.counts[chosen] = 0
        np.add.at(self.sums, groups, rows[:, : -len(COUNTS)])
        np.add.at(self.counts, groups, rows[:, -len(COUNTS) :])

    def _change(
        self, d: np.ndarray, before: np.ndarray, now: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        """Of the cost over the steps d, if rough curves make it jump. Their gradients are smooth,
        so a short step's is found by the trapezoidal rule."""
        s = d.shape[1]
        g0, g1 = before[:, 2 : 2 + s], now[:, 2 : 2 + s]
        G = (before + now)[:, 2 + s : 2 + s + s * s].reshape(-1, s, s) / 2
        bend, variance = (
            np.einsum("gi,gij,gj->g", d, G, d),
            2 * before[:, 1] / np.maximum(before[:, 0], 1),
        )
        is_short = (abs(d) <= 0.1 * abs(x)).all(axis=1) | (bend <= 25 * variance)
        is_short &= abs(((g1 - g0) * d).sum(axis=1) - bend) <= bend + variance
        return np.where(
            is_short & np.isfinite(now[:, 1]),
            ((g0 + g1) * d).sum(axis=1) / 2,
            now[:, 1] - before[:, 1],
        )

    def descend(
        self, chosen: np.ndarray, start: np.ndarray, sample: Any, admits: str | None
    ) -> None:
        """Fit these groups' samples. The last pass of each is a `step` short of its result."""
        start = interior(start.ravel(), self.lower.ravel(), self.upper.ravel()).reshape(start.shape)
        values, going = start.copy(), np.flatnonzero(chosen)
        # At each one's best pass; `least` is the cost that the driver was told.
        best_x, best_sums, least = start.copy(), self.sums.copy(), np.full(len(start), np.inf)
        roughness = np.zeros(len(start))
        self.problem.begin(start, self.lower, self.upper)
        while going.size:
            self._pass(np.isin(np.arange(len(start)), going, kind="table"), values, sample, admits)
            roughness[going] += self.counts[going, ROUGH] > 0
            x, told = values[going], self.sums[going]
            if (is_rough := (roughness[going] > 0) & (least[going] < np.inf)).any():
                rough = going[is_rough]
                with np.errstate(all="ignore"):
                    change = self._change(
                        values[rough] - best_x[rough],
                        best_sums[rough],
                        self.sums[rough],
                        best_x[rough],
                    )
                told[is_rough, 1] = np.maximum(least[rough] + change, told[is_rough, 1] / 1e3)
            is_better = told[:, 1] < least[going]
            better = going[is_better]
            self.best[better], least[better] = self.number, told[is_better, 1]
            best_x[better], best_sums[better] = values[better], self.sums[better]

            # A share of the cost is many variances if there are very many points.
            points, ftol = np.maximum(told[:, 0], 1), self.job.settings.ftol
            slack = np.minimum(_ROUGH_TOLERANCE * roughness[going] ** 2, _MOST_TOLERANCE)
            ftols = np.maximum(np.minimum(ftol, 0.1 / points), slack / points)
            self.problem.learn(going, x, told)
            self.problem.advance(
                self.solver, going, ftols, self.status, self.x, self.step, self.covariance
            )
            going, admits = going[self.status[going] == RUNNING], None
            values[going] = self.x[going]
        self.status[chosen & (self.counts[:, IN] == 0)] = Status.BAD_START
        if (is_behind := chosen & (self.x != values).any(axis=1)).any():
            self._pass(is_behind, self.x, sample)
            self.best[is_behind] = self.number

    def fit(self, start: np.ndarray) -> Ending:
        chosen = self.is_possible & np.isfinite(start).all(axis=1)
        self.descend(chosen, start, np.inf, "all")
        for _ in range(_MOST_ADMISSIONS):
            chosen &= (
                (self.counts[:, FAILED] > 0) & (self.x != start).any(axis=1) & (self.status > 0)
            )
            start = self.x.copy()
            self.descend(chosen, start, np.inf, "failed")
        if (self.counts[:, WALLED] > _MOST_WALLED * self.counts[:, IN]).any():
            warnings.warn(_WALLS, UserWarning, stacklevel=4)
        freedom = self.sums[:, 0] - (self.lower < self.upper).sum(axis=1)
        self.status[(freedom < 0) & (self.status != Status.BAD_START)] = Status.TOO_FEW_POINTS
        with np.errstate(all="ignore"):
            variance = np.where(freedom > 0, 2 * self.sums[:, 1] / freedom, np.inf)
        if self.job.settings.is_robust:
            variance = sandwiches(np.c_[self.counts[:, INFLUENCE], freedom])
        elif self.job.absolute_sigma:
            variance = np.ones(len(start))
        return Ending(self.status, self.step, self.covariance, variance)
