from .curvature import Curvature

class Hybrid(Curvature):
    def __init__(self, secant: Curvature) -> None: ...
