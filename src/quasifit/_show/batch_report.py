"""A batch in words."""

from collections.abc import Sequence

import numpy as np

from .._solve.status import Status
from .determined import well_determined
from .text import table

_MOST_ROWS = 12


def status_table(status: np.ndarray) -> str:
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
    return table(rows, ">><<")


def parameter_table(
    names: Sequence[str], params: np.ndarray, stderr: np.ndarray, status: np.ndarray
) -> str:
    solved = np.flatnonzero(np.ravel(status) > 0)
    if not solved.size:
        return ""
    solved = solved[:: 1 + solved.size // 200_000]
    n = len(names)
    params, stderr = (np.reshape(a, (-1, n))[solved] for a in (params, stderr))
    good = well_determined(params, stderr, np.ravel(status)[solved])
    params, stderr = params[good], stderr[good]
    share = min(max(good.mean(), 0.001), 0.999)
    heading = "" if good.all() else f"Among the {share:.1%} of results that are well determined:\n"
    rows = [["parameter", "5%", "median", "95%", "median error"]]
    for j, name in enumerate(names[:_MOST_ROWS]):
        quantiles = np.quantile(params[:, j], [0.05, 0.5, 0.95])
        error = np.median(stderr[:, j])
        rows.append([name, *(f"{q:.5g}" for q in quantiles), f"{error:.2g}"])
    more = f"\n  and {n - _MOST_ROWS} more" if n > _MOST_ROWS else ""
    return heading + table(rows, "<>>>>") + more
