"""Reading `constraints`: SciPy's LinearConstraint and NonlinearConstraint, or its dicts."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._core.problems.functions import WithArguments
from . import arguments as check
from .arguments import Vector

Matrix: TypeAlias = np.ndarray | sparse.csr_array


class Constraint(NamedTuple):
    """low <= fun(x[columns]) <= high, or the same of a matrix times x[columns]."""

    label: str
    fun: Callable[..., object] | Matrix
    low: Vector  # a number, or one for each row
    high: Vector
    columns: np.ndarray | None = None  # None for all
    jac: str | Callable[..., object] = "2-point"
    sparsity: object = None

    def limits(self, rows: int) -> tuple[Vector, Vector]:
        if not {self.low.size, self.high.size} <= {1, rows}:
            raise ValueError(
                f"The limits of {self.label} have {self.low.size} and {self.high.size} entries, "
                f"but it has {rows} values."
            )
        return np.resize(self.low, rows), np.resize(self.high, rows)


def _matrix(given: object, n: int, label: str) -> Matrix:
    if sparse.issparse(given):
        A = sparse.csr_array(given, dtype=float, copy=True)
    else:
        A = np.atleast_2d(check.floats(given, "constraints"))
    if A.ndim != 2 or A.shape[1] != n:
        raise ValueError(
            f"The matrix of {label} must have a column for each of the {n} parameters, but has "
            f"shape {A.shape}."
        )
    if not np.isfinite(A if isinstance(A, np.ndarray) else A.data).all():
        raise ValueError(f"The matrix of {label} must be finite.")
    return A


def _from_dict(given: Mapping[str, object], label: str) -> Constraint:
    kind, fun, jac, args = (given.get(key) for key in ("type", "fun", "jac", "args"))
    if kind not in ("eq", "ineq") or not callable(fun):
        raise ValueError(
            f"As a dict, {label} needs a function 'fun' and the 'type' 'eq' or 'ineq'."
        )
    if args:
        fun, jac = (WithArguments(f, args, None) if callable(f) else f for f in (fun, jac))
    high = np.array([0.0 if kind == "eq" else np.inf])
    return Constraint(label, fun, np.zeros(1), high, None, jac if callable(jac) else "2-point")


def _read(given: object, n: int, label: str) -> Constraint:
    if isinstance(given, Mapping):
        return _from_dict(given, label)
    fields = getattr(given, "__dict__", {})
    if not ({"lb", "ub"} <= fields.keys() and ("A" in fields or callable(fields.get("fun")))):
        raise TypeError(
            "`constraints` must be SciPy's LinearConstraint or NonlinearConstraint, but "
            f"{label} is {given!r:.50}."
        )
    low, high = (check.floats(fields[side], "constraints").ravel() for side in ("lb", "ub"))
    if low.size != high.size and 1 not in (low.size, high.size):
        raise ValueError(f"The limits of {label} have {low.size} and {high.size} entries.")
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"No finite value lies between the limits of {label}, {low} and {high}.")
    if np.any(fields.get("keep_feasible")) and (low < high).any():
        raise ValueError(
            f"`keep_feasible` of {label} cannot be honoured: trial points may break `constraints`. "
            "They always keep within `bounds`."
        )
    if "A" in fields:
        return Constraint(label, _matrix(fields["A"], n, label), low, high)
    jac = fields.get("jac") or "2-point"
    if not callable(jac):
        check.one_of(jac, f"jac` of `{label}", ("2-point", "3-point", "cs"))
    sparsity = fields.get("finite_diff_jac_sparsity")
    return Constraint(label, fields["fun"], low, high, None, jac, sparsity)


def read_constraints(given: object, n: int) -> tuple[Constraint, ...]:
    """One constraint or a sequence of them, on n parameters. Those without rows are dropped."""
    if given is None:
        return ()
    is_several = isinstance(given, Iterable) and not isinstance(given, Mapping | str)
    listed = list(given) if is_several else [given]  # type: ignore[call-overload]
    found = (_read(own, n, f"constraint {k}") for k, own in enumerate(listed))
    return tuple(own for own in found if callable(own.fun) or own.fun.shape[0])
