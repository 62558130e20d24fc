"""One fit in words, as text and as HTML."""

import html
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._core.driver import is_at_zero
from .._solve.status import MISSES_THE_DATA, Status
from .text import html_table, significant, table, to_error

_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS, _MOST_LISTED, _MOST_ROWS = 5, 12, 100
_MOST_BEYOND_F_SCALE = 1.5
_UNLIKELY = 0.002  # as a p-value
_ADVICE = {
    Status.MAX_NFEV: "It ran out of evaluations. Try a start nearer the answer, or raise max_nfev."
}
_STRUCTURE = (
    "The residuals are not noise: neighbours are alike. Either the model misses something or the "
    "noise is correlated, and the errors are too small."
)
_SEARCHES = {"found": "found this minimum", "kept": "found nothing clearly better"}


class SetSummary(NamedTuple):
    """One data set of a joint fit."""

    name: str
    n_points: int
    dof: float
    chi_square: float
    share: float
    noise: float
    r_squared: float
    is_worse_than_flat: bool
    has_structure: bool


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
    correlation: np.ndarray | None  # None if there are too many to look through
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
    sets: list[SetSummary]
    prior_shares: dict[str, float]
    conflicts: tuple[str, ...]  # the parameters whose priors the data disagree with
    active_constraints: tuple[str, ...]
    beyond_f_scale: float  # the median residual over a robust loss's f_scale


def _listing(names: tuple[str, ...] | list[str]) -> str:
    names = (
        names
        if len(names) <= _MOST_LISTED
        else [*names[:_MOST_LISTED], f"{len(names) - _MOST_LISTED:,} more"]
    )
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def headline(result: Summary) -> str:
    ending = "converged" if result.success else "FAILED"
    if count := len(result.sets):
        sets = f"{count:,} set{'s' * (count > 1)}"
        return f"Joint fit of {result.model_name} to {result.n_points:,} points in {sets}: {ending}"
    return f"Fit of {result.model_name} to {result.n_points:,} points: {ending}"


def cautions(result: Summary) -> list[str]:
    if not result.success:
        cause = _ADVICE.get(result.status, result.message)
        return [f"The fit failed, so these values are not estimates. {cause}"]
    notes = [result.message] if result.status == Status.AT_WALL else []
    if result.is_worse_than_flat:
        notes.append(MISSES_THE_DATA)
    elif result.has_structure:
        notes.append(_STRUCTURE)
    if missed := [own.name for own in result.sets if own.is_worse_than_flat]:
        notes.append(f"In {_listing(missed)}: {MISSES_THE_DATA}")
    if uneven := [own.name for own in result.sets if own.has_structure > own.is_worse_than_flat]:
        notes.append(f"In {_listing(uneven)}: {_STRUCTURE}")
    if result.p_value < _UNLIKELY:
        noise = "Poisson noise" if result.measure == "deviance" else "The stated errors"
        notes.append(
            f"{noise} cannot explain the residuals: the reduced {result.measure} is "
            f"{result.reduced_chi_square:.3g}. Either the model misses something or the noise is "
            "larger, and the parameters' errors are too small."
        )
    if result.conflicts:
        notes.append(
            f"The data disagree with the prior of {_listing(result.conflicts)} by far more than "
            "their errors allow. Fit without it to see what the data say alone."
        )
    if result.beyond_f_scale > _MOST_BEYOND_F_SCALE:
        notes.append(
            "Most residuals are well beyond f_scale, so the loss takes them for outliers and the "
            "errors are unreliable. Set f_scale to about the size of the noise, in sigmas if the "
            "fit is weighted" + (", for each set, by a dict." if result.sets else ".")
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
    for label in result.active_constraints:
        notes.append(
            f"An inequality is active: {label}. The data would take the fit further, so the errors "
            "of its parameters are unreliable; their profiles allow for it."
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
    if shares := result.prior_shares:
        column = [
            "from priors",
            *(f"{shares[k]:.0%}" * (result.stderr[k] > 0) for k in result.names),
        ]
        rows = [[*row[:-1], cell, row[-1]] for row, cell in zip(rows, column, strict=True)]
    return _shortened(rows) if result.sets else rows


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
    if result.searched:
        rows.append(["search", _SEARCHES[result.searched] if result.success else "also failed"])
    return rows


def _set_rows(result: Summary) -> list[list[str]]:
    """The noise is left out if it was given."""
    rows = [["set", "points", result.measure, "share", "R²", "noise"]]
    for own in result.sets if result.success else ():
        numbers = f"{own.chi_square:.4g}", f"{own.share:.1%}", f"{own.r_squared:.4f}"
        rows.append([own.name, f"{own.n_points:,}", *numbers, significant(own.noise)])
    return _shortened([row[: 6 - result.known_scale] for row in rows]) if len(rows) > 1 else []


def _shortened(rows: list[list[str]]) -> list[list[str]]:
    """For a joint fit of many sets."""
    if (more := len(rows) - 1 - _MOST_ROWS) <= 0:
        return rows
    return [*rows[: _MOST_ROWS + 1], [f"{more:,} more", *[""] * (len(rows[0]) - 1)]]


def _source_of_errors(result: Summary) -> str:
    if len(result.sets) > 1 and not result.known_scale:
        return "the scatter of each set's residuals"
    if result.measure == "deviance":
        return "Poisson statistics"
    if result.measure == "loss":
        return "the scatter of the residuals, by Huber's sandwich"
    return "sigma as given" if result.known_scale else "the scatter of the residuals"


def _correlations(result: Summary) -> str:
    if (matrix := result.correlation) is None:
        return ""
    names = result.names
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
        table(_parameter_rows(result), "<>>>" + ">" * bool(result.prior_shares) + "<"),
        table(sets, "<>>>>>"[: len(sets[0])]) if (sets := _set_rows(result)) else "",
        table(_statistic_rows(result), "<<"),
        _correlations(result),
    ]
    return "\n\n".join(filter(None, parts))


def as_html(result: Summary) -> str:
    parts = [f"<p><strong>{html.escape(headline(result))}</strong></p>"]
    parts += [f"<p><strong>Warning:</strong> {html.escape(note)}</p>" for note in cautions(result)]
    parts += [
        html_table(_parameter_rows(result), True),
        html_table(sets, True) if (sets := _set_rows(result)) else "",
        html_table(_statistic_rows(result), False),
    ]
    if correlations := _correlations(result):
        parts.append(f"<p>{html.escape(correlations)}</p>")
    return f"<div>{''.join(parts)}</div>"
