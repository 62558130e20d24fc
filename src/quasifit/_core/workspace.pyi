from .linalg.system import System
from .problems.problem import Problem

class Workspace:
    def __init__(self, problem: Problem, system: System) -> None: ...
