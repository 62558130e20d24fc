"""Signatures as `help()` and the API reference show them."""

import inspect
from types import FunctionType


def hide_annotations(*things: object) -> None:
    """For functions, and the public methods of classes. Written out, NumPy's types run to several
    lines each, and the docstrings say more. Type checkers read the source."""
    for thing in things:
        if isinstance(thing, type):
            members = vars(thing).items()
            hide_annotations(
                *(f for k, f in members if k[0] != "_" or k in ("__init__", "__call__"))
            )
        elif type(thing) is FunctionType and thing.__annotations__:
            listed = inspect.signature(thing).parameters.values()
            plain = [parameter.replace(annotation=parameter.empty) for parameter in listed]
            vars(thing)["__signature__"] = inspect.Signature(plain)
