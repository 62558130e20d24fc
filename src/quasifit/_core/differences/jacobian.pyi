import numpy as np

class Differences:
    def __init__(
        self,
        scheme: str = "2-point",
        steps: np.ndarray | None = None,
        groups: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None: ...
