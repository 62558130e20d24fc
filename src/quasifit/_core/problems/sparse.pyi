from typing import Any

from .functions import Function
from .losses import Loss
from .stored import StoredProblem

class ProductProblem(StoredProblem):
    def __init__(
        self, function: Function, jac: Any, first_jacobian: Any, loss: Loss | None = None
    ) -> None: ...
    def jacobian(self) -> Any: ...

class SparseProblem(ProductProblem): ...
class OperatorProblem(ProductProblem): ...
