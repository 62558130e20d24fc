"""Reading and checking the arguments of a batch."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.problems.functions import finite
from .._core.problems.model import copied
from .._curve.task import ENGINES, read_search
from .._intake import arguments as check
from .._intake.compiled import as_python, compiled_x
from .._intake.containers import Values, read
from .._intake.correlations import are_correlated
from .._intake.data import probe_point, real_gaps, residual_scale, union
from .._intake.deferred import in_memory, is_lazy
from .._intake.described import Described
from .._intake.forms import choose_form
from .._intake.noise import is_noise_model, refuse_beside_noise, sigmas_at
from .._intake.parameters import Parameters, chosen_parameters, feasible_start, read_parameters
from .._intake.predictors import Predictors
from .._intake.priors import mean_and_sd
from .._intake.quantities import Found, scipy_keeps_unit, with_units
from .._intake.signature import Signature
from .._intake.titles import title_of, titles_of
from .._intake.units import tick_of
from .._intake.x_errors import check_sizes, for_each_predictor, refuse_beside_x_errors
from .._link.orthogonal import Orthogonal
from .._link.ties import Ties, read_ties
from .._solve.options import NO_SIGMA_FOR_COUNTS
from .._solve.settings import BatchSettings, Settings
from .axes import axes_of
from .job import Job
from .layout import Abscissa, Layout
from .several import Flattened, own_x

# A guess or a search starts at the likeliest feature of the noise, as if it had so many tries.
_STARTS_TRIED = 5


class LocalStarts(dict[str, object]):
    """A `p0` whose values choose the minimum, though it leaves other starts to a search."""


@dataclass(kw_only=True)
class Request:
    """The arguments of `curve_fit_batch` that say what to fit and how, as they were given."""

    f: Any
    xdata: Any
    ydata: Any
    p0: Any
    sigma: Any
    absolute_sigma: bool
    bounds: Any
    fixed: Any
    names: Any
    nan_policy: str | None
    axis: Any
    where: Any
    search: Any
    tied: Any
    sigma_x: Any
    shared: Any
    groups: Any
    engine: str
    method: str
    method_options: Mapping[str, Any] | None
    loss: str | Callable[..., Any]
    f_scale: float
    estimator: str
    ftol: float | None
    xtol: float | None
    gtol: float | None
    max_nfev: int | None
    significance: float | None
    priors: Mapping[str, object] | None

    def with_data(self, ydata: object, p0: object = None, sigma: object = None) -> "Request":
        """For other curves. None keeps this request's own."""
        p0, sigma = self.p0 if p0 is None else p0, self.sigma if sigma is None else sigma
        return replace(self, ydata=ydata, p0=p0, sigma=sigma)

    def settings(self, n: int, y: Values) -> Settings:
        tolerances = self.ftol, self.xtol, self.gtol
        settings = BatchSettings(n, self.method, self.method_options, *tolerances, self.max_nfev)
        is_weighted = self.sigma is not None or y.errors is not None
        f_scale = residual_scale(self.f_scale, y.unit, is_weighted)
        settings.set_loss(self.loss, f_scale, self.estimator)
        if self.significance is not None:
            chance = check.tolerance(self.significance, "significance")
            if not 0 < chance < 1:
                raise ValueError(f"`significance` must be None or between 0 and 1, not {chance}.")
            # A curve may show its signal only with others, or with what a prior knows.
            settings.significance = chance if self.shared is None and not self.priors else None
        return settings


def _shape_for(f: Any, x: np.ndarray, n: int) -> tuple[int, ...] | None:
    try:
        with np.errstate(all="ignore"):
            return np.shape(f(np.array(x, float), *np.ones(n)))
    except Exception:
        return None


def _check_common_parameters(p: Parameters, is_bounded: bool) -> None:
    """A fault in what all fits share is the caller's; in one fit's values, it is that fit's."""
    checks_bounds = is_bounded and p.lower.ndim == p.upper.ndim == 1
    if checks_bounds:
        check.check_order(p.lower, p.upper)
    if p.start.ndim == 1 and False in p.guessed.tolist():
        check.starting_point(p.start if p.missing is None else p.start[~p.guessed], "p0")
        if checks_bounds:
            check.check_inside(np.where(p.guessed | p.fixed, p.lower, p.start), p.lower, p.upper)


def _first_row(array: Any, length: int, stand_in: Any) -> np.ndarray:
    """For a trial call of the model, which is no reason to compute a Dask array."""
    if is_lazy(array) or not math.prod(array.shape):
        return np.broadcast_to(stand_in, length)
    row = in_memory(array[(slice(1),) * (array.ndim - 1) + (slice(None),)])
    return np.broadcast_to(np.asarray(row).ravel(), length)


def trial_point(p: Parameters) -> np.ndarray:
    n = len(p.names)
    lower, upper = _first_row(p.lower, n, -np.inf), _first_row(p.upper, n, np.inf)
    return probe_point(feasible_start(lower, upper, _first_row(p.start, n, np.nan)), lower, upper)


def _gaps_in(x: Predictors, m: int, nan_policy: str | None) -> np.ndarray | None:
    if x.values is None or finite(x.values) or (nans := union(np.isnan(x.values))) is None:
        return None
    unexplained = nans if x.gaps is None else nans & ~x.gaps
    if (unexplained.any() and nan_policy != "omit") or nans.shape[-1:] != (m,):
        raise ValueError(
            "`xdata` contains NaN. To leave those points out, give nan_policy='omit' and "
            f"`xdata` of shape (..., {m})."
        )
    return np.asarray(nans.reshape(-1, m).any(axis=0))


def _suit(job: Job, x: Abscissa, points: tuple[int, ...], found: Found) -> None:
    """Give the job its shared x in the form that the model takes, and a model for plain numbers."""
    f, shared = job.f, x.shared
    if x.is_coarse and not callable(f):
        raise ValueError(f"For a compiled model the shape of `xdata` must end with {points}.")
    if shared is not None:
        job.x_gaps = _gaps_in(shared, job.m, job.nan_policy)
        job.x = shared.given if shared.values is None else shared.values
        if not callable(f):
            job.x = compiled_x(job.x, job.m)
        elif shared.columns:
            p = trial_point(job.parameters)
            job.x, output = choose_form(shared, lambda form: f(copied(form), *p))
            suspects = shared.suspects((job.m,), job.nan_policy is not None)
            job.x_gaps = union(job.x_gaps, real_gaps(output, suspects, job.nan_policy))
        job.x = copied(job.x)
    if callable(f) and (found.any() or x.is_coarse):
        rows = [_first_row(part, job.m, np.linspace(1, 2, job.m)) for part in x.per_fit]
        one = job.x if shared is not None else rows[0] if x.is_vector else np.array(rows)
        one, p = own_x(one, points, x.along), trial_point(job.parameters)
        job.f = with_units(f, one, p, found)
        if x.is_coarse:
            job.f = Flattened(job.f, points, x.along)
            job.f.check_shape(one, p)


def _is_pandas(value: Any) -> bool:
    return hasattr(value, "reindex") and hasattr(type(value), "axes")


def _check_row_labels(request: Request, layout: Layout) -> None:
    """A Series with the labels of a DataFrame's curves in another order would pair them wrongly."""
    if len(layout.kept) != 1 or not _is_pandas(request.ydata):
        return
    labels = request.ydata.axes[layout.kept[0]]
    arguments = {name: getattr(request, name) for name in ("where", "groups", "p0", "fixed")}
    if isinstance(request.priors, Mapping):
        pairs = (mean_and_sd(prior, name) for name, prior in request.priors.items())
        arguments["priors"] = dict(enumerate(part for pair in pairs for part in pair))
    for name, given in arguments.items():
        for series in given.values() if isinstance(given, dict) else [given]:
            own = series.index if _is_pandas(series) else None
            if own is not None and not own.equals(labels) and set(own) == set(labels):
                raise ValueError(
                    f"`{name}` has the labels of the curves in another order than `ydata`. Align "
                    "them first, with reindex."
                )


def _shared(request: Request, names: tuple[str, ...], ties: Ties | None) -> np.ndarray | None:
    if request.shared is None and request.groups is None:
        return None
    shared = chosen_parameters(request.shared, names, Signature(request.f), "shared")
    if ties is not None and (both := shared & ties.is_tied).any():
        raise ValueError(
            f"{names[both.argmax()]} cannot be both `shared` and `tied`. Share the parameters that "
            "it is tied to."
        )
    if request.priors and shared.any():
        raise ValueError("`priors` cannot be combined with `shared` in a batch; use `fit_jointly`.")
    if request.groups is not None and not shared.any():
        raise ValueError(
            "`groups` needs `shared`, to say what the curves of a group have in common."
        )
    return shared if shared.any() else None


def _add_x_errors(job: Job, sigma_x: Any, layout: Layout, x_unit: Any) -> None:
    refuse_beside_x_errors(
        job.sigma is not None,
        counts=job.settings.loss == "poisson",
        is_complex=job.is_complex,
        is_compiled=not callable(job.f),
        is_coarse=isinstance(job.f, Flattened),
    )
    form, x = job.predictors()
    given = for_each_predictor(
        sigma_x, None if form == "vector" else len(x), x_unit, job.nan_policy
    )
    errors = [layout.errors(values, "sigma_x") for values in given]
    common = {j: own for j, own in enumerate(errors) if own.ndim == 1}
    for own in common.values():
        check_sizes(np.ma.masked_where(np.isnan(own), own) if job.nan_policy == "omit" else own)
    job.uncertain = tuple(
        j for j in range(len(x)) if j not in common or np.ma.filled(common[j], 1).any()
    )
    job.x_errors = [errors[j] for j in job.uncertain]
    if job.uncertain:
        rows = [_first_row(own, job.m, np.linspace(1, 2, job.m)) * 1.0 for own in x]
        Orthogonal(job.f, form, len(x), job.uncertain).check_is_pointwise(
            rows, trial_point(job.parameters)
        )


def _carried_errors(ydata: object, y: Values, layout: Layout) -> np.ndarray:
    numbers = np.arange(math.prod(layout.fits.shape)).reshape(layout.fits.shape)
    curves = np.broadcast_to(np.expand_dims(numbers, layout.axes), y.shape)
    if are_correlated(ydata, curves):
        warnings.warn(
            "The errors that `ydata` carries are correlated within a curve. A batch takes them as "
            "independent, so its errors may be wrong; `fit` uses their covariance.",
            UserWarning,
            stacklevel=4,
        )
    return layout.like_y(y.errors)


def make_job(request: Request) -> Job:
    f = request.f
    as_python(f)
    nan_policy = check.one_of(request.nan_policy, "nan_policy", (None, "raise", "omit"))
    has_bounds = request.bounds is not check.NO_BOUNDS
    if isinstance(f, Described):
        nan_policy, has_bounds = nan_policy or f.nan_policy, True
    y = read(request.ydata, "ydata", nan_policy)
    layout = Layout(y, request.axis, nan_policy)

    _check_row_labels(request, layout)

    def parameters_for(x_unit: Any) -> Parameters:
        return read_parameters(
            f, request.p0, request.bounds, request.fixed,
            batch=layout.fits, names=request.names, tick=tick_of(x_unit, y.unit),
            priors=request.priors,
        )  # fmt: skip

    x = layout.abscissa(
        request.xdata, lambda trial: _shape_for(f, trial, len(parameters_for(None).names))
    )
    parameters = parameters_for(x.unit)
    if (ties := read_ties(request.tied, parameters, f)) is not None:
        if not callable(f):
            raise ValueError("`tied` cannot be combined with a compiled model in a batch.")
        parameters = ties.holding(parameters)
    _check_common_parameters(parameters, has_bounds)
    if (search := read_search(request.search)) is not False:
        parameters = parameters.with_ones_as_none()
    settings = request.settings(len(parameters.names), y)
    if settings.significance and (search or parameters.missing is not None):
        settings.significance /= _STARTS_TRIED
    counts = settings.loss == "poisson"
    if counts and request.sigma is not None and not is_noise_model(request.sigma):
        raise ValueError(NO_SIGMA_FOR_COUNTS)
    if counts and y.array.dtype.kind == "c":
        raise ValueError("estimator='poisson' needs counts in `ydata`, not complex numbers.")
    if settings.method == "lm" and has_bounds:
        check.check_unbounded(np.asarray(parameters.lower), np.asarray(parameters.upper))
    noise = request.sigma if is_noise_model(request.sigma) else None
    sigma = None if noise or request.sigma is None else layout.sigma(request.sigma)
    if request.sigma is None and y.errors is not None and not counts:
        sigma = _carried_errors(request.ydata, y, layout)
    job = Job(
        f=f,
        y=layout.like_y(y.array),
        x=None,
        x_gaps=None,
        per_fit_x=x.per_fit,
        x_is_vector=x.is_vector,
        sigma=sigma,
        noise=noise,
        points=layout.points,
        x_unit=x.unit,
        parameters=parameters,
        absolute_sigma=settings.knows_noise(request.absolute_sigma),
        nan_policy=nan_policy,
        engine=check.one_of(request.engine, "engine", ENGINES),
        settings=settings,
        search=search,
        where=None if request.where is None else layout.choice(request.where),
        ties=ties,
        shared=_shared(request, parameters.names, ties),
        groups=None if request.groups is None else layout.groups(request.groups),
    )
    if isinstance(request.p0, LocalStarts) and search is None and job.expects_search:
        job.keeps_starts = not (parameters.guessed | parameters.fixed).all()
    if noise:
        refuse_beside_noise(
            counts=counts,
            is_complex=job.is_complex,
            sigma_x=request.sigma_x is not None,
            shared=job.shared is not None,
        )
        sigmas_at(noise, np.ones(job.m))
    if not (type(request.ydata) is type(request.xdata) is np.ndarray):
        job.axes = axes_of(request.ydata, layout.kept)
        job.titles = titles_of(request.xdata, x.unit), title_of(request.ydata, y.unit)
    if job.is_complex and not callable(f):
        raise ValueError("For a compiled model `xdata` and `ydata` must be real numbers.")
    found = Found(x.unit, parameters.units, y.unit, scipy_keeps_unit(request.xdata))
    _suit(job, x, layout.points, found)
    job.form = layout.order_of_points(), parameters.names, parameters.units, y.unit
    if request.sigma_x is not None:
        _add_x_errors(job, request.sigma_x, layout, x.unit)
    return job
