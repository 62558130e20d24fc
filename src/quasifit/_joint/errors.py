"""The covariance of a joint fit, in a time that is linear in the number of sets.

A parameter is a set's own, or is common to several. Eliminating the own ones, set by set, leaves a
small system S in the common ones, and the covariance is B + U inv(S) U', with B in blocks. Arrays
have a row for each set, and are padded with the place n, whose entries are all 0.
"""

from typing import NamedTuple

import numpy as np

from .._intake.arguments import Vector

# An eigenvalue of the scaled J'J is 0 under this, or the square of so many times J's error.
_ROUNDING, _MARGIN = 1e-13, 30
# A parameter is undetermined if it has this share of such a direction. Equalities repeat one
# another, or leave a parameter no room, up to the second.
_OPEN, _DEPENDENT = 1e-8, 1e-6
_AT_ONCE = 256
_LEAST_FREEDOM = 4  # under which that factor overstates what a few sets need


class Layout(NamedTuple):
    places: np.ndarray  # of each set's parameters
    is_own: np.ndarray  # the same shape: whether one is free, and belongs to that set alone
    common: np.ndarray  # the places of the other free ones

    @classmethod
    def of(cls, columns: list[np.ndarray], is_free: np.ndarray, linked: np.ndarray) -> "Layout":
        """Those that are `linked`, as by an equality, count as common."""
        n = len(is_free)
        places = np.full((len(columns), max(map(len, columns))), n)
        for row, own in zip(places, columns, strict=True):
            row[: len(own)] = own
        is_common = (np.bincount(places.ravel(), minlength=n)[:n] != 1) | linked
        is_own = np.append(is_free & ~is_common, False)[places]
        return cls(places, is_own, np.flatnonzero(is_free & is_common))


def _inverse(G: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """(the pseudo-inverse, the null vectors as columns among zeros), for each matrix."""
    values, V = np.linalg.eigh(G)
    is_null = values[..., None, :] <= floor
    return V / np.where(is_null, np.inf, values[..., None, :]) @ V.swapaxes(-1, -2), V * is_null


def _null_space(A: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(A, axis=1, keepdims=True)
    _, values, V = np.linalg.svd(A / np.where(norms > 0, norms, 1))
    Z = V[np.count_nonzero(values > _DEPENDENT) :].T
    return Z * (np.linalg.norm(Z, axis=1, keepdims=True) > _DEPENDENT)


class Covariance(NamedTuple):
    """In units of `scales`."""

    places: np.ndarray
    G: np.ndarray  # each set's J'J
    B: np.ndarray
    U: np.ndarray  # a row for each parameter
    inverse: np.ndarray  # of S
    scales: Vector
    is_open: np.ndarray
    equalities: int  # that are independent
    inflation: np.ndarray  # what is added to `inverse` because the sets' weights are estimates

    @classmethod
    def of(
        cls, layout: Layout, G: np.ndarray, precisions: Vector, A: np.ndarray | None, error: float
    ) -> "Covariance":
        """From each set's J'J, which has this relative `error`; the priors' precisions; and the
        slopes A of any equalities in the common parameters."""
        (places, is_own, common), n = layout, len(precisions)
        s, eye = len(common), np.eye(places.shape[1])
        diagonal = np.bincount(places.ravel(), G.diagonal(0, 1, 2).ravel(), n + 1)
        diagonal = diagonal + np.append(precisions, 0)
        scales = np.sqrt(np.where(diagonal > 0, diagonal, 1))
        G = G / scales[places][:, :, None] / scales[places][:, None, :]
        precisions = np.append(precisions, 0) / scales**2
        floor = max(_ROUNDING, (_MARGIN * min(error, 1e-4)) ** 2)

        both = is_own[:, :, None] & is_own[:, None, :]
        B, null = _inverse(np.where(both, G + precisions[places][:, None] * eye, eye), floor)
        B *= both
        U, is_open = np.zeros((n + 1, s)), np.zeros(n + 1, bool)
        U[common, np.arange(s)] = 1
        coupling = G @ U[places]
        follows = B @ coupling
        S = np.tensordot(U[places] - follows, coupling, ([0, 1], [0, 1])) + np.diag(
            precisions[common]
        )
        U[places[is_own]] = -follows[is_own]
        is_open[places[is_own]] = (null**2).sum(axis=2)[is_own] > _OPEN

        Z = np.eye(s) if A is None else _null_space(A / scales[common])
        inverse, null = _inverse(
            Z.T @ S @ Z, floor * (1 + (follows**2).sum(axis=(0, 1)).max(initial=0))
        )
        if null.any():
            moves = (U @ Z @ null) ** 2
            is_open |= (moves > _OPEN * moves.sum(axis=0)).any(axis=1)
        return cls(
            places, G, B, U, Z @ inverse @ Z.T, scales, is_open, s - Z.shape[1], np.zeros((s, s))
        )

    def inflated(self, groups: np.ndarray, freedoms: Vector) -> "Covariance":
        """For weights from the variances of these groups of sets, with so many degrees of freedom.

        Chance makes some sets look better than they are, which both adds scatter and hides it. This
        is Meier's correction (1953) in matrix form, with the factor that is exact for many sets.
        """
        U, nu = self.U[self.places], np.maximum(freedoms, _LEAST_FREEDOM)
        parts = np.zeros((len(freedoms), *self.inverse.shape))
        np.add.at(parts, groups, self.inverse @ U.swapaxes(1, 2) @ self.G @ U)
        terms = (parts - parts @ parts) @ self.inverse
        return self._replace(inflation=np.tensordot((nu / (nu - 2)) ** 2 - 1, terms, 1))

    def widening(self) -> Vector:
        """For each parameter, the factor by which that has raised its variance."""
        plain = self._scaled_variances()
        return 1 + ((self.U @ self.inflation) * self.U).sum(axis=1) / np.where(plain > 0, plain, 1)

    def _local(self) -> np.ndarray:
        """Each set's block."""
        U = self.U[self.places]
        return self.B + U @ self.inverse @ U.swapaxes(1, 2)

    def leverages(self) -> Vector:
        """How many parameters each set's data pay for."""
        return (self._local() * self.G).sum(axis=(1, 2))

    def _scaled_variances(self) -> Vector:
        own = np.bincount(self.places.ravel(), self.B.diagonal(0, 1, 2).ravel(), len(self.U))
        return (own + ((self.U @ self.inverse) * self.U).sum(axis=1)).clip(0)

    def variances(self) -> Vector:
        return np.where(
            self.is_open, np.inf, self._scaled_variances() * self.widening() / self.scales**2
        )[:-1]

    def _columns(self, wanted: np.ndarray) -> np.ndarray:
        found, order = self.U @ (self.inverse @ self.U[wanted].T), np.full(len(self.U), -1)
        order[wanted] = np.arange(len(wanted))
        sets, i, j = np.nonzero(self.B * (order[self.places] >= 0)[:, None, :])
        found[self.places[sets, i], order[self.places[sets, j]]] += self.B[sets, i, j]
        return found

    def part(self, wanted: np.ndarray) -> np.ndarray:
        """The matrix over these places, which must differ."""
        C = self._columns(wanted)[wanted] + self.U[wanted] @ self.inflation @ self.U[wanted].T
        C = C / self.scales[wanted] / self.scales[wanted, None]
        is_open = self.is_open[wanted]
        both = is_open[:, None] & (is_open | (C.diagonal() != 0))
        return np.where(both | both.T, np.inf, (C + C.T) / 2)

    def shares(self, groups: np.ndarray, measures: np.ndarray) -> np.ndarray:
        """Each parameter's variance has a share a from each group of sets. This is the sum over the
        groups of a times the first row of `measures`, and then of a^2 times the second."""
        variances, sums = self._scaled_variances(), []
        variances[variances <= 0] = np.inf
        for first in range(0, len(variances) - 1, _AT_ONCE):
            wanted = np.arange(first, min(first + _AT_ONCE, len(variances) - 1))
            local, a = self._columns(wanted)[self.places], np.zeros((groups.max() + 1, len(wanted)))
            np.add.at(a, groups, (local * (self.G @ local)).sum(axis=1) / variances[wanted])
            sums.append([measures[0] @ a, measures[1] @ a**2])
        return np.hstack(sums)
