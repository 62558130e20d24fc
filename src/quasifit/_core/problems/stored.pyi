from typing import Any

from .functions import Function
from .losses import Loss
from .problem import Problem

class StoredProblem(Problem):
    function: Function
    count_differences: bool
    takes_differences: bool
    jacobian_error: float
    def jacobian(self) -> Any: ...

class DenseProblem(StoredProblem):
    def __init__(
        self, function: Function, jac: Any, first_jacobian: Any = None, loss: Loss | None = None
    ) -> None: ...
    def jacobian(self) -> Any: ...

class ScalarProblem(DenseProblem): ...
