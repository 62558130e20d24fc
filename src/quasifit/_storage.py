"""The format of pickled results: a dict of plain values with a version number.

A later format must still read every earlier one; tests/data holds a sample of each.
"""

from typing import Any

FORMAT = 1


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "format": FORMAT}


def check_format(state: dict[str, Any]) -> dict[str, Any]:
    """The state in today's format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This result was stored in format {state['format']} by a newer quasifit; this one "
            f"reads formats up to {FORMAT}."
        )
    return {key: value for key, value in state.items() if key != "format"}
