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
