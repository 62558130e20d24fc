"""Reading the arguments of `fit_jointly`."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from .._fit.reading import read_task
from .._intake import units
from .._intake.arguments import NO_BOUNDS, level_of_user
from .._intake.constraints import Constraint, read_constraints
from .._intake.described import refuse_foreign
from .._intake.priors import means_and_weights
from .._intake.signature import Signature
from .._link.named import by_name
from .._link.ties import Ties
from .._solve.options import fit_settings
from .names import Names
from .task import JointTask, Member


@dataclass(kw_only=True)
class Request:
    """The arguments as they were given."""

    sets: object
    p0: object
    shared: Iterable[str]
    bounds: object
    fixed: object
    tied: object
    priors: object
    constraints: object
    absolute_sigma: bool
    method: str
    nan_policy: str | None
    engine: str
    search: bool | None
    options: dict[str, object]


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Say which set a ValueError is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In the set {label!r}: {error}") from error


def _sets(given: object) -> dict[str, tuple[object, ...]]:
    if not isinstance(given, Mapping) or not given:
        raise TypeError(f"`sets` must be a dict of names and (f, xdata, ydata), not {given!r:.40}.")
    for label, parts in given.items():
        refuse_foreign(
            parts[0] if isinstance(parts, tuple | list) and parts else None, "fit_jointly"
        )
        if not (isinstance(parts, tuple | list) and len(parts) in (3, 4) and callable(parts[0])):
            raise TypeError(
                f"In `sets`, {label!r} must be (f, xdata, ydata) or (f, xdata, ydata, sigma)."
            )
    sets = {str(label): (*parts, None)[:4] for label, parts in given.items()}
    if len(sets) < len(given):
        raise ValueError("The names of `sets` must differ as text.")
    return sets


def _own_names(label: str, f: object) -> tuple[str, ...]:
    signature = Signature(f)
    if not signature.named:
        raise ValueError(f"The model of the set {label!r} must name its parameters after x.")
    return signature.names(signature.fitted() or signature.count())


def _fixed(given: object, names: Names) -> list[dict[str, object] | list[str]]:
    if given is None or hasattr(given, "items"):
        return [*names.for_each_set(given, "fixed")]
    listed = [given] if isinstance(given, str) else given
    if not isinstance(listed, Iterable):
        raise TypeError(f"In a joint fit `fixed` must be names or a dict, not {given!r:.40}.")
    return [list(own) for own in names.for_each_set(dict.fromkeys(listed), "fixed")]


def _ties(given: object, names: Names) -> Ties | None:
    """The tie of a bare name takes its bare arguments from the same set."""
    tied: dict[str, Callable[..., object]] = {}
    taken: dict[str, dict[str, int]] = {}
    for label, own in zip(names.places, names.for_each_set(given, "tied"), strict=True):
        for name, tie in own.items():
            full = names.all[names.places[label][name]]
            found = names.arguments(tie, f"The tie of {full}", None if full == name else label)
            tied[full], taken[full] = tie, found  # type: ignore[assignment]
    return Ties(tied, names.all, taken) if tied else None


def _constraints(given: object, names: Names, ties: Ties | None) -> Iterator[Constraint]:
    for own in read_constraints(given, len(names.all)):
        if not callable(own.fun):
            yield by_name(own, names.all, ties)
            continue
        for label in names.sets_named_by(own.fun):
            taken = names.arguments(own.fun, f"The function of {own.label}", label)
            yield by_name(own, names.all, ties, taken)


def _warn_of_units(members: list[Member]) -> None:
    """A model that is given plain numbers cannot know that one set has hours and one minutes."""
    for field, name in (("x_unit", "xdata"), ("y_unit", "ydata")):
        known = [(own.name, getattr(own.task.data, field)) for own in members]
        known = [(label, unit) for label, unit in known if unit is not None]
        for label, unit in known[1:]:
            with suppress(ValueError, TypeError):  # as for quantities of different kinds
                if units.convert(np.ones(1), unit, known[0][1], name, name)[0] != 1:
                    message = (
                        f"The `{name}` of {known[0][0]!r} and {label!r} are in different units, "
                        "and are not converted. Parameters that link them must allow for that."
                    )
                    warnings.warn(message, UserWarning, stacklevel=level_of_user())
                    break


def options_of(label: str, options: dict[str, object]) -> dict[str, object]:
    """One set's, where `f_scale` may be a dict by the names of the sets."""
    if not isinstance(scales := options.get("f_scale"), Mapping):
        return dict(options)
    by_text = {str(name): scale for name, scale in scales.items()}
    if label not in by_text:
        raise ValueError(f"As a dict, `f_scale` needs an entry for each set, and lacks {label!r}.")
    return options | {"f_scale": by_text[label]}


def read_joint_task(request: Request) -> JointTask:
    sets = _sets(request.sets)
    names = Names({k: _own_names(k, parts[0]) for k, parts in sets.items()}, request.shared or ())
    n, ties = len(names.all), _ties(request.tied, names)
    settings = fit_settings(n, request.method, unknown := request.options | {"f_scale": 1.0})
    for name in [*unknown, *request.options.keys() & {"x_scale", "diff_step"}]:
        raise TypeError(f"fit_jointly() got an unexpected keyword argument {name!r}")
    limits = None if request.bounds is NO_BOUNDS else request.bounds
    by_set = zip(
        sets.items(),
        names.for_each_set(request.p0, "p0"),
        names.for_each_set(limits, "bounds"),
        _fixed(request.fixed, names),
        names.for_each_set(request.priors, "priors"),
        strict=True,
    )
    start, priors, missing = np.ones(n), np.zeros(2 * n), np.zeros(n, bool)
    lower, upper, members = np.full(n, -np.inf), np.full(n, np.inf), []
    for (label, (f, x, y, sigma)), p0, bounds, fixed, own_priors in by_set:
        with naming(label):
            task, given = read_task(
                f, x, y, p0, sigma, bounds or NO_BOUNDS, options_of(label, request.options),
                fixed=fixed or None, priors=own_priors or None, names=names.of_sets[label],
                absolute_sigma=request.absolute_sigma, method=request.method,
                nan_policy=request.nan_policy, engine=request.engine, search=request.search,
            )  # fmt: skip
        places = np.array(list(names.places[label].values()))
        members.append(Member(label, task, given.names, places))
        start[places], missing[places] = task.start, given.guessed
        if task.lower is not None:
            lower[places], upper[places] = task.limits()
        if task.priors is not None:
            priors[places], priors[n + places] = (
                means_and_weights(task.priors)[0],
                task.prior_weights(),
            )
    if ties is not None:
        for clash, argument in ((lower == upper, "fixed"), (priors[n:] != 0, "priors")):
            if (both := clash & ties.is_tied).any():
                raise ValueError(
                    f"{names.all[both.argmax()]} cannot be both `tied` and in `{argument}`."
                )
        ties.check_shapes()
        start[ties.is_tied] = lower[ties.is_tied] = upper[ties.is_tied] = 1
        missing &= ~ties.is_tied
    _warn_of_units(members)
    constraints = tuple(_constraints(request.constraints, names, ties))
    points, free = sum(own.task.data.points for own in members), np.count_nonzero(lower < upper)
    if points + np.count_nonzero(priors[n:]) < free and not constraints:
        raise ValueError(f"The sets have {points} points, too few for {free} free parameters.")
    return JointTask(
        members, names.all, start, lower, upper, missing, settings, ties, priors, constraints
    )
