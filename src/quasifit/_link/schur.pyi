import numpy as np

def reduce_curves(
    sums: np.ndarray,
    params: np.ndarray,
    status: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    shared: np.ndarray,
    reduced: np.ndarray,
    couplings: np.ndarray,
) -> None: ...
def restore_curves(
    groups: np.ndarray,
    reduced: np.ndarray,
    T: np.ndarray,
    steps: np.ndarray,
    C: np.ndarray,
    variances: np.ndarray,
    params: np.ndarray,
    cost: np.ndarray,
    covariance: np.ndarray,
) -> None: ...
