"""Nodes as child processes that never outlive their parent. Imports no ROS."""

import ctypes
import json
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

_SET_PARENT_DEATH_SIGNAL = 1  # of Linux's prctl

# As `python -m`, but with this package in place of the working folder, which may hold anything.
_RUN_MODULE = (
    f"import sys; sys.path[:] = [*filter(None, sys.path), {str(Path(__file__).parents[2])!r}]; "
    "import runpy; runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)


def text_parameter(name: str, value: object) -> list[str]:
    """ROS reads a parameter's value as YAML, so a path such as `1.5` or `a: b` needs quotes."""
    return ["-p", f"{name}:={json.dumps(str(value), ensure_ascii=False)}"]


def ending_with_parent() -> Callable[[], object] | None:
    """A `preexec_fn` that has Linux stop the child even if this process is killed."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)


@contextmanager
def node_process(
    command: Sequence[str], environment: dict[str, str], log: Path, piped: bool = False
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a module with its arguments. With `piped`, only its standard error goes to the log."""
    with (
        log.open("wb") as output,
        subprocess.Popen(
            [sys.executable, "-c", _RUN_MODULE, *command],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if piped else output,
            stderr=output,
            start_new_session=True,  # Ctrl-C comes here, and the nodes are then stopped in order
            preexec_fn=ending_with_parent(),
        ) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
