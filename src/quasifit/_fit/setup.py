"""What a FitResult remembers of its fit, in order to predict, plot and fit again."""

import pickle
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._curve.policy import AS_NEEDED, NO_SEARCH, Wish
from .._curve.solve import CurveFit
from .._intake.arguments import Vector
from .._intake.data import Data
from .._link.orthogonal import by_distances
from .._link.ties import Tied, Ties
from .._solve.options import curve_settings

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
    ties: Ties | None = None
    has_lost_ties: bool = False  # in a pickle
    x_errors: np.ndarray | None = None  # a row for each predictor

    @property
    def counts(self) -> bool:
        return self.options.get("estimator") == "poisson"

    @property
    def is_robust(self) -> bool:
        return self.options.get("loss", "linear") != "linear"

    def posed(self, model: Any) -> tuple[Any, Data]:
        """A model and data whose weighted differences are the residuals."""
        if self.x_errors is None:
            return model, self.data
        return by_distances(model, self.data, self.x_errors)

    def run(
        self,
        start: Vector,
        held: int | None = None,
        wish: Wish = NO_SEARCH,
        was_native: bool = False,
    ) -> CurveFit:
        """Fit, with parameter `held` fixed at its start."""
        lower, upper, model = self.lower.copy(), self.upper.copy(), self.model
        if held is not None:
            lower[held] = upper[held] = start[held]
        if self.ties is not None:
            model = Tied(model, self.ties)
            lower[self.ties.is_tied] = upper[self.ties.is_tied] = 1

        def fitted(model: Any, data: Data, start: Vector, wish: Wish) -> CurveFit:
            settings = curve_settings(start.size, self.method, dict(self.options))
            fit = CurveFit(model, data, lower, upper, settings)
            fit.trusts_equations = was_native
            return fit.run(np.clip(start, lower, upper), self.engine, self.jac, None, wish)

        if self.x_errors is None:
            return fitted(model, self.data, start, wish)
        posed, tries = self.posed(model), []
        if wish.missing is None:
            tries.append(fitted(*posed, start, NO_SEARCH))
            is_clear = tries[0].status > 0 and not tries[0].solver.has_idle_parameter
            if wish.search is False or (wish is AS_NEEDED and is_clear):
                return tries[0]
        # The search is for an ordinary fit, whose minimum lies nearby.
        plain = fitted(model, self.data, start, wish)
        tries.append(fitted(*posed, plain.solver.x, NO_SEARCH))
        if not tries[:-1] and tries[0].status <= 0:
            with suppress(ArithmeticError, ValueError):
                tries.append(fitted(*posed, start, NO_SEARCH))
        best = min(tries, key=lambda fit: (fit.status <= 0, fit.cost))
        best.nfev, best.searched = sum(fit.nfev for fit in (plain, *tries)), plain.searched
        return best

    def dumps(self) -> bytes | None:
        """A pickle of plain values, or None if the model or xdata has none. Ties that have none
        are left out, since only a new fit needs them."""
        fields = vars(self) | {"data": {name: getattr(self.data, name) for name in _DATA_FIELDS}}
        stored = _pickled(fields | {"ties": self.ties and self.ties.arguments})
        return stored or _pickled(fields | {"ties": None, "has_lost_ties": True})

    @classmethod
    def loads(cls, stored: bytes) -> "Setup":
        fields = pickle.loads(stored)
        data = Data(fields["data"]["x"], fields["data"]["y"])
        vars(data).update(fields["data"])
        ties = fields.get("ties") and Ties(*fields["ties"])
        return cls(**fields | {"data": data, "ties": ties})


def _pickled(fields: dict[str, Any]) -> bytes | None:
    try:
        return pickle.dumps(fields)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
