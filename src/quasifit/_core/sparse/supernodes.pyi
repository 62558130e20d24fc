import numpy as np

class Supernodes:
    size: int
    work: float
    order: np.ndarray
    def __init__(
        self,
        starts: np.ndarray,
        neighbours: np.ndarray,
        weights: np.ndarray,
        node_of: np.ndarray,
        order: np.ndarray,
        most_work: float,
    ) -> None: ...
