"""A model on real numbers, with the tolerances of its calls to SciPy's solvers made tighter."""

import warnings
from collections.abc import Callable
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ..record.indexing import plain
from ..tape.graph import Graph
from .disguises import Helper, Module
from .effects import NUMERICAL, package_of
from .flow import Flow, Plan
from .overlay import Overlay

_LEAST_TOLERANCE, _MOST_STEPS = 1e-13, 100_000


class _Tightening(Overlay):
    def __init__(self, factor: float) -> None:
        graph = Graph(0, may_keep_state=True)
        super().__init__(graph, Flow(graph, Plan(is_plain=True), lambda _: True))
        self.factor = factor

    def seen(self, value: Any) -> Any:
        if type(value) is np.ndarray:
            return self.disguises.setdefault(id(value), (value, value.copy()))[1]
        package = package_of(value)
        if package not in NUMERICAL and (package != "builtins" or value is super):
            return super().seen(value)
        name = getattr(value, "__name__", None)
        if isinstance(value, ModuleType) and name in ("scipy", "scipy.integrate"):
            return Module(self, value)
        return partial(self._solve, value) if name in ("odeint", "solve_ivp") else value

    def copy(self, f: FunctionType) -> Callable[..., Any]:
        """With no stand-ins, there are no branches to follow."""
        helper = super().copy(f)
        assert type(helper) is Helper
        return helper.__copied__

    def _solve(self, solver: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """Raises ArithmeticError where the solver fails, since it then returns anything."""
        is_odeint = solver.__name__ == "odeint"
        defaults = (1.5e-8, 1.5e-8) if is_odeint else (1e-3, 1e-6)
        for name, default in zip(("rtol", "atol"), defaults, strict=True):
            given = options.get(name)
            options[name] = self.factor * np.asarray(default if given is None else given)
        options["rtol"] = np.maximum(options["rtol"], _LEAST_TOLERANCE)[()]
        if is_odeint and self.factor < 1:
            options["mxstep"] = max(options.get("mxstep", 0), _MOST_STEPS)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = solver(*args, **{name: plain(value) for name, value in options.items()})
        has_warned = any(type(own.message).__name__ == "ODEintWarning" for own in caught)
        if has_warned if is_odeint else result.status < 0:
            raise ArithmeticError("The equation has no solution here.")
        return result


def tightened(f: Callable[..., Any], factor: float) -> Callable[..., Any]:
    """A copy of f whose tolerances are multiplied by the factor. It changes nothing outside."""

    def run(*arguments: object) -> object:
        overlay = _Tightening(factor)
        try:
            return overlay.seen(f)(*map(overlay.seen, arguments))
        except SystemExit:
            raise ArithmeticError("The model exits here.") from None
        finally:
            overlay.close()

    return run
