"""Tables and splines, read at places that depend on parameters or filled with values that do."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...tape.graph import INPUT, Graph
from ...tape.routine import LOCATE, Routine
from ..dispatch import FINDERS, Rule, Traced, rule
from ..indexing import plain
from ..tracer import INTEGER, OPERATION_NAMES, lift, tracer
from .basics import as_array, numbers_of, raises_if, required, run
from .products import by_matrix, matrix_of
from .selecting import take

# FITPACK's `ext`, by name and by number.
_SPLINE_ENDS: dict[str | int, Any] = {
    "extrapolate": "extend",
    "zeros": (0.0, 0.0),
    "raise": "raise",
    "const": "hold",
}
_SPLINE_ENDS |= dict(enumerate(_SPLINE_ENDS.values()))


def _locate(knots: Traced, x: Traced) -> Any:
    """How many of the knots are at most x."""
    graph, values = knots.graph, numbers_of(knots)
    if values is None:
        return run(Routine(LOCATE, (None, knots.shape), None, work=16), x, knots, kind=INTEGER)
    if not (np.diff(values) >= 0).all():
        graph.fail("a table whose x does not ascend")
    if (known := numbers_of(x)) is not None:
        return np.searchsorted(values, known, "right")
    return run(Routine(LOCATE, (None,), None, numbers=values, work=16), x, kind=INTEGER)


@rule(np.searchsorted, np.ndarray.searchsorted)
def _searchsorted(graph: Graph, a: Any, v: Any, side: str = "left") -> Traced:
    a, v = as_array(graph, a), as_array(graph, v)
    return _locate(a, v) if side == "right" else a.size - _locate(-a[::-1], -v)


@rule(np.digitize)
def _digitize(graph: Graph, x: Any, bins: Any, right: bool = False) -> Traced:
    return _searchsorted(graph, bins, x, "left" if right else "right")


@dataclass
class Pieces:
    """Polynomials in the distance from each knot but the last, with the highest power first.

    Beyond the knots, `ends` is "extend", "hold", "repeat", "raise" or the values on either side.
    """

    knots: Any
    coefficients: Any
    ends: Any = "extend"
    shift: Any = 0  # with `stretch`, the knots lie at shift + stretch * knots
    stretch: Any = 1

    def at(self, graph: Graph, x: Any) -> Traced:
        knots, x = as_array(graph, self.knots), (as_array(graph, x) - self.shift) / self.stretch
        first, last, ends = knots[0], knots[-1], self.ends
        inside = x if ends in ("extend", "raise") else np.clip(x, first, last)
        if ends == "repeat":
            inside = first + (x - first) % (last - first)
        inside = as_array(graph, inside)
        piece = _locate(knots[1:-1], inside) if knots.size > 2 else 0
        distance, value = inside - take(knots[:-1], piece), None
        for row in self.coefficients:
            term = take(as_array(graph, row), piece)
            value = term if value is None else value * distance + term
        if ends == "raise":
            raises_if(graph, (x < first) | (x > last))
        if isinstance(ends, tuple):
            value = np.where(x < first, ends[0], np.where(x > last, ends[1], value))
        return value

    def derivative(self, order: int) -> "Pieces":
        rows = list(self.coefficients)
        for _ in range(order):
            powers = range(len(rows) - 1, 0, -1)
            rows = [k * row / self.stretch for k, row in zip(powers, rows, strict=False)]
        return replace(self, coefficients=rows or [0 * self.knots[1:]])

    def antiderivative(self, graph: Graph) -> "Pieces":
        """That which is 0 at the first knot."""
        if self.ends != "extend":
            graph.fail("the antiderivative of a spline that is not extrapolated")
        powers, widths, areas = range(len(self.coefficients), 0, -1), np.diff(self.knots), 0
        rows = [row * self.stretch / k for k, row in zip(powers, self.coefficients, strict=True)]
        for row in rows:
            areas = (areas + row) * widths
        return replace(self, coefficients=[*rows, np.cumsum(areas) - areas])


class _Spline:
    """In place of one of SciPy's objects."""

    def __init__(self, graph: Graph, pieces: Pieces) -> None:
        self._graph, self._pieces = graph, pieces

    def __call__(self, *args: Any, **kwargs: Any) -> Traced:
        return _evaluate(self._pieces, self._graph, *args, **kwargs)

    def derivative(self, nu: int = 1) -> "_Spline":
        return _Spline(self._graph, self._pieces.derivative(nu))

    def antiderivative(self, nu: int = 1) -> "_Spline":
        if nu == 0:
            return self
        return _Spline(self._graph, self._pieces.antiderivative(self._graph)).antiderivative(nu - 1)

    def integrate(self, a: Any, b: Any) -> Traced:
        area = self.antiderivative()
        return area(b) - area(a)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._graph.fail(f"the `{name}` of a spline that depends on a parameter")


class _Univariate(_Spline):
    """FITPACK's class has other names, and other ways beyond its knots."""

    def __call__(self, x: Any, nu: int = 0, ext: Any = None) -> Traced:
        return super().__call__(x, nu, ext=ext)

    def derivative(self, n: int = 1) -> "_Univariate":
        pieces = self._pieces.derivative(n)
        ends = (0.0, 0.0) if pieces.ends == "hold" else pieces.ends
        return _Univariate(self._graph, replace(pieces, ends=ends))

    def antiderivative(self, n: int = 1) -> "_Univariate":
        area = _Spline(self._graph, replace(self._pieces, ends="extend")).antiderivative(n)
        return _Univariate(self._graph, replace(area._pieces, ends=self._pieces.ends))

    def integral(self, a: Any, b: Any) -> Traced:
        area = self.antiderivative()
        return area(b, ext="const") - area(a, ext="const")


def _lines(graph: Graph, x: Any, y: Any, ends: Any) -> Pieces:
    x, y = as_array(graph, x), as_array(graph, y)
    if x.ndim != 1 or y.shape != x.shape or x.size < 2:
        graph.fail("a table of several axes, or of one point")
    return Pieces(x, [np.diff(y) / np.diff(x), y[:-1]], ends)


def _stairs(graph: Graph, x: Any, y: Any, ends: Any) -> Pieces:
    """The last stair has no length. SciPy extrapolates these only to the right."""
    x, y = as_array(graph, x), as_array(graph, y)
    return Pieces(np.append(x, x[-1]), [y], (np.nan, y[-1]) if ends == "extend" else ends)


@rule(np.interp)
def _interp(
    graph: Graph, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Traced:
    xp, fp = as_array(graph, xp), as_array(graph, fp)
    if period is not None:
        knots = required(graph, "a periodic table", xp) % required(graph, "a period", period)
        order = np.argsort(knots)
        order = np.r_[order[-1], order, order[0]]
        knots = knots[order] + np.r_[-period, np.zeros(xp.size), period]
        return _lines(graph, knots, fp[order], "extend").at(graph, as_array(graph, x) % period)
    ends = fp[0] if left is None else left, fp[-1] if right is None else right
    return _lines(graph, xp, fp, "hold" if left is right is None else ends).at(graph, x)


def _of_spline(t: Any, c: Any, k: int, ends: Any) -> Pieces:
    """From the knots, coefficients and degree of B-splines."""
    if k == 0:  # whose last stair may have no length, and still holds from there on
        return Pieces(t, [np.asarray(c)[: len(t) - 1]], ends)
    spline = sys.modules["scipy.interpolate"].BSpline.construct_fast(t, np.asarray(c), k)
    knots = np.unique(t[k : len(t) - k])
    factorials = np.cumprod([1, *range(1, k + 1)])
    return Pieces(knots, [spline(knots[:-1], n) / factorials[n] for n in range(k, -1, -1)], ends)


def _ends_of(extrapolate: Any) -> Any:
    return "repeat" if extrapolate == "periodic" else "extend" if extrapolate else (np.nan, np.nan)


def _ends_of_table(bounds_error: Any, fill_value: Any) -> Any:
    if isinstance(fill_value, str):
        return "extend"
    is_pair = isinstance(fill_value, tuple) and len(fill_value) == 2
    return (
        "raise"
        if bounds_error or bounds_error is None
        else fill_value
        if is_pair
        else (fill_value,) * 2
    )


def _pieces_of(graph: Graph, spline: Any) -> Pieces:
    """Of one of SciPy's objects."""
    module = sys.modules["scipy.interpolate"]
    if isinstance(spline, module.PPoly):
        return Pieces(spline.x, list(spline.c), _ends_of(spline.extrapolate))
    if isinstance(spline, module.BSpline):
        return _of_spline(spline.t, spline.c, spline.k, _ends_of(spline.extrapolate))
    if isinstance(spline, module.UnivariateSpline):
        knots, c = spline.get_knots(), spline.get_coeffs()
        k = len(c) - len(knots) + 1
        return _of_spline(np.pad(knots, k, "edge"), c, k, _SPLINE_ENDS[spline.ext])
    ends = _ends_of_table(spline.bounds_error, spline.fill_value)
    if (inner := getattr(spline, "_spline", None)) is not None:
        return _of_spline(inner.t, inner.c[:, 0] if spline.y.ndim == 1 else inner.c, inner.k, ends)
    if spline._kind == "previous":
        return _stairs(graph, spline.x, spline.y, ends)
    if spline._kind != "linear":
        graph.fail(f"interp1d of kind {spline._kind!r}")
    return _lines(graph, spline.x, spline.y, ends)


def _evaluate(
    pieces: Pieces, graph: Graph, x: Any, nu: int = 0, extrapolate: Any = None, ext: Any = None
) -> Traced:
    if np.ndim(pieces.coefficients[0]) != 1:
        graph.fail("a spline with several values at each place")
    if extrapolate is not None or ext is not None:
        ends = _ends_of(extrapolate) if ext is None else _SPLINE_ENDS[ext]
        pieces = replace(pieces, ends=ends)
    if nu and pieces.ends == "hold":  # as FITPACK does
        pieces = replace(pieces, ends="extend")
    return pieces.derivative(nu).at(graph, x)


def _find(spline: Any) -> Rule | None:
    module = sys.modules.get("scipy.interpolate")
    kinds = ("PPoly", "BSpline", "UnivariateSpline", "interp1d") if module else ()
    if not isinstance(
        spline, tuple(getattr(module, name) for name in kinds if hasattr(module, name))
    ):
        return None
    kind = _Univariate if isinstance(spline, getattr(module, "UnivariateSpline", ())) else _Spline
    return lambda graph, *args, **kwargs: kind(graph, _pieces_of(graph, spline))(*args, **kwargs)


FINDERS.append(_find)


def _of_coefficients(graph: Graph, t: Any, c: Any, k: Any, ends: Any) -> Pieces:
    """Of B-splines whose coefficients may depend on parameters."""
    t, k = required(graph, "a knot or the degree of a B-spline", t, k)
    t = np.asarray(t, float)
    c = as_array(graph, c)[: len(t) - k - 1]
    if (values := numbers_of(c)) is not None:
        return _of_spline(t, values, k, ends)
    if c.ndim != 1:
        graph.fail("a spline with several values at each place")
    pieces = _of_spline(t, matrix_of(graph, "a B-spline", np.asarray, c.size), k, ends)
    return replace(pieces, coefficients=[by_matrix(M, c) for M in pieces.coefficients])


@rule("scipy.interpolate.splev")
def _splev(graph: Graph, x: Any, tck: Any, der: int = 0, ext: int = 0) -> Traced:
    t, c, k = tck if isinstance(tck, tuple | list) else plain(tck).tck
    return _evaluate(_of_coefficients(graph, t, c, k, _SPLINE_ENDS[ext]), graph, x, der)


@rule("scipy.interpolate.BSpline")
def _b_spline(graph: Graph, t: Any, c: Any, k: int, extrapolate: Any = True) -> Any:
    return _Spline(graph, _of_coefficients(graph, t, c, k, _ends_of(extrapolate)))


@rule("scipy.interpolate.splrep")
def _splrep(graph: Graph, x: Any, y: Any, *, k: int = 3, s: Any = None) -> tuple[Any, Any, int]:
    """Without smoothing its knots do not depend on y, and its coefficients are linear in y."""
    if s:
        graph.fail("a smoothing spline that depends on a parameter")
    x, y = required(graph, "a knot of splrep", x), as_array(graph, y)
    splrep = sys.modules["scipy.interpolate"].splrep
    M = matrix_of(graph, "splrep", lambda rows: [splrep(x, row, k=k)[1] for row in rows], y.size)
    t = splrep(x, np.zeros(y.size), k=k)[0]
    return t, np.pad(by_matrix(M[: y.size], y), (0, k + 1)), k


def _as_moved_grid(graph: Graph, node: int, depth: int = 0) -> tuple[np.ndarray, Any, Any]:
    """(grid, shift, stretch) for knots that are shift + stretch * grid."""
    op, (a, b, _), value, _ = graph.describe(node)
    if op == INPUT and not graph.moves(node):
        return np.asarray(graph.inputs[int(value)]), 0, 1
    name = OPERATION_NAMES[op] if 0 <= op < len(OPERATION_NAMES) and depth < 8 else ""
    if name in ("add", "multiply") and graph.describe(b)[3]:
        a, b = b, a
    if name not in ("add", "subtract", "multiply", "divide") or graph.describe(b)[3]:
        graph.fail("a spline whose knots are neither fixed nor only shifted and stretched")
    grid, shift, stretch = _as_moved_grid(graph, a, depth + 1)
    apply, uniform = getattr(np, name), tracer(graph, b, ())
    return (
        grid,
        apply(shift, uniform),
        stretch if name in ("add", "subtract") else apply(stretch, uniform),
    )


def _fitted(graph: Graph, name: str, make: Callable[..., Any], x: Any, y: Any) -> Pieces:
    """A spline through the points (x, y), whose coefficients are linear in y."""
    x, y, shift, stretch = as_array(graph, x), as_array(graph, y), 0, 1
    if (grid := numbers_of(x)) is None:
        grid, shift, stretch = _as_moved_grid(graph, lift(graph, x).node)
        raises_if(graph, stretch <= 0)
    if (values := numbers_of(y)) is not None:
        return replace(_pieces_of(graph, make(grid, values)), shift=shift, stretch=stretch)
    if name in ("PchipInterpolator", "Akima1DInterpolator"):
        graph.fail(f"{name} through values that depend on a parameter")
    # Each column of the identity gives a spline.
    pieces = _pieces_of(graph, make(grid, matrix_of(graph, name, np.asarray, y.size)))
    rows = [by_matrix(M, y) for M in pieces.coefficients]
    return replace(pieces, coefficients=rows, shift=shift, stretch=stretch)


def _spline(
    name: str, graph: Graph, x: Any, y: Any, *args: Any, **kwargs: Any
) -> Callable[..., Traced]:
    args, kwargs = required(graph, f"a setting of {name}", args, kwargs)
    maker = getattr(sys.modules["scipy.interpolate"], name)
    pieces = _fitted(graph, name, lambda *data: maker(*data, *args, **kwargs), x, y)
    return _Spline(graph, pieces)


for _name in ("CubicSpline", "make_interp_spline", "PchipInterpolator", "Akima1DInterpolator"):
    rule(f"scipy.interpolate.{_name}")(partial(_spline, _name))


@rule("scipy.interpolate.UnivariateSpline")
def _univariate(
    graph: Graph, x: Any, y: Any, *, k: int = 3, s: Any = None, ext: Any = 0
) -> Callable[..., Traced]:
    if s != 0 or k % 2 == 0:
        graph.fail("a smoothing spline, or one of even degree, that depends on a parameter")
    maker = partial(sys.modules["scipy.interpolate"].make_interp_spline, k=k)
    pieces = _fitted(graph, "UnivariateSpline", maker, x, y)
    return _Univariate(graph, replace(pieces, ends=_SPLINE_ENDS[ext]))


rule("scipy.interpolate.InterpolatedUnivariateSpline")(partial(_univariate, s=0))


@rule("scipy.interpolate.interp1d")
def _interp1d(
    graph: Graph,
    x: Any,
    y: Any,
    kind: Any = "linear",
    axis: int = -1,
    *,
    bounds_error: Any = None,
    fill_value: Any = np.nan,
    assume_sorted: bool = False,
    copy: bool = True,
) -> Callable[..., Traced]:
    degree = {"linear": 1, "slinear": 1, "quadratic": 2, "cubic": 3}.get(kind, kind)
    x, y, ends = as_array(graph, x), as_array(graph, y), _ends_of_table(bounds_error, fill_value)
    if y.ndim > 1:
        columns, shape, axis = np.moveaxis(y, axis, 0), y.shape, axis % y.ndim
        fills = [fill_value] * columns[0].size
        if isinstance(ends, tuple):
            sides = (np.broadcast_to(as_array(graph, end), columns.shape[1:]) for end in ends)
            fills = list(zip(*map(np.ravel, sides), strict=True))
        rows = [
            _interp1d(graph, x, row, kind, bounds_error=bounds_error, fill_value=fill)
            for row, fill in zip(columns.reshape(x.size, -1).T, fills, strict=True)
        ]

        def all_rows(places: Any) -> Traced:
            values, k = np.stack([row(places) for row in rows]), np.ndim(places)
            values = values.reshape(*shape[:axis], *shape[axis + 1 :], *np.shape(places))
            return np.moveaxis(values, range(-k, 0), range(axis, axis + k))

        return all_rows
    if (grid := numbers_of(x)) is not None:
        x, y = x[np.argsort(grid)], y[np.argsort(grid)]
    if kind == "previous" and grid is not None:
        return partial(_evaluate, _stairs(graph, x, y, ends), graph)
    if degree == 1:
        if grid is None:
            raises_if(graph, np.diff(x) < 0)
        return partial(_evaluate, _lines(graph, x, y, ends), graph)
    maker = sys.modules["scipy.interpolate"].make_interp_spline
    pieces = _fitted(graph, "interp1d", partial(maker, k=degree), x, y)
    return partial(_evaluate, replace(pieces, ends=ends), graph)


@rule("scipy.ndimage.shift")
def _shift(
    graph: Graph, input: Any, shift: Any, *, order: int = 3, mode: str = "constant", cval: Any = 0.0
) -> Traced:
    y = as_array(graph, input)
    if y.ndim != 1 or order not in (1, 3) or mode not in ("constant", "nearest"):
        graph.fail(
            "scipy.ndimage.shift, unless of order 1 or 3 on one axis, 'constant' or 'nearest'"
        )
    x = np.arange(float(y.size))
    places = x - (shift[0] if np.ndim(shift) else shift)
    ends = (cval, cval) if mode == "constant" else "hold"
    if order == 1:
        return _lines(graph, x, y, ends).at(graph, places)
    if mode == "nearest":  # SciPy pads by so many points first
        x, y = np.arange(-12.0, y.size + 12), np.pad(y, 12, "edge")
    from scipy.interpolate import CubicSpline

    # A mirror image at each end makes the slope there 0.
    pieces = _fitted(graph, "shift", partial(CubicSpline, bc_type="clamped"), x, y)
    return replace(pieces, ends=ends).at(graph, places)
