import numpy as np

from .losses import Loss

class Cancelled(Exception): ...

class Problem:
    m: int
    n: int
    nfev: int
    njev: int
    dense: bool
    unit: float
    loss: Loss | None
    @property
    def of_data(self) -> Problem: ...
    def order_by(self, abscissa: np.ndarray) -> None: ...
