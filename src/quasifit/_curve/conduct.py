"""The course of one fit that may be searched: a first try, the search, and a second fit."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.problems.model import Model
from .._intake.arguments import Vector
from .._intake.wrapper import Wrapper
from .._solve.problems import Observer
from .._solve.status import Status
from .._trace import calls_solver
from .policy import Wish, can_search, may_be_beyond_infinity, replaces, search, wants_search

if TYPE_CHECKING:
    from .solve import CurveFit

# Evaluations for each parameter, under a limit that the user has set.
_LEAST_FOR_SEARCH = 20
# Evaluations for the fit that comes before a search.
_FIRST_TRY, _FIRST_TRY_EACH = 30, 8


class _Lenient(Wrapper):
    """A model that is NaN outside its domain."""

    def __init__(self, func: Callable[..., Any], shape: tuple[int, ...]) -> None:
        self.func, self.shape = func, shape

    def __call__(self, *arguments: Any) -> Any:
        try:
            return np.broadcast_to(self.func(*arguments), self.shape)
        except (ArithmeticError, ValueError):
            return np.full(self.shape, np.nan)


@dataclass(slots=True)
class Conduct:
    fit: "CurveFit"
    p0: Vector
    wish: Wish
    engine: str
    jac: Any
    observer: Observer | None

    def descend_and_search(self) -> None:
        fit, wish, refusal = self.fit, self.wish, None
        settings, fit.is_hurried = fit.settings, not wish.is_eager
        is_brief = wish.is_eager and not settings.has_limit
        if is_brief:  # a start that nobody chose is not worth a long struggle
            fit.settings = copy.copy(settings)
            fit.settings.max_nfev = _FIRST_TRY + _FIRST_TRY_EACH * self.p0.size
        if wish.missing is None:
            self._descend(fit, self.p0)
        else:
            refusal = self._descend_from_any_start()
        fit.settings = settings
        self.consider_search()
        if refusal is not None and fit.status <= 0:
            raise refusal
        if is_brief and fit.status == Status.MAX_NFEV and fit.searched != "found":
            self._descend(fit, self.p0)

    def consider_search(self) -> None:
        """After a first fit."""
        fit = self.fit
        if not (can_search(fit, self.wish, self.observer) and wants_search(fit, self.wish)):
            return
        is_untraced = fit.engine == "python" and self.engine == "auto" and self.jac is None
        if is_untraced and (fit.is_hurried or calls_solver(fit.f)):
            fit.trace_for_search(self.p0)
        self._search()

    def _descend(self, fit: "CurveFit", p: Vector) -> None:
        fit.descend(p, self.engine, self.jac, self.observer)

    def _descend_from_any_start(self) -> Exception | None:
        """From a start that the user did not choose, and so should not be told about. If the model
        refuses it, such errors are NaN from now on, and the first is returned."""
        fit = self.fit
        with np.errstate(all="ignore"):
            try:
                self._descend(fit, self.p0)
                return None
            except (ArithmeticError, ValueError) as error:
                is_arithmetic = isinstance(error, ArithmeticError) or "math domain" in str(error)
                # A solve_ivp that fails returns too few values.
                is_arithmetic |= "returned shape" in str(error) and calls_solver(fit.f)
                if not is_arithmetic or self.engine == "native":
                    raise
                fit.f = _Lenient(fit.f, fit.data.y.shape)
                fit.model = Model(fit.f, fit.data.x, fit.data.y)
                fit.descend(self.p0, "python", self.jac, self.observer)
                return error

    def _search(self) -> None:
        """Search, fit from what is found, and become that fit if it is clearly better."""
        fit, wish, settings = self.fit, self.wish, self.fit.settings
        left = settings.max_nfev - fit.nfev if settings.has_limit else None
        if left is not None and left < _LEAST_FOR_SEARCH * (self.p0.size + 1):
            return
        found = search(fit, self.p0, wish, None if left is None else left * 3 // 4)
        fit.nfev += found.nfev
        fit.searched, fit.has_rival = "kept", found.has_rival
        if found.start is None:
            return
        if left is not None:
            settings = copy.copy(settings)
            settings.max_nfev = max(left - found.nfev, 1)
        second = fit.again(settings)
        # The model may refuse a start that the user never gave.
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            self._descend(second, found.start)
            was_brief = fit.status == Status.MAX_NFEV and wish.is_eager and left is None
            if was_brief and may_be_beyond_infinity(second, fit):
                self._descend(fit, self.p0)
            fit.nfev = second.nfev = fit.nfev + second.nfev
            fit.njev = second.njev = fit.njev + second.njev
            if replaces(second, fit, wish):
                vars(fit).update(vars(second), searched="found")
