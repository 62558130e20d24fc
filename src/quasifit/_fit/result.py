"""What `fit` returns."""

import copy
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from .._core.driver import is_at_zero
from .._core.problems.model import copied
from .._curve.finish import Estimates
from .._intake import arguments as check
from .._intake.forms import choose_form
from .._intake.predictors import in_unit, read_predictors
from .._link.propagation import Derived, derive
from .._models.combined import is_combined
from .._optional import require
from .._show.curve_plot import draw_curve
from .._show.report import SetSummary, as_html, as_text, remark_on
from .._solve.lagrangian import ConstrainedSolver, unmet_message
from .._solve.readings import active_mask
from .._solve.settings import Settings
from .._solve.status import Status
from .._storage import check_format, stamped
from .bands import count_limits, new_errors, robust_variance
from .conflicts import conflicting
from .goodness import p_of_deviance
from .intervals import critical_value, curve_variance, sandwich_of
from .inversion import invert
from .nested import gain_of
from .profiles import Profile, profile_of
from .setup import Quality, Setup, Terms
from .views import picture_of, summary_of

# Each parameter takes four refits to see whether its interval misleads.
_MOST_PROFILED = 40


def name_of(model: Any) -> str:
    while hasattr(model, "func") and not hasattr(model, "__name__"):
        model = model.func
    return getattr(model, "__name__", "the model")


class Band(NamedTuple):
    """The fitted curve as `value`, with the `lower` and `upper` limits of its band."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class FitResult:
    """The result of `fit`. Printing it gives a report.

    Attributes
    ----------
    params, stderr : dict
        By name. An error is 0 if the parameter is fixed, infinite if the data do not determine it,
        and NaN if the fit failed.
    names : tuple of str
        The order of the rows and columns of the two matrices.
    covariance, correlation : ndarray, shape (n, n)
    chi_square, reduced_chi_square : float
        The sum of squared weighted residuals (or the loss, or the Poisson deviance), and that over
        the degrees of freedom.
    r_squared : float
        The share of the data's weighted variance that the curve explains.
    p_value : float
        The chance of so large a chi-square or deviance if the model and the noise are as stated.
        NaN if the size of the noise is not known.
    aic, bic : float
        Information criteria, up to a constant, for comparing models or weights of the same data.
    n_points, dof : int
        The points that count; and those, plus the priors and the independent equalities, less the
        free parameters.
    residuals : ndarray
        (data - model) / sigma at those points.
    fixed, tied, undetermined : tuple of str
    at_bound : dict
        Maps the name of each free parameter that ended on a bound to "lower" or "upper".
    prior_shares : dict
        For a fit with priors, the share of each parameter's variance that comes from them.
    active_constraints : tuple of str
        The inequalities that hold the fit back.
    success : bool
    status : Status
    message : str
    nfev : int
    method, engine, model_name : str

    Examples
    --------
    >>> import numpy as np
    >>> import quasifit
    >>> def decay(t, height, lifetime):
    ...     return height * np.exp(-t / lifetime)
    >>> t = np.linspace(0, 10, 50)
    >>> y = np.random.default_rng(0).normal(decay(t, 5, 2), 0.05)
    >>> result = quasifit.fit(decay, t, y)
    >>> low, high = result.confidence_intervals()["lifetime"]
    >>> area = result.derive(lambda height, lifetime: height * lifetime)
    >>> print(f"{low:.2f} to {high:.2f}, {area.value:.1f}, {result.predict(2.0):.1f}")
    1.96 to 2.02, 10.0, 1.8
    """

    params: dict[str, float]
    stderr: dict[str, float]
    names: tuple[str, ...]
    covariance: np.ndarray
    chi_square: float
    n_points: int
    residuals: np.ndarray
    fixed: tuple[str, ...]
    tied: tuple[str, ...] = ()
    at_bound: dict[str, str]
    active_constraints: tuple[str, ...] = ()
    status: Status
    nfev: int
    method: str
    engine: str
    model_name: str
    _known_scale: bool
    _measure: str  # what chi_square is, in words
    _kept: Setup | bytes | None
    _quality: tuple[float, bool, bool] | None = None  # the fields of a Quality, once it is read
    # These three are also worked out when they are first read.
    _likelihood: tuple[float, np.ndarray, np.ndarray | None, bytes] | None = None  # of a Terms
    _p_value: float | None = None
    _misleading: tuple[str, ...] | None = None
    _unmet: tuple[str, ...] = ()  # constraints
    _prior_count = _equality_count = 0
    _scale_count = 1  # of the noise, if it is estimated
    _prior_shares: tuple[float, ...] = ()
    _conflicts: tuple[str, ...] = ()  # the parameters whose priors the data disagree with
    # If priors make them differ from the chi-square's: the variance of a residual with its degrees
    # of freedom, and those of each parameter's error.
    _noise: tuple[float, float] | None = None
    _freedoms: tuple[float, ...] | None = None
    _beyond_f_scale = 0.0  # the median residual over a robust loss's f_scale
    _searched: str | None = None  # these three are as in an Attempt
    _has_rival = False
    _mirror: tuple[float, ...] | None = None

    @classmethod
    def _of(
        cls,
        setup: Setup,
        names: tuple[str, ...],
        estimates: Estimates,
        engine: str,
        misfit: np.ndarray | None = None,
    ) -> "FitResult":
        self, task, values = cls(), setup.task, estimates.params
        self._kept, self.model_name, self.engine = setup, name_of(task.model), engine
        self._take(task.settings, task.absolute_sigma, names, estimates)
        self.covariance = estimates.covariance
        if task.ties is not None:
            self.tied = task.ties.names
        if task.lower is not None:
            self._note_bounds(*task.limits())
        self.residuals = setup.residuals(values) if misfit is None else -misfit
        self.n_points = self.residuals.size
        if self._measure == "loss":
            self._beyond_f_scale = float(np.median(abs(self.residuals))) / task.settings.f_scale
        if task.priors is not None:
            self._prior_count = int(np.count_nonzero(task.prior_weights()))
        if task.constraints and self.success:
            self._equality_count = int(estimates.dof) - self.dof
        if task.priors is not None and self.success:
            self._note_priors(task.prior_weights(), task.prior_variance)
            self._note_conflicts(task.priors)
        return self

    def _take(
        self, settings: Settings, is_known: bool, names: tuple[str, ...], estimates: Estimates
    ) -> None:
        loss, self.names, self._known_scale = settings.loss, names, is_known
        self._measure = (
            "chi-square" if loss == "linear" else "deviance" if loss == "poisson" else "loss"
        )
        self.params = dict(zip(names, estimates.params.tolist(), strict=True))
        self.stderr = dict(zip(names, estimates.stderr.tolist(), strict=True))
        self.chi_square, self.nfev = 2 * float(estimates.cost), int(estimates.nfev)
        self.status, self.method = Status(int(estimates.status)), settings.method
        self.fixed, self.at_bound = (), {}

    def _note_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        names, held = self.names, lower == upper
        self.fixed = tuple(name for name, is_held in zip(names, held, strict=True) if is_held)
        sides = active_mask(self._values, np.zeros(len(names)), lower, upper) * ~held
        self.at_bound = {
            name: "lower" if side < 0 else "upper"
            for name, side in zip(names, sides, strict=True)
            if side
        }

    def _note_priors(self, weights: np.ndarray, variance: float | None) -> None:
        """Only the share of a variance that comes from the data is estimated, so by Satterthwaite's
        rule it has more degrees of freedom than they do."""
        C = np.where(np.isfinite(self.covariance), self.covariance, 0)
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(((C * weights) ** 2).sum(axis=1) / C.diagonal()).clip(0, 1)
            freedom = self.dof - self._prior_count + float(weights**2 @ C.diagonal())
            if variance is not None and not self._known_scale:
                self._noise = variance, freedom
                self._freedoms = tuple((freedom / (1 - shares) ** 2).tolist())
        self._prior_shares = tuple(shares.tolist())

    def _note_conflicts(self, priors: np.ndarray) -> None:
        errors, freedom = (
            np.array([*self.stderr.values()]),
            None if self._known_scale else self._noise_dof,
        )
        self._conflicts = conflicting(self.names, self._values, errors, priors, freedom)

    def _note_constraints(self, solver: ConstrainedSolver) -> None:
        self._unmet = solver.unmet
        self.active_constraints = solver.rows.labels(solver.is_active()) if self.success else ()

    @property
    def prior_shares(self) -> dict[str, float]:
        return dict(zip(self.names, self._prior_shares, strict=False))

    @property
    def success(self) -> bool:
        return self.status > 0

    @property
    def message(self) -> str:
        return unmet_message(self._unmet) if self._unmet else self.status.message

    @property
    def undetermined(self) -> tuple[str, ...]:
        return tuple(name for name, error in self.stderr.items() if error == np.inf)

    @property
    def dof(self) -> int:
        return (
            self._rows - len(self.names) + len(self.fixed) + len(self.tied) + self._equality_count
        )

    @property
    def _rows(self) -> int:
        """A prior counts as one more measurement."""
        return self.n_points + self._prior_count

    @property
    def reduced_chi_square(self) -> float:
        return self.chi_square / self.dof if self.dof > 0 else np.nan

    def _judged(self) -> Quality:
        if self._quality is None:
            try:
                self._quality = self._setup.quality(self.residuals)
            except Exception:  # as for format 1, whose model may be gone
                return Quality(np.nan, False, False)
        return Quality(*self._quality)

    @property
    def r_squared(self) -> float:
        return self._judged().r_squared

    @property
    def correlation(self) -> np.ndarray:
        """NaN for an undetermined parameter; a fixed one is correlated with itself alone."""
        errors = np.sqrt(self.covariance.diagonal())
        errors[errors == 0] = 1
        with np.errstate(invalid="ignore"):
            correlation = np.clip(self.covariance / errors / errors[:, None], -1, 1)
        np.fill_diagonal(correlation, np.where(np.isfinite(errors), 1, np.nan))
        return correlation

    def _terms(self) -> Terms:
        if self._likelihood is None:
            self._likelihood = self._setup.terms()
        return Terms(*self._likelihood)

    @property
    def p_value(self) -> float:
        if self._p_value is None:
            self._p_value = np.nan
            is_testable = self._known_scale and self.success and self.dof > 0
            if is_testable and self._measure == "chi-square":
                self._p_value = float(chdtrc(self.dof, self.chi_square))
            elif is_testable and self._measure == "deviance":
                with suppress(Exception):  # as for an earlier format, whose model may be gone
                    self._p_value = p_of_deviance(self.chi_square, self._fitted_counts(), self.dof)
        return self._p_value

    def _fitted_counts(self) -> np.ndarray:
        data = self._setup.task.data
        return data.counted(data.y.ravel()) - self.residuals

    def _gain_over(self, small: "FitResult") -> float | None:
        before, after = ((fit._terms(), fit.residuals, fit.chi_square) for fit in (small, self))
        return gain_of(before, after, self._known_scale) if small._scale_count == 1 else None

    def _set_summaries(self) -> list[SetSummary]:
        return []

    def _criterion(self, price: float) -> float:
        """-2 log likelihood, at the best scale of the errors unless that is known, plus a price
        for each free parameter."""
        with np.errstate(divide="ignore"):
            scaled = self.n_points * np.log(self.chi_square / self.n_points)
        misfit = self.chi_square if self._known_scale else scaled
        with suppress(Exception):  # as for an earlier format, whose data went with its model
            misfit += self._terms().log_variance
        return float(misfit + price * (self._rows - self.dof + self._scale_count - 1))

    @property
    def aic(self) -> float:
        return self._criterion(2)

    @property
    def bic(self) -> float:
        return self._criterion(np.log(self.n_points))

    @property
    def _values(self) -> np.ndarray:
        return np.array([self.params[name] for name in self.names], float)

    @property
    def _setup(self) -> Setup:
        self._kept = Setup.restored([self._kept], 0)
        return self._kept

    def confidence_intervals(
        self, level: float = 0.95, method: str = "linear", names: Iterable[str] | None = None
    ) -> dict[str, tuple[float, float]]:
        """(low, high) for each parameter, or for those in `names`.

        "linear" is the value plus or minus a multiple of its standard error. "profile" refits the
        other parameters at each trial value and follows the real cost, so it can be lopsided and
        stops at a bound; a limit that the data do not set is infinite. A tied parameter's
        interval is always linear.
        """
        check.one_of(method, "method", ("linear", "profile"))
        chosen = self.names if names is None else [names] if isinstance(names, str) else list(names)
        intervals, places = {}, {name: j for j, name in enumerate(self.names)}
        factors = self._factors(level)
        for name in chosen:
            j = places[name if name in places else check.one_of(name, "names", self.names)]
            value, error, factor = self.params[name], self.stderr[name], factors[j]
            reach = factor * error if error else 0.0
            low, high = value - reach, value + reach
            if method == "profile" and name not in self.tied and reach > 0 and factor < np.inf:
                reach = reach if reach < np.inf else 1 if is_at_zero(value) else 0.5 * abs(value)
                profile = self._profile()
                low, high = (profile.limit(j, side * reach, factor) for side in (-1, 1))
            intervals[name] = float(low), float(high)
        return intervals

    def _factors(self, level: float) -> list[float]:
        """For each parameter, the standard errors to each side of an interval."""
        if self._freedoms is None:
            return [critical_value(level, self.dof, self._known_scale)] * len(self.names)
        return [critical_value(level, freedom, False) for freedom in self._freedoms]

    def _profile(self, is_of_shape: bool = False) -> Profile:
        """That `is_of_shape` shows only how the model bends, and not a robust loss as well."""
        setup, least, rise = self._setup, self.chi_square, self._variance
        setup.check_refittable(self._values, self.residuals)
        task = setup.task
        if self._measure == "loss":
            rise, curvature = sandwich_of(task.settings, self.residuals, self._noise_dof)
            if is_of_shape:
                task, least = setup.without_noise(self._values), 0.0
            else:
                rise *= curvature
        return profile_of(task, self.engine == "native", self._values, least, rise)

    @property
    def _variance(self) -> float:
        """That of a weighted residual."""
        return 1.0 if self._known_scale else (self._noise or (self.reduced_chi_square,))[0]

    @property
    def _noise_dof(self) -> float:
        return self.dof if self._noise is None else self._noise[1]

    def _scatter(self, level: float) -> float:
        """The variance of a weighted residual, for a band of this level."""
        if self._measure == "loss":
            return robust_variance(self.residuals, self._noise_dof, level)
        return self._variance

    def _misleading_intervals(self) -> tuple[str, ...]:
        """The parameters whose profile interval is far from their linear one."""
        if self._misleading is None:
            self._misleading = ()
            is_plain = 0 < self.status < Status.UNDETERMINED and not self.active_constraints
            if is_plain and self.dof > 0 and len(self.names) <= _MOST_PROFILED:
                with suppress(Exception), warnings.catch_warnings(action="ignore"):
                    profile, factors = self._profile(is_of_shape=True), self._factors(0.95)
                    self._misleading = tuple(
                        name
                        for j, (name, error) in enumerate(self.stderr.items())
                        if error > 0
                        and name not in (*self.at_bound, *self.tied)
                        and profile.misleads(j, factors[j] * self.covariance[j] / error, factors[j])
                    )
        return self._misleading

    def predict(
        self,
        x: Any = None,
        band: str | None = None,
        level: float = 0.95,
        sigma: ArrayLike | None = None,
    ) -> Any:
        """The fitted curve at `x`, by default the data's; with `band`, a `Band`.

        Parameters
        ----------
        band : {"confidence", "prediction"}, optional
            Where the true curve lies at each x, or where a new measurement will.
        sigma : array_like, optional
            The new measurements' errors, on the scale of the fit's `sigma`. A prediction band at
            new x needs them if that varied from point to point.
        """
        task = self._setup.task
        check.one_of(band, "band", (None, "confidence", "prediction"))
        points = task.data.x if x is None else self._new_points(x)

        def values_at(p: np.ndarray) -> np.ndarray:
            return np.array(task.model(copied(points), *p))

        value = values_at(self._values)
        if band is None:
            return value[()]
        if np.iscomplexobj(value):
            raise ValueError("`band` needs a model with real values.")
        variance = curve_variance(values_at, task, self._values, self.covariance)
        factor = critical_value(level, self._noise_dof, self._known_scale)
        if band == "prediction" and self._measure == "deviance":
            return Band(value[()], *count_limits(value, variance, level))
        if band == "prediction":
            is_at_data = x is None or np.array_equal(points, task.data.x)
            errors = new_errors(task, value, sigma, is_at_data, "A prediction band at new `x`")
            variance = variance + errors**2 * self._scatter(level)
        reach = factor * np.sqrt(variance)
        return Band(value[()], value - reach, value + reach)

    def invert(
        self,
        y: ArrayLike,
        sigma: ArrayLike | None = None,
        within: tuple[float, float] | None = None,
    ) -> Derived:
        """(value, stderr) of the x at which the fitted curve gives a new reading `y`.

        The error is to first order, and includes the reading's own noise. A reading that the curve
        never reaches, or reaches more than once, gives NaN and a warning. One that it reaches only
        beyond the data is extrapolated, with a warning.

        Parameters
        ----------
        y : array_like
        sigma : array_like, optional
            The readings' errors, on the scale of the fit's `sigma`; 0 for an exact level. They are
            needed if that was an array that varied.
        within : (low, high), optional
            The range of x to look in, as for one side of a peak.
        """
        if not self.success:
            raise ValueError("`invert` needs a fit that has succeeded.")
        curve = self._setup.task, self._values, self.covariance
        return invert(*curve, self._scatter(0.95), y, sigma, within)

    def to_dataframe(self, level: float = 0.95, intervals: str = "linear") -> Any:
        """A pandas DataFrame with a row for each parameter: its `value` and `stderr`, the `lower`
        and `upper` ends of its interval, which may be "linear" or "profile", and a `note`."""
        pd = require("pandas", "pandas", "to_dataframe()")
        check.one_of(intervals, "intervals", ("linear", "profile"))
        limits = self.confidence_intervals(level, intervals)
        rows = [
            (self.params[name], self.stderr[name], *limits[name], remark_on(self, name))
            for name in self.names
        ]
        index = pd.Index(self.names, name="parameter")
        return pd.DataFrame(rows, index, ["value", "stderr", "lower", "upper", "note"])

    def derive(self, function: Callable[..., Any]) -> Derived:
        """(value, stderr) of a function of the parameters that its arguments name, such as
        ``lambda height, width: 2.5066 * height * width``. The error is to first order."""
        return derive(function, self.names, self._values, self.covariance)

    def components(self, x: Any = None) -> dict[str, np.ndarray]:
        """The terms of a model made by `models.combine` at `x`, by default the data's. With the
        last, "floor", they add up to `predict(x)`."""
        model = self._setup.task.model
        if not is_combined(model):
            raise ValueError("`components` needs a model that was made by `models.combine`.")
        points = self._setup.task.data.x if x is None else self._new_points(x)
        terms = model.components(copied(points), *self._values)
        arrays = np.broadcast_arrays(*map(np.asarray, terms.values()))
        return {label: values.copy()[()] for label, values in zip(terms, arrays, strict=True)}

    def _new_points(self, x: Any) -> Any:
        """In the unit of the data, and in the form that the model takes."""
        task = self._setup.task
        new = in_unit(read_predictors(x, name="x"), task.data.x_unit)
        if not new.columns:
            return x if new.values is None else new.values
        return choose_form(new, lambda form: task.model(copied(form), *self._values))[0]

    def plot(self, ax: Any = None, level: float = 0.95) -> Any:
        """Draw the data, the fit with its confidence band, and the residuals; return the Figure.

        `ax` is a matplotlib Axes for the fit alone, or a pair for the fit and the residuals.
        """
        return draw_curve(picture_of(self, level), ax)

    def report(self, intervals: str = "linear") -> str:
        """The fit in words and a table, as printing it gives. With `intervals` "profile", those
        follow the real cost; see `confidence_intervals`."""
        return as_text(
            summary_of(self, check.one_of(intervals, "intervals", ("linear", "profile")))
        )

    __repr__ = report

    def _repr_html_(self) -> str:
        return as_html(summary_of(self))

    def _stored(self) -> dict[str, object]:
        """The fields that a pickle holds in another form. The model is pickled apart, so that the
        numbers load even where it cannot be imported."""
        if not isinstance(self._kept, Setup):
            return {}
        self._judged(), self._terms(), self.p_value, self._misleading_intervals()
        return {"_kept": self._kept.dumps()}

    def __getstate__(self) -> dict[str, Any]:
        stored = self._stored()
        return stamped(vars(self) | stored | {"status": int(self.status)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(check_format(state), status=Status(state["status"]))

    def __copy__(self) -> "FitResult":
        twin = type(self)()
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "FitResult":
        twin = type(self)()
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


FitResult.__module__ = Band.__module__ = "quasifit"
