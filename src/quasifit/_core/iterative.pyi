from .system import System

class IterativeSystem(System):
    def __init__(self, tolerance: float = 1e-10, most_iterations: int = 0) -> None: ...
