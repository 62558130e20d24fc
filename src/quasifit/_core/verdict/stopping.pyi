class Stop:
    ftol: float

class Tolerances(Stop):
    def __init__(self, ftol: float, xtol: float, gtol: float, polishes: bool = False) -> None: ...

class Thresholds(Stop):
    def __init__(
        self, gradient: float, value: float = ..., decrease: float = ..., iterations: float = ...
    ) -> None: ...
