"""The keywords that `curve_fit` and `fit` share."""

from functools import lru_cache
from typing import Any

from .._intake import arguments as check
from .._intake.data import Data
from .settings import CurveSettings, Settings

# Finer than for least_squares: it costs half a step, and gives six digits on hard problems.
FTOL = 1e-11
NO_SIGMA_FOR_COUNTS = "estimator='poisson' takes no `sigma`: the counts give their own errors."


@lru_cache(maxsize=64)
def _usual_settings(n: int) -> Settings:
    """Shared among fits, and so never changed."""
    settings = CurveSettings(n, "auto", None, FTOL)
    # Python reads an instance's attributes faster than its class's, which a small fit notices.
    often = "loss", "x_scale", "first_radius", "polishes", "patience", "for_errors", "hurries"
    for name in often:
        setattr(settings, name, getattr(settings, name))
    return settings


def curve_settings(n: int, method: str | None, options: dict[str, Any]) -> Settings:
    """Take the keywords of both `least_squares` and `leastsq` out of `options`."""
    if not options:
        return (
            _usual_settings(n)
            if method in (None, "auto")
            else CurveSettings(n, method or "auto", None, FTOL)
        )
    take = options.pop
    limit = take("max_nfev", None)
    settings = CurveSettings(
        n,
        method or "auto",
        take("method_options", None),
        take("ftol", FTOL),
        take("xtol", 1e-8),
        take("gtol", 1e-8),
        check.evaluation_limit(take("maxfev", None) or None, "maxfev") if limit is None else limit,
    )
    take("maxfev", None)
    settings.set_loss(take("loss", "linear"), take("f_scale", 1.0), take("estimator", "squares"))
    settings.set_scales(take("x_scale", None), take("diff_step", None))
    settings.set_minpack(take("epsfcn", None), take("factor", 100), take("diag", None))
    # The covariance is dense, so nothing is gained by a sparse solver.
    settings.set_large(
        take("tr_solver", None), take("tr_options", None), take("jac_sparsity", None)
    )
    return settings


def fit_settings(n: int, method: str | None, options: dict[str, Any]) -> Settings:
    """The same for `fit`, whose errors under a robust loss are true rather than SciPy's."""
    settings = curve_settings(n, method, options)
    return settings.changed(has_sandwich=True) if settings.is_robust else settings


def check_counts(data: Data) -> None:
    if data.is_weighted:
        raise ValueError(NO_SIGMA_FOR_COUNTS)
    if data.y.dtype.kind == "c" or (data.y < 0).any():
        raise ValueError("estimator='poisson' needs counts in `ydata`, none of them negative.")
