from collections.abc import Collection

from .._core.problems.tape import Tape
from .tracer import Tracer

def compile_tape(output: Tracer, shape: tuple[int, ...], fixed: Collection[int] = ()) -> Tape: ...
def without_derivatives(tape: Tape, fixed: Collection[int]) -> Tape: ...
