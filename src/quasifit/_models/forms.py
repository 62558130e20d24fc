"""The usual form of a built-in model's solution: widths positive, and like terms in order."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from . import Guess


class Family(NamedTuple):
    """Terms that could change places: a row of parameters for each, to be sorted by column `key`.
    Terms that the user has `named` stay, once a start has told them apart."""

    terms: np.ndarray
    key: int
    named: bool


class Symmetry(NamedTuple):
    widths: tuple[int, ...] = ()  # whose signs do not matter
    families: tuple[Family, ...] = ()
    angles: tuple[int, ...] = ()  # each after the widths along and across it


def symmetry_of(f: Any) -> Symmetry:
    if isinstance(guess := getattr(f, "guess", None), Guess):
        decays = (Family(np.array([[0, 1], [2, 3]]), 1, False),) if guess.has_two_decays else ()
        return Symmetry(guess.widths, decays, guess.angles)
    own = getattr(f, "symmetry", None)
    return own if isinstance(own, Symmetry) else Symmetry()


class Form(NamedTuple):
    """Parameter j becomes signs[..., j] times the former parameter order[..., j], plus a shift."""

    signs: np.ndarray
    order: np.ndarray
    shifts: np.ndarray

    def _taken(self, values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, self.order, -1)

    def of_values(self, values: np.ndarray) -> np.ndarray:
        return self.signs * self._taken(values) + self.shifts

    def of_covariance(self, covariance: np.ndarray) -> np.ndarray:
        rows = np.take_along_axis(covariance, self.order[..., :, None], -2)
        moved = np.take_along_axis(rows, self.order[..., None, :], -1)
        signs = self.signs[..., :, None] * self.signs[..., None, :]
        return np.where(np.isfinite(moved), signs * moved, moved)

    def apply(self, params: np.ndarray, errors: np.ndarray, covariance: np.ndarray) -> None:
        params[...], errors[...] = self.of_values(params), self._taken(errors)
        covariance[...] = self.of_covariance(covariance)

    def then(self, other: "Form") -> "Form":
        signs = other.signs * other._taken(self.signs)
        return Form(signs, other._taken(self.order), other.of_values(self.shifts))

    def only(self, rows: np.ndarray) -> "Form":
        pairs = zip(self, _unchanged(self.signs.shape), strict=True)
        return Form(*(np.where(rows[..., None], own, plain) for own, plain in pairs))


def _unchanged(shape: tuple[int, ...]) -> Form:
    return Form(np.ones(shape), np.tile(np.arange(shape[-1]), (*shape[:-1], 1)), np.zeros(shape))


def _changes(
    symmetry: Symmetry, params: np.ndarray, guessed: np.ndarray, shared: np.ndarray
) -> Iterator[Form]:
    """Each is for `params` as they stand by then."""
    for j in symmetry.widths:
        if (is_negative := params[..., j] < 0).any():
            form = _unchanged(params.shape)
            form.signs[..., j] = np.where(is_negative, -1, 1)
            yield form
    for j in symmetry.angles:
        if guessed[j - 2 : j + 1].all() and len(set(shared[j - 2 : j + 1])) == 1:
            form, turns = _unchanged(params.shape), params[..., j - 2] < params[..., j - 1]
            form.order[..., j - 2] += turns
            form.order[..., j - 1] -= turns
            half_turns = np.nan_to_num(np.rint(params[..., j] / np.pi + turns / 2))
            form.shifts[..., j] = np.pi * (turns / 2 - half_turns)
            yield form
    for terms, key, named in symmetry.families:
        # The curves of a group must agree on the place of whatever they share.
        common = shared[terms]
        agree = (common == common[0]).all() and (common[0, key] or not common.any())
        keys = params[..., terms[:, key]]
        if agree and (not named or guessed[terms].all()) and (np.diff(keys) < 0).any():
            form = _unchanged(params.shape)
            form.order[..., terms] = terms[np.argsort(keys, kind="stable")]
            yield form


def usual_form(
    f: Any, params: np.ndarray, lower: Any, upper: Any, guessed: Any = None, shared: Any = None
) -> Form | None:
    """For params of shape (..., n); None if nothing changes. Bounds and fixed values are kept.
    `guessed` and `shared` are masks of the parameters."""
    if not any(symmetry := symmetry_of(f)):
        return None
    none = np.zeros(params.shape[-1], bool)
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    whole, params = None, params.copy()
    masks = (none if mask is None else mask for mask in (guessed, shared))
    for form in _changes(symmetry, params, *masks):
        moved = form.of_values(params)
        form = form.only(((lower <= moved) & (moved <= upper)).all(axis=-1))
        params[...], whole = form.of_values(params), form if whole is None else whole.then(form)
    return whole
