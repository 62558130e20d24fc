import numpy as np

from .._trace.graph import Graph
from .sampling import Sampler

class GraphSampler(Sampler):
    def __init__(self, graph: Graph, root: int, free: int) -> None: ...
    def load(self, arrays: list[np.ndarray], m: int) -> None: ...
