"""Which fits of a batch are well determined, and so may set the ranges of its summaries."""

import numpy as np

# A parameter is measured if it is so many times its error.
_LEAST_SIGNIFICANCE = 3
# One that is not may just be near 0, if its error is at most so many times that of the best fits.
_MOST_ERROR = 4
# One that is near 0 in this share of the best fits, as an offset may be, says nothing of a signal.
_OFTEN = 0.2
# The best fits are this share of those with finite errors, or this many.
_BEST_SHARE, _FEWEST_BEST = 0.05, 10


def well_determined(params: np.ndarray, stderr: np.ndarray, status: np.ndarray) -> np.ndarray:
    """For arrays with a row for each fit. A curve without signal has an amplitude that is lost in
    its error, and so are the parameters of its shape. A phase that passes through 0 is lost alone."""
    solved = status > 0
    finite = np.isfinite(stderr)
    # A parameter that no fit determines says nothing of any one fit.
    counted = finite[solved].any(axis=0)
    sound = solved & finite[:, counted].all(axis=1)
    if not (sound.any() and counted.any()):
        return solved
    values, errors = abs(params[sound][:, counted]), stderr[sound][:, counted]
    with np.errstate(all="ignore"):
        shares = np.where(errors > 0, errors / values, 0)
    # Shares are capped, so that a parameter that is near 0 by chance does not decide the order.
    score = np.log(np.clip(shares, 1e-3, 1)).sum(axis=1) - (shares < 1 / _LEAST_SIGNIFICANCE).sum(1)
    best = np.argsort(score)[: max(int(_BEST_SHARE * len(score)), _FEWEST_BEST)]
    lost = shares * _LEAST_SIGNIFICANCE >= 1
    telling = np.mean(lost[best], axis=0) <= _OFTEN
    usual = np.median(errors[best], axis=0)
    is_vague = (lost & (errors > usual * np.where(telling, _MOST_ERROR, _MOST_ERROR**3))).any(
        axis=1
    )
    is_faint = ((shares * 2 * _LEAST_SIGNIFICANCE >= 1) & telling).sum(axis=1) > 1
    good = np.zeros(len(status), bool)
    good[sound] = ~is_vague & ~(is_faint & (lost & telling).any(axis=1))
    return good if good.any() else sound
