"""Laying out numbers for people."""

import html
import math
from collections.abc import Sequence


def table(rows: Sequence[Sequence[str]], alignments: str) -> str:
    """Indented columns, each aligned by its "<" or ">"."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(f"{c:{side}{w}}" for c, side, w in zip(row, alignments, widths, strict=True))
        for row in rows
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)


def html_table(rows: list[list[str]], has_heading: bool) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "th" if has_heading and number == 0 else "td"
        lines.append("<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in row) + "</tr>")
    return f"<table>{''.join(lines)}</table>"


def to_error(value: float, error: float) -> str:
    """`value` with as many digits as three of its error justify."""
    if not (0 < error < math.inf and math.isfinite(value) and value):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 3
    return significant(value, min(max(digits, 2), 15))


def significant(value: float, digits: int = 3) -> str:
    """With trailing zeros kept, and without an exponent unless the number is huge or tiny."""
    if 1 <= abs(value) < 1e7 and abs(value) >= 10 ** (digits - 1):
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".")
