"""astropy's models."""

import copy
import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Protocol, cast

import numpy as np

from .._intake import units
from .._intake.described import Parameter
from .._intake.units import Unit
from .._intake.wrapper import Wrapper
from .astropy_ties import tie_of
from .program import Curve, Function, Program

_OPERATORS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "**": operator.pow,
}  # fmt: skip


class Model(Protocol):
    """What is read of one. Only a compound has the last three."""

    name: str | None
    param_names: tuple[str, ...]
    parameters: np.ndarray
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    n_inputs: int
    n_outputs: int
    eqcons: list[Function]
    ineqcons: list[Function]
    input_units: dict[str, object] | None
    input_units_equivalencies: dict[str, object] | None
    evaluate: Function
    without_units_for_data: Function
    op: str
    left: "Model"
    right: "Model"

    def __len__(self) -> int: ...
    def __call__(self, *inputs: object) -> object: ...


def _title(model: Model) -> str:
    if model.name or not hasattr(model, "left"):
        return model.name or type(model).__name__
    if model.op == "fix_inputs":
        return _title(model.left)
    left, right = (
        f"({_title(own)})" if getattr(own, "op", model.op) != model.op else _title(own)
        for own in (model.left, model.right)
    )
    return f"{left} {model.op} {right}"


class _Method(Wrapper):
    """One of astropy's own. A survey would reach all of that package, and take its caches for a
    record of calls."""

    def __init__(self, method: Function, name: str) -> None:
        self.func, self.name, self.private = method, name, getattr(method, "__self__", None)

    def parts(self) -> tuple[()]:
        return ()

    def __call__(self, *arguments: object) -> object:
        return self.func(*arguments)


def _function_of(model: Model) -> Function:
    """Its `evaluate`, on a copy if that reads the model."""
    if (owner := getattr(model.evaluate, "__self__", None)) is None:
        return model.evaluate
    other = copy.deepcopy(model) if owner is model else model
    if hasattr(other, "_wrap_wofz"):  # a Voigt profile's cache would defeat a trace, and threads
        vars(other)["_wrap_wofz"] = vars(other)["_faddeeva"]
    is_astropys = other.evaluate.__module__.startswith("astropy.")
    return _Method(other.evaluate, _title(model)) if is_astropys else other.evaluate


def _add_model(program: Program, model: Model, inputs: list[int], first: int) -> list[int]:
    """Append its calls, with its parameters from the place `first`; return its outputs' places."""
    op = getattr(model, "op", None)
    if op == "fix_inputs":
        held, rest = cast("dict[object, float]", model.right), iter(inputs)
        inputs = [
            program.constant(np.array(held.get(k, held.get(name)), float))
            if k in held or name in held
            else next(rest)
            for k, name in enumerate(model.left.inputs)
        ]
        return _add_model(program, model.left, inputs, first)
    if op not in (*_OPERATORS, "|", "&"):
        places = range(first, first + len(model.param_names))
        whole = program.call(_function_of(model), *inputs, *places)
        if model.n_outputs == 1:
            return [whole]
        indices = map(program.constant, range(model.n_outputs))
        return [program.call(operator.getitem, whole, k) for k in indices]
    count = model.left.n_inputs
    left = _add_model(program, model.left, inputs[:count], first)
    own = left if op == "|" else inputs[count:] if op == "&" else inputs
    right = _add_model(program, model.right, own, first + len(model.left.param_names))
    if op in _OPERATORS:
        return [program.call(_OPERATORS[op], *pair) for pair in zip(left, right, strict=True)]
    return right if op == "|" else left + right


def _check(model: Model, title: str) -> None:
    faults = {
        "is a set of models; give one, and fit a batch": len(model) > 1,
        f"has {model.n_outputs} outputs, and a fit takes one": model.n_outputs != 1,
        "has `eqcons` or `ineqcons`; give `constraints` to `fit`": model.eqcons or model.ineqcons,
    }
    for name in model.param_names:
        own = getattr(model, name)
        faults[f"has an array for {name}"] = np.size(own.value) != 1
        faults[f"transforms {name} by a `setter`"] = getattr(own, "_setter", None) is not None
    for fault, is_present in faults.items():
        if is_present:
            raise ValueError(f"The model {title} cannot be carried over: it {fault}.")


def _described(model: Model, name: str) -> Parameter:
    own = getattr(model, name)
    value, unit = float(np.ravel(own.value)[0]), units.one_of(own.unit)
    if own.tied:  # which astropy does not hold to its bounds
        return Parameter(name, value, tie=tie_of(model, name), unit=unit)
    lower, upper = (
        w if b is None else b for b, w in zip(own.bounds, (-np.inf, np.inf), strict=True)
    )
    return Parameter(name, value, True, lower, upper, bool(own.fixed), unit=unit)


def _program(model: Model, conversions: Iterable[tuple[int, Function]] = ()) -> Program:
    """Each conversion replaces one of the inputs by a function of it."""
    n = len(model.param_names)
    program = Program(n + model.n_inputs)
    program.steps += [(place, convert, (place,), ()) for place, convert in conversions]
    (program.output,) = _add_model(program, model, list(range(n, n + model.n_inputs)), 0)
    return program


def _input_units(model: Model, x_units: Sequence[Unit]) -> Iterator[tuple[Unit, Function | None]]:
    """For each predictor: the unit in which the model takes it, and any conversion to that."""
    for name, unit in zip(model.inputs, x_units, strict=True):
        wanted = (model.input_units or {}).get(name)
        if not units.is_physical(unit):
            yield 1.0 if wanted is None else units.one_of(wanted), None
        elif wanted is None or unit.unit == wanted:
            yield unit, None
        elif unit.unit.is_equivalent(wanted):
            yield units.one_of(wanted), partial(operator.mul, unit.unit.to(wanted))
        else:  # as from a wavelength to a frequency
            rules = (model.input_units_equivalencies or {}).get(name)
            convert = partial(unit.unit.to, wanted, equivalencies=rules)
            yield convert(1.0) * wanted, convert


def _factors(model: Model, data: dict[str, Unit]) -> list[float]:
    """From each parameter's own unit to that in which it suits data with these."""

    def stripped(value: float) -> np.ndarray:
        other = copy.deepcopy(model)
        other.parameters = np.full(len(model.param_names), value)
        found = other.without_units_for_data(**data)
        return cast("Model", found[0] if isinstance(found, tuple) else found).parameters

    if not np.allclose(stripped(2), 2 * (factors := stripped(1)), 1e-12, 0):
        raise ValueError("its parameters' units differ from the data's by more than a factor")
    return factors.tolist()


class CurveWithUnits(Curve):
    """Its parameters keep their own units. Plain data are taken to be in the model's."""

    model: Model

    def _program_for(self, x_units: Sequence[Unit], y_unit: Unit) -> Program:
        model = self.model
        inputs, of_x = zip(*_input_units(model, x_units), strict=True)
        with np.errstate(all="ignore"):
            output = units.split(copy.deepcopy(model)(*inputs))[1]
        output = 1.0 if output is None else output
        data = dict(zip((*model.inputs, *model.outputs), (*inputs, output), strict=True))
        of_p = [None if f == 1 else partial(operator.mul, f) for f in _factors(model, data)]
        program = _program(model, [(k, own) for k, own in enumerate([*of_p, *of_x]) if own])
        if units.is_physical(y_unit) and not isinstance(output, float):
            factor = program.constant(float(units.number_in(output, y_unit)))
            program.output = program.call(operator.mul, factor, program.output)
        return program

    def for_units(self, x_unit: Unit, y_unit: Unit) -> Curve:
        other = copy.copy(self)
        try:
            x_units = x_unit if isinstance(x_unit, tuple) else (x_unit,) * self.model.n_inputs
            other.func = self._program_for(x_units, y_unit)
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(
                f"The units of the model {self.__name__} do not suit those of `xdata` and `ydata`: "
                f"{error}"
            ) from error
        return other


def from_astropy(given: object) -> Curve:
    model = cast("Model", given)
    _check(model, title := _title(model))
    parameters = [_described(model, name) for name in model.param_names]
    if all(own.unit is None for own in parameters):
        return Curve(title, parameters, model.inputs, _program(model))
    curve = CurveWithUnits(title, parameters, model.inputs, _program(model))
    curve.model = copy.deepcopy(model)
    return curve
