"""Determinants, inverses and solutions for small matrices and stacks of them, by cofactors."""

from functools import cache

import numpy as np

from ...tape.graph import Graph
from ..dispatch import Traced, rule
from ..tracer import lift
from .basics import as_array, numbers_of

_MOST_ROWS = 4


class _Minors:
    """Those of a matrix, each worked out once."""

    def __init__(self, graph: Graph, matrix: object) -> None:
        a = as_array(graph, matrix)
        if a.ndim < 2 or a.shape[-2] != a.shape[-1] or a.shape[-1] > _MOST_ROWS:
            graph.fail(f"the inverse or determinant of a matrix of more than {_MOST_ROWS} rows")
        self.all = tuple(range(a.shape[-1]))
        stack = (...,) if a.ndim > 2 else ()
        self.entries = [[lift(graph, a[*stack, i, j]) for j in self.all] for i in self.all]
        self.of = cache(self._expanded)

    def _expanded(self, rows: tuple[int, ...], columns: tuple[int, ...]) -> Traced:
        if not rows:
            return 1
        first = self.entries[rows[0]]
        return sum(
            (-1) ** k * first[j] * self.of(rows[1:], columns[:k] + columns[k + 1 :])
            for k, j in enumerate(columns)
        )

    def cofactor(self, i: int, j: int) -> Traced:
        rows, columns = (self.all[:k] + self.all[k + 1 :] for k in (i, j))
        return (-1) ** (i + j) * self.of(rows, columns)


@rule(np.linalg.det, "scipy.linalg.det")
def _determinant(graph: Graph, a: object) -> Traced:
    minors = _Minors(graph, a)
    return minors.of(minors.all, minors.all)


@rule(np.linalg.inv, "scipy.linalg.inv")
def _inverse(graph: Graph, a: object) -> Traced:
    if (known := numbers_of(a)) is not None:
        return np.linalg.inv(known)
    minors = _Minors(graph, a)
    determinant, shape = minors.of(minors.all, minors.all), as_array(graph, a).shape
    entries = [minors.cofactor(j, i) / determinant for i in minors.all for j in minors.all]
    return (np.stack(entries, -1) if len(shape) > 2 else as_array(graph, entries)).reshape(shape)


@rule(np.linalg.solve, "scipy.linalg.solve")
def _solve(graph: Graph, a: object, b: object) -> Traced:
    return as_array(graph, _inverse(graph, a)) @ as_array(graph, b)
