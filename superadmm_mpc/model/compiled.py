"""A CasADi function on NumPy buffers: as machine code where there is a C compiler."""

import hashlib
import logging
import os
import platform
import shutil
import stat
import subprocess
import tempfile
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array

_NAME = "generated"
# No -ffast-math, which would lose the NaNs that lead to a fallback.
_FLAGS = ("-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=off", "-w")
# Without these, each square is a call through the library's table of symbols.
_INLINING = ("-fno-semantic-interposition", "-finline-small-functions")
# The optimiser's time grows faster than the source. Beyond the last size, nothing is compiled.
_OPTIMISATION = ((600_000, "-O1"), (6_000_000, "-O0"))  # up to so many characters
_COMPILER_SECONDS = 120
_MOST_CACHED = 200  # libraries; those that were used longest ago go first

_log = logging.getLogger(__name__)


class Compiled:
    """Write into `inputs`, call `run()`, and read `outputs`. Use it from one thread at a time.

    CasADi stores by columns, so its (r, c) matrix is an array of shape (c, r) here, and its column
    a flat array. `inputs` and `outputs` may bring arrays of the caller's own, of any shape.
    """

    def __init__(
        self,
        function: ca.Function,
        native: bool = True,
        inputs: Sequence[Array | None] = (),
        outputs: Sequence[Array | None] = (),
    ) -> None:
        self._function, self.native = _prepared(function, find_compiler() if native else None)
        self.inputs = _buffers([function.size_in(i) for i in range(function.n_in())], inputs)
        self.outputs = _buffers([function.size_out(i) for i in range(function.n_out())], outputs)
        self._buffer, self._evaluate = self._function.buffer()
        for bind, arrays in (
            (self._buffer.set_arg, self.inputs),
            (self._buffer.set_res, self.outputs),
        ):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, array.reshape(-1).data)

    def run(self) -> None:
        self._evaluate()  # it holds only addresses, so it must not outlive this object

    def __call__(self, *arguments: ArrayLike) -> tuple[Array, ...]:
        """The outputs are the buffers, which the next call overwrites."""
        for buffer, argument in zip(self.inputs, arguments, strict=True):
            buffer[...] = argument
        self.run()
        return self.outputs


@lru_cache(maxsize=64)
def _prepared(function: ca.Function, compiler: str | None) -> tuple[ca.Function, bool]:
    """Remembered, since a controller that is updated puts new buffers on the same functions."""
    dense = _dense(function)
    loaded = None if compiler is None else _machine_code(dense, compiler)
    return (dense, False) if loaded is None else (loaded, True)


def _dense(function: ca.Function) -> ca.Function:
    """The same function under a fixed name, with the zeros of its outputs stored too."""
    kind: Any = ca.SX if function.is_a("SXFunction") else ca.MX
    arguments = [kind.sym("argument", *function.size_in(i)) for i in range(function.n_in())]
    return ca.Function(_NAME, arguments, [ca.densify(each) for each in function.call(arguments)])


def _buffers(sizes: list[tuple[int, int]], given: Sequence[Array | None]) -> tuple[Array, ...]:
    buffers = []
    for index, (rows, columns) in enumerate(sizes):
        array = given[index] if index < len(given) else None
        if array is None:
            array = np.zeros(rows if columns == 1 else (columns, rows))
        if array.size != rows * columns or array.dtype != np.float64 or not array.flags.carray:
            raise ValueError(f"buffer {index} must be {rows * columns} contiguous, writable floats")
        buffers.append(array)
    return tuple(buffers)


def find_compiler() -> str | None:
    """The program that CC names or, without CC, the system's."""
    names = [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]
    return next(filter(None, map(shutil.which, names)), None)


def _machine_code(function: ca.Function, compiler: str) -> ca.Function | None:
    generator = ca.CodeGenerator(_NAME)
    generator.add(function)
    source: str = generator.dump()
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


def _load(source: str, command: list[str], folder: Path) -> ca.Function:
    key = _digest("\n".join([source, *command, platform.machine()]).encode())
    for library in folder.glob(f"{key}-*.so"):
        # The name holds the content's digest: loading a file that is cut short would crash.
        if library.name == f"{key}-{_digest(library.read_bytes())}.so":
            library.touch()
            return ca.external(_NAME, str(library))
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        text, built = Path(scratch, "source.c"), Path(scratch, "built.so")
        text.write_text(source)
        subprocess.run(
            [*command, text.name, "-o", built.name, "-lm"],
            cwd=scratch, check=True, timeout=_COMPILER_SECONDS,
            stdin=subprocess.DEVNULL, capture_output=True,
        )  # fmt: skip
        library = built.replace(folder / f"{key}-{_digest(built.read_bytes())}.so")
    loaded = ca.external(_NAME, str(library))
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
