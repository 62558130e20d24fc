"""lmfit's Model and Parameters."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import NamedTuple, Protocol, cast

import numpy as np

from .._intake.described import LmfitParameter, Parameter
from .._intake.signature import Signature
from .expressions import add_expression, tie_of
from .program import Curve, Function, Program

Parameters = Mapping[str, LmfitParameter]


class Model(Protocol):
    """What is read of one. Only a composite has the last three, and an ExpressionModel `expr`."""

    func: Function
    name: str
    prefix: str
    nan_policy: str
    independent_vars: list[str]
    param_names: list[str]
    param_hints: dict[str, dict[str, object]]
    opts: dict[str, object]
    components: list["Model"]
    make_params: Callable[..., Parameters]
    make_funcargs: Callable[..., dict[str, object]]
    guess: Callable[..., Parameters]
    expr: str
    asteval: SimpleNamespace
    left: "Model"
    right: "Model"
    op: Function


class _Place(NamedTuple):
    """Given to lmfit for a value, to learn which argument of its function gets that."""

    number: int


def _own_copy(model: Model) -> Model:
    """One whose `make_params` may be called, which adds the names of hints to a list."""
    other = copy.copy(model)
    vars(other)["_param_names"] = list(vars(model).get("_param_names", ()))
    return other


def _definer(model: Model, method: str) -> type:
    return next(kind for kind in type(model).__mro__ if method in vars(kind))


def _check_is_ordinary(model: Model) -> None:
    for method in ("eval", "_residual", "_make_all_args"):
        if hasattr(model, method) and not _definer(model, method).__module__.startswith("lmfit"):
            raise ValueError(
                f"{type(model).__name__} has its own `{method}`, which cannot be carried over. "
                "Give a function f(x, ...) in its place."
            )


def _predictors(model: Model, params: Parameters) -> list[str]:
    """The independent variables that are not options, such as a step's `form`."""
    found = [
        name
        for part in model.components
        for name in part.independent_vars
        if name not in part.opts
        and name not in getattr(part, "independent_vars_defvals", ())
        and part.prefix + name not in params
    ]
    if not found:
        raise ValueError(f"The model {model.name} has no independent variable for `xdata`.")
    return list(dict.fromkeys(found))


def _add_model(program: Program, model: Model, names: list[str], predictors: list[str]) -> int:
    """Append its calls to the program, and return the place of its values."""
    _check_is_ordinary(model)
    if hasattr(model, "left"):
        sides = [_add_model(program, own, names, predictors) for own in (model.left, model.right)]
        return program.call(model.op, *sides)
    places = {name: k for k, name in enumerate([*names, *predictors])}
    if hasattr(model, "astcode"):
        symbols = model.asteval.symtable
        return add_expression(program, model.expr, places, symbols, "The ExpressionModel")
    arguments = model.make_funcargs(
        {name: SimpleNamespace(value=_Place(places[name])) for name in names},
        {name: _Place(places[name]) for name in predictors},
    )
    return program.call(
        model.func,
        **{
            name: own.number if isinstance(own, _Place) else program.constant(_kept(own))
            for name, own in arguments.items()
        },
    )


def _kept(option: object) -> object:
    return option.copy() if isinstance(option, np.ndarray) else option


def _described(params: Parameters, started: set[str]) -> list[Parameter]:
    symbols, names, found = vars(params)["_asteval"].symtable, set(params), []
    for name, own in params.items():
        if own.expr:
            tie = tie_of(name, own.expr, (own.min, own.max), names, symbols)
            found.append(Parameter(name, np.nan, tie=tie))
        else:  # lmfit's value for none is minus infinity
            value = float(own.value) if own.value is not None and np.isfinite(own.value) else np.nan
            found.append(Parameter(name, value, name in started, own.min, own.max, not own.vary))
    return found


class Guess:
    """A model's `guess`, for curves y of shape (..., m) that may hold NaN."""

    is_rough = True  # some of lmfit's take no notice of the data

    def __init__(self, model: Model, curve: Curve) -> None:
        self.model, self.names, self.predictors = model, curve.names, curve.predictors
        self.free = set(curve.names) - curve.ties.keys() - {*np.array(curve.names)[curve.is_fixed]}

    def _quick_model(self) -> Model:
        """A copy that hands out the same Parameters each time, without their `expr`. Making new
        ones takes far longer than a fit."""
        model = _own_copy(self.model)
        params, make = model.make_params(), model.make_params
        for own in params.values():
            own.expr = ""
        first, prefix = [(own, dict(vars(own))) for own in params.values()], model.prefix

        def make_params(**values: float) -> Parameters:
            keys = [prefix + name if prefix + name in params else name for name in values]
            if len(params) != len(first) or not all(
                key in params and isinstance(value, float | int)
                for key, value in zip(keys, values.values(), strict=True)
            ):
                return make(**values)
            for own, state in first:
                vars(own).update(state)
            for key, value in zip(keys, values.values(), strict=True):
                params[key].value = value
            return params

        model.make_params = make_params
        return model

    def _check(self, params: Parameters) -> None:
        if held := [name for name in params if name in self.free and not params[name].vary]:
            warnings.warn(
                f"The model's `guess` fixes or ties {', '.join(held)}, but only its starts are "
                "carried over. Give its Parameters as `p0` to keep all.",
                UserWarning,
                stacklevel=2,
            )

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        model, rows = self._quick_model(), y.reshape(-1, y.shape[-1])
        x = x.reshape(len(self.predictors), -1, rows.shape[1])
        columns = np.broadcast_arrays(rows, *x)
        starts = np.empty((len(rows), len(self.names)))
        for start, *curve in zip(starts, *columns, strict=True):
            is_real = np.isfinite(curve).all(axis=0)
            data, *predictors = (own[is_real] for own in curve)
            params = model.guess(data, **dict(zip(self.predictors, predictors, strict=True)))
            self._check(params)
            start[:] = [params[name].value if name in params else np.nan for name in self.names]
        return starts.reshape(*y.shape[:-1], -1)


def _hinted_starts(model: Model) -> set[str]:
    return {model.prefix + name for name, hint in model.param_hints.items() if "value" in hint}


def from_lmfit(given: object, p0: object) -> Curve:
    """Without Parameters as `p0`, it takes the model's hints and `guess`."""
    model = cast("Model", given)
    params = _own_copy(model).make_params() if p0 is None else cast("Parameters", p0)
    derived = {model.prefix + k for k, hint in model.param_hints.items() if hint.get("expr")}
    if missing := [name for name in model.param_names if name not in {*params, *derived}]:
        raise ValueError(f"The Parameters in `p0` lack {', '.join(missing)}, of the model.")
    names, predictors = list(params), _predictors(model, params)
    program = Program(len(names) + len(predictors))
    program.output = _add_model(program, model, names, predictors)
    parameters = _described(params, _hinted_starts(model) if p0 is None else set(names))
    curve = Curve(model.name, parameters, predictors, program)
    curve.nan_policy = "omit" if model.nan_policy == "omit" else None
    if p0 is None and _definer(model, "guess") is not _definer(model, "make_params"):
        vars(curve)["guess"] = Guess(_own_copy(model), curve)
    return curve


def from_function(f: Function, params: Parameters) -> Curve:
    """A plain function, whose arguments after x are among the Parameters."""
    names, signature = list(params), Signature(f)
    program = Program(len(names) + 1)
    taken: Sequence[str] = names if signature.rest else [p.name for p in signature.named]
    count = max((k + 1 for k, name in enumerate(taken) if name in params), default=0)
    if missing := [name for name in taken[: max(count, 1)] if name not in params]:
        raise ValueError(f"The Parameters in `p0` lack {', '.join(missing)}, of `f`.")
    program.output = program.call(f, len(names), *map(names.index, taken[:count]))
    name = getattr(f, "__name__", "the model")
    return Curve(name, _described(params, set(names)), ["x"], program)
