"""Sums into places that constant indices give, as in the assembly of a network's equations."""

from functools import partial

import numpy as np
from scipy import sparse

from ...tape.graph import Graph
from ..dispatch import EAGER_RULES, Traced, rule
from ..indexing import plain
from ..tracer import assign
from .basics import as_array, required
from .products import by_sparse_matrix
from .ufuncs import METHOD_RULES


def _summed_at(places: np.ndarray, terms: Traced, size: int) -> Traced:
    """A vector of this size, to which each term has been added at its place."""
    terms = np.ravel(np.broadcast_to(terms, places.shape))
    entries = np.ones(places.size), (places.ravel(), np.arange(places.size))
    return by_sparse_matrix(sparse.csr_array(entries, (size, places.size)), terms)


@rule(np.bincount)
def _bincount(graph: Graph, x: object, weights: object, minlength: int = 0) -> Traced:
    places = np.asarray(required(graph, "a bin", x))
    return _summed_at(places, as_array(graph, weights), max(places.max() + 1, minlength))


def _add_at(sign: int, graph: Graph, a: object, indices: object, b: object) -> None:
    target = as_array(graph, a)
    places = np.arange(target.size).reshape(target.shape)[required(graph, "an index", indices)]
    if (real := plain((target, b))) is NotImplemented:
        total = _summed_at(np.asarray(places), as_array(graph, b), target.size)
    else:
        terms = np.broadcast_to(real[1], np.shape(places)).ravel()
        total = np.zeros(target.size, target.dtype)
        np.add.at(total, np.ravel(places), terms)
    assign(a, target + sign * total.reshape(target.shape))


for _name, _sign in (("add", 1), ("subtract", -1)):
    METHOD_RULES[_name, "at"] = partial(_add_at, _sign)
EAGER_RULES.add(_add_at)
