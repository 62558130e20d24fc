"""A polynomial of any degree as a model, whose guess is its least-squares fit."""

from functools import partial
from math import comb
from numbers import Integral
from typing import Any

import numpy as np

from .._intake.wrapper import Built
from . import Columns, Guess
from .templates import extent

MOST_DEGREE = 20


def coefficients(x: np.ndarray, y: np.ndarray, degree: int) -> Columns:
    """From the constant up."""
    origin, span = extent(x[0])
    middle, half, powers = origin + span / 2, span / 2, np.arange(degree + 1)
    u = (x[0] - middle[:, None]) / half[:, None]
    present = np.isfinite(u) & np.isfinite(y)
    u, y, term = np.where(present, u, 0), np.where(present, y, 0), present * 1.0
    moments, along = [], []
    for k in range(2 * degree + 1):
        moments.append(term.sum(axis=1))
        along += [(term * y).sum(axis=1)] if k <= degree else []
        term = term * u
    gram = np.stack(moments, axis=1)[:, powers[:, None] + powers]
    gram[:, powers, powers] = gram[:, powers, powers] * (1 + 1e-12) + 1e-12
    a = np.linalg.solve(gram, np.stack(along, axis=1)[..., None])[..., 0]
    found = np.zeros((degree + 1, len(y)))
    for k in range(degree + 1):
        for j in range(k + 1):
            found[j] += a[:, k] * comb(k, j) * (-middle) ** (k - j) / half**k
    return list(found)


class Polynomial(Built):
    """A model made by `quasifit.models.polynomial`."""

    def __init__(self, degree: int) -> None:
        if not isinstance(degree, Integral) or not 0 <= degree <= MOST_DEGREE:
            raise ValueError(
                f"`degree` must be an integer from 0 to {MOST_DEGREE}, not {degree!r:.40}."
            )
        super().__init__(f"polynomial({degree})", (f"c{k}" for k in range(degree + 1)))
        self.degree: int = int(degree)
        self.guess = Guess(partial(coefficients, degree=self.degree), floor=0)

    def parts(self) -> tuple[()]:
        return ()

    def __call__(self, x: Any, *params: Any, **named: Any) -> Any:
        *lower, total = self.in_order(params, named)
        x = np.asarray(x, float) if isinstance(x, list | tuple) else x
        total = total if lower else total + np.zeros(np.shape(x))
        for coefficient in reversed(lower):
            total = total * x + coefficient
        return total

    def __reduce__(self) -> Any:
        return polynomial, (self.degree,)

    def __repr__(self) -> str:
        return self.__name__


def polynomial(degree: int) -> Polynomial:
    """Make the model ``c0 + c1 * x + c2 * x**2 + ...`` of this `degree`.

    Examples
    --------
    >>> from quasifit import fit, models
    >>> result = fit(models.polynomial(2), [0, 1, 2, 3], [1, 6, 17, 34])
    >>> {name: round(value, 6) for name, value in result.params.items()}
    {'c0': 1.0, 'c1': 2.0, 'c2': 3.0}
    """
    return Polynomial(degree)


polynomial.__module__ = "quasifit.models"
