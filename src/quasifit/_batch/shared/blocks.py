"""Where the curves of a fit with shared parameters are: here, or in the blocks of a Dask array."""

import copy
import itertools
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from ..._optional import require
from ..job import Job
from ..lazy import Blocked, Lazy, packed, with_graph
from ..progress import Progress
from ..run import Outcome
from .members import Ending, Members, Survey, Workshop

Task = Callable[[Members, Workshop, Any], Any]


class Here:
    """`groups` has the shape of the fits."""

    def __init__(self, job: Job, groups: np.ndarray, threads: int, progress: Progress) -> None:
        self.members, self.shop = Members(groups, job.shared), Workshop(job, threads, progress)
        self.progress = progress

    def set_ranks(self, ranks: np.ndarray, flat_costs: np.ndarray) -> None:
        """In the order in which a survey gives the curves."""
        self.members.ranks, self.members.flat_costs = ranks, flat_costs

    def ask(self, task: Task, argument: Any, sample: np.ndarray, title: str) -> Survey:
        """Of the blocks that have a curve in the sample."""
        if self.progress.bar is not None:
            self.progress.restart(len(self.members.taking_part(sample)), title)
        found = task(self.members, self.shop, argument)
        self.progress.advance(len(self.members.groups))
        return found

    def finish(self, ending: Ending) -> Outcome:
        return self.members.outcome(self.shop, ending)


class _Opaque:
    """Dask would look for its own collections inside the value."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _do(call: _Opaque, before: tuple[Members, Any], *blocks: np.ndarray) -> tuple[Members, Any]:
    task, argument, blocked_job, threads = call.value
    members = copy.deepcopy(before[0])  # Dask may run a task twice
    shop = Workshop(blocked_job(blocks), threads, Progress(False, 0))
    return members, task(members, shop, argument)


def _packed_outcome(members: Members, shop: Workshop, ending: Ending) -> np.ndarray:
    return packed(shop.job, members.outcome(shop, ending))


class OnWorkers:
    """What is known of each block stays with Dask. Only sums come back."""

    def __init__(self, job: Job, groups: np.ndarray, threads: int, progress: Progress) -> None:
        self.dask = require("dask", "dask", "A batch on Dask arrays")
        self.blocked, self.threads, self.progress = Blocked(job), threads, progress
        arrays = [with_graph(array).to_delayed()[..., 0] for array in self.blocked.arrays]
        edges = [np.cumsum([0, *chunks]) for chunks in self.blocked.chunks]
        self.data, self.members, self.shapes = [], [], []
        for place in itertools.product(*(range(len(own) - 1) for own in edges)):
            box = tuple(slice(*own[k : k + 2]) for own, k in zip(edges, place, strict=True))
            self.data.append(
                [a[tuple(k % n for k, n in zip(place, a.shape, strict=True))] for a in arrays]
            )
            self.members.append(Members(groups[box], job.shared))
            self.shapes.append(groups[box].shape)
        self._send()

    def _send(self) -> None:
        self.states = [
            self.dask.delayed((copy.copy(own), None), traverse=False) for own in self.members
        ]

    def set_ranks(self, ranks: np.ndarray, flat_costs: np.ndarray) -> None:
        ends = np.cumsum([len(own.groups) for own in self.members])
        for own, *parts in zip(
            self.members, np.split(ranks, ends), np.split(flat_costs, ends), strict=False
        ):
            own.ranks, own.flat_costs = parts
        self._send()

    def _advance(self, task: Task, argument: Any, chosen: Any) -> list[Any]:
        delayed = self.dask.delayed
        call = delayed(_Opaque((task, argument, self.blocked.job_of, self.threads)))
        tasks = [delayed(_do)(call, self.states[k], *self.data[k]) for k in chosen]
        for k, state in zip(chosen, self.dask.persist(*tasks), strict=True):
            self.states[k] = state
        return [delayed(itemgetter(1))(self.states[k]) for k in chosen]

    def ask(self, task: Task, argument: Any, sample: np.ndarray, title: str) -> Survey:
        counts = [len(own.taking_part(sample)) for own in self.members]
        self.progress.restart(sum(counts), title)
        found = self.dask.compute(*self._advance(task, argument, np.flatnonzero(counts)))
        self.progress.advance(sum(counts))
        return Survey(*map(np.concatenate, zip(*found, strict=True)))

    def finish(self, ending: Ending) -> Lazy:
        da, width = require("dask.array.core", "dask", ""), self.blocked.width
        blocks = np.empty(len(self.states), object)
        for k, block in enumerate(self._advance(_packed_outcome, ending, range(len(blocks)))):
            blocks[k] = da.from_delayed(block, (*self.shapes[k], width), float)
        return self.blocked.unpacked(
            da.block(blocks.reshape(*map(len, self.blocked.chunks), 1).tolist())
        )
