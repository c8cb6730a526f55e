"""Nodes as child processes, and a probe in this process that talks to them on loopback."""

import json
import os
import secrets
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from superadmm_mpc.ros.children import node_process
from superadmm_mpc.ros.isolation import loopback_environment
from superadmm_mpc.ros.wait_loop import WaitLoop

_PATIENCE = 60.0  # seconds


class Child:
    """What Linux counts of one process."""

    def __init__(self, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self._process, self._log = process, log

    def cpu_seconds(self) -> float:
        fields = self._read("stat").rpartition(")")[2].split()
        user, system = fields[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def resident_bytes(self) -> int:
        return int(self._read("statm").split()[1]) * os.sysconf("SC_PAGE_SIZE")

    def check(self) -> None:
        if (code := self._process.poll()) is not None:
            output = self._log.read_text(errors="replace")
            raise ChildProcessError(f"{self._log.stem} ended with code {code}\n{output}")

    def _read(self, name: str) -> str:
        self.check()
        return Path(f"/proc/{self._process.pid}/{name}").read_text()


class Rig:
    """One trial's namespace. The probe waits without an executor, to add little to a latency."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._children: list[Child] = []
        self.node = rclpy.create_node(
            "probe", namespace=f"/bench_{secrets.token_hex(4)}", start_parameter_services=False
        )
        stack.callback(self.node.destroy_node)
        self.wait_loop = WaitLoop(self.node)
        stack.callback(self.wait_loop.close)

    def start(self, module: str, parameters: Mapping[str, object]) -> Child:
        namespace = self.node.get_namespace()
        command = [f"superadmm_mpc.{module}", "--ros-args", "-r", f"__ns:={namespace}"]
        for topic in ("/clock", "/diagnostics"):
            command += ["-r", f"{topic}:={namespace}{topic}"]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        log = Path(os.environ["ROS_LOG_DIR"], f"{module}.log")
        child = Child(self._stack.enter_context(node_process(command, dict(os.environ), log)), log)
        self._children.append(child)
        return child

    def retry(self, attempt: Callable[[], Any]) -> None:
        """Until the attempt succeeds, as it will once the nodes have found each other."""
        deadline = time.monotonic() + _PATIENCE
        while not attempt():
            for child in self._children:
                child.check()
            if time.monotonic() > deadline:
                raise TimeoutError(f"no answer for {_PATIENCE:.0f} s: is loopback UDP blocked?")


@contextmanager
def new_rig() -> Iterator[Rig]:
    with ExitStack() as stack:
        yield Rig(stack)


@contextmanager
def private_ros() -> Iterator[None]:
    """Confines this process too, since DDS reads its settings from the environment."""
    original = dict(os.environ)
    with TemporaryDirectory(prefix="superadmm-mpc-") as folder:
        _replace_environment({**loopback_environment(), "ROS_LOG_DIR": folder})
        try:
            rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
            # The DDS participant ends with the last node, and Fast DDS 2.14 can hang as it does.
            # This rig keeps one participant for all the trials.
            with new_rig():
                yield
        finally:
            rclpy.try_shutdown()
            _replace_environment(original)


def _replace_environment(variables: Mapping[str, str]) -> None:
    os.environ.clear()
    os.environ.update(variables)
