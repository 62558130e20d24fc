"""What a copy of the model does in place of speaking, waiting, or changing a setting."""

import _thread
import contextlib
import threading
import time
import warnings
from functools import partial
from typing import Any

import numpy as np

from ...sandbox.disguises import OpenLock
from ...tape.graph import Graph
from ..dispatch import rule
from ..indexing import plain

for _function in (input, breakpoint):
    rule(_function, eager=True)(partial(lambda own, graph, *_: graph.flow.act(own), _function))
rule(print, eager=True)(lambda graph, *args, **kwargs: graph.flow.speak("print"))
rule(warnings.warn, eager=True)(lambda graph, *args, **kwargs: graph.flow.speak("warn"))

# None of these bears on the model's values.
rule(np.seterr, eager=True)(lambda graph, *args, **kwargs: np.geterr())
rule(threading.Lock, threading.RLock, _thread.allocate_lock, eager=True)(lambda graph: OpenLock())
rule(warnings.catch_warnings, eager=True)(lambda graph, **options: contextlib.nullcontext([]))
rule(time.sleep, warnings.simplefilter, warnings.filterwarnings, eager=True)(
    lambda graph, *args, **kwargs: None
)


@rule(open, eager=True)
def _open(graph: Graph, file: Any, mode: str = "r", *args: Any, **kwargs: Any) -> Any:
    if set(mode) <= set("rbt"):
        return open(plain(file), mode, *args, **kwargs)
    return graph.flow.act(open)
