"""Why a model does not trace, and where in it."""

import linecache
from traceback import walk_tb
from types import CodeType, FrameType, TracebackType

LIBRARIES = frozenset(["numpy", "scipy", "quasifit", "math", "cmath", "builtins", "_operator"])
STATE = "state that it keeps between calls (it {})"
Place = tuple[CodeType, int | None]


class Untraceable(Exception):
    """The model does something that a tape cannot express. The message says what."""

    def __init__(self, cause: str, place: Place | None = None) -> None:
        super().__init__(cause)
        self.cause, self.place = cause, place

    def __str__(self) -> str:
        if self.place is None or self.place[1] is None:
            return self.cause
        code, line = self.place[0], self.place[1]
        text = linecache.getline(code.co_filename, line).strip()
        name = code.co_qualname.replace(".<locals>", "").split(".<")[0]
        shown = f": `{text if len(text) <= 80 else text[:77] + '...'}`" if text else ""
        return f"{self.cause} (line {line}, in {name}{shown})"


class TooManyOperations(Untraceable):
    """The graph has reached its limit."""


class NotWorthTracing(Untraceable):
    """One fit would take longer to trace the model than to call it."""

    def __init__(self) -> None:
        super().__init__("what would take one fit longer to trace than to call")


class Restart(BaseException):
    """The trace must begin again, in another way. A model's `except Exception` lets it pass."""


def is_the_models(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in LIBRARIES


def _innermost(frames: list[tuple[FrameType, int]]) -> Place | None:
    """In the user's own files if any is, and else in another package."""
    places = [(frame.f_code, line) for frame, line in frames if is_the_models(frame)]
    own = [place for place in places if "site-packages" not in place[0].co_filename]
    return next(iter(own or places), None)


def place_of_call(frame: FrameType | None) -> Place | None:
    """The line of the model, among the callers that the trace has begun."""
    frames = []
    while frame is not None and frame.f_globals.get("__name__") != __package__:
        frames.append((frame, frame.f_lineno))
        frame = frame.f_back
    return _innermost(frames)


def place_of_error(traceback: TracebackType | None) -> Place | None:
    return _innermost(list(walk_tb(traceback))[::-1])
