import numpy as np

class Differences:
    def __init__(
        self,
        scheme: str = "2-point",
        steps: np.ndarray | None = None,
        pattern: tuple[np.ndarray, ...] | None = None,
    ) -> None: ...
