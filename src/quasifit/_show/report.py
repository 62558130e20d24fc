"""One fit in words, as text and as HTML."""

import html
import itertools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._core.driver import is_at_zero
from .._solve.status import MISSES_THE_DATA, Status
from .text import html_table, significant, table, to_error

_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS = 5
_MOST_BEYOND_F_SCALE = 1.5
_UNLIKELY = 0.002  # as a p-value
_ADVICE = {
    Status.MAX_NFEV: "It ran out of evaluations. Try a start nearer the answer, or raise max_nfev."
}
_SEARCHES = {"found": "found this minimum", "kept": "found nothing clearly better"}


@dataclass(kw_only=True)
class Summary:
    """Most of these are as in the result of `fit`."""

    model_name: str
    status: Status
    success: bool
    message: str
    names: tuple[str, ...]
    params: dict[str, float]
    stderr: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlation: np.ndarray
    fixed: tuple[str, ...]
    tied: tuple[str, ...]
    undetermined: tuple[str, ...]
    at_bound: dict[str, str]
    n_points: int
    dof: int
    measure: str  # what chi_square is, in words
    chi_square: float
    reduced_chi_square: float
    aic: float
    bic: float
    known_scale: bool
    r_squared: float
    is_worse_than_flat: bool
    has_structure: bool
    searched: str | None
    has_rival: bool
    mirror: tuple[float, ...] | None  # another solution with the same curve
    p_value: float
    misleading: tuple[str, ...]  # the parameters whose linear intervals are far from their profiles
    by_profile: bool  # whether the intervals are those
    beyond_f_scale: float  # the median residual over a robust loss's f_scale


def _listing(names: tuple[str, ...] | list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def headline(result: Summary) -> str:
    ending = "converged" if result.success else "FAILED"
    return f"Fit of {result.model_name} to {result.n_points:,} points: {ending}"


def cautions(result: Summary) -> list[str]:
    if not result.success:
        cause = _ADVICE.get(result.status, result.message)
        return [f"The fit failed, so these values are not estimates. {cause}"]
    notes = [result.message] if result.status == Status.AT_WALL else []
    if result.is_worse_than_flat:
        notes.append(MISSES_THE_DATA)
    elif result.has_structure:
        notes.append(
            "The residuals are not noise: neighbours are alike. Either the model misses something "
            "or the noise is correlated, and the errors are too small."
        )
    if result.p_value < _UNLIKELY:
        noise = "Poisson noise" if result.measure == "deviance" else "The stated errors"
        notes.append(
            f"{noise} cannot explain the residuals: the reduced {result.measure} is "
            f"{result.reduced_chi_square:.3g}. Either the model misses something or the noise is "
            "larger, and the parameters' errors are too small."
        )
    if result.beyond_f_scale > _MOST_BEYOND_F_SCALE:
        notes.append(
            "Most residuals are well beyond f_scale, so the loss takes them for outliers and the "
            "errors are unreliable. Set f_scale to about the size of the noise."
        )
    if result.misleading and not result.by_profile:
        notes.append(
            f"The interval of {_listing(result.misleading)} is misleading, since the model is far "
            'from linear over it. report(intervals="profile") gives a better one.'
        )
    if result.mirror is not None:
        others = [
            f"{name} = {significant(value, 4)}"
            for (name, found), value in zip(result.params.items(), result.mirror, strict=True)
            if abs(value - found) > 0.05 * result.stderr[name]
        ]
        notes.append(
            f"The same curve comes from {', '.join(others)}. The data cannot tell which is "
            "right; give a start or bounds to choose."
        )
    if result.has_rival:
        notes.append("The search found another minimum that fits about as well.")
    if result.dof <= 0 and result.undetermined:
        notes.append("There are as many free parameters as points, so errors cannot be estimated.")
    elif result.undetermined:
        notes.append(
            f"{_listing(result.undetermined)} cannot be determined from these data, at least near "
            "this point. Fix or remove a parameter"
            + ("." if result.searched else ", or give search=True.")
        )
    for name, side in result.at_bound.items():
        notes.append(
            f"{name} sits on its {side} bound: the data would take it further, so its error "
            "and interval are unreliable."
        )
    return notes


def _shown_value(result: Summary, name: str) -> str:
    value = result.params[name]
    on_zero = name in result.at_bound and is_at_zero(value)
    return to_error(0.0 if on_zero else value, result.stderr[name])


class _Parameters(Protocol):
    stderr: dict[str, float]
    fixed: tuple[str, ...]
    tied: tuple[str, ...]
    at_bound: dict[str, str]


def remark_on(result: _Parameters, name: str) -> str:
    if name in result.fixed:
        return "fixed"
    if name in result.at_bound:
        return f"on {result.at_bound[name]} bound"
    return "undetermined" if result.stderr[name] == math.inf else "tied" * (name in result.tied)


def _parameter_rows(result: Summary) -> list[list[str]]:
    rows = [
        ["parameter", "value", "std. error", f"95% {'profile ' * result.by_profile}interval", ""]
    ]
    for name, (low, high) in result.intervals.items():
        error, cells = result.stderr[name], ["", ""]
        if math.isfinite(error) and name not in result.fixed:
            cells = [significant(error), f"{to_error(low, error)} to {to_error(high, error)}"]
        elif result.by_profile and error == math.inf:
            cells = ["", f"{low:.4g} to {high:.4g}"]
        rows.append([name, _shown_value(result, name), *cells, remark_on(result, name)])
    return rows


def _statistic_rows(result: Summary) -> list[list[str]]:
    measure = result.measure
    rows = [[measure, f"{result.chi_square:.6g}"]]
    if result.success and result.dof > 0:
        rows += [
            [f"reduced {measure}", f"{result.reduced_chi_square:.4g}"],
            *([["p-value", f"{result.p_value:.3g}"]] if result.p_value >= 0 else []),
            ["R²", f"{result.r_squared:.6f}"],
            ["degrees of freedom", f"{result.dof:,}"],
            ["AIC, BIC", f"{result.aic:.2f}, {result.bic:.2f}"],
            ["errors from", _source_of_errors(result)],
        ]
    return rows + ([["search", _SEARCHES[result.searched]]] if result.searched else [])


def _source_of_errors(result: Summary) -> str:
    if result.measure == "deviance":
        return "Poisson statistics"
    if result.measure == "loss":
        return "the scatter of the residuals, by Huber's sandwich"
    return "sigma as given" if result.known_scale else "the scatter of the residuals"


def _correlations(result: Summary) -> str:
    matrix, names = result.correlation, result.names
    pairs = [
        (matrix[i, j], names[i], names[j])
        for i, j in itertools.combinations(range(len(names)), 2)
        if abs(matrix[i, j]) >= _STRONG_CORRELATION and not {names[i], names[j]} & {*result.tied}
    ]
    pairs.sort(key=lambda pair: -abs(pair[0]))
    shown = [f"{a} and {b} ({value:+.3f})" for value, a, b in pairs[:_MOST_CORRELATIONS]]
    more = f"; {len(pairs) - len(shown)} more" if len(pairs) > len(shown) else ""
    return f"Strongly correlated: {'; '.join(shown)}{more}." if pairs else ""


def as_text(result: Summary) -> str:
    parts = [
        headline(result),
        "\n".join(f"Warning: {note}" for note in cautions(result)),
        table(_parameter_rows(result), "<>>><"),
        table(_statistic_rows(result), "<<"),
        _correlations(result),
    ]
    return "\n\n".join(filter(None, parts))


def as_html(result: Summary) -> str:
    parts = [f"<p><strong>{html.escape(headline(result))}</strong></p>"]
    parts += [f"<p><strong>Warning:</strong> {html.escape(note)}</p>" for note in cautions(result)]
    parts += [
        html_table(_parameter_rows(result), True),
        html_table(_statistic_rows(result), False),
    ]
    if correlations := _correlations(result):
        parts.append(f"<p>{html.escape(correlations)}</p>")
    return f"<div>{''.join(parts)}</div>"
