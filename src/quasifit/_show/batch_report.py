"""A batch in words."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._solve.status import Status
from .determined import well_determined
from .text import html_table, significant, table, to_error

_MOST_ROWS = 12
# Up to so many fits are shown one by one, if they have at most so many parameters.
FEW_FITS, _FEW_PARAMETERS = 12, 8


class Section(NamedTuple):
    """A table, with "<" or ">" for each column, and the words before it."""

    rows: list[list[str]]
    alignments: str
    has_heading: bool = True
    caption: str = ""


def _statuses(status: np.ndarray) -> Section:
    status = np.ravel(status)
    tally = [((status > 0) & (status < Status.UNDETERMINED), "converged", "")]
    for code in Status:
        if not 0 < code < Status.UNDETERMINED:
            tally.append((status == code, f"{code.name} ({code.value})", code.message))
    rows = [
        [
            f"{which.sum():,}",
            f"{which.mean():.1%}",
            name,
            message.partition(". ")[0].rstrip("."),
        ]
        for which, name, message in tally
        if which.any()
    ]
    return Section(rows, ">><<", False)


def _ranges(
    names: Sequence[str], params: np.ndarray, stderr: np.ndarray, status: np.ndarray
) -> Section:
    solved = np.flatnonzero(np.ravel(status) > 0)
    if not solved.size:
        return Section([], "")
    solved = solved[:: 1 + solved.size // 200_000]
    n = len(names)
    params, stderr = (np.reshape(a, (-1, n))[solved] for a in (params, stderr))
    good = well_determined(params, stderr, np.ravel(status)[solved])
    params, stderr = params[good], stderr[good]
    share = min(max(good.mean(), 0.001), 0.999)
    heading = "" if good.all() else f"Among the {share:.1%} of results that are well determined:"
    rows = [["parameter", "5%", "median", "95%", "median error"]]
    for j, name in enumerate(names[:_MOST_ROWS]):
        quantiles = np.quantile(params[:, j], [0.05, 0.5, 0.95])
        error = np.median(stderr[:, j])
        rows.append([name, *(f"{q:.5g}" for q in quantiles), f"{error:.2g}"])
    rows += [[f"and {n - _MOST_ROWS} more", *[""] * 4]] * (n > _MOST_ROWS)
    return Section(rows, "<>>>>", True, heading)


def _each_fit(
    names: Sequence[str],
    params: np.ndarray,
    stderr: np.ndarray,
    status: np.ndarray,
    labels: list[str],
) -> Section:
    rows, n = [["fit", *names, ""]], len(names)
    fits = zip(params.reshape(-1, n).tolist(), stderr.reshape(-1, n).tolist(), strict=True)
    for label, code, (values, errors) in zip(labels, np.ravel(status).tolist(), fits, strict=True):
        cells = [
            f"{to_error(value, error)} ± {significant(error, 2)}" if error else f"{value:.6g}"
            for value, error in zip(values, errors, strict=True)
        ]
        remark = "" if 0 < code < Status.UNDETERMINED else Status(code).name
        rows.append([label, *(cells if code > 0 else [""] * n), remark])
    return Section(rows, "<" + ">" * n + "<")


def sections(
    names: Sequence[str],
    params: np.ndarray,
    stderr: np.ndarray,
    status: np.ndarray,
    labels: list[str],
) -> list[Section]:
    """The counts by status; then each fit if it has a label, and else the parameters' ranges."""
    if labels and len(names) <= _FEW_PARAMETERS:
        return [_statuses(status), _each_fit(names, params, stderr, status, labels)]
    return [own for own in (_statuses(status), _ranges(names, params, stderr, status)) if own.rows]


def as_text(title: str, parts: list[Section]) -> str:
    tables = (
        "\n".join(filter(None, [own.caption, table(own.rows, own.alignments)])) for own in parts
    )
    return "\n\n".join([title, *tables])


def as_html(title: str, parts: list[Section]) -> str:
    heading, *notes = map(html.escape, title.splitlines())
    body = [f"<p><strong>{heading}</strong></p>", *(f"<p>{note}</p>" for note in notes)]
    for own in parts:
        body += [f"<p>{html.escape(own.caption)}</p>"] * bool(own.caption)
        body.append(html_table(own.rows, own.has_heading))
    return f"<div>{''.join(body)}</div>"
