import numpy as np

from .search import Search

class TrustRegion(Search):
    def __init__(
        self, x_scale: np.ndarray | None = None, first_radius: float = 1, fades: bool = True
    ) -> None: ...
