"""When one fit is searched, and whether what the search finds replaces it."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.problems.model import Model
from .._intake.arguments import Vector
from .._solve.status import Status
from .._starts import (
    CALL_BUDGET,
    MOST_PARAMETERS,
    TAPE_BUDGET,
    Found,
    Limits,
    TapeSearch,
    search_by_calls,
)
from .._starts.points import MOST_POINTS, Points, is_robust, ordering, predictors_of
from .._starts.residuals import look_like_noise

if TYPE_CHECKING:
    from .solve import CurveFit

# A fit is plainly good if it leaves noise that is under this share of what a constant leaves, or
# if it leaves next to nothing.
_MOST_LEFT, _NOTHING_LEFT = 0.3, 1e-12
# It is close, or very close, if it leaves these shares.
_CLOSE, _VERY_CLOSE = 0.01, 0.002
_FEW_POINTS = 30
# By so much chi-square must a search beat a fit from the user's own start.
_CLEARLY_BETTER = 9


class Wish(NamedTuple):
    """`search` as it was given, which parameters had no start, and whether those were guessed."""

    search: bool | None
    missing: np.ndarray | None = None
    is_guessed: bool = False

    @classmethod
    def of(cls, search: Any, missing: np.ndarray | None, f: Any) -> "Wish":
        if missing is None or not missing.any():
            return AS_NEEDED if search is None else cls(read_search(search))
        return cls(read_search(search), missing, hasattr(f, "guess"))

    @property
    def is_eager(self) -> bool:
        return self.search is True or (self.missing is not None and not self.is_guessed)


AS_NEEDED, NO_SEARCH = Wish(None), Wish(False)


def is_worse_than_flat(cost: float, flat: float, points: int) -> bool:
    """Data that are all alike may just be the zeros of residuals passed off as a model."""
    return cost > (1.02 + _CLEARLY_BETTER / points) * flat > 0


def read_search(search: Any) -> bool | None:
    if search is not None and not isinstance(search, bool | np.bool_):
        raise ValueError(f"`search` must be None, True or False, not {search!r}.")
    return search if search is None else bool(search)


def _trimmed(values: np.ndarray) -> np.ndarray:
    reach = 3 * np.median(abs(values))
    return np.clip(values, -reach, reach)


def _predictors(fit: "CurveFit") -> np.ndarray:
    return predictors_of(fit.data.x, fit.data.y.shape, fit.is_complex)


def _is_plainly_good(fit: "CurveFit") -> bool:
    data, flat = fit.real_data, fit.flat_cost()
    r = fit.weighted_residuals()
    if r @ r <= 2 * _NOTHING_LEFT * flat:
        return True
    order = ordering(_predictors(fit), data.point_weights())
    r = r[order]
    if is_robust(fit.settings.loss):
        # Outliers swell both sums, so only the middle of each counts.
        y = data.y.ravel()[order] * (1 if data.w is None else data.w[order])
        r, flat = _trimmed(r), float(np.sum(_trimmed(y - np.median(y)) ** 2)) / 2
    if r @ r > 2 * _MOST_LEFT * flat:
        return False
    return look_like_noise(r)


def can_search(fit: "CurveFit", wish: Wish, observer: Any) -> bool:
    settings, y = fit.settings, fit.data.y
    is_allowed = wish.search or (wish.search is None and settings.is_default and observer is None)
    return is_allowed and settings.n <= MOST_PARAMETERS and y.size > 1


def wants_search(fit: "CurveFit", wish: Wish) -> bool:
    if fit.points <= 1:
        return False
    if fit.status == Status.BAD_START and wish is AS_NEEDED:
        return False  # an error, as in SciPy
    if wish.search or fit.status <= 0 or fit.misses_the_data():
        return True
    if wish.is_eager:
        return fit.solver.has_idle_parameter or not _is_plainly_good(fit)
    if not fit.solver.has_idle_parameter:
        return False
    # Calls are dear, and a model that clips a parameter leaves it idle at its best fit.
    is_close = fit.engine == "python" and fit.cost < _CLOSE * fit.flat_cost()
    return not (is_close or _is_plainly_good(fit))


def _model_at(fit: "CurveFit", chosen: np.ndarray, p: Vector) -> Any:
    """The model on those points alone, if it is a function of each x by itself."""
    x, y = fit.data.x, fit.data.y
    if (
        y.size > MOST_POINTS
        and not fit.is_complex
        and type(x) is np.ndarray
        and x.shape[-1:] == y.shape
    ):
        brief = Model(fit.f, x[..., chosen], y[chosen])
        # At the default start a model is often flat, which would prove nothing.
        for probe in (p, np.full(p.size, x.mean()), np.full(p.size, 1 / (np.ptp(x) or 1))):
            probe = probe if fit.lower is None else np.clip(probe, fit.lower, fit.upper)
            with suppress(Exception), np.errstate(all="ignore"):
                whole = fit.model(probe)[chosen]
                if np.ptp(whole) > 1e-6 * abs(whole).max():
                    if np.allclose(brief(probe), whole, rtol=1e-12, atol=0):
                        return brief
                    break
    return lambda p: fit.real_values(p).take(chosen)


def search(fit: "CurveFit", p0: Vector, wish: Wish, most: int | None) -> Found:
    """`most` evaluations may be spent on it, if the user has set a limit."""
    data, n = fit.real_data, p0.size
    lower = np.full(n, -np.inf) if fit.lower is None else fit.lower
    upper = np.full(n, np.inf) if fit.upper is None else fit.upper
    limits = Limits(
        lower, upper, p0 if wish.missing is None else np.where(wish.missing, np.nan, p0)
    )
    predictors = _predictors(fit)
    w = data.point_weights()
    if data.whitener is not None:
        w = np.nan_to_num(1 / data.errors().ravel())
    with np.errstate(all="ignore"):
        points = Points(predictors, data.y.ravel(), w, fit.settings.loss)
        starts = np.array([p0] if fit.status == Status.BAD_START else [fit.solver.x, p0])
        starts = starts[:1] if wish.missing is not None and wish.missing.all() else starts
        if fit.tape is not None and fit.searches_tape:
            budget = TAPE_BUDGET * n if most is None else min(most, TAPE_BUDGET * n)
            return TapeSearch(fit.tape, lower < upper).run(points, limits, starts, budget)
    budget = CALL_BUDGET * n if most is None else min(most, CALL_BUDGET * n)
    model = _model_at(fit, points.chosen, p0)
    return search_by_calls(model, predictors, points, limits, starts, budget)


def may_be_beyond_infinity(second: "CurveFit", first: "CurveFit") -> bool:
    """A saturation curve on a few points that never level off runs away to a straight line. With
    its signs turned it may bend the other way and fit them, but the runaway says more."""
    return first.points < _FEW_POINTS and bool((first.solver.x * second.solver.x < 0).all())


def replaces(second: "CurveFit", first: "CurveFit", wish: Wish) -> bool:
    if second.status in (Status.BAD_START, Status.BAD_JACOBIAN):
        return False
    if first.status in (Status.BAD_START, Status.BAD_JACOBIAN):
        return True
    is_runaway = first.status == Status.RUNAWAY and first.cost < _VERY_CLOSE * first.flat_cost()
    if is_runaway and not wish.search and may_be_beyond_infinity(second, first):
        return False
    gain = first.cost - second.cost
    if first.status <= 0:
        return gain >= -1e-6 * first.cost if second.status > 0 else gain > 0
    if first.cost <= _NOTHING_LEFT**2 * first.flat_cost():
        return False
    if second.status > 0 and wish.is_eager:
        return gain > 1e-5 * first.cost
    # A runaway that is far better shows that the first fit was no answer.
    return gain > max(_CLEARLY_BETTER / first.points, 0 if second.status > 0 else 1) * second.cost
