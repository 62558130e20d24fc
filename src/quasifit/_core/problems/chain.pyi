import numpy as np

class TooDense(Exception): ...

class ChainRule:
    work: float
    pattern: tuple[np.ndarray, np.ndarray]
    partials: np.ndarray
    def __init__(
        self,
        n: int,
        starts: np.ndarray,
        columns: np.ndarray,
        outputs: np.ndarray,
        most_entries: float,
        most_work: float,
    ) -> None: ...
