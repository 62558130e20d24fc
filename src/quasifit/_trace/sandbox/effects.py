"""Which packages, functions and objects may change something outside a model."""

import sys
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..cache import cached

NUMERICAL = frozenset(["numpy", "scipy", "math", "cmath"])
# The parts of the standard library that change nothing but what they are given.
_HARMLESS = """abc array bisect collections contextlib copy dataclasses datetime decimal enum
    fractions functools genericpath heapq inspect itertools json ntpath numbers operator posixpath
    re statistics string textwrap time types typing"""
HARMLESS = frozenset(_HARMLESS.split())
_SHOWY = frozenset(["matplotlib", "pylab", "IPython", "ipdb", "tqdm", "rich", "loguru"])

_HEAP_TYPE = 1 << 9  # among the flags of a class

SPEECH = ("debug", "info", "warning", "error", "critical", "exception", "log", "warn")
# NumPy's and SciPy's functions that write, draw random numbers or change a setting.
_NUMERICAL_EFFECTS = """dump memmap mmwrite open_memmap rvs save save_npz savemat savetxt savez
    savez_compressed seed set_printoptions set_state setbufsize seterr seterrcall tofile write"""
NUMERICAL_EFFECTS = frozenset(_NUMERICAL_EFFECTS.split())
# How the methods begin by which their objects change.
_CHANGING = ("set", "add_", "append", "eliminate", "extend", "resize", "update", "__set")
# Methods of tables, which a copy of the model gets as they are.
OUTPUT_METHODS = frozenset(
    f"to_{form}"
    for form in ("csv", "excel", "feather", "hdf", "netcdf", "parquet", "pickle", "sql", "zarr")
)
# What the rest of the standard library can do without changing anything.
_READS = """Path PurePath absolute exists fspath getLogger getcwd getenv is_dir is_file isEnabledFor
    joinpath read_bytes read_text resolve with_name with_suffix"""
READS = frozenset(_READS.split())


def is_built_in(kind: type) -> bool:
    return not kind.__flags__ & _HEAP_TYPE


def package_of(thing: object) -> str:
    """Of a module, a function or a class."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    if name == "builtins" and isinstance(thing, type) and not is_built_in(thing):
        return "__main__"  # for one that `exec` has made
    return str(name).partition(".")[0]


def home_of(function: object) -> str:
    """Its package. Ufuncs and the methods of arrays name none, and count as NumPy's."""
    return str(getattr(function, "__module__", None) or "numpy").partition(".")[0]


def is_harmless(package: str) -> bool:
    return package in NUMERICAL or package == "builtins" or package.lstrip("_") in HARMLESS


def has_side_effects(package: str) -> bool:
    return package in _SHOWY or (package in sys.stdlib_module_names and not is_harmless(package))


def is_the_users(package: str) -> bool:
    """Or from a package that the user has installed."""
    return not (
        package in sys.stdlib_module_names
        or package in NUMERICAL
        or package in _SHOWY
        or package == "quasifit"
    )


@cached
def is_installed(module: str) -> bool:
    path = str(getattr(sys.modules.get(module), "__file__", ""))
    return "site-packages" in path or "dist-packages" in path


def is_generator(value: object) -> bool:
    """Whether it makes random numbers. Asking NumPy would import them."""
    return type(value).__module__.startswith("numpy.random")


def is_numerical_effect(function: object) -> bool:
    return getattr(function, "__name__", None) in NUMERICAL_EFFECTS or (
        is_generator(getattr(function, "__self__", None)) and not isinstance(function, np.ufunc)
    )


def may_change_something(function: object) -> bool:
    """Whether it is another package's, or a method that changes an object of SciPy's."""
    package = home_of(function)
    if type(function) is MethodType and function.__name__.startswith(_CHANGING):
        return True
    return not (package == "quasifit" or is_harmless(package))


def without_errstate(f: Any) -> Any:
    """The function that numpy.errstate decorates, since a trace ignores such errors anyway."""
    is_decorated = type(f) is FunctionType and f.__code__.co_qualname.startswith("errstate.")
    return f.__wrapped__ if is_decorated else f
