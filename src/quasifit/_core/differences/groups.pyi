import numpy as np
from scipy.sparse import csc_array

def group_columns(pattern: csc_array) -> tuple[np.ndarray, np.ndarray]: ...
