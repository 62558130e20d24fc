"""From the pattern of J to the structure of the Cholesky factor of J'J."""

import numpy as np
from scipy import sparse

from .ordering import minimum_degree
from .supernodes import Supernodes

# A node goes first if each of its neighbours has so many times its degree.
_FAR_SPARSER = 4


def _index_arrays(graph: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    return graph.indptr.astype(np.intp), graph.indices.astype(np.intp)


def _merge_equal_columns(pattern: sparse.csc_array) -> tuple[sparse.csc_array, np.ndarray]:
    """The pattern with one column for each set of equal ones, and each column's set. Should two
    unequal columns have one hash, their set has the union of their rows."""
    n = pattern.shape[1]
    hashes = pattern.T @ np.random.default_rng(0).uniform(1, 2, pattern.shape[0])
    hashes = np.where(hashes > 0, hashes, -np.arange(n))  # empty columns stay apart
    _, first, node_of = np.unique(hashes, return_index=True, return_inverse=True)
    if first.size == n:
        return pattern, np.arange(n)
    node_of = np.argsort(np.argsort(first))[node_of]
    return pattern @ sparse.csr_array((np.ones(n, bool), node_of, np.arange(n + 1))), node_of


def _order(graph: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Minimum degree would scan a long list of neighbours once for each of them. So nodes like the
    points of a bundle, among far denser ones, go first and at once; and the densest go last."""
    degrees = np.diff(graph.indptr)
    rows = np.repeat(np.arange(degrees.size), degrees)
    has_peer = (degrees[graph.indices] < _FAR_SPARSER * degrees[rows]) & (graph.indices != rows)
    goes_first = np.bincount(rows[has_peer], minlength=degrees.size) == 0
    first, rest = np.flatnonzero(goes_first), np.flatnonzero(~goes_first)
    if first.size:
        links = graph[first][:, rest]
        graph = graph[rest][:, rest] + links.T.tocsr() @ links
    is_dense = np.diff(graph.indptr) > 10 * np.sqrt(rest.size)
    middle = rest[~is_dense]
    if is_dense.any():
        graph = graph[~is_dense][:, ~is_dense]
    graph = graph > sparse.eye_array(middle.size, dtype=bool)
    order = minimum_degree(*_index_arrays(graph), weights[middle])
    return np.concatenate([first, middle[order], rest[is_dense]])


def analyse(pattern: sparse.csc_array, most_work: float) -> Supernodes | None:
    """The structure of the factor, or None if a factorization would take more than so many
    multiplications. `pattern` is true where J may not be 0."""
    merged, node_of = _merge_equal_columns(pattern)
    weights = np.bincount(node_of).astype(np.intp)
    graph = sparse.csr_array(merged.T @ merged)
    order = _order(graph, weights).astype(np.intp)
    structure = Supernodes(*_index_arrays(graph), weights, node_of, order, most_work)
    return structure if structure.work <= most_work else None
