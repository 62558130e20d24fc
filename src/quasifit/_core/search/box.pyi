from ..workspace import Workspace

class Box:
    def __init__(self, w: Workspace) -> None: ...
