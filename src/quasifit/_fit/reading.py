"""Reading the arguments of `fit`, and of each set of a joint fit."""

from .._core.problems.model import copied
from .._curve.evaluators import with_plain_data
from .._curve.task import ENGINES, Task, read_search
from .._intake import arguments as check
from .._intake.arguments import NO_BOUNDS
from .._intake.compiled import as_python, point_axes
from .._intake.data import prepare, residual_scale, suit
from .._intake.described import Described
from .._intake.noise import is_noise_model, refuse_beside_noise
from .._intake.parameters import Parameters, read_parameters
from .._intake.units import tick_of
from .._intake.x_errors import read_x_errors, refuse_beside_x_errors
from .._link.named import named_constraints
from .._link.ties import read_ties
from .._models.asking import guess_for
from .._solve.options import check_counts, fit_settings
from .._solve.problems import SCHEMES


def read_task(
    f: object,
    xdata: object,
    ydata: object,
    p0: object,
    sigma: object,
    bounds: object,
    options: dict[str, object],
    *,
    absolute_sigma: bool,
    method: str,
    nan_policy: str | None,
    engine: str,
    search: bool | None,
    fixed: object,
    priors: object,
    jac: object = None,
    tied: object = None,
    sigma_x: object = None,
    constraints: object = (),
    names: tuple[str, ...] | None = None,
) -> tuple[Task, Parameters]:
    """An `f_scale` among the options is converted to the unit of the data."""
    if is_described := isinstance(f, Described):
        nan_policy = nan_policy or f.nan_policy
    counts = options.get("estimator") == "poisson"
    noise = sigma if is_noise_model(sigma) else None
    sigma = sigma if noise is None else None
    data = prepare(xdata, ydata, sigma, None, nan_policy, counts or noise is not None)
    if noise is not None:
        refuse_beside_noise(counts=counts, is_complex=data.is_complex, sigma_x=sigma_x is not None)
    if data.w is not None and not data.w.all():  # an infinite sigma leaves its point out
        data.keep = (data.w != 0) & (True if data.keep is None else data.keep)
    model = as_python(f, point_axes(data.x, data.y))
    tick = tick_of(data.x_unit, data.y_unit)
    parameters = read_parameters(f, p0, bounds, fixed, names=names, tick=tick, priors=priors)
    if has_bounds := bounds is not NO_BOUNDS or is_described:
        check.check_order(parameters.lower, parameters.upper)
    if (ties := read_ties(tied, parameters, f)) is not None:
        if callable(jac):
            raise ValueError("`tied` cannot be combined with a function for `jac`.")
        parameters = ties.holding(parameters)
    rules = named_constraints(constraints, parameters.names, ties) if constraints else ()
    if sigma_x is not None:
        refuse_beside_x_errors(
            data.w is not None,
            counts=counts,
            is_complex=data.is_complex,
            is_matrix=data.whitener is not None,
            jac=callable(jac),
        )
    if (search := read_search(search)) is not False:
        parameters = parameters.with_ones_as_none()
    guess = guess_for(f, data, parameters.lower, parameters.upper, counts)
    start, lower, upper = parameters.complete(
        parameters.start, parameters.lower, parameters.upper, guess
    )
    check.starting_point(start, "p0")
    if is_bounded := has_bounds or fixed is not None or ties is not None:
        check.check_inside(start, lower, upper)
    check.one_of(engine, "engine", ENGINES)
    if method == "lm":
        check.check_unbounded(parameters.lower, parameters.upper)
    suited, jac = suit(model, jac, data, (start, lower, upper), parameters.units)
    data.x, data.y = copied(data.x), data.y.copy()  # the result outlives the caller's arrays
    if "f_scale" in options:
        is_weighted = data.is_weighted or noise is not None
        options["f_scale"] = residual_scale(options["f_scale"], data.y_unit, is_weighted)
    x_errors = None if sigma_x is None else read_x_errors(sigma_x, data, nan_policy)
    settings = fit_settings(start.size, method, unknown := dict(options))
    if unknown:
        raise TypeError(f"fit() got an unexpected keyword argument {next(iter(unknown))!r}")
    if counts:
        check_counts(data)
    if ties is not None:
        lower, upper = ties.released(lower, upper)
    task = Task(
        f=f,
        model=suited,
        data=data,
        start=start,
        lower=lower if is_bounded else None,
        upper=upper if is_bounded else None,
        settings=settings,
        engine=engine if model is f else "python",
        search=search,
        missing=parameters.missing,
        absolute_sigma=settings.knows_noise(absolute_sigma),
        jac=jac if callable(jac) else check.one_of(jac, "jac", (None, *SCHEMES)),
        ties=ties,
        x_errors=x_errors,
        orders_mirrors=not rules and parameters.priors is None,
        noise=noise,
        priors=parameters.priors,
        constraints=rules,
    )
    if data.whitener is not None or data.y.size == 1:
        task = with_plain_data(task)
    return task, parameters
