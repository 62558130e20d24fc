"""How the functions of Python, NumPy and SciPy are traced. Each module registers its own kind."""

import numpy as np

from ...tape.graph import Graph
from ..dispatch import Traced
from ..tracer import parameters
from . import (  # noqa: F401
    arranging,
    complexes,
    convolving,
    creating,
    distances,
    distributions,
    elementwise,
    fourier,
    interpolating,
    inverses,
    outside,
    products,
    python,
    reducing,
    rotations,
    scattering,
    selecting,
    solving,
    special,
    ufuncs,
)


def _measure_references(graph: Graph) -> None:
    y: Traced = np.zeros(2)
    y += parameters(graph)[0]


_measure_references(Graph(1))
