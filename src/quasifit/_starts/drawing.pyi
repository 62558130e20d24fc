import numpy as np

from .anchors import AnchoredSampler

class GraphSampler(AnchoredSampler):
    def load(self, arrays: list[np.ndarray], m: int) -> None: ...
