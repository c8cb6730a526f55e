"""Python's values and users' names as C source."""

import math
import re
import textwrap
from collections.abc import Mapping
from unicodedata import combining, normalize

import numpy as np
from numpy.typing import NDArray

from superadmm_mpc.errors import ConfigError

_WIDTH = 100
_LONGEST_NAME = 40
_TYPES = {"f": "double", "i": "int32_t"}
# `-I DIR` would put NAME.h in front of a header that the C or C++ library includes.
_SYSTEM_HEADERS = re.compile(
    "alloca|assert|byteswap|complex|ctype|dirent|dlfcn|endian|errno|fcntl|features|fenv|float"
    "|inttypes|iso646|libintl|limits|locale|malloc|math|memory|newlib|poll|pthread|sched|semaphore"
    "|setjmp|signal|std(align|arg|atomic|bool|def|int|io|lib|noreturn)|strings?|syscall|termios"
    "|tgmath|threads|time|uchar|unistd|wchar|wctype|[a-z]*intrin|mm_malloc",
    re.IGNORECASE,
)


def check_name(name: str) -> None:
    """Raises ConfigError unless it can prefix every file and symbol."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name):
        cause = "write ASCII letters and digits, with single underscores between, a letter first"
    elif len(name) > _LONGEST_NAME:
        cause = f"it is longer than {_LONGEST_NAME} characters"
    elif "smpc" in name.lower().split("_"):
        cause = "the runtime's own symbols have `smpc` in them"
    elif _SYSTEM_HEADERS.fullmatch(name):
        cause = f"{name}.h would hide a header of the C library"
    else:
        return
    raise ConfigError(f"{name!r} cannot name the C code: {cause}. Choose another with --name")


def as_name(text: str) -> str:
    """The nearest thing to a C identifier."""
    letters = (each for each in normalize("NFKD", text) if not combining(each))
    return "_".join(re.findall("[A-Za-z0-9]+", "".join(letters))) or text


def string(text: str) -> str:
    """A literal of its UTF-8 bytes, in ASCII, which is also safe inside a comment."""
    data = text.encode(errors="backslashreplace")
    # Without ? there is no trigraph, and without * no comment begins or ends.
    plain = {byte for byte in data if 32 <= byte < 127} - set(b'"\\?*')
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in data) + '"'


def number(value: float) -> str:
    """It reads back as the same value."""
    if isinstance(value, int):
        return str(int(value))
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def initialiser(value: object, indent: str = "") -> str:
    """A mapping becomes a struct with the same field names, and an array a pointer to constants."""
    inner = indent + "    "
    if isinstance(value, Mapping):
        # C has no empty initialiser, and a field that is left out is zero.
        given = {key: v for key, v in value.items() if not _is_empty(v)}
        fields = (f"{inner}.{key} = {initialiser(each, inner)},\n" for key, each in given.items())
        return f"{{\n{''.join(fields)}{indent}}}"
    if isinstance(value, np.ndarray):
        return f"(const {_TYPES[value.dtype.kind]}[]){entries(value, indent)}"
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float):
        return number(value)
    raise TypeError(f"a {type(value).__name__} has no C initialiser")


def _is_empty(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(map(_is_empty, value.values()))
    return value is None or (isinstance(value, np.ndarray) and value.size == 0)


def entries(array: NDArray[np.generic], indent: str = "") -> str:
    """All of them in one pair of braces, row after row."""
    text, inner = ", ".join(map(number, array.ravel().tolist())), indent + "    "
    if len(text) <= _WIDTH // 2:
        return f"{{{text}}}"
    lines = textwrap.wrap(text, _WIDTH - len(inner), break_on_hyphens=False)
    return "{\n" + "".join(f"{inner}{line}\n" for line in lines) + f"{indent}}}"


def array_bytes(value: object) -> int:
    """What the arrays of an initialiser take, each padded to a double."""
    if isinstance(value, Mapping):
        return sum(map(array_bytes, value.values()))
    return -(-value.nbytes // 8) * 8 if isinstance(value, np.ndarray) else 0
