"""What a FitResult remembers of its fit, in order to predict, plot and fit again."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._intake.arguments import Vector
from .._intake.data import Data
from .._solve.curve import CurveFit
from .._solve.options import curve_settings
from .._starts.policy import NO_SEARCH, Wish

_DATA_FIELDS = ("x", "y", "w", "whitener", "keep", "x_unit", "y_unit")


@dataclass(kw_only=True)
class Setup:
    model: Any
    data: Data
    lower: Vector
    upper: Vector
    method: str
    options: dict[str, Any]
    engine: str
    jac: Any
    absolute_sigma: bool

    @property
    def counts(self) -> bool:
        return self.options.get("estimator") == "poisson"

    @property
    def is_robust(self) -> bool:
        return self.options.get("loss", "linear") != "linear"

    def run(self, start: Vector, held: int | None = None, wish: Wish = NO_SEARCH) -> CurveFit:
        """Fit, with parameter `held` fixed at its start."""
        lower, upper = self.lower.copy(), self.upper.copy()
        if held is not None:
            lower[held] = upper[held] = start[held]
        settings = curve_settings(start.size, self.method, dict(self.options))
        fit = CurveFit(self.model, self.data, lower, upper, settings)
        return fit.run(np.clip(start, lower, upper), self.engine, self.jac, None, wish)

    def dumps(self) -> bytes | None:
        """A pickle of plain values, or None if the model or xdata has none."""
        fields = vars(self) | {"data": {name: getattr(self.data, name) for name in _DATA_FIELDS}}
        try:
            return pickle.dumps(fields)
        except (pickle.PicklingError, AttributeError, TypeError, ValueError):
            return None

    @classmethod
    def loads(cls, stored: bytes) -> "Setup":
        fields = pickle.loads(stored)
        data = Data(fields["data"]["x"], fields["data"]["y"])
        vars(data).update(fields["data"])
        return cls(**fields | {"data": data})
