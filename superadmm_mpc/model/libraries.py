"""From generated C to a loaded library, through a private cache."""

import ctypes
import hashlib
import logging
import os
import platform
import shutil
import stat
import subprocess
import tempfile
from pathlib import Path

from superadmm_mpc.config.progress import doing

# No -ffast-math, which would lose the NaNs that lead to a fallback.
_FLAGS = ("-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=off", "-fstrict-aliasing", "-w")
# Without these, each square is a call through the library's table of symbols.
_INLINING = ("-fno-semantic-interposition", "-finline-small-functions")
# The optimiser's time grows faster than the source. Beyond the last size, nothing is compiled.
_OPTIMISATION = ((600_000, "-O1"), (6_000_000, "-O0"))  # up to so many characters
_COMPILER_SECONDS = 120
_MOST_CACHED = 200  # libraries; those that were used longest ago go first

_log = logging.getLogger(__name__)


def find_compiler() -> str | None:
    """The program that CC names or, without CC, the system's."""
    names = [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]
    return next(filter(None, map(shutil.which, names)), None)


def load_library(source: str, compiler: str) -> ctypes.CDLL | None:
    """None if it is too large, or the compiler fails. Its calls keep the interpreter's lock."""
    level = next((flag for size, flag in _OPTIMISATION if len(source) <= size), None)
    if level is None:
        return None
    command = [compiler, level, *_FLAGS, *_INLINING]
    try:
        if cache := _cache_folder():
            return _load(source, command, cache)
        with tempfile.TemporaryDirectory() as folder:  # a loaded library outlives its file
            return _load(source, command, Path(folder))
    except (OSError, RuntimeError, subprocess.SubprocessError) as error:
        _log.warning("the equations are interpreted, since they could not be compiled: %s", error)
        return None


def _load(source: str, command: list[str], folder: Path) -> ctypes.CDLL:
    key = _digest("\n".join([source, *command, platform.machine()]).encode())
    for library in folder.glob(f"{key}-*.so"):
        # The name holds the content's digest: loading a file that is cut short would crash.
        if library.name == f"{key}-{_digest(library.read_bytes())}.so":
            library.touch()
            return ctypes.PyDLL(str(library))
    doing("compiling the equations, which later loads need not do")
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        text, built = Path(scratch, "source.c"), Path(scratch, "built.so")
        text.write_text(source)
        subprocess.run(
            [*command, text.name, "-o", built.name, "-lm"],
            cwd=scratch, check=True, timeout=_COMPILER_SECONDS,
            stdin=subprocess.DEVNULL, capture_output=True,
        )  # fmt: skip
        library = built.replace(folder / f"{key}-{_digest(built.read_bytes())}.so")
    loaded = ctypes.PyDLL(str(library))
    for old in sorted(folder.glob("*.so"), key=os.path.getmtime)[:-_MOST_CACHED]:
        old.unlink(missing_ok=True)
    return loaded


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _cache_folder() -> Path | None:
    """None unless it is this user's alone, since whoever can write there can have code run."""
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "superadmm_mpc"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        own, above = folder.lstat(), folder.parent.stat()
    except (OSError, RuntimeError):
        return None
    private = stat.S_ISDIR(own.st_mode) and own.st_uid == os.getuid() and not own.st_mode & 0o022
    # Whoever can write to the folder above can swap this one for another, unless it is sticky.
    swappable = above.st_mode & stat.S_IWOTH and not above.st_mode & stat.S_ISVTX
    guarded = above.st_uid in (0, os.getuid()) and not swappable
    return folder if private and guarded and os.access(folder, os.W_OK) else None
