import numpy as np

class Sampler:
    linear: int
    drawn: int
    groups: list[int]
    oscillates: bool
    swings: bool
    def aim(
        self,
        m: int,
        lower: np.ndarray,
        upper: np.ndarray,
        hint: np.ndarray,
        cycles: np.ndarray,
        finest: float,
        level: float,
    ) -> None: ...

class BlindSampler(Sampler):
    def __init__(self, n: int, linear: int, drawn: int, predictors: np.ndarray) -> None: ...
    def sample(self, p: np.ndarray) -> np.ndarray: ...
