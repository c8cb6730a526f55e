"""Which columns of a table are a path: a plain x, y table, a centre line or a race line."""

import re
from collections.abc import Sequence

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.wording import counted, listed, shaped

_HEADINGS = {
    "x": re.compile(r"(pos(ition)?[ _.]?)?x|east(ing)?"),
    "y": re.compile(r"(pos(ition)?[ _.]?)?y|north(ing)?"),
    "right": re.compile(r"((w|width)[ _](tr[ _])?)?right([ _]width)?"),
    "left": re.compile(r"((w|width)[ _](tr[ _])?)?left([ _]width)?"),
}
_METRES = re.compile(r"(_m|\s*[(\[]m[)\]])$")


def path_columns(table: Array, headings: Sequence[str]) -> Array:
    """x and y, then the widths to the right and to the left if the table has them.

    Columns are found by their headings, such as x_m and w_tr_right_m, and others are ignored.
    """
    if table.ndim != 2 or table.shape[1] < 2:
        raise ValueError(f"must have a row of x and y for each point, but is {shaped(table.shape)}")
    names = [_METRES.sub("", heading.strip().lower()) for heading in headings]
    found = {
        role: index
        for index, name in enumerate(names)
        for role, pattern in _HEADINGS.items()
        if pattern.fullmatch(name) and len(names) == table.shape[1]
    }
    if "x" in found and "y" in found:
        if ("right" in found) != ("left" in found):
            raise ValueError("has a width to one side, but needs both: w_tr_right_m, w_tr_left_m")
        return table[:, [found[role] for role in _HEADINGS if role in found]]
    in_degrees = any(name.startswith(("lat", "lon")) for name in names)
    if len(names) == table.shape[1] and (in_degrees or len(names) > 2):
        raise ValueError(f"has the columns {listed(headings, 'and')}, but needs x and y, in metres")
    if table.shape[1] not in (2, 4):
        raise ValueError(
            f"has {counted(table.shape[1], 'columns')} and no headings. Head two of them x and y, "
            "or give x, y and perhaps the widths to the right and to the left"
        )
    return table
