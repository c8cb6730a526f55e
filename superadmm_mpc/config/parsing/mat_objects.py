"""The MATLAB objects in a .mat file of version 5 to 7, told apart from its other variables.

SciPy cannot list a file that holds one, such as an `ss` or a `table`.
"""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

_HEADER = 128  # bytes; the last two tell the byte order
_COMPRESSED, _OBJECT_CLASS = 15, 17  # miCOMPRESSED and mxOPAQUE_CLASS in MathWorks' MAT-File Format
_ENOUGH = 1024  # bytes of a variable that hold its name and its class


class MatObject(NamedTuple):
    name: str
    kind: str  # its class


def split_objects(data: bytes) -> tuple[bytes, list[MatObject]]:
    """The same file without its objects, and those."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    if order is None or 0 in data[:4]:  # version 4, which has no objects
        return data, []
    kept, objects, start = [data[:_HEADER]], [], _HEADER
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        variable, start = data[start : start + 8 + size], start + 8 + size
        head = variable
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(variable[8:], _ENOUGH)
        parts = list(_parts(head[8:_ENOUGH], order))
        if len(parts) >= 4 and struct.unpack_from(f"{order}I", parts[0])[0] & 0xFF == _OBJECT_CLASS:
            objects.append(MatObject(parts[1].decode("latin-1"), parts[3].decode("latin-1")))
        else:
            kept.append(variable)
    return b"".join(kept), objects


def _parts(body: bytes, order: str) -> Iterator[bytes]:
    """The contents of each data element. An object has its flags, name, type system and class."""
    start = 0
    with suppress(struct.error):  # the end
        while True:
            kind, size = struct.unpack_from(f"{order}II", body, start)
            if kind >> 16:  # up to four bytes are packed into the tag
                yield body[start + 4 : start + 4 + (kind >> 16)]
                start += 8
            else:
                yield body[start + 8 : start + 8 + size]
                start += 8 + size + -size % 8
