"""How a fit ended."""

from enum import IntEnum


class Status(IntEnum):
    """How a fit ended. Positive values are success; -2 and 0 to 4 are SciPy's."""

    AT_WALL = 6
    UNDETERMINED = 5
    FTOL_AND_XTOL = 4
    XTOL = 3
    FTOL = 2
    GTOL = 1
    MAX_NFEV = 0
    CALLBACK = -2
    STALLED = -3
    BAD_START = -4
    BAD_JACOBIAN = -5
    INVALID_DATA = -6
    TOO_FEW_POINTS = -7
    MODEL_ERROR = -8
    RUNAWAY = -9
    SKIPPED = -10
    NO_SIGNAL = -11
    INFEASIBLE = -12

    @property
    def message(self) -> str:
        return MESSAGES[self]


Status.__module__ = "quasifit"

MESSAGES: dict[int, str] = {
    Status.AT_WALL: (
        "Converged against a region where the function is not finite, or jumps to a penalty. The "
        "data would take the fit further, as at a bound."
    ),
    Status.UNDETERMINED: "Converged, but the data do not determine every parameter's error.",
    Status.FTOL_AND_XTOL: "Both `ftol` and `xtol` termination conditions are satisfied.",
    Status.XTOL: "`xtol` termination condition is satisfied.",
    Status.FTOL: "`ftol` termination condition is satisfied.",
    Status.GTOL: "`gtol` termination condition is satisfied.",
    Status.MAX_NFEV: "The maximum number of function evaluations is exceeded.",
    Status.CALLBACK: (
        "Stopped because `callback` function raised `StopIteration` or returned `True`"
    ),
    Status.STALLED: (
        "The method stalled at a point that is not a minimum. The Jacobian may be wrong, or the "
        "function rough."
    ),
    Status.RUNAWAY: (
        "Parameters are running off to infinity. The data do not reach the part of the model that "
        "would determine them, or the start is poor."
    ),
    Status.BAD_START: "The start is outside the bounds, or the model is not finite there.",
    Status.BAD_JACOBIAN: "The Jacobian is not finite, or so large that J'J overflows.",
    Status.INVALID_DATA: (
        "The data hold NaN, infinity, a zero sigma or a negative count; or a function as `sigma` "
        "is not positive and finite at the fitted curve."
    ),
    Status.TOO_FEW_POINTS: "There are fewer points than free parameters.",
    Status.MODEL_ERROR: "The model raised an exception.",
    Status.SKIPPED: "Left out by `where`.",
    Status.INFEASIBLE: (
        "The constraints cannot all be met within the bounds, at least from this start."
    ),
    Status.NO_SIGNAL: (
        "The fit is no better than a constant, beyond what noise would allow, so the model's shape "
        "is not determined. Give significance=None to fit such curves to the end."
    ),
}

MISSES_THE_DATA = (
    "The fitted curve misses the data: a constant would fit them better. Check the model, its "
    "bounds and its fixed parameters."
)
