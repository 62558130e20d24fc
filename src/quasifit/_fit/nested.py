"""How much a larger model gains over one that is nested in it."""

import numpy as np

from .setup import Terms

Fit = tuple[Terms, np.ndarray, float]  # with its residuals and its chi-square

# Weights that differ by less than this share are the same.
_SAME = 1e-7


def _common_ratio(own: np.ndarray, other: np.ndarray, must_be_one: bool) -> float | None:
    with np.errstate(all="ignore"):
        ratio = 1.0 if must_be_one else float(np.nanmedian(own / other))
    return ratio if np.allclose(own, ratio * other, _SAME, 0, equal_nan=True) else None


def gain_of(small: Fit, large: Fit, is_known: bool) -> float | None:
    """The fall of the chi-square, on the scale of the larger fit; None if their weights differ.
    `is_known` says that the size of their noise is."""
    (own, r_own, chi_own), (other, r_other, chi_other) = small, large
    if own.noise is None or other.noise is None:
        ratio = _common_ratio(own.weights, other.weights, is_known)
        return ratio and chi_own / ratio**2 - chi_other
    if (ratio := _common_ratio(own.noise, other.noise, is_known)) is None:
        return None
    # That of the quasi-deviance: the integral of 2 (y - mean) / sigma^2, by Simpson's rule.
    misfits = np.array([r_own / own.weights, r_other / other.weights])
    sigmas = np.array([1 / (own.weights * ratio), 1 / other.weights])
    slopes = (misfits / sigmas**2).sum(axis=0) + 4 * misfits.mean(axis=0) / sigmas.mean(axis=0) ** 2
    of_priors = (chi_own - r_own @ r_own) * ratio**2 - (chi_other - r_other @ r_other)
    return float((misfits[0] - misfits[1]) @ slopes / 3 + of_priors)
