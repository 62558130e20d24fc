from .system import System

class IterativeSystem(System):
    def __init__(self, tolerance: float, most_iterations: int) -> None: ...
