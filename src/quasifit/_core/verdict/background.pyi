import numpy as np

class Background:
    def __init__(
        self, m: int, significance: float, counts: bool, is_variance_known: bool
    ) -> None: ...
    def load(self, y: np.ndarray, w: np.ndarray | None, x: np.ndarray) -> Background: ...
