import numpy as np

def minimum_degree(
    starts: np.ndarray, neighbours: np.ndarray, weights: np.ndarray
) -> np.ndarray: ...
