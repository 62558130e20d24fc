from .problem import Problem
from .system import System

class Workspace:
    def __init__(self, problem: Problem, system: System) -> None: ...
