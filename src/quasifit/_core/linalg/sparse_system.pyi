from .iterative import IterativeSystem

class SparseSystem(IterativeSystem):
    uses_factor: bool
