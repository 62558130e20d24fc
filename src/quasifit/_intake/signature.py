"""A model's arguments: the names of its parameters, and the mistakes that people make in them."""

import inspect
import re
import warnings
from numbers import Real
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from .arguments import Vector
from .wrapper import Wrapper

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_NAMES_OF_X = frozenset(["x", "xdata", "xs", "t", "time"])
_NAME_OF_A_PREDICTOR = re.compile(r"t|times?|x\w*|.*(data|grid|coord|mesh).*", re.IGNORECASE)
# Names that a predictor hardly ever has.
_NAME_OF_A_PARAMETER = re.compile(
    r"(a|A|amp\w*|slope|intercept|gain|par(am)?s|parameters|coef\w*|[A-Za-z]_?0)_?\d?"
)
_NAME_OF_A_COEFFICIENT = re.compile(r"([bcmknp]|mu|beta)_?\d?")
HOW_F_IS_CALLED = "`f` is called as f(xdata, *params): x first, then each parameter by position."
_NO_DEFAULT = inspect.Parameter.empty


class Argument(NamedTuple):
    name: str
    default: object = _NO_DEFAULT


def _arguments(f: Any) -> tuple[list[Argument], str | None, list[Argument]]:
    """(positional ones, the name of *args, keyword-only ones). A bare function's are read from its
    code, since `inspect` takes as long as a small fit."""
    if type(f) is FunctionType and not f.__dict__ and not f.__code__.co_kwonlyargcount:
        code, defaults = f.__code__, f.__defaults__ or ()
        count, names = code.co_argcount, code.co_varnames
        defaults = (_NO_DEFAULT,) * (count - len(defaults)) + defaults
        rest = names[count] if code.co_flags & inspect.CO_VARARGS else None
        return list(map(Argument, names[:count], defaults)), rest, []
    try:
        listed = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return [], "p", []
    return (
        [Argument(p.name, p.default) for p in listed if p.kind in _POSITIONAL],
        next((p.name for p in listed if p.kind is p.VAR_POSITIONAL), None),
        [Argument(p.name, p.default) for p in listed if p.kind is p.KEYWORD_ONLY],
    )


class Signature:
    """The parameters that a model names after xdata, and the name of its `*params`, if any."""

    def __init__(self, f: Any) -> None:
        positional, self.rest, self.keywords = _arguments(f)
        self.starts: list[float] = getattr(f, "defaults", []) if isinstance(f, Wrapper) else []
        self.first = positional[0].name if positional else None
        self.named = positional[1:]

    def count(self) -> int:
        if not self.named:
            advice = self._about_keywords() if self.keywords and not self.rest else "Give `p0`."
            raise ValueError(f"Unable to determine number of fit parameters. {advice}")
        return len(self.named)

    def fitted(self) -> int:
        """How many come before the first switch, which is not to be fitted."""
        return [*(isinstance(p.default, bool | str | None) for p in self.named), True].index(True)

    def names(self, n: int) -> tuple[str, ...]:
        """Those of `*params` are params0, params1, ..."""
        names = [p.name for p in self.named[:n]]
        return tuple(names + [f"{self.rest or 'p'}{j}" for j in range(n - len(names))])

    def defaults(self, n: int) -> Vector:
        """NaN where there is none."""
        given = self.starts or [_number(p.default) for p in self.named]
        return np.array([*given, *[np.nan] * n][:n], float)

    def _about_keywords(self) -> str:
        return (
            f"`f` takes {', '.join(p.name for p in self.keywords)} by keyword only, and so they "
            f"cannot be fitted. {HOW_F_IS_CALLED} Put the parameters before the `*`, and give "
            "other arguments a default or bind them with functools.partial."
        )

    def fault(self, n: int) -> str | None:
        """Why `f` cannot be called with x and n parameters, if it cannot."""
        if n == len(self.named) > 0 and not self.keywords:
            return None
        too_many = n > len(self.named) and not self.rest
        if any(p.default is _NO_DEFAULT for p in self.keywords) or (too_many and self.keywords):
            return self._about_keywords()
        if not too_many and n >= max(sum(p.default is _NO_DEFAULT for p in self.named), 1):
            return None
        listing = ", ".join(p.name for p in self.named) or "none"
        advice = f" For a vector, write `*{listing}`." * (too_many and len(self.named) == 1)
        return (
            f"`p0` must have shape ({len(self.named)},) for the parameters that `f` takes after "
            f"{self.first or 'x'} ({listing}), but it has {n} values. {HOW_F_IS_CALLED}{advice}"
        )

    def about(self, name: Any) -> str:
        """Why an argument of `f` that was named is no parameter."""
        if name == self.first:
            return f" {name} is the first argument of `f`, which gets `xdata`."
        return f" {self._about_keywords()}" if any(p.name == name for p in self.keywords) else ""


def _number(default: Any) -> float:
    is_number = isinstance(default, Real) or (
        type(default) is np.ndarray and default.shape == () and default.dtype.kind in "fiu"
    )
    return float(default) if is_number else np.nan


def warn_if_x_is_not_first(f: Any, went_badly: bool) -> None:
    """A later argument with the name of a predictor may be a position or a hopping energy, so the
    first must look like a parameter, or the fit have gone badly."""
    if not went_badly and type(f) is FunctionType and not f.__dict__:
        code = f.__code__
        if _NAMES_OF_X.isdisjoint(code.co_varnames[1 : code.co_argcount]):
            return
    signature = Signature(f)
    first, names = signature.first or "", [p.name for p in signature.named]
    x = next((name for name in names if name in _NAMES_OF_X), None)
    if (
        x is None
        or _NAME_OF_A_PREDICTOR.fullmatch(first)
        or (x == "x" and "y" in names and names[-1] != "x")
    ):
        return
    if (
        (went_badly and (x[0] == "x" or x == names[-1]))
        or _NAME_OF_A_PARAMETER.fullmatch(first)
        or (x[0] == "x" and _NAME_OF_A_COEFFICIENT.fullmatch(first))
    ):
        warnings.warn(
            f"`xdata` goes to the first argument of `f`, {first}, and {x} is fitted as a "
            f"parameter. If {x} is the predictor, put it first.",
            UserWarning,
            stacklevel=3,
        )
