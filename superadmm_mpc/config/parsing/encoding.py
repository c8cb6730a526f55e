"""Reading a user's file, whichever editor saved it."""

import codecs
import re
import stat
from pathlib import Path

UNREADABLE = "\ufffd"

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000\f]")
_CONTROLS = re.compile("[\x01-\x08\x0b\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


def read_bytes(path: Path, limit: int) -> bytes:
    """Raises ValueError, with words that follow the file's name."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device could block for ever
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not a regular file"
            raise ValueError(f"is {kind}")
        if status.st_size > limit:
            size = f"{status.st_size / 2**20:,.1f} MiB"
            raise ValueError(f"is too large: its size is {size}, and the limit {limit >> 20} MiB")
        with path.open("rb") as file:
            return file.read(limit)
    except FileNotFoundError:
        raise ValueError(f"does not exist (looked for {path.absolute()})") from None
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None


def decode(data: bytes) -> str:
    """Text with plain spaces and line ends.

    Nothing marks a legacy code page, so its bytes become UNREADABLE: harmless in a comment or a
    header, and refused by the caller anywhere else.
    """
    text = data.decode(_encoding(data), errors="replace").rstrip("\x1a")
    if "\x00" in text:
        raise ValueError("is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _CONTROLS.sub(UNREADABLE, _SPACES.sub(" ", _INVISIBLE.sub("", text)))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Mostly ASCII text in unmarked UTF-16 has a zero in every other byte.
    head = data[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return "utf-8"
