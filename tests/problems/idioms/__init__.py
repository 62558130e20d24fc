"""Models `f(x, a, b, c)` in the idioms of everyday code, which all trace, by their kinds."""

import inspect

import numpy as np

X = np.linspace(0.2, 5.93, 40)
# The first is the usual one, and the others take other branches.
POINTS = np.array([[1.3, 0.62, 1.9], [0.8, 1.45, 3.33], [2.1, 2.7, 0.41], [-0.6, -0.35, 1.13]])


def models_of(module):
    """Its public functions, and its list of `MORE`."""
    own = [
        f
        for name, f in vars(module).items()
        if inspect.isfunction(f) and f.__module__ == module.__name__ and name[0] != "_"
    ]
    return own + module.MORE


def name_of(model):
    code = getattr(model, "__code__", None)
    if code is None or code.co_name != "<lambda>":
        return getattr(model, "__name__", type(model).__name__)
    return f"{model.__module__.rpartition('.')[2]}:{code.co_firstlineno}"
