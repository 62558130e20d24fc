from typing import Any

from scipy.sparse import csc_array

from .functions import Function
from .losses import Loss
from .stored import StoredProblem

class ProductProblem(StoredProblem):
    def __init__(
        self, function: Function, jac: Any, first_jacobian: Any, loss: Loss | None = None
    ) -> None: ...
    def jacobian(self) -> Any: ...

class SparseProblem(ProductProblem):
    def pattern(self) -> csc_array: ...
    def gram_work(self) -> float: ...

class OperatorProblem(ProductProblem): ...
