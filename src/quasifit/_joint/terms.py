"""The likelihood of a joint fit, and the test of one against another."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._fit.nested import gain_of
from .._fit.setup import Setup, Terms, digest_of
from .task import JointTask

if TYPE_CHECKING:
    from .result import JointResult


def joint_terms(
    setups: Sequence[Setup], scales: Sequence[float], task: JointTask
) -> tuple[float, np.ndarray, np.ndarray | None, bytes]:
    """The fields of a Terms. Its noise is NaN for the sets that have no noise model."""
    terms = [Terms(*setup.terms()) for setup in setups]
    weights = np.concatenate([own.weights / s for own, s in zip(terms, scales, strict=True)])
    noise = np.concatenate(
        [
            own.weights * np.nan if own.noise is None else own.noise * s
            for own, s in zip(terms, scales, strict=True)
        ]
    )
    y = np.concatenate([(data := setup.task.data).counted(data.y.ravel()) for setup in setups])
    digest = digest_of(y, task.priors, task.prior_weights)
    return (
        float(-2 * np.log(weights).sum()),
        weights,
        None if np.isnan(noise).all() else noise,
        digest,
    )


def joint_gain(small: "JointResult", large: "JointResult") -> float | None:
    """As `gain_of`, for fits that estimate each set's noise. It is the fall of the chi-square that
    would have the same likelihood ratio if all sets had one scale."""
    shapes = [[(k, own.n_points) for k, own in fit.datasets.items()] for fit in (small, large)]
    if shapes[0] != shapes[1]:
        return None
    gains, first = [], 0
    for before, after in zip(small.datasets.values(), large.datasets.values(), strict=True):
        rows, first = slice(first, first + after.n_points), first + after.n_points
        gain = gain_of(
            (small._terms().of_rows(rows), small.residuals[rows], before.chi_square),
            (large._terms().of_rows(rows), large.residuals[rows], after.chi_square),
            is_known=False,
        )
        if gain is None:
            return None
        gains.append((gain, after.chi_square, after.dof, before.dof))
    ratio, groups = _prior_cost(small) - _prior_cost(large), large._noise_groups[0]
    pooled = (np.bincount(groups, column).tolist() for column in np.transpose(gains))
    for gain, chi_square, *dofs in zip(*pooled, strict=True):
        if chi_square > 0:
            ratio += _bartlett(*dofs) * np.log1p(max(gain / chi_square, -1 + 1e-12))
    return large.chi_square * float(np.expm1(min(ratio / _bartlett(large.dof, small.dof), 700)))


def _bartlett(dof: float, other_dof: float) -> float:
    """The factor that brings the log of a ratio of two sums of squares nearest to a chi-square."""
    return max((dof + other_dof) / 2 - 1, 0.5)


def _prior_cost(fit: "JointResult") -> float:
    return fit.chi_square - sum(own.chi_square for own in fit.datasets.values())
