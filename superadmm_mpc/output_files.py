"""Write a result file whole or not at all, and never over one of the user's inputs."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PLOT_ENDINGS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def plot_path(name: str | Path) -> Path:
    """Raises ValueError for an ending that names no picture format."""
    path = Path(name)
    if path.suffix.lower() not in PLOT_ENDINGS:
        raise ValueError(f"{path}: a plot's name must end in {', '.join(PLOT_ENDINGS)}")
    return path


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise OSError now, before a long run, if the result could not or must not go there."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "is a folder; give a file name", str(path))
    if path.exists():
        if any(each.exists() and path.samefile(each) for each in inputs):
            raise FileExistsError(errno.EEXIST, "is an input of this run; not replaced", str(path))
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "is read-only", str(path))
        if not path.is_file():
            return
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", str(path))
    if not os.access(folder, os.W_OK):
        raise PermissionError(errno.EACCES, "its folder is not writable", str(path))


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """A stream whose contents replace the file only once the block has ended without an error."""
    path = Path(path)
    check_destination(path)
    if path.exists() and not path.is_file():
        # A pipe or a device, such as /dev/stdout, must be written to, not replaced.
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
