from collections.abc import Mapping
from typing import Any

NAMES: tuple[str, ...]

def scipys() -> dict[str, Any]: ...
def bind(capsules: Mapping[str, Any]) -> None: ...
