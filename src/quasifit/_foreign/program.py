"""A list of calls, each of which takes inputs, constants or the results of earlier ones."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

from .._intake.described import Described, Parameter
from .._intake.wrapper import Built, Wrapper

Function = Callable[..., object]


class Program(Wrapper):
    """Values are numbered, from the inputs on. `call` and `constant` return such a number."""

    def __init__(self, input_count: int) -> None:
        self.values: list[object] = [None] * input_count
        self.steps: list[tuple[int, Function, tuple[int, ...], tuple[tuple[str, int], ...]]] = []
        self.output = 0

    def constant(self, value: object) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def call(self, function: Function, /, *places: int, **named: int) -> int:
        self.steps.append((place := self.constant(None), function, places, (*named.items(),)))
        return place

    def places_read(self) -> set[int]:
        used = ([*places, *(k for _, k in named)] for _, _, places, named in self.steps)
        return {self.output}.union(*used)

    def parts(self) -> Iterable[Function]:
        callables = [value for value in self.values if callable(value)]
        return [*(step[1] for step in self.steps), *callables]

    def __call__(self, inputs: Sequence[object]) -> object:
        values = [*inputs, *self.values[len(inputs) :]]
        for place, function, places, named in self.steps:
            values[place] = function(
                *[values[k] for k in places], **{n: values[k] for n, k in named}
            )
        return values[self.output]


class Formula(Built):
    """A program as a tie: a function of the parameters that its arguments name."""

    first_argument = None

    def __init__(self, name: str, names: Sequence[str], program: Program) -> None:
        super().__init__(name, names)
        self.func = program

    def __call__(self, /, **named: object) -> object:
        return self.func([named[name] for name in self.names])


class Curve(Described):
    """A program as a model. Its inputs are the parameters and then the predictors."""

    def __init__(
        self,
        name: str,
        parameters: Sequence[Parameter],
        predictors: Sequence[str],
        program: Program,
    ) -> None:
        read = program.places_read()
        super().__init__(name, [p._replace(is_read=j in read) for j, p in enumerate(parameters)])
        self.func, self.predictors = program, tuple(predictors)

    def split(self, x: object) -> list[object]:
        """The predictors in `xdata`."""
        names = self.predictors
        if isinstance(x, Mapping) or hasattr(type(x), "columns"):
            with suppress(KeyError):  # a function of the user's may take the whole table
                return [x[name] for name in names]  # type: ignore[index]
        if len(names) == 1:
            return [x]
        if isinstance(x, Mapping) or not hasattr(x, "__len__") or len(x) != len(names):
            raise ValueError(
                f"The model has {len(names)} predictors, so `xdata` must be a tuple "
                f"({', '.join(names)})."
            )
        return [x[k] for k in range(len(names))]  # type: ignore[index]

    def __call__(self, x: object, /, *params: object, **named: object) -> object:
        return self.func([*self.in_order(params, named), *self.split(x)])
