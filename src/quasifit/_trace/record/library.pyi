from contextvars import ContextVar

from ..tape.graph import Graph
from .indexing import Disguise

RUNNING: ContextVar[Graph | None]

class Library(Disguise):
    def __call__(self, /, *args: object, **kwargs: object) -> object: ...

class Package(Library): ...
