import numpy as np

def reduce_curves(
    sums: np.ndarray,
    params: np.ndarray,
    ends: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    places: np.ndarray,
    reduced: np.ndarray,
    couplings: np.ndarray,
) -> None: ...
def restore_curves(
    groups: np.ndarray,
    reduced: np.ndarray,
    couplings: np.ndarray,
    steps: np.ndarray,
    covariances: np.ndarray,
    variances: np.ndarray,
    params: np.ndarray,
    costs: np.ndarray,
    out: np.ndarray,
) -> None: ...
