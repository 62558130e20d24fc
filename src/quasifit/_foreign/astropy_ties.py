"""astropy's ties, which take the whole model, as functions of the parameters that they read."""

import copy
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._intake.wrapper import Built


class _Value(NDArrayOperatorsMixin):
    """It stands for a Parameter: a number that also has a `value`."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **named: object
    ) -> object:
        return getattr(ufunc, method)(*map(_number, inputs), **named)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.value, dtype)

    def __float__(self) -> float:
        return operator.methodcaller("__float__")(self.value)


def _number(value: object) -> object:
    return value.value if isinstance(value, _Value) else value


class _Part(NamedTuple):
    """The layout of a model, or of one of a compound's parts."""

    names: dict[str, str]  # its parameters' own names, with those in the whole
    parts: dict[object, "_Part"]  # by number and name, and as "left" and "right"
    properties: dict[str, Callable[[object], object]]


def _layout(model: object, names: Iterable[str]) -> _Part:
    own, names = operator.attrgetter("param_names")(model), list(names)
    members = (item for kind in type(model).__mro__[::-1] for item in vars(kind).items())
    getters = {k: v.fget for k, v in members if type(v) is property and v.fget and k[0] != "_"}
    part = _Part(dict(zip(own, names, strict=True)), {}, getters)
    if hasattr(left := getattr(model, "left", None), "param_names"):
        count = len(left.param_names)  # type: ignore[union-attr]
        part.parts["left"] = _layout(left, names[:count])
        if hasattr(right := getattr(model, "right", None), "param_names"):
            part.parts["right"] = _layout(right, names[count:])
        leaves = list(_leaves(model, part))
        for k, (label, leaf) in enumerate(leaves):
            part.parts.update({k: leaf, k - len(leaves): leaf} | ({label: leaf} if label else {}))
    return part


def _leaves(model: object, part: _Part) -> Iterator[tuple[str | None, _Part]]:
    if not part.parts:
        yield getattr(model, "name", None), part
    for side in ("left", "right"):
        if side in part.parts:
            yield from _leaves(getattr(model, side), part.parts[side])


class _View:
    """It stands for the model, and takes the values of its parameters from `value_of`."""

    def __init__(self, part: _Part, value_of: Callable[[str], object]) -> None:
        self._part, self._value_of = part, value_of

    def __getitem__(self, key: object) -> "_View":
        return _View(self._part.parts[key], self._value_of)

    def __getattr__(self, name: str) -> object:
        part = self._part
        if name in part.names:
            return _Value(self._value_of(part.names[name]))
        if name == "parameters":
            return _Parameters(list(part.names.values()), self._value_of)
        if name in ("left", "right") and name in part.parts:
            return self[name]
        if name in part.properties:  # such as a Gaussian's fwhm
            return part.properties[name](self)
        raise AttributeError(f"it reads `{name}`, which is not a parameter")


class _Parameters(NamedTuple):
    names: list[str]
    value_of: Callable[[str], object]

    def __getitem__(self, index: int) -> object:  # type: ignore[override]
        return self.value_of(self.names[index])


class Tie(Built):
    first_argument = None

    def __init__(
        self, name: str, taken: Iterable[str], tie: Callable[..., object], part: _Part
    ) -> None:
        super().__init__(name, taken)
        self.func, self.part = tie, part

    def __call__(self, /, **named: object) -> object:
        return _value(self.func, self.part, named, self.__name__)


def _value(
    tie: Callable[..., object], part: _Part, named: Mapping[str, object], name: str
) -> object:
    def value_of(key: str) -> object:
        if key not in named:
            raise ValueError(f"The tie of {name} reads {key} here, but did not at the start.")
        return named[key]

    return _number(tie(_View(part, value_of)))


def _real_value(model: object, name: str) -> float | None:
    """What the tie gives for the real model, in its parameter's unit; None if it fails there."""
    own = getattr(other := copy.deepcopy(model), name)
    try:
        found = own.tied(other)
        if own.unit is not None and getattr(found, "unit", None) is not None:
            found = getattr(found, "quantity", found).to_value(own.unit)
        return float(np.ravel(found)[0])
    except Exception:
        return None


def tie_of(model: object, name: str) -> Tie:
    """A call at the start shows which parameters it reads."""
    tie, names = getattr(model, name).tied, operator.attrgetter("param_names")(model)
    part, read = _layout(model, names), set(getattr(getattr(tie, "__code__", None), "co_names", ()))
    read.discard(name)

    def value_of(key: str) -> object:
        read.add(key)
        return np.float64(np.ravel(getattr(model, key).value)[0])

    try:
        value = float(np.squeeze(_number(tie(_View(part, value_of)))))  # type: ignore[call-overload]
    except Exception as error:
        raise ValueError(f"The tie of {name} cannot be carried over: {error}") from error
    has_units = any(getattr(model, key).unit is not None for key in names)
    real = _real_value(model, name) if has_units else None
    if real is not None and not np.isclose(value, real, 1e-12, 0):
        raise ValueError(
            f"The tie of {name} cannot be carried over, since it converts units. Give the "
            "parameters that it links the same unit."
        )
    return Tie(name, [key for key in names if key in read], tie, part)
