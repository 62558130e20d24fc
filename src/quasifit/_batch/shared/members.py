"""The curves of one block in a fit with shared parameters, and a pass over them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._curve.finish import Estimates
from ..._link.schur import reduce_curves, restore_curves
from ..._solve.status import Status
from ..chunks import Chunk, Reader, Subset
from ..engines import Engine
from ..job import Job
from ..linked import completed, posed
from ..progress import Progress
from ..run import After, Follower, Outcome, Runner, with_skipped

_HOPELESS = (Status.INVALID_DATA, Status.TOO_FEW_POINTS)
# A pass counts the curves that are in their group; that have failed, but might not at other values;
# and that are in, but whose own minimum is not a smooth one, and so is not found precisely;
# and of those, the ones at a wall.
# Then come the costs of the curves that are out, and of a constant for those that are in;
# and for a robust loss's sandwich, the three sums of its influence and the number of points.
COUNTS = range(10)
IN, FAILED, ROUGH, WALLED, OUT_COST, FLAT_COST, *INFLUENCE = COUNTS


class Order(NamedTuple):
    """For a pass. Arrays have a row for each group."""

    number: int
    values: np.ndarray  # of the shared parameters
    lower: np.ndarray
    upper: np.ndarray
    sample: np.ndarray  # curves of a lower rank take part; 0 for a group that sits out
    best: np.ndarray  # the number of the group's best pass so far
    # "all" decides anew which curves are in, "failed" looks at those alone, and None at none.
    admits: str | None = None


class Ending(NamedTuple):
    """Of each group."""

    status: np.ndarray
    step: np.ndarray  # from its last pass
    covariance: np.ndarray  # of the shared parameters, for residuals of variance 1
    variance: np.ndarray


class Survey(NamedTuple):
    """Of the shared parameters, in rows that each belong to a group."""

    groups: np.ndarray
    values: np.ndarray


class Workshop:
    """The means to fit a block's curves, which stay where its data are."""

    def __init__(self, job: Job, threads: int, progress: Progress) -> None:
        self.job, self.threads, self.progress = job, threads, progress
        self.reader = Reader(replace(posed(job), absolute_sigma=True))
        self.runner = Runner(self.reader)

    def fit(self, reader: Reader, after: After | None = None, is_final: bool = False) -> Estimates:
        return self.runner.fit(reader, self.threads, self.progress, after, is_final)


def group_sums(groups: np.ndarray, rows: np.ndarray) -> Survey:
    if groups.size and (groups == groups[0]).all():
        return Survey(groups[:1], np.einsum("ij->j", rows)[None])
    present, places = np.unique(groups, return_inverse=True)
    return Survey(
        present, np.transpose([np.bincount(places, column, len(present)) for column in rows.T])
    )


class Members:
    """What is known of each curve that is wanted. The methods that take a workshop are tasks."""

    def __init__(self, groups: np.ndarray, shared: Any) -> None:
        self.groups, self.shared = groups[groups >= 0].astype(np.intp), np.flatnonzero(shared)
        self.ranks = self.flat_costs = np.zeros(len(self.groups))  # until they have been surveyed
        self.n, self.in_python = len(shared), False
        self.warning: str | None = None
        self.passes = np.zeros(0, int)

    def _begin(self) -> None:
        count, s = len(self.groups), len(self.shared)
        self.is_in, self.passes = np.zeros(count, bool), np.full(count, -1)
        self.best = np.full((count, self.n), np.nan)
        self.nfev = np.zeros(count, np.int32)
        # Of each curve's latest pass: its estimates, and the two results of `reduce_curves`.
        self.latest = Estimates.empty(count, self.n)
        self.reduced = np.empty((count, 2 + s + 2 * s * s))
        self.couplings = np.empty((count, 2, self.n, s))
        self.influence = np.empty((count, len(INFLUENCE)))

    def taking_part(self, sample: np.ndarray) -> np.ndarray:
        return np.flatnonzero(self.ranks < sample[self.groups])

    def _attempt(self, shop: Workshop, numbers: np.ndarray, order: Order, is_warm: bool) -> None:
        """Fit with the shared values held. Within a pass, a curve keeps its best attempt."""
        if not len(numbers):
            return
        which = slice(None) if len(numbers) == len(self.groups) else numbers
        values = self.best[numbers]
        values[:, self.shared] = order.values[self.groups[which]]
        reader = Subset(shop.reader, numbers, values, shop.job.shared, keeps_starts=not is_warm)
        reduced = np.empty((len(numbers), *self.reduced.shape[1:]))
        couplings = np.empty((len(numbers), *self.couplings.shape[1:]))
        influence = np.empty((len(numbers), len(INFLUENCE)))

        def after(engine: Engine, cancelled: bytearray | None) -> Follower:
            measure = engine.measurer(cancelled)

            def reduce(fits: slice, chunk: Chunk, found: Estimates) -> None:
                lower, upper = chunk.lower.copy(), chunk.upper.copy()
                groups = self.groups[numbers[fits]]
                lower[:, self.shared] = order.lower[groups]
                upper[:, self.shared] = order.upper[groups]
                sums = measure(chunk._replace(start=found.params, lower=lower, upper=upper))
                influence[fits, :3], influence[fits, 3] = sums[:, -3:], sums[:, 0]
                reduce_curves(
                    sums, found.params, found.status, chunk.lower, chunk.upper, self.shared,
                    reduced[fits], couplings[fits],
                )  # fmt: skip

            return reduce

        found = shop.fit(reader, after, order.sample.max() == np.inf)
        status, is_new = found.status, self.passes[which] != order.number
        status[~np.isfinite(reduced[:, 1]) & (status > 0)] = Status.BAD_JACOBIAN
        self.nfev[which] += found.nfev
        self.passes[which] = order.number
        if isinstance(which, slice) and is_new.all():
            self.latest, self.reduced, self.couplings = found, reduced, couplings
            self.influence = influence
            return
        old_status, old_cost = self.latest.status[which], self.reduced[which, 1]
        is_better = (reduced[:, 1] < old_cost * (1 - 1e-7)) | np.isnan(old_cost)
        is_kept = is_new | np.where((status > 0) == (old_status > 0), is_better, status > 0)
        kept = numbers[is_kept]
        self.latest.put(kept, found.rows(is_kept))
        self.reduced[kept], self.couplings[kept] = reduced[is_kept], couplings[is_kept]
        self.influence[kept] = influence[is_kept]

    def make_pass(self, shop: Workshop, order: Order) -> Survey:
        """The sums over each group's curves of `reduce_curves`, and then its counts."""
        if not self.passes.size:
            self._begin()
        scope = self.taking_part(order.sample)
        is_best = scope[(self.passes[scope] == order.best[self.groups[scope]]) & self.is_in[scope]]
        self.best[is_best] = self.latest.params[is_best]
        if order.admits == "all":
            self._attempt(shop, scope, order, False)
            self._attempt(shop, scope[np.isfinite(self.best[scope, 0])], order, True)
        elif order.admits == "failed":
            self._attempt(shop, scope[self._may_recover(scope)], order, False)
            self.passes[scope] = order.number
        else:
            self._attempt(shop, numbers := scope[self.is_in[scope]], order, True)
            status = self.latest.status[numbers]
            self._attempt(shop, numbers[(status <= 0) | (status == Status.AT_WALL)], order, False)
        if order.admits:
            self.is_in[scope] = self.latest.status[scope] > 0
        self.in_python, self.warning = shop.runner.in_python, shop.runner.warning
        is_in, reduced = self.is_in[scope], self.reduced
        rows = reduced if len(scope) == len(reduced) else reduced[scope]
        rows = rows if is_in.all() else np.where(is_in[:, None], rows, 0)
        groups, status = self.groups[scope], self.latest.status[scope]
        is_rough = is_in & ((status <= 0) | (status >= Status.UNDETERMINED))
        is_walled = status == Status.AT_WALL
        if shop.job.settings.loss == "poisson":  # where a wall can also leave errors infinite
            is_walled |= status == Status.UNDETERMINED
        flat = np.nan_to_num(self.flat_costs[scope])
        out_cost = np.where(is_in, 0, np.fmin(reduced[scope, 1], flat))
        influence = np.where(is_in[:, None], self.influence[scope], 0)
        kinds = is_in, self._may_recover(scope), is_rough, is_in & is_walled
        counts = np.column_stack([*kinds, out_cost, flat * is_in, influence])
        sums = group_sums(groups, rows)
        return Survey(sums.groups, np.hstack([sums.values, group_sums(groups, counts).values]))

    def _may_recover(self, numbers: np.ndarray) -> np.ndarray:
        status = self.latest.status[numbers]
        return (status <= 0) & (status != _HOPELESS[0]) & (status != _HOPELESS[1])

    def outcome(self, shop: Workshop, ending: Ending) -> Outcome:
        if not self.passes.size:
            self._begin()
        params, errors, covariance, cost, status, _, dof = self.latest
        verdict = ending.status[self.groups]
        is_unseen = self.passes < 0
        params[is_unseen], status[is_unseen] = np.nan, verdict[is_unseen]
        cost[status <= 0] = np.nan
        restore_curves(
            self.groups,
            self.reduced,
            self.couplings,
            ending.step,
            ending.covariance,
            ending.variance,
            params,
            cost,
            covariance,
        )
        with np.errstate(invalid="ignore"):
            np.sqrt(np.diagonal(covariance, 0, 1, 2), errors)
        is_own = (status <= 0) | ((status == Status.AT_WALL) & (verdict > 0))
        status = np.where(is_own, status, verdict).astype(np.int8)
        for field in (errors, covariance, cost):
            field[np.flatnonzero(status <= 0)] = np.nan
        dof[status <= 0] = 0
        estimates = with_skipped(shop.reader, self.latest._replace(status=status, nfev=self.nfev))
        engine = "python" if self.in_python else "native"
        return completed(shop.job, Outcome(estimates, engine, self.warning))
