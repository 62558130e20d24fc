import numpy as np

from .structured import DennisGayWelsch

class NegativeCurvature(DennisGayWelsch):
    def __init__(self, eps: float, theta: float) -> None: ...

def bunch_parlett(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
