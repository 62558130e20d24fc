"""`odeint` and `solve_ivp`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...tape.graph import Graph
from ...tape.nesting import depending_on
from ..dispatch import Traced, rule
from ..indexing import from_items, plain
from ..ode.scalars import Scalars
from ..ode.solutions import Solutions
from ..ode.system import MOST_STEPS, Options, System
from ..tracer import COMPLEX, OPCODES, lift, tracer
from .basics import as_array, pair, required

MOST_STATES = 256
_ODEINT_TOLERANCE = 1.49012e-8
_REAL_TIME = 1000  # for economy.py: a model that solves an equation always repays its trace


def _entries(graph: Graph, value: Any, variables: list[int], is_complex: bool) -> list[int]:
    """Nodes that are uniforms: the real parts, and then any imaginary ones."""
    if type(value) in (list, tuple) and not is_complex:
        parts = [lift(graph, as_array(graph, item)) for item in value]
    else:
        parts = [lift(graph, as_array(graph, value))]
    if not is_complex and any(part.kind == COMPLEX for part in parts):
        graph.fail("complex slopes for real states")
    nodes = [(part.node, part.shape) for part in parts]
    nodes += [(part.imaginary, part.shape) for part in parts if is_complex]
    scalars = Scalars(graph, [node for node, _ in nodes], variables)
    return [k for node, shape in nodes for k in scalars.of(node, shape).ravel().tolist()]


class _Problem:
    """An equation with its first values. `slopes(t, y)` calls the model's `function`."""

    def __init__(
        self, graph: Graph, function: Any, slopes: Callable[[Any, Any], Any], y0: Any, span: Any
    ) -> None:
        if graph.flow is None:
            graph.fail("a differential equation")
        if graph.each:
            graph.flow.unroll()
        graph.solutions = solutions = graph.solutions or Solutions()
        if solutions.is_recording:
            graph.fail("a differential equation within another")
        graph.real_time += _REAL_TIME
        self.graph, y0 = graph, as_array(graph, y0)
        self.count, self.is_complex = y0.size, y0.kind == COMPLEX
        if self.count > MOST_STATES:
            graph.fail(f"a differential equation with more than {MOST_STATES} states")
        self.site = "slopes", getattr(function, "__code__", None), self.count, self.is_complex
        self.variables = solutions.variables_for(
            graph, self.site, 1 + self.count * (1 + self.is_complex)
        )
        self.start = [lift(graph, end).node for end in span]
        self.start += _entries(graph, y0, self.variables, self.is_complex)
        self.slopes = self._recorded(slopes)

    def _recorded(self, slopes: Callable[[Any, Any], Any]) -> list[int]:
        graph, flow = self.graph, self.graph.flow
        time, *states = (tracer(graph, k, ()) for k in self.variables)
        if self.is_complex:
            states = list(map(partial(pair, graph), states, states[self.count :]))

        # Branches that return a list, an array or one number for all can be merged in this form.
        def as_numbers(*arguments: Any) -> list[Any]:
            return [tracer(graph, k, ()) for k in self._one_for_each_state(slopes(*arguments))]

        before, raises, graph.raises = len(flow.choices()), graph.raises, 0
        calling, graph.calling = graph.calling, None
        graph.solutions.is_recording = True
        try:
            value = flow.call(self.site, as_numbers, (time, from_items(graph, states)), {})
        finally:
            graph.solutions.is_recording = False
            own_raises, graph.raises, graph.calling = graph.raises, raises, calling
            decided = [node for node, _ in flow.choices()[before:]]
            if depending_on(graph, decided, self.variables):
                graph.fail("branches in a differential equation that cannot be merged")
        found = [slope.node for slope in value]
        if flow.has_merged:  # by conditions that may take arrays apart
            found = _entries(graph, value, self.variables, False)
        if own_raises:
            (condition,) = _entries(graph, tracer(graph, own_raises, ()), self.variables, False)
            found[0] = graph.operation(
                OPCODES["where"], condition, graph.constant(np.nan), found[0]
            )
        return found

    def _one_for_each_state(self, slopes: Any) -> list[int]:
        slopes = tuple(slopes) if isinstance(slopes, tuple) else slopes  # a named one, too
        found = _entries(self.graph, slopes, self.variables, self.is_complex)
        if len(found) == 1 + self.is_complex:
            return [node for node in found for _ in range(self.count)]
        if len(found) != len(self.variables) - 1:
            self.graph.fail(f"{len(found)} slopes for {self.count} states")
        return found

    def solver(
        self, rtol: Any, atol: Any, longest_step: Any, most_steps: Any = 0
    ) -> Callable[[Any], Traced]:
        """It gives the states at some times, along a first axis."""
        graph, (time, *states) = self.graph, self.variables
        rtol, atol, longest_step, most_steps = required(
            graph, "a solver's option", rtol, atol, longest_step, most_steps
        )
        options = Options(
            rtol=float(np.min(rtol)),
            atol=np.resize(np.asarray(atol, float), len(states)),
            longest_step=float(longest_step) or np.inf,
            most_steps=max(MOST_STEPS, min(int(most_steps), 100 * MOST_STEPS)),
        )
        system = graph.solutions.known_as(
            System(time=time, states=states, slopes=self.slopes, options=options)
        )
        graph.solutions.allow_for(graph, float(np.max(rtol)))

        def solve(times: Any) -> Traced:
            if graph.each:
                graph.flow.unroll()
            times = as_array(graph, times)
            if not times.size:
                graph.fail("a differential equation at no times")
            y = system.solution(graph, np.ravel(times), self.start)
            y = pair(graph, y[: self.count], y[self.count :]) if self.is_complex else y
            return (+y).reshape(self.count, *times.shape)

        return solve


@rule("scipy.integrate.odeint", eager=True)
def _odeint(
    graph: Graph, func: Any, y0: Any, t: Any, args: Any = (), Dfun: Any = None, col_deriv: Any = 0,
    full_output: Any = 0, ml: Any = None, mu: Any = None, rtol: Any = None, atol: Any = None,
    tcrit: Any = None, h0: Any = 0.0, hmax: Any = 0.0, hmin: Any = 0.0, ixpr: Any = 0,
    mxstep: Any = 0, mxhnil: Any = 0, mxordn: Any = 12, mxords: Any = 5, printmessg: Any = 0,
    tfirst: Any = False,
) -> Any:  # fmt: skip
    def slopes(time: Any, y: Any) -> Any:
        return func(time, y, *args) if tfirst else func(y, time, *args)

    times = np.ravel(as_array(graph, t))
    problem = _Problem(graph, func, slopes, y0, (times[0], times[-1]))
    if problem.is_complex:
        graph.fail("complex states, which odeint takes for real")
    rtol, atol = (_ODEINT_TOLERANCE if given is None else given for given in (rtol, atol))
    y = problem.solver(rtol, atol, hmax, mxstep)(times).T
    return (y, _Report(graph, message="Integration successful.")) if full_output else y


class _Report(dict[str, Any]):
    """What a solver says of its work. A trace has no values where that fails."""

    def __init__(self, graph: Graph, **fields: Any) -> None:
        super().__init__(fields)
        vars(self)["_graph"] = graph

    def __missing__(self, name: str) -> Any:
        self._graph.fail(f"the `{name}` of SciPy's own solver")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


class _Steps:
    """Values at the solver's own steps, of which only the first and the last are known. `ends` has
    those along `axis`."""

    def __init__(self, ends: Traced, axis: int) -> None:
        self.ends, self.axis = ends, axis

    @property
    def T(self) -> "_Steps":
        return _Steps(self.ends.T, self.ends.ndim - 1 - self.axis)

    def __getitem__(self, key: Any) -> Any:
        keys = list(key) if isinstance(key, tuple) else [key]
        if keys[0] is Ellipsis:
            keys[:1] = [slice(None)] * (self.ends.ndim + 1 - len(keys))
        step = keys[self.axis] if self.axis < len(keys) else slice(None)
        found = self.ends[tuple(keys)] if step in (0, -1, slice(None)) else self.__array__()
        return _Steps(found, min(self.axis, found.ndim - 1)) if step == slice(None) else found

    def __iter__(self) -> Any:
        return (self[k] for k in range(len(self)))

    def __len__(self) -> int:
        return len(self.ends) if self.axis else self.__array__()

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        self.ends.graph.fail("the steps that solve_ivp chooses; give it `t_eval` or `dense_output`")


@rule("scipy.integrate.solve_ivp", eager=True)
def _solve_ivp(
    graph: Graph, fun: Any, t_span: Any, y0: Any, method: Any = "RK45", t_eval: Any = None,
    dense_output: Any = False, events: Any = None, vectorized: Any = False, args: Any = None,
    rtol: Any = 1e-3, atol: Any = 1e-6, max_step: Any = np.inf, **others: Any,
) -> Any:  # fmt: skip
    if events is not None:
        graph.fail("the `events` of solve_ivp")
    if not (isinstance(method, str) or plain(method).__module__.startswith("scipy.")):
        graph.fail("a solver of its own for solve_ivp")

    def slopes(time: Any, y: Any) -> Any:
        return fun(time, y[:, None] if vectorized else y, *(() if args is None else args))

    first, last = t_span
    solve = _Problem(graph, fun, slopes, y0, (first, last)).solver(rtol, atol, max_step)
    report = _Report(graph, success=True, status=0, t_events=None, y_events=None)
    report["message"] = "The solver successfully reached the end of the integration interval."
    report["sol"] = solve if dense_output else None
    if t_eval is not None:
        report.update(t=+as_array(graph, t_eval), y=solve(t_eval))
    else:
        ends = from_items(graph, [first, last])
        report.update(t=_Steps(ends, 0), y=_Steps(solve(ends), 1))
    return report


@rule("scipy.integrate.ode", "scipy.integrate.complex_ode", "scipy.integrate.solve_bvp", eager=True)
def _other_solver(graph: Graph, *args: Any, **kwargs: Any) -> Any:
    graph.fail("a solver other than odeint and solve_ivp")
