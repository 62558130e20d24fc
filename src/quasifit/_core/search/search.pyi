class Search:
    scaled: bool

class Armijo(Search):
    def __init__(self, delta: float, rho: float, beta: float = 2.0) -> None: ...

class Nonmonotone(Search):
    def __init__(self, M: int, gamma: float) -> None: ...
