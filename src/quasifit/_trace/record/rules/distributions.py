"""scipy.stats: the shift, scale and support are written here, and each formula is SciPy's own."""

import sys
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...tape.graph import Graph
from ..dispatch import FINDERS, Rule, Traced, call, rule
from ..indexing import plain
from ..tracer import REAL, lift
from .basics import as_array, raises_if, retagged, where

# The values below the support, and above it.
_OUTSIDE = {
    "pdf": (0, 0),
    "pmf": (0, 0),
    "logpdf": (-np.inf, -np.inf),
    "logpmf": (-np.inf, -np.inf),
    "cdf": (0, 1),
    "sf": (1, 0),
    "logcdf": (-np.inf, 0),
    "logsf": (0, -np.inf),
}
_QUANTILES = ("ppf", "isf")


def _normal_mass(a: Traced, b: Traced) -> Traced:
    """Between a and b, from the nearer tail."""
    side = where(a > 0, -1.0, 1.0)
    return side * (special.ndtr(side * b) - special.ndtr(side * a))


def _truncated_log_density(x: Traced, a: Traced, b: Traced) -> Traced:
    return -x * x / 2 - np.log(np.sqrt(2 * np.pi) * _normal_mass(a, b))


# Where SciPy's formula does not trace, or calls a slow function at each point.
_FORMULAS: dict[tuple[str, str], Any] = {
    ("skewnorm", "cdf"): lambda x, a: special.ndtr(x) - 2 * special.owens_t(x, a),
    ("skewnorm", "sf"): lambda x, a: special.ndtr(-x) + 2 * special.owens_t(x, a),
    ("truncnorm", "logpdf"): _truncated_log_density,
    ("truncnorm", "pdf"): lambda x, a, b: np.exp(_truncated_log_density(x, a, b)),
    ("truncnorm", "cdf"): lambda x, a, b: _normal_mass(a, x) / _normal_mass(a, b),
    ("truncnorm", "sf"): lambda x, a, b: _normal_mass(x, b) / _normal_mass(a, b),
    ("beta", "pdf"): lambda x, a, b: np.exp(
        special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
    ),
}


def _formula(graph: Graph, distribution: Any, name: str, x: Traced, shapes: Any) -> Traced:
    is_scipys = type(distribution).__module__.startswith("scipy.")
    if is_scipys and (own := _FORMULAS.get((distribution.name, name))):
        return own(x, *shapes)
    return call(graph, getattr(distribution, f"_{name}"), (x, *shapes), {})


def _evaluate(
    distribution: Any, name: str, graph: Graph, x: Any, *args: Any, **kwargs: Any
) -> Traced:
    outer, graph.calling = graph.calling, graph.calling or f"scipy.stats.{distribution.name}.{name}"
    shapes, loc, scale = distribution._parse_args(*args, **kwargs)
    shapes, x = tuple(lift(graph, shape) for shape in shapes), retagged(lift(graph, x), REAL)
    is_valid = (call(graph, distribution._argcheck, shapes, {}) != 0) & (lift(graph, scale) > 0)
    low, high = call(graph, distribution._get_support, shapes, {})
    if name in _QUANTILES:
        value = _formula(graph, distribution, name, x, shapes)
        low, high = (low, high) if name == "ppf" else (high, low)
        value = loc + scale * where(x == 0, low, where(x == 1, high, value))
    else:
        x = (x - loc) / scale
        value = _formula(graph, distribution, name, x, shapes)
        value = (
            value / scale if name == "pdf" else value - np.log(scale) if name == "logpdf" else value
        )
        value = _within_support(graph, distribution, name, x, shapes, value, low, high)
    graph.calling = outer
    return value * where(is_valid, 1.0, np.nan)


def _within_support(
    graph: Graph, distribution: Any, name: str, x: Traced, shapes: Any, value: Traced, *ends: Any
) -> Traced:
    (low, high), (below, above) = ends, _OUTSIDE[name]
    if name.endswith("pmf"):
        return where((x < low) | (x > high) | (np.floor(x) < x), below, value)
    if plain((low, high)) == (-np.inf, np.inf):
        return value
    if name.endswith("pdf"):
        return where(
            call(graph, distribution._support_mask, (x, *shapes), {}) | np.isnan(x), value, below
        )
    is_discrete = hasattr(distribution, "pmf")
    return where(x < low if is_discrete else x <= low, below, where(x >= high, above, value))


class _Frozen:
    def __init__(self, distribution: Any, graph: Graph, *args: Any, **kwargs: Any) -> None:
        self._parts = distribution, graph, args, kwargs

    def __getattr__(self, name: str) -> Any:
        distribution, graph, args, kwargs = self._parts
        return lambda *x: call(graph, getattr(distribution, name), (*x, *args), kwargs)


def _multivariate_normal(
    name: str, graph: Graph, x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False
) -> Traced:
    """By eliminating one coordinate after another. SciPy reads only the lower triangle."""
    x, cov = as_array(graph, x), as_array(graph, cov)
    mean = np.zeros(len(np.atleast_1d(cov))) if mean is None else np.ravel(as_array(graph, mean))
    d = mean.size
    cov = cov.reshape(d, d) if cov.ndim == 2 else cov * np.eye(d)
    x = x[..., None] if d == 1 and x.ndim < 2 else x
    offsets, rest, total = [x[..., i] - mean[i] for i in range(d)], cov.tolist(), 0
    for j in range(d):
        raises_if(graph, rest[j][j] <= 0)
        total = total + offsets[j] ** 2 / rest[j][j] + np.log(2 * np.pi * rest[j][j])
        for i in range(j + 1, d):
            share = rest[i][j] / rest[j][j]
            offsets[i] = offsets[i] - share * offsets[j]
            for k in range(j + 1, i + 1):
                rest[i][k] = rest[i][k] - share * rest[k][j]
    return np.squeeze(np.exp(-total / 2) if name == "pdf" else -total / 2)


def _find(function: Any) -> Rule | None:
    if (stats := sys.modules.get("scipy.stats")) is None:
        return None
    kinds = stats.rv_continuous, stats.rv_discrete
    if isinstance(function, kinds) or function is stats.multivariate_normal:
        return partial(_Frozen, function)
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if name not in _OUTSIDE and name not in _QUANTILES:
        return None
    if owner is stats.multivariate_normal and name.endswith("pdf"):
        return partial(_multivariate_normal, name)
    if type(owner).__name__ == "multivariate_normal_frozen" and name.endswith("pdf"):
        assert owner is not None
        return partial(_multivariate_normal, name, mean=owner.mean, cov=owner.cov)
    if isinstance(getattr(owner, "dist", None), kinds):
        assert owner is not None
        return lambda graph, x: _evaluate(owner.dist, name, graph, x, *owner.args, **owner.kwds)
    return partial(_evaluate, owner, name) if isinstance(owner, kinds) else None


FINDERS.append(_find)


# SciPy's formulas choose between cases with these, in its newer and its older releases.


@rule(*(f"scipy.{home}.array_api_extra.apply_where" for home in ("_lib", "_external")), eager=True)
def _apply_where(
    graph: Graph,
    cond: Any,
    args: Any,
    f1: Any,
    f2: Any = None,
    fill_value: Any = None,
    xp: Any = None,
) -> Traced:
    args = args if isinstance(args, tuple) else (args,)
    return where(lift(graph, cond), f1(*args), fill_value if f2 is None else f2(*args))


@rule("scipy._lib._util._lazywhere", eager=True)
def _lazywhere(
    graph: Graph, cond: Any, arrays: Any, f: Any, fillvalue: Any = None, f2: Any = None
) -> Traced:
    return _apply_where(graph, cond, tuple(arrays), f, f2, fillvalue)
