"""`compare`: choosing among models of the same data."""

import html
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._show.text import html_table, table
from .result import FitResult


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`. Printing it gives a table. Arrays are in the order of the fits.

    Attributes
    ----------
    names : tuple of str
        Those of the models.
    n_free, chi_square : ndarray
        Each fit's number of free parameters, and its chi-square or deviance.
    aicc, bic : ndarray
        Information criteria, up to a constant; lower is better. AICc is AIC with the correction for
        few points. An estimated scale of the errors counts as a parameter.
    weights : ndarray
        Akaike's weights, which sum to 1: each model's share of the evidence, by AICc.
    p_value : float
        For two fits with the same weights, taken as nested: the chance that the larger model would
        gain so much if the smaller were true. It is from the F test, or from the likelihood ratio
        if the noise is known. NaN for any other comparison.
    """

    names: tuple[str, ...]
    n_free: np.ndarray
    chi_square: np.ndarray
    aicc: np.ndarray
    bic: np.ndarray
    weights: np.ndarray
    p_value: float
    _test: str = ""

    def _rows(self) -> list[list[str]]:
        rows = [["model", "parameters", "chi-square", "AICc", "above best", "weight", "BIC"]]
        with np.errstate(invalid="ignore"):
            above = np.where(self.aicc == self.aicc.min(), 0, self.aicc - self.aicc.min())
        for k, name in enumerate(self.names):
            cells = f"{self.aicc[k]:.2f}", f"{above[k]:.2f}", f"{self.weights[k]:.1%}"
            rows.append(
                [
                    name,
                    f"{self.n_free[k]}",
                    f"{self.chi_square[k]:.6g}",
                    *cells,
                    f"{self.bic[k]:.2f}",
                ]
            )
        return rows

    def _verdict(self) -> str:
        if not self._test:
            return ""
        small, large = (self.names[k] for k in np.argsort(self.n_free))
        return f"If {small} is a special case of {large}: p = {self.p_value:.3g}, by {self._test}."

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [table(self._rows(), "<>>>>>>"), self._verdict()]))

    def _repr_html_(self) -> str:
        verdict = f"<p>{html.escape(self._verdict())}</p>" if self._test else ""
        return f"<div>{html_table(self._rows(), True)}{verdict}</div>"


Comparison.__module__ = "quasifit"


def _check_comparable(results: tuple[FitResult, ...]) -> None:
    for k, result in enumerate(results):
        if not isinstance(result, FitResult):
            raise TypeError(f"`compare` takes results of `fit`, not {type(result).__name__}.")
        if not result.success:
            raise ValueError(f"Result {k}, of {result.model_name}, failed and cannot be compared.")
        if result._measure == "loss":
            raise ValueError(
                f"Result {k} has a robust `loss`, which is no likelihood and cannot be compared."
            )
    if len(results) < 2:
        raise ValueError(f"`compare` needs at least two results of `fit`, not {len(results)}.")
    first = results[0]
    for k, result in enumerate(results):
        if result._measure != first._measure:
            raise ValueError(f"Results 0 and {k} differ in `estimator`, and cannot be compared.")
        if result.n_points != first.n_points or result._terms().data != first._terms().data:
            raise ValueError(
                f"Results 0 and {k} are fits of different data, and cannot be compared. They need "
                "the same `ydata` with the same points left out, the same `priors`, and the same "
                "errors if `sigma_x` is given."
            )


def _nested_test(small: FitResult, large: FitResult) -> tuple[float, str]:
    """(p, the test's name)"""
    extra = small.dof - large.dof
    if extra == 0 or small._known_scale != large._known_scale:
        return np.nan, ""
    if (gain := large._gain_over(small)) is None:
        return np.nan, ""
    gain = max(gain, 0)
    if large._known_scale:
        return float(chdtrc(extra, gain)), "the likelihood ratio"
    with np.errstate(all="ignore"):
        statistic = np.float64(gain) / extra / large.reduced_chi_square
    return float(fdtrc(extra, large.dof, statistic)), "the F test"


def compare(*results: FitResult) -> Comparison:
    """Compare fits of the same data, by different models or with different weights.

    Parameters
    ----------
    *results : FitResult
        Two or more results of `fit` or `fit_jointly`, all by least squares or all of counts. Fits
        of different data are refused.

    Returns
    -------
    Comparison
        It prints as a table, and has `aicc`, `bic`, `weights` and `p_value`.

    Examples
    --------
    >>> import numpy as np
    >>> from quasifit import compare, fit, models
    >>> x = np.linspace(0, 1, 30)
    >>> y = np.random.default_rng(0).normal(x**2, 0.05)
    >>> table = compare(fit(models.line, x, y), fit(models.polynomial(2), x, y))
    >>> table.weights.round(2), bool(table.p_value < 0.001)
    (array([0., 1.]), True)
    """
    _check_comparable(results)
    n = results[0].n_points
    free = np.array([result._rows - result.dof for result in results])
    is_estimated = np.array([not result._known_scale for result in results])
    k = free + is_estimated * np.array([result._scale_count for result in results])
    # `aic` leaves out what is the same for all fits whose scale is estimated.
    has_both = is_estimated & ~is_estimated.all()
    aic = np.array([result.aic for result in results]) + has_both * (n + 2)
    bic = np.array([result.bic for result in results]) + has_both * (n + np.log(n))
    with np.errstate(all="ignore"):
        aicc = np.where(n > k + 1, aic + 2 * k * (k + 1) / (n - k - 1), np.inf)
        evidence = np.where(aicc == aicc.min(), 1, np.exp((aicc.min() - aicc) / 2))
    p_value, test = np.nan, ""
    if len(results) == 2:
        p_value, test = _nested_test(*sorted(results, key=lambda result: -result.dof))
    names = [result.model_name for result in results]
    names = [name if names.count(name) == 1 else f"{name} ({j})" for j, name in enumerate(names)]
    squares = np.array([result.chi_square for result in results])
    weights = evidence / evidence.sum() if aicc.min() < np.inf else np.full(len(names), np.nan)
    return Comparison(tuple(names), free, squares, aicc, bic, weights, p_value, test)
