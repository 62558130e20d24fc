"""Which fits of a batch are well determined, and so may set the ranges of its summaries."""

import numpy as np

# A parameter is lost in its error if it is under so many times that, and faint under twice as many.
_LEAST_SIGNIFICANCE = 3
# An error is enlarged, vague or wild at so many times that of the best fits.
_ENLARGED, _VAGUE, _WILD = 1.5, 4, 100
# A parameter that is faint in this share of the best fits, as an offset may be, tells of no signal.
_OFTEN = 0.2
# The best fits are few, since nearly all may be background.
_BEST_SHARE, _FEWEST_BEST = 0.003, 3


def well_determined(params: np.ndarray, stderr: np.ndarray, status: np.ndarray) -> np.ndarray:
    """For arrays with a row for each fit. As a curve loses its signal, its shape gets large errors.
    A phase or a slope that passes through 0 is lost in its error too, but that error stays small.
    """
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
    lost, faint = shares * _LEAST_SIGNIFICANCE >= 1, shares * _LEAST_SIGNIFICANCE >= 0.5
    # Shares are capped, so that a parameter that is near 0 by chance does not decide the order.
    order = np.argsort(np.log(np.clip(shares, 1e-3, 0.3)).sum(axis=1))
    best = order[: max(int(_BEST_SHARE * len(order)), _FEWEST_BEST)]
    telling = np.mean(faint[best], axis=0) <= _OFTEN
    usual = np.median(errors[best], axis=0)
    is_vague = (lost & (errors > usual * np.where(telling, _VAGUE, _WILD))).any(axis=1)
    is_fading = (faint & telling & (errors > _ENLARGED * usual)).any(axis=1)
    is_fading &= (lost & telling).any(axis=1) & ((faint & telling).sum(axis=1) > 1)
    good = np.zeros(len(status), bool)
    good[sound] = ~is_vague & ~is_fading
    return good if good.any() else sound
