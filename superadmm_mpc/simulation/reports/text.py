"""Numbers and tables for a terminal."""

import math
import unicodedata
from collections.abc import Sequence

NOTHING = "-"
WIDTH = 100  # columns


def number(value: float | None) -> str:
    """Four significant digits, or two for a value so small that only its size matters."""
    if value is None or math.isnan(value):
        return NOTHING
    if 0 < abs(value) < 1e-3:
        return f"{value:.1e}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value + 0.0:.4g}"


def percent(fraction: float | None) -> str:
    if fraction is None or math.isnan(fraction):
        return NOTHING
    return f"{100 * fraction:.1f} %" if fraction < 10 else f"{number(100 * fraction)} %"


def seconds(value: float) -> str:
    """A computing time, in the unit that suits it."""
    if math.isnan(value):
        return NOTHING
    for unit, size in (("µs", 1e-6), ("ms", 1e-3)):
        if value < 999.5 * size:
            return f"{value / size:.3g} {unit}"
    return f"{number(value)} s"


def printable(text: str) -> str:
    """Control characters as their escapes, so that a name cannot steer the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Rows indented under the header; the first column to the left and the others to the right."""
    lines = [list(header), *([f"  {row[0]}", *row[1:]] for row in rows)]
    lines = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    text = []
    for line in lines:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [gap + cell for gap, cell in zip(gaps[1:], line[1:], strict=True)]
        text.append("   ".join([line[0] + gaps[0], *cells]).rstrip())
    return "\n".join(text)


def _width(text: str) -> int:
    """Terminal columns: two for a wide character, and none for an accent."""
    return sum(
        2 if unicodedata.east_asian_width(each) in "WF" else not unicodedata.combining(each)
        for each in text
    )
