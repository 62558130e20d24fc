"""The table of methods. Each is a curvature model joined to a search, with options and a rule
for stopping as its paper does. A new method is one more entry."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._core.curvature.curvature import (
    Alternating,
    Curvature,
    GradientDamped,
    Regularized,
    ResidualDamped,
)
from .._core.curvature.factorized import Factorized, Projected
from .._core.curvature.hybrid import Hybrid
from .._core.curvature.indefinite import NegativeCurvature
from .._core.curvature.structured import (
    DennisGayWelsch,
    FletcherXu,
    PlainBroyden,
    StructuredBroyden,
    ZhouChen,
)
from .._core.search.search import Armijo, Nonmonotone, Search

Options = SimpleNamespace


@dataclass(frozen=True)
class Option:
    default: Any
    valid: str
    accepts: Callable[[Any], bool]


def _number(default: float, low: float, high: float = math.inf, ends: str = "()") -> Option:
    def accepts(value: Any) -> bool:
        if not isinstance(value, Real) or isinstance(value, bool):
            return False
        at_end = (value == low and ends[0] == "[") or (value == high and ends[1] == "]")
        return low < float(value) < high or at_end

    return Option(default, f"a number in {ends[0]}{low:g}, {high:g}{ends[1]}", accepts)


def _count(default: int, least: int, most: int) -> Option:
    return Option(
        default,
        f"an integer from {least} to {most}",
        lambda value: isinstance(value, Integral) and least <= int(value) <= most,
    )


def _choice(*values: Any) -> Option:
    return Option(
        values[0],
        "one of " + ", ".join(map(repr, values)),
        lambda value: isinstance(value, str | bool | np.bool_ | None) and value in values,
    )


@dataclass(frozen=True)
class Method:
    curvature: Callable[[Options], Curvature]
    options: Mapping[str, Option]
    paper_rule: Mapping[str, float]
    # None for the trust region, whose settings are arguments of least_squares.
    search: Callable[[Options], Search] | None


def _armijo(o: Options) -> Search:
    return Armijo(o.delta, o.rho, getattr(o, "beta", 2.0))


def _published(
    curvature: Callable[[Options], Curvature], rule: Mapping[str, float], **options: Option
) -> Method:
    return Method(curvature, {**options, **ARMIJO, **STOP}, rule, _armijo)


def _regularized(inner: Callable[[], Curvature]) -> Method:
    return _published(
        lambda o: Regularized(inner(), o.M, o.eps1, o.eps2, o.power),
        ZHOU_ZHANG,
        M=_number(1e4, 0),
        eps1=_number(1e-8, 0),
        eps2=_number(1.0, 0),
        power=_number(1.0, 0, ends="[)"),
        beta=_number(2.0, 1),
    )


ARMIJO = {"delta": _number(0.1, 0, 1), "rho": _number(0.5, 0, 1)}
STOP = {"stop": _choice("scipy", "paper")}
PHI = _number(0.0, 0, 1, "[]")
ZHOU_ZHANG = {"gradient": 1e-4, "decrease": 1e-12, "iterations": 10_000}
ZHOU_CHEN = {"gradient": 1e-5, "value": 1e-8, "decrease": 1e-15, "iterations": 500}

SECANTS: dict[str | None, Callable[[], Curvature]] = {
    "s-broyden": lambda: Hybrid(StructuredBroyden(0.0, "dgw")),
    "sfbfgs": lambda: Hybrid(Factorized(sized=True)),
    "dgw": lambda: Hybrid(DennisGayWelsch()),
    None: Curvature,
}
DEFAULT = Method(lambda o: SECANTS[o.secant](), {"secant": _choice(*SECANTS)}, {}, None)

METHODS = {
    "auto": DEFAULT,
    "trf": DEFAULT,
    "dogbox": DEFAULT,
    "lm": DEFAULT,
    # Zhou and Zhang
    "r-fbfgs": _regularized(Factorized),
    "r-sfbfgs": _regularized(lambda: Factorized(sized=True)),
    "fbfgs": _published(lambda o: Factorized(), ZHOU_ZHANG),
    "sfbfgs": _published(lambda o: Factorized(sized=True), ZHOU_ZHANG),
    "gn": _published(lambda o: Curvature(), ZHOU_ZHANG),
    "lm-armijo": _published(lambda o: GradientDamped(), ZHOU_ZHANG),
    # Yabe
    "sz-broyden": _published(lambda o: Projected(o.phi), ZHOU_ZHANG, phi=PHI),
    "f-broyden": _published(lambda o: Factorized(o.phi), ZHOU_ZHANG, phi=PHI),
    "s-broyden": _published(
        lambda o: StructuredBroyden(o.phi, o.sizing),
        ZHOU_ZHANG,
        phi=PHI,
        sizing=_choice(None, "none", "biggs", "dgw"),
    ),
    # Zhou and Chen
    "gn-sbfgs": _published(lambda o: ZhouChen(o.eps), ZHOU_CHEN, eps=_number(1e-6, 0)),
    "fletcher-xu": _published(lambda o: FletcherXu(o.eps), ZHOU_CHEN, eps=_number(0.2, 0, 1)),
    "gn-damped": _published(lambda o: ResidualDamped(), ZHOU_CHEN),
    # Lampariello and Sciandrone
    "nmgn": Method(
        lambda o: Alternating(o.p, o.criterion, o.beta),
        {
            "p": _count(20, 1, 10**9),
            "criterion": _choice(True, False),
            "M": _count(10, 0, 10**6),
            "gamma": _number(1e-4, 0),
            "beta": _number(1.0, 0),
            "solver": _choice("direct", "cg"),
            **STOP,
        },
        {"gradient": 1e-6},
        lambda o: Nonmonotone(o.M, o.gamma),
    ),
    # Liu and Sun
    "dgw": _published(lambda o: DennisGayWelsch(), ZHOU_ZHANG),
    "negative-curvature": _published(
        lambda o: NegativeCurvature(o.eps, o.theta),
        ZHOU_ZHANG,
        eps=_number(0.2, 0, 1),
        theta=_number(0.5, 0, ends="[)"),
    ),
}

# For any smooth function.
MINIMIZERS = {
    "r-bfgs": _regularized(lambda: PlainBroyden(0.0)),
    "r-dfp": _regularized(lambda: PlainBroyden(1.0)),
}


def look_up(name: Any, table: Mapping[str, Method] = METHODS) -> Method:
    if not isinstance(name, str) or name not in table:
        raise ValueError(f"`method` must be one of {', '.join(map(repr, table))}, not {name!r}.")
    return table[name]


def resolve_options(
    name: str, method: Method, given: Mapping[str, Any] | None, argument: str = "method_options"
) -> Options:
    values = {key: option.default for key, option in method.options.items()}
    if given is None:
        return Options(**values)

    def refuse(cause: str) -> ValueError:
        listing = "; ".join(f"{key}, {option.valid}" for key, option in method.options.items())
        return ValueError(f"`{argument}` {cause}. Method {name!r} takes: {listing}.")

    if not isinstance(given, Mapping):
        raise refuse("must be a dict")
    for key, value in given.items():
        if key not in method.options:
            raise refuse(f"has the unknown option {key!r}")
        if not method.options[key].accepts(value):
            raise refuse(f"has {key}={value!r}, which is out of range")
    o = Options(**{**values, **given})
    if "beta" in values and "delta" in values and o.beta <= 1 / (1 - o.delta):
        raise refuse("must have beta > 1 / (1 - delta)")
    return o


DEFAULT_OPTIONS = resolve_options("auto", DEFAULT, None)
