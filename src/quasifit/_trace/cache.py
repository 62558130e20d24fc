"""The one table of what earlier traces have worked out.

An entry only saves time. Its key holds all that its value depends on, so a fit gives the same
result whether or not the entry is there.
"""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

_MOST_ENTRIES = 8192
Function = TypeVar("Function", bound=Callable[..., object])

table: dict[Hashable, Any] = {}


def remember(key: Hashable, value: object) -> None:
    if len(table) >= _MOST_ENTRIES:
        table.clear()
    table[key] = value


def cached(function: Function) -> Function:
    """For a function of hashable arguments, which are given by position."""

    @wraps(function)
    def from_table(*args: Hashable) -> object:
        key = function, *args
        try:
            return table[key]
        except KeyError:
            remember(key, value := function(*args))
            return value

    return cast(Function, from_table)
