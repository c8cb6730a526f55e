"""Write an export's folder whole or not at all, and never over a file that it did not write."""

import errno
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from superadmm_mpc.errors import ConfigError

# What the last export wrote: its name, and a hash of each file.
MANIFEST = "export.json"


def write_folder(folder: Path, name: str, files: Mapping[str, str]) -> None:
    """Replaces an earlier export of the same name, and leaves all other files as they are.

    Raises ConfigError or OSError, and then nothing has changed.
    """
    contents = {path: text.encode() for path, text in files.items()}
    manifest = {"name": name, "files": {path: _hash(data) for path, data in contents.items()}}
    contents[MANIFEST] = f"{json.dumps(manifest, indent=1, sort_keys=True)}\n".encode()
    try:
        if os.path.lexists(folder):
            _update(folder, name, contents)
        else:
            _create(folder.resolve(), contents)
    except OSError as error:  # it may name a temporary file
        raise OSError(error.errno, error.strerror, str(folder)) from None


def _create(folder: Path, contents: Mapping[str, bytes]) -> None:
    top = folder
    while not top.parent.exists():
        top = top.parent
    with ExitStack() as stack:
        staging = _staging_folder(top.parent, stack)
        _write(staging / folder.relative_to(top), contents)
        staging.rename(top)


def _update(folder: Path, name: str, contents: Mapping[str, bytes]) -> None:
    if not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "is not a folder")
    written = _last_export(folder, name)
    # A file that stays the same keeps its date, and so is not compiled again.
    changed = {path: data for path, data in contents.items() if not _holds(folder / path, data)}
    paths = [*(path for path in written if path not in contents), *changed]
    _refuse_others(folder, [path for path in paths if path != MANIFEST], written)

    with ExitStack() as stack, ExitStack() as undo:
        staging = _staging_folder(folder, stack)
        _write(staging / "new", changed)
        for index, path in enumerate(paths):
            target = folder / path
            if target.exists():
                _move(target, staging / str(index), undo)
            if path in changed:
                if not target.parent.exists():
                    target.parent.mkdir()
                    undo.callback(target.parent.rmdir)
                _move(staging / "new" / path, target, undo)
        undo.pop_all()


def _last_export(folder: Path, name: str) -> dict[str, str]:
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        last_name, written = manifest["name"], dict(manifest["files"])
        leaves = any(Path(each).is_absolute() or ".." in Path(each).parts for each in written)
    except (ValueError, TypeError, KeyError, IsADirectoryError, FileNotFoundError):
        leaves = True
    if leaves or path.is_symlink():
        raise ConfigError(f"{path}: export did not write this. Move it, or choose another --out")
    if last_name != name:
        raise ConfigError(
            f"{folder} holds the export {last_name!r}. Give each controller a folder of its own"
        )
    return written


def _refuse_others(folder: Path, paths: list[str], written: Mapping[str, str]) -> None:
    mistakes = []
    for path in paths:
        target = folder / path
        parent = target.parent
        if parent != folder and (parent.is_symlink() or parent.is_file()):
            mistakes.append(f"{parent}: export did not write this")
        elif not os.path.lexists(target):
            continue
        elif path not in written or target.is_symlink() or not target.is_file():
            mistakes.append(f"{target}: export did not write this")
        elif _hash(target.read_bytes()) != written[path]:
            mistakes.append(f"{target}: this was edited after export wrote it")
    if mistakes:
        advice = "Nothing was changed. Move what is in the way, or choose another --out"
        raise ConfigError("\n".join([*mistakes, advice]))


def _staging_folder(parent: Path, stack: ExitStack) -> Path:
    staging = parent / f".{secrets.token_hex(6)}.partial"
    stack.callback(shutil.rmtree, staging, ignore_errors=True)
    staging.mkdir()
    return staging


def _write(folder: Path, contents: Mapping[str, bytes]) -> None:
    for path, data in contents.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(data)


def _move(source: Path, target: Path, undo: ExitStack) -> None:
    # Registered first, so that an interrupt between the two lines loses nothing.
    undo.callback(lambda: source.exists() or target.rename(source))
    source.rename(target)


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and _hash(path.read_bytes()) == _hash(data)


def _hash(data: bytes) -> str:
    """Git may have changed the line ends, which is no edit."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()
