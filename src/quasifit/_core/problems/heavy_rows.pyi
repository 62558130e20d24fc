import numpy as np
from scipy.sparse import csc_array

def column_scales(J: np.ndarray | csc_array, x: np.ndarray) -> np.ndarray: ...
