"""The Euclidean distances of `scipy.spatial.distance`."""

import numpy as np

from ...tape.graph import Graph
from ..dispatch import Traced, rule
from .basics import as_array

_MODULE = "scipy.spatial.distance"


def _lengths(graph: Graph, gaps: Traced, metric: object) -> Traced:
    if metric not in ("euclidean", "sqeuclidean"):
        graph.fail(f"distances by the metric {metric!r}")
    squares = np.sum(gaps * gaps, axis=-1)
    return np.sqrt(squares) if metric == "euclidean" else squares


@rule(f"{_MODULE}.cdist")
def _cdist(graph: Graph, XA: object, XB: object, metric: object = "euclidean") -> Traced:
    return _lengths(graph, as_array(graph, XA)[:, None] - as_array(graph, XB), metric)


@rule(f"{_MODULE}.pdist")
def _pdist(graph: Graph, X: object, metric: object = "euclidean") -> Traced:
    points = as_array(graph, X)
    first, second = np.triu_indices(len(points), 1)
    return _lengths(graph, points[first] - points[second], metric)
