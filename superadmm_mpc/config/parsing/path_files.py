"""Which columns of a table are a path: a plain x, y table, a centre line or a race line."""

import re
from collections.abc import Sequence

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.wording import counted, listed, shaped

_COORDINATE = r"(pos[ _.]?|(.*\.)?position[ _.]?)?{}([ _]?(pos(ition)?|coord(inate)?))?"
_HEADINGS = {
    "x": re.compile(_COORDINATE.format("x") + "|east(ing)?"),
    "y": re.compile(_COORDINATE.format("y") + "|north(ing)?"),
    "right": re.compile(r"((w|width)[ _](tr[ _])?)?right([ _]width)?"),
    "left": re.compile(r"((w|width)[ _](tr[ _])?)?left([ _]width)?"),
}
_METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048, "in": 0.0254}
_METRES |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
_UNIT = re.compile(rf"\s*[(\[](.*)[)\]]$|(?:^|[ _/])({'|'.join(_METRES)}|px|deg)$")


def path_columns(table: Array, above: Sequence[Sequence[str]]) -> Array:
    """x and y in metres, then the widths to the right and to the left if the table has them.

    Columns are found by their headings, such as x_m and w_tr_right_m, and others are ignored.
    The rows `above` the numbers hold those, and perhaps units, a title or a comment.
    """
    if table.ndim != 2 or table.shape[1] < 2:
        raise ValueError(f"must have a row of x and y for each point, but is {shaped(table.shape)}")
    width = table.shape[1]
    rows = [row[-width:] for row in above if len(row) in (width, width + 1)]  # one may head labels
    for index, row in enumerate(rows):
        found = _roles(row)
        if "x" in found and "y" in found:
            if ("right" in found) != ("left" in found):
                raise ValueError(
                    "has a width to one side, but needs both: w_tr_right_m, w_tr_left_m"
                )
            columns = [found[role] for role in _HEADINGS if role in found]
            units = [_metres([each[column] for each in rows[index:]]) for column in columns]
            return table[:, columns] * units
    for row in (row for row in rows if list(row) in map(list, above)):
        in_degrees = any(heading.lower().startswith(("lat", "lon")) for heading in row)
        if in_degrees or width > 2 or _roles(row):
            raise ValueError(f"has the columns {listed(row, 'and')}, but needs x and y, in metres")
    if width not in (2, 4):
        raise ValueError(
            f"has {counted(width, 'columns')} and no headings. Head two of them x and y, "
            "or give x, y and perhaps the widths to the right and to the left"
        )
    return table


def _roles(headings: Sequence[str]) -> dict[str, int]:
    return {
        role: index
        for index, heading in enumerate(headings)
        for role, pattern in _HEADINGS.items()
        if pattern.fullmatch(_UNIT.sub("", heading.strip().lower()))
    }


def _metres(headings: Sequence[str]) -> float:
    """In the unit of a column, which its name or a row below that may give."""
    for heading in headings:
        if match := _UNIT.search(heading.strip().lower()):
            unit = (match[1] or match[2] or "m").strip()
            if unit not in _METRES:
                known = "m, mm, cm, km, ft or in"
                raise ValueError(f"has {headings[0]} in {unit}, but needs a length: {known}")
            return _METRES[unit]
    return 1.0
