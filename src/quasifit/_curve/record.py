"""Records that are never changed once they are made."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

Class = TypeVar("Class")


@dataclass_transform(frozen_default=True)
def record(cls: type[Class]) -> type[Class]:
    """A slotted dataclass that the type checker holds to be frozen. Freezing it at run time too, or
    a named tuple, would add a twentieth to the time of a small fit."""
    return dataclass(slots=True, eq=False)(cls)
