"""What a FitResult remembers of its fit, in order to predict, plot and fit again."""

import copy
import hashlib
import pickle
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.problems.model import Model, copied
from .._curve.assess import assess, is_worse_than_flat
from .._curve.evaluators import Residuals
from .._curve.task import Task
from .._intake.arguments import Vector
from .._intake.data import Data
from .._intake.noise import sigmas_at
from .._link.orthogonal import by_distances
from .._link.ties import Ties
from .._solve.options import fit_settings

LOST_LINKS = (
    "A profile needs the ties and constraints, which had no pickle (a lambda, say). Define them at "
    "the top level of a module."
)
_DATA_FIELDS = ("x", "y", "w", "whitener", "keep", "x_unit", "y_unit", "x_titles", "y_title")
_TASK_FIELDS = (
    "model",
    "lower",
    "upper",
    "engine",
    "jac",
    "absolute_sigma",
    "x_errors",
    "priors",
    "prior_variance",
)


class Quality(NamedTuple):
    """How well a fitted curve follows its data."""

    r_squared: float
    is_worse_than_flat: bool
    has_structure: bool


class Terms(NamedTuple):
    """What the likelihood of a fit needs beside its chi-square, and what tells its data apart."""

    log_variance: float  # the logarithm of the determinant of the data's stated covariance
    weights: np.ndarray  # of the residuals
    noise: np.ndarray | None  # what a function as `sigma` gives for y, by which it is known
    data: bytes  # a digest of y, any priors, and the errors if x has any

    def of_rows(self, rows: slice) -> "Terms":
        has_noise = self.noise is not None and not np.isnan(self.noise[rows]).all()
        noise = self.noise[rows] if has_noise and self.noise is not None else None
        return self._replace(weights=self.weights[rows], noise=noise)


class Setup(NamedTuple):
    """A task, with the keywords that its settings were made from."""

    task: Task
    options: dict[str, Any]
    has_lost_ties: bool = False  # or constraints, in a pickle

    def residuals(self, p: Vector) -> Vector:
        """Data less model, weighted, at the points that count; or distances, if x has errors."""
        model, data = self.task.model, self.task.data
        if not np.isfinite(p).all():
            return np.full(data.points, np.nan)
        if self.task.x_errors is not None:
            orthogonal, data = by_distances(model, data, self.task.x_errors)
            model = orthogonal.on_every_branch()
        return -data.counted(Residuals(Model(model, data.x, data.y), data)(p))

    def check_refittable(self, p: Vector, residuals: Vector) -> None:
        """For a profile of the fit that ended so."""
        if self.has_lost_ties:
            raise ValueError(LOST_LINKS)
        if self._has_changed(p, residuals):
            raise ValueError(
                "The model no longer gives the values that it gave in the fit, so there can be no "
                "profile. Does it read a variable that has changed since, such as a loop's?"
            )

    def without_noise(self, p: Vector) -> Task:
        """The plain least-squares task whose data, and priors, are met exactly at p."""
        task, data = self.task, copy.copy(self.task.data)
        data.y = np.array(np.broadcast_to(task.model(copied(data.x), *p), data.y.shape))
        priors = None if task.priors is None else np.r_[p, task.priors[len(p) :]]
        return replace(
            task, data=data, priors=priors, settings=task.settings.changed(loss="linear")
        )

    def _has_changed(self, p: Vector, residuals: Vector) -> bool:
        """Whether the model or a tie no longer gives what it gave for these parameters."""
        data, ties = self.task.data, self.task.ties
        if ties is not None and not np.allclose(ties.completed(p), p, 1e-9, 0):
            return True
        size = np.linalg.norm(data.real_rows(data.y.ravel()))
        change = np.linalg.norm(self.residuals(p) - residuals)
        return not change <= 1e-3 * np.linalg.norm(residuals) + 1e-6 * size

    def quality(self, residuals: Vector) -> tuple[float, bool, bool]:
        """The fields of a Quality, as plain values to store. R² goes by squares under any loss."""
        data, loss = self.task.data, self.task.settings.loss
        found = assess(data, loss, -residuals)
        squares = found if loss == "linear" else assess(data, "linear", -residuals)
        if not np.isfinite(squares.unexplained):
            return np.nan, False, False
        is_worse = is_worse_than_flat(found.unexplained, found.points)
        return 1 - squares.unexplained, bool(is_worse), bool(found.has_structure)

    def terms(self) -> tuple[float, np.ndarray, np.ndarray | None, bytes]:
        """The fields of a Terms, as plain values to store."""
        data = self.task.data
        y = data.counted(data.y.ravel())
        errors = (
            data.counted(data.errors().ravel())
            if data.whitener is None
            else data.whitener.diagonal()
        )
        weights = np.tile(1 / errors, 1 + data.is_complex)
        task, extras = self.task, []
        if task.x_errors is not None:  # whose distances are no likelihood of y alone
            extras.append(np.append(task.x_errors, errors))
        digest = digest_of(y, task.priors, task.prior_weights(), *extras)
        noise = self.task.noise and data.counted(sigmas_at(self.task.noise, data.y).ravel())
        return float(-2 * np.log(weights).sum()), weights, noise, digest

    def dumps(self) -> bytes | None:
        """A pickle of plain values, or None if the model or xdata has none. Ties, constraints or
        a noise model that have none are left out, since only a new fit or a new measurement needs
        them."""
        task = self.task
        lower, upper = task.limits()
        fields = {name: getattr(task, name) for name in _TASK_FIELDS} | {
            "lower": lower,
            "upper": upper,
            "data": {name: getattr(task.data, name) for name in _DATA_FIELDS},
            "method": task.settings.method,
            "options": self.options,
            "has_lost_ties": self.has_lost_ties,
            "noise": task.noise if pickled({"noise": task.noise}) else None,
        }
        links = {"ties": task.ties and task.ties.arguments, "constraints": task.constraints}
        return pickled(fields | links) or pickled(fields | {"has_lost_ties": True})

    @classmethod
    def restored(cls, kept: "list[Setup | bytes | None]", k: int) -> "Setup":
        """Entry k, which is loaded in place if it is a pickle."""
        if (own := kept[k]) is None:
            raise ValueError(
                "This result was pickled without its model, since that had no pickle (a lambda, "
                "say). Define the model at the top level of a module."
            )
        kept[k] = own = cls.loads(own) if isinstance(own, bytes) else own
        return own

    @classmethod
    def loads(cls, stored: bytes) -> "Setup":
        fields = pickle.loads(stored)
        data, n = Data(fields["data"]["x"], fields["data"]["y"]), len(fields["lower"])
        vars(data).update(fields["data"])
        task = Task(
            f=fields["model"],
            data=data,
            start=np.ones(n),
            settings=fit_settings(n, fields["method"], dict(fields["options"])),
            noise=fields.get("noise"),
            constraints=fields.get("constraints", ()),
            ties=fields.get("ties") and Ties(*fields["ties"]),
            **{name: fields.get(name) for name in _TASK_FIELDS},
        )
        return cls(task, fields["options"], fields.get("has_lost_ties", False))


def digest_of(y: np.ndarray, priors: Vector | None, weights: Vector, *others: Vector) -> bytes:
    """The same for the same data in any order. Priors count as data, on whichever parameters."""
    known = [] if priors is None else [(priors[: len(weights)] + 1j * weights)[weights != 0]]
    return hashlib.sha256(
        b"".join((np.sort(a) + 0.0).tobytes() for a in (y, *known, *others))
    ).digest()


def pickled(fields: dict[str, Any]) -> bytes | None:
    try:
        return pickle.dumps(fields)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
