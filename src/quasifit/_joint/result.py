"""What `fit_jointly` returns."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._curve.finish import Estimates
from .._fit.intervals import sandwich_of
from .._fit.profiles import Profile
from .._fit.result import FitResult, name_of
from .._fit.setup import LOST_LINKS, Quality, Setup, Terms, pickled
from .._fit.views import picture_of
from .._intake import arguments as check
from .._intake.arguments import Vector
from .._link.propagation import Derived, transformed, values_and_slopes
from .._link.ties import Lookup, Ties
from .._show.curve_plot import Picture, draw_curve, draw_curves
from .._show.report import SetSummary
from .._solve.options import fit_settings
from .descent import Descent, JointAttempt
from .errors import Covariance
from .reading import options_of
from .task import JointTask, Member
from .terms import joint_gain, joint_terms

_MOST_DRAWN = 12


class DataSet(NamedTuple):
    """One set's part in a joint fit.

    Attributes
    ----------
    n_points : int
    dof : float
        Those points, less the set's share of the parameters.
    chi_square, share : float
        Its term in the joint chi-square, and the fraction of the whole that this is.
    noise : float
        The factor by which its `sigma` was scaled; without a `sigma`, the size of its noise.
    """

    n_points: int
    dof: float
    chi_square: float
    share: float
    noise: float


class JointResult(FitResult):
    """The result of `fit_jointly`: a `FitResult` of all the sets together.

    `predict`, `invert`, `components` and `plot` take the name of a set as ``dataset=``.

    Attributes
    ----------
    datasets : dict
        Maps each set's name to its `n_points`, `dof`, `chi_square`, `share` of the joint
        chi-square, and `noise`: the factor by which its `sigma` was scaled.
    residuals : ndarray
        Those of one set after another, each divided by its `noise`.
    """

    # For each set: its name, its model's names and their places, and the fields of a DataSet.
    _sets: list[tuple[str, tuple[str, ...], np.ndarray, tuple[int, float, float, float, float]]]
    _setups: list[Setup | bytes | None]
    _factors_of_covariance: tuple[object, ...] | None  # the fields of a Covariance
    _tie_slopes: dict[int, tuple[np.ndarray, Vector]]  # by the untied ones that it depends on
    _noise_groups: tuple[np.ndarray, Vector]  # each set's, and each group's degrees of freedom
    _links: JointTask | bytes | None  # for refits
    _options: dict[str, object]
    _set_qualities: list[tuple[float, bool, bool]] | None = None

    @classmethod
    def _from(
        cls, task: JointTask, attempt: JointAttempt, options: dict[str, object]
    ) -> "JointResult":
        self, x, covariance, ties = cls(), attempt.x.copy(), attempt.covariance, task.ties
        self._factors_of_covariance = covariance and tuple(covariance)
        errors = np.sqrt(covariance.variances()) if covariance else np.full(len(x), np.nan)
        self._tie_slopes, lower, upper = {}, task.lower, task.upper
        if ties is not None:
            self._fill_ties(ties, x, errors)
            self.tied, (lower, upper) = ties.names, ties.released(lower, upper)
        squares = attempt.costs / attempt.variances
        total = squares.sum() + attempt.prior_cost
        estimates = Estimates._make((x, errors, None, total / 2, attempt.status, attempt.nfev, 0))
        self._take(task.settings, task.knows_noise, task.names, estimates)
        if np.isfinite([lower, upper]).any():
            self._note_bounds(lower, upper)
        self.engine, self._links, self._options, self._kept = attempt.engine, task, options, None
        self.model_name = " and ".join(dict.fromkeys(name_of(m.task.model) for m in task.members))
        self._setups, self._sets, parts = [], [], []
        with np.errstate(all="ignore"):
            columns = attempt.freedoms, squares, squares / total, np.sqrt(attempt.variances)
        for member, final, *numbers in zip(
            task.members, attempt.tasks, *(own.tolist() for own in columns), strict=True
        ):
            own = member.task
            is_changed = own.priors is not None or own.noise is not None
            setup = Setup(
                replace(own, data=final.data, priors=None) if is_changed else own,
                options_of(member.name, options),
            )
            self._setups.append(setup)
            self._sets.append(
                (member.name, member.names, member.places, (final.data.points, *numbers))
            )
            parts.append(setup.residuals(x[member.places]) / numbers[-1])
        self.residuals = np.concatenate(parts)
        self.n_points = self.residuals.size
        self._prior_count = int(np.count_nonzero(task.prior_weights))
        self._equality_count = covariance.equalities if covariance else 0
        self._unmet, self.active_constraints = attempt.unmet, attempt.active
        if not task.knows_noise:
            self._noise, self._scale_count = (
                (1.0, attempt.freedoms.sum()),
                len(attempt.group_freedoms),
            )
        self._noise_groups = attempt.groups, attempt.group_freedoms
        if self._measure == "loss":
            self._beyond_f_scale = max(
                float(np.median(abs(self._residuals_of(k)))) / member.task.settings.f_scale
                for k, member in enumerate(task.members)
            )
        if self._prior_count and self.success:
            self._note_conflicts(task.priors)
        return self

    def _fill_ties(self, ties: Ties, x: Vector, errors: Vector) -> None:
        for j in np.flatnonzero(ties.is_tied).tolist():
            lookup = Lookup([j], ties)
            places = np.array(lookup.columns, np.intp)
            value, slopes = values_and_slopes(
                lambda p, lookup=lookup: lookup(p)[0],  # type: ignore[misc]
                range(len(places)), x[None, places], errors[None, places],
            )  # fmt: skip
            x[j], self._tie_slopes[j] = value[0], (places, slopes[0])
            errors[j] = np.sqrt(self._covariance_of(np.array([j]))[0, 0])

    def _covariance_of(self, wanted: np.ndarray) -> np.ndarray:
        if self._factors_of_covariance is None:
            return np.full((len(wanted), len(wanted)), np.nan)
        factors = Covariance._make(self._factors_of_covariance)
        if self._tie_slopes.keys().isdisjoint(wanted.tolist()):
            return factors.part(wanted)
        rows = [self._tie_slopes.get(j, (np.array([j]), np.ones(1))) for j in wanted.tolist()]
        untied = np.unique(np.concatenate([places for places, _ in rows]))
        T = np.zeros((len(rows), len(untied)))
        for row, (places, slopes) in zip(T, rows, strict=True):
            row[np.searchsorted(untied, places)] = slopes
        return transformed(T, factors.part(untied))

    @cached_property
    def covariance(self) -> np.ndarray:  # type: ignore[override]
        """It is made when it is first read, since for many sets it is large."""
        return self._covariance_of(np.arange(len(self.names)))

    @property
    def datasets(self) -> dict[str, DataSet]:
        return {name: DataSet(*fields) for name, _, _, fields in self._sets}

    @cached_property
    def _shares(self) -> np.ndarray | None:
        """For each parameter: the share of its variance that comes from the data, and 1 over that
        variance's degrees of freedom, by Satterthwaite's rule."""
        if self._factors_of_covariance is None or (self._known_scale and not self._prior_count):
            return None
        groups, freedoms = self._noise_groups
        measures = np.array([np.ones(len(freedoms)), 1 / freedoms.clip(0.5)])
        shares = Covariance._make(self._factors_of_covariance).shares(groups, measures)
        for j, (places, slopes) in self._tie_slopes.items():  # as its main term's
            terms = np.nan_to_num(abs(slopes) * [self.stderr[self.names[k]] for k in places])
            shares[:, j] = shares[:, places[terms.argmax()]] if places.size else 0
        return shares

    @property
    def _freedoms(self) -> tuple[float, ...] | None:  # type: ignore[override]
        if self._shares is None or self._known_scale:
            return None
        with np.errstate(divide="ignore"):
            return tuple((1 / self._shares[1]).tolist())

    @property
    def prior_shares(self) -> dict[str, float]:
        if self._shares is None or not self._prior_count:
            return {}
        shares = (1 - self._shares[0]).clip(0, 1) * (np.array([*self.stderr.values()]) > 0)
        return dict(zip(self.names, shares.tolist(), strict=True))

    # One set

    def _number(self, dataset: str | None, action: str) -> int:
        names = [own[0] for own in self._sets]
        if dataset is None and len(names) > 1:
            raise ValueError(
                f"`{action}` of a joint fit needs the name of a set, such as dataset={names[0]!r}."
            )
        return (
            0 if dataset is None else names.index(check.one_of(str(dataset), "dataset", (*names,)))
        )

    def _setup_of(self, k: int) -> Setup:
        return Setup.restored(self._setups, k)

    def _residuals_of(self, k: int) -> Vector:
        """Before the set's scale."""
        first, (points, *_, noise) = self._firsts[k], self._sets[k][3]
        return noise * self.residuals[first : first + points]

    @cached_property
    def _firsts(self) -> list[int]:
        return np.cumsum([0] + [own[3][0] for own in self._sets]).tolist()

    def _part(self, k: int) -> FitResult:
        """A set as a fit of its own, with the joint fit's estimates."""
        _, names, places, fields = self._sets[k]
        own, covariance = DataSet(*fields), self._covariance_of(places)
        values = np.array([self.params[self.names[j]] for j in places])
        errors, cost = np.sqrt(covariance.diagonal()), own.chi_square * own.noise**2 / 2
        estimates = Estimates._make((values, errors, covariance, cost, self.status, 0, 0))
        part = FitResult._of(
            self._setup_of(k), names, estimates, self.engine, -self._residuals_of(k)
        )
        part._noise = own.noise**2, own.dof
        return part

    def predict(
        self,
        x: object = None,
        band: str | None = None,
        level: float = 0.95,
        sigma: ArrayLike | None = None,
        *,
        dataset: str | None = None,
    ) -> object:
        """`FitResult.predict` for the set with the name `dataset`."""
        return self._part(self._number(dataset, "predict")).predict(x, band, level, sigma)

    def invert(
        self,
        y: ArrayLike,
        sigma: ArrayLike | None = None,
        within: tuple[float, float] | None = None,
        *,
        dataset: str | None = None,
    ) -> Derived:
        """`FitResult.invert` for the set with the name `dataset`."""
        return self._part(self._number(dataset, "invert")).invert(y, sigma, within)

    def components(self, x: object = None, *, dataset: str | None = None) -> dict[str, np.ndarray]:
        """`FitResult.components` for the set with the name `dataset`."""
        return self._part(self._number(dataset, "components")).components(x)

    def plot(self, ax: object = None, level: float = 0.95, *, dataset: str | None = None) -> object:
        """Draw each set, or the first twelve, with its fit and residuals; return the Figure.

        With `dataset` it draws that set alone, and `ax` is as for `FitResult.plot`.
        """

        def picture(k: int) -> Picture:
            return picture_of(self._part(k), level, self._sets[k][0])

        if dataset is not None or ax is not None:
            return draw_curve(picture(self._number(dataset, "plot")), ax)
        count = len(self._sets)
        title = f"The first {_MOST_DRAWN} of {count:,} sets" if count > _MOST_DRAWN else ""
        return draw_curves([*map(picture, range(min(count, _MOST_DRAWN)))], title)

    # What FitResult asks of its setup

    def _qualities(self) -> list[Quality]:
        if self._set_qualities is None:
            self._set_qualities = []
            for k in range(len(self._sets)):
                found = np.nan, False, False
                with suppress(Exception):
                    found = self._setup_of(k).quality(self._residuals_of(k))
                self._set_qualities.append(found)
        return [Quality(*own) for own in self._set_qualities]

    def _judged(self) -> Quality:
        squares = np.add.reduceat(self.residuals**2, self._firsts[:-1])
        with np.errstate(all="ignore"):
            flat = squares / (1 - np.array([own.r_squared for own in self._qualities()]))
            is_known = np.isfinite(flat)
            return Quality(float(1 - squares[is_known].sum() / flat[is_known].sum()), False, False)

    def _set_summaries(self) -> list[SetSummary]:
        pairs = zip(self.datasets.items(), self._qualities(), strict=True)
        return [SetSummary(name, *own, *quality) for (name, own), quality in pairs]

    def _terms(self) -> Terms:
        if self._likelihood is None:
            assert isinstance(self._links, JointTask)  # since a pickle holds them
            setups = map(self._setup_of, range(len(self._sets)))
            scales = [own.noise for own in self.datasets.values()]
            self._likelihood = joint_terms(list(setups), scales, self._links)
        return Terms(*self._likelihood)

    def _gain_over(self, small: FitResult) -> float | None:
        if self._known_scale:
            return super()._gain_over(small)
        return joint_gain(small, self) if isinstance(small, JointResult) else None

    def _fitted_counts(self) -> Vector:
        data = [self._setup_of(k).task.data for k in range(len(self._sets))]
        return np.concatenate([own.counted(own.y.ravel()) for own in data]) - self.residuals

    def _task(self) -> JointTask:
        """With each set's final weights."""
        setups = [self._setup_of(k) for k in range(len(self._sets))]
        members = [
            Member(name, replace(setup.task, noise=None, trusts_equations=True), names, places)
            for (name, names, places, _), setup in zip(self._sets, setups, strict=True)
        ]
        if isinstance(self._links, JointTask):
            return replace(self._links, members=members)
        if self._links is None:
            raise ValueError(LOST_LINKS)
        fields, n = pickle.loads(self._links), len(self.names)
        return JointTask(
            members, self.names, self._values, missing=np.zeros(n, bool),
            settings=fit_settings(n, self.method, self._options | {"f_scale": 1.0}),
            **fields | {"ties": fields["ties"] and Ties(*fields["ties"])},
        )  # fmt: skip

    def _profile(self, is_of_shape: bool = False) -> Profile:
        task, best, rise = self._task(), self._values, 1.0
        for k, member in enumerate(task.members):
            self._setup_of(k).check_refittable(best[member.places], self._residuals_of(k))
        if self._measure == "loss":
            if is_of_shape:
                raise ValueError("A robust joint fit has no test of its shape.")
            scaled = [
                self._residuals_of(k) / m.task.settings.f_scale for k, m in enumerate(task.members)
            ]
            rise = sandwich_of(
                task.settings.changed(f_scale=1.0), np.concatenate(scaled), self._noise_dof
            )[1]
        start = best.clip(task.lower, task.upper)
        variances = np.array([own.noise**2 for own in self.datasets.values()])
        refit: Callable[[int, Vector], tuple[float, Vector]] = partial(
            Descent(task, start).refit, variances
        )
        assert self._factors_of_covariance is not None
        widening = Covariance._make(self._factors_of_covariance).widening()[:-1]
        return Profile(refit, (task.lower, task.upper), start, self.chi_square, rise * widening)

    def _stored(self) -> dict[str, object]:
        links = self._links
        if isinstance(links, JointTask):
            self._qualities(), self._terms(), self.p_value, self._misleading_intervals()
            fields = {
                name: getattr(links, name) for name in ("lower", "upper", "priors", "constraints")
            }
            links = pickled(fields | {"ties": links.ties and links.ties.arguments})
        setups = [own.dumps() if isinstance(own, Setup) else own for own in self._setups]
        options = self._options if pickled(self._options) else {}
        return {"_setups": setups, "_links": links, "_options": options}


JointResult.__module__ = DataSet.__module__ = "quasifit"
