from .._trace.tape.graph import Graph
from .sampling import Sampler

class AnchoredSampler(Sampler):
    def __init__(self, graph: Graph, root: int, free: int) -> None: ...
