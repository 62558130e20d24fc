from contextvars import ContextVar

from .graph import Graph
from .indexing import Disguise

RUNNING: ContextVar[Graph | None]

class Library(Disguise): ...
class Package(Library): ...
