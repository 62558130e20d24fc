"""scipy.special: what is a formula in the tape's operations, and the slopes of what is not."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special as sp

from ...tape.graph import Graph
from ..dispatch import Traced, call, operation, rule
from ..tracer import lift
from .basics import as_array, numbers_of, real, required, roughly_less, where
from .calls import SLOPES, call_loop
from .ufuncs import FORMULAS

_GAMMA_AT_A_POLE = float(sp.gamma(-1.0))  # infinite in old versions, NaN in new ones
_ROOT_HALF, _ROOT_PI = np.sqrt(0.5), np.sqrt(np.pi)
_HIGHEST_ORDER = 6
_LARGEST_FOR_KUMMER = 1e4


def _exprel(a: Traced) -> Traced:
    series = 1 + a * (1 / 2 + a * (1 / 6 + a / 24))
    quotient = where(roughly_less(-a, -1e300), np.inf, np.expm1(a) / a)
    return where(roughly_less(abs(a), 1e-4), series, quotient)


def _times_log(a: Traced, b: Traced, logarithm: Traced) -> Traced:
    """Where only a is 0 the product is 0 already, and has the right slope."""
    return where(~np.isfinite(logarithm) & ~np.isnan(b) & (a == 0), 0, a * logarithm)


def _gamma(a: Traced) -> Traced:
    whole = np.floor(a)
    value = np.exp(sp.gammaln(a)) * where((a < 0) & (whole % 2 == 1), -1, 1)
    return where(a == 0, 1 / a, where((a < 0) & (whole == a), _GAMMA_AT_A_POLE, value))


def _log_ndtr(a: Traced) -> Traced:
    z = a * -_ROOT_HALF
    return where(roughly_less(a, -1), np.log(sp.erfcx(z) / 2) - z * z, np.log1p(sp.erfc(-z) / -2))


def _incomplete_gamma(is_upper: bool, a: Traced, x: Traced) -> Traced:
    x = np.minimum(x, 1e300)
    is_lower = roughly_less(x, a + 4)
    side = np.exp(a * np.log(x) - x - sp.gammaln(a)) * operation("gamma_fraction", a, x, is_lower)
    return where(is_lower, 1 - side, side) if is_upper else where(is_lower, side, 1 - side)


def _incomplete_beta(is_upper: bool, a: Traced, b: Traced, x: Traced) -> Traced:
    is_lower = roughly_less(x, (a + 1) / (a + b + 2))
    operands = (where(is_lower, *sides) for sides in ((a, b), (b, a), (x, 1 - x)))
    side = np.exp(a * np.log(x) + b * np.log1p(-x) - sp.betaln(a, b))
    side = side * operation("beta_fraction", *operands)
    return where(is_lower, 1 - side, side) if is_upper else where(is_lower, side, 1 - side)


def _kummer(a: Traced, b: Traced, x: Traced) -> Traced:
    """Beyond these sizes, where it mostly overflows, a call can take seconds."""
    is_tame = roughly_less(np.maximum(np.maximum(abs(a), abs(b)), x), _LARGEST_FOR_KUMMER)
    return call_loop(sp.hyp1f1, a, b, where(is_tame, x, np.nan))


def _bessel(general: Any, zeroth: Any, first: Any) -> Callable[..., Traced]:
    """The functions of orders 0 and 1 are several times quicker than the general one."""

    def formula(order: Traced, x: Traced) -> Traced:
        n = numbers_of(order)
        is_low = n is not None and not n.ndim and n in (0, 1)
        return call_loop(first if n else zeroth, x) if is_low else call_loop(general, order, x)

    return formula


def _bessel_k(general: Any, is_scaled: bool) -> Callable[..., Traced]:
    """K(v + 1) = K(v - 1) + 2 v K(v) / x is stable upward."""

    def formula(order: Traced, x: Traced) -> Traced:
        n = numbers_of(order)
        if n is None or n.ndim or not (0 <= n <= _HIGHEST_ORDER and 2 * n % 1 == 0):
            return call_loop(general, order, x)
        if n % 1:
            below = value = np.sqrt(np.pi / 2 / x) * (1 if is_scaled else np.exp(-x))
        else:
            below, value = (sp.k0e(x), sp.k1e(x)) if is_scaled else (sp.k0(x), sp.k1(x))
        for v in np.arange(float(n % 1 or 1), float(n)):
            below, value = value, below + 2 * v * value / x
        return value if n else below

    return formula


FORMULAS.update(
    exp10=lambda a: 10.0**a,
    ndtr=lambda a: 0.5 * sp.erfc(a * -_ROOT_HALF),
    log_ndtr=_log_ndtr,
    exprel=_exprel,
    logit=lambda a: np.log(a / (1 - a)),
    log_expit=lambda a: -np.logaddexp(0, -a),
    xlogy=lambda a, b: _times_log(a, b, np.log(b)),
    xlog1py=lambda a, b: _times_log(a, b, np.log1p(b)),
    gamma=lambda a: _gamma(real(a)),
    gammainc=partial(_incomplete_gamma, False),
    gammaincc=partial(_incomplete_gamma, True),
    betainc=partial(_incomplete_beta, False),
    betaincc=partial(_incomplete_beta, True),
    chdtr=lambda v, x: sp.gammainc(v / 2, x / 2),
    chdtrc=lambda v, x: sp.gammaincc(v / 2, np.maximum(x, 0) / 2),
    gdtr=lambda a, b, x: sp.gammainc(b, a * x),
    gdtrc=lambda a, b, x: sp.gammaincc(b, a * x),
    hyp1f1=_kummer,
    jv=_bessel(sp.jv, sp.j0, sp.j1),
    yv=_bessel(sp.yv, sp.y0, sp.y1),
    iv=_bessel(sp.iv, sp.i0, sp.i1),
    ive=_bessel(sp.ive, sp.i0e, sp.i1e),
    kv=_bessel_k(sp.kv, False),
    kve=_bessel_k(sp.kve, True),
)


def _over_x(y: Traced, x: Traced) -> Traced:
    """For a function that is x / 2 near 0."""
    return where(x == 0, 0.5, y / x)


def _order_over_x(y: Traced, v: Traced, x: Traced) -> Traced:
    """For a function that is (x / 2)^v / v! near 0, of a whole order."""
    return where(x == 0, (v == 1) / 2, v * y / x)


SLOPES.update(
    j0=(lambda y, x: -sp.j1(x),),
    j1=(lambda y, x: sp.j0(x) - _over_x(y, x),),
    y0=(lambda y, x: -sp.y1(x),),
    y1=(lambda y, x: sp.y0(x) - y / x,),
    i0=(lambda y, x: sp.i1(x),),
    i1=(lambda y, x: sp.i0(x) - _over_x(y, x),),
    i0e=(lambda y, x: sp.i1e(x) - np.sign(x) * y,),
    i1e=(lambda y, x: sp.i0e(x) - np.sign(x) * y - _over_x(y, x),),
    k0=(lambda y, x: -sp.k1(x),),
    k1=(lambda y, x: -sp.k0(x) - y / x,),
    k0e=(lambda y, x: y - sp.k1e(x),),
    k1e=(lambda y, x: y - sp.k0e(x) - y / x,),
    jv=(None, lambda y, v, x: _order_over_x(y, v, x) - sp.jv(v + 1, x)),
    iv=(None, lambda y, v, x: _order_over_x(y, v, x) + sp.iv(v + 1, x)),
    yv=(None, lambda y, v, x: sp.yv(v - 1, x) - v * y / x),
    kv=(None, lambda y, v, x: -sp.kv(v - 1, x) - v * y / x),
    betaln=(lambda y, a, b: sp.psi(a) - sp.psi(a + b), lambda y, a, b: sp.psi(b) - sp.psi(a + b)),
    stdtr=(
        None,
        lambda y, v, t: (1 + t * t / v) ** (-(v + 1) / 2) / (np.sqrt(v) * sp.beta(v / 2, 0.5)),
    ),
    loggamma=(lambda y, x: sp.psi(x),),
    erfinv=(lambda y, x: _ROOT_PI / 2 * np.exp(y * y),),
    erfcinv=(lambda y, x: _ROOT_PI / -2 * np.exp(y * y),),
    ndtri=(lambda y, x: _ROOT_PI / _ROOT_HALF * np.exp(y * y / 2),),
    erfi=(lambda y, x: 2 / _ROOT_PI * np.exp(x * x),),
    dawsn=(lambda y, x: 1 - 2 * x * y,),
    exp1=(lambda y, x: -np.exp(-x) / x,),
    expi=(lambda y, x: np.exp(x) / x,),
    hyp1f1=(None, None, lambda y, a, b, x: a / b * sp.hyp1f1(a + 1, b + 1, x)),
    hyp2f1=(None, None, None, lambda y, a, b, c, x: a * b / c * sp.hyp2f1(a + 1, b + 1, c + 1, x)),
)


@rule(np.i0)
def _i0(graph: Graph, x: Any) -> Traced:
    return sp.i0(lift(graph, x))


@rule(sp.factorial)
def _factorial(graph: Graph, n: Any) -> Traced:
    n = lift(graph, n)
    return where(n < 0, 0, sp.gamma(n + 1))


@rule(sp.logsumexp)
def _logsumexp(
    graph: Graph, a: Any, axis: Any = None, b: Any = 1, keepdims: bool = False
) -> Traced:
    a = as_array(graph, a) + 0 * as_array(graph, b)
    top = np.max(a, axis, keepdims=True)
    top = where(np.isfinite(top), top, 0)
    result = top + np.log(np.sum(np.exp(a - top) * b, axis, keepdims=True))
    return result if keepdims else np.squeeze(result, required(graph, "an axis", axis))


@rule(sp.softmax)
def _softmax(graph: Graph, x: Any, axis: Any = None) -> Traced:
    x = as_array(graph, x)
    weights = np.exp(x - np.max(x, axis, keepdims=True))
    return weights / np.sum(weights, axis, keepdims=True)


@rule(sp.polygamma)
def _polygamma(graph: Graph, n: Any, x: Any) -> Traced:
    n, x = required(graph, "an order", n), lift(graph, x)
    return (
        sp.psi(x)
        if n == 0
        else (-1.0) ** (n + 1) * sp.gamma(n + 1) * call(graph, sp.zeta, (n + 1, x), {})
    )
