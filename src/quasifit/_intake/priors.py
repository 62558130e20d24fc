"""Normal priors, held as an array whose last axis has n means and then n weights 1 / sd."""

import numpy as np

# A search for a start keeps within so many standard deviations of a prior's mean.
_SEARCHED = 4


def mean_and_sd(prior: object, name: str) -> tuple[object, object]:
    """From a pair, or from a number of the `uncertainties` package."""
    if hasattr(prior, "nominal_value") and hasattr(prior, "std_dev"):
        return prior.nominal_value, prior.std_dev
    if isinstance(prior, tuple | list) and len(prior) == 2:
        return prior[0], prior[1]
    raise ValueError(f"In `priors`, {name} needs a pair (mean, sd), not {prior!r:.40}.")


def packed(means: np.ndarray, sds: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """An infinite sd is no prior. One that is not positive is an error if all fits share it, and
    otherwise gives its fit a weight of NaN."""
    with np.errstate(all="ignore"):
        weights = np.where(sds > 0, 1 / sds, np.nan)
    means, weights = np.broadcast_arrays(np.where(weights == 0, 0.0, means), weights)
    if isinstance(means, np.ndarray) and means.size:
        is_bad = ~(np.isfinite(means) & np.isfinite(weights)).reshape(-1, len(names))
        if (is_always_bad := is_bad.all(axis=0)).any():
            raise ValueError(
                f"In `priors`, {names[is_always_bad.argmax()]} needs a finite mean and a positive "
                "sd. To hold a parameter, give `fixed`."
            )
    return np.concatenate([means, weights], axis=-1)


def means_and_weights(priors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = priors.shape[-1] // 2
    return priors[..., :n], priors[..., n:]


def near_priors(
    lower: np.ndarray, upper: np.ndarray, priors: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, narrowed to where the priors expect the answer."""
    if priors is None:
        return lower, upper
    means, weights = means_and_weights(priors)
    with np.errstate(all="ignore"):
        reach, middle = _SEARCHED / weights, np.clip(means, lower, upper)
        return np.fmax(lower, middle - reach), np.fmin(upper, middle + reach)
