"""A node's process: arguments, signals, its two threads, and an orderly end."""

import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from superadmm_mpc.errors import ConfigError
from superadmm_mpc.ros.wait_loop import ServiceExecutor, Stopping, WaitLoop
from superadmm_mpc.runtime.interpreter import GarbageCollection, use_one_blas_thread

# Python runs a signal's handler only when the wait returns.
_LONGEST_WAIT = 50_000_000
_LAST_REPLIES = 0.3  # seconds for an action's result to reach its client


class LoopedNode(Protocol):
    wait_loop: WaitLoop
    finished: bool

    def start(self) -> None:
        """Load the file and connect; raises ConfigError."""

    def wait_time(self) -> int | None:
        """Nanoseconds until `poll` has work even if no message comes; None for never."""

    def poll(self) -> bool:
        """Run a cycle if one is due, and say whether one was."""

    def stop(self) -> None:
        """Say the last words. Runs on every way out."""

    def end_goals(self) -> bool:
        """After `stop`: fail what an action's clients wait for, and say whether there was any."""

    def get_logger(self) -> Any: ...

    def destroy_node(self) -> None: ...


def run(make_node: Callable[[], LoopedNode], argv: Sequence[str] | None) -> int:
    """Run a node until a signal or a failure, and return the exit code."""
    stop = _StopRequest()
    arguments = ["superadmm-mpc", *(sys.argv[1:] if argv is None else argv)]
    try:
        if stray := remove_ros_args(arguments)[1:]:
            raise ValueError(f"{' '.join(stray)}: write --ros-args -p config:=FILE")
        # rclpy's own handlers would end the context before the safe input is out.
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        node = make_node()
    except (RuntimeError, ValueError, TypeError) as error:
        print(f"cannot start the node: {error}", file=sys.stderr)
        return 2
    try:
        use_one_blas_thread()
        node.start()
        return _serve(node, stop)
    except ConfigError as error:
        print(error, file=sys.stderr)
        return 1
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


class _StopRequest:
    def __init__(self) -> None:
        self.requested = False
        self.failure: str | None = None
        signal.signal(signal.SIGINT, self._on_signal)
        signal.signal(signal.SIGTERM, self._on_signal)
        # A closed terminal is a reason to stop, unless nohup has said that it is not.
        if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._on_signal)

    def _on_signal(self, *_: object) -> None:
        self.requested = True

    def fail(self) -> None:
        self.requested, self.failure = True, self.failure or traceback.format_exc()


def _serve(node: LoopedNode, stop: _StopRequest) -> int:
    executor = ServiceExecutor()
    executor.add_node(node)
    serve = partial(_serve_services, node, executor, stop)
    services = threading.Thread(target=serve, args=(lambda: stop.requested, 1.0), daemon=True)
    wait_loop, garbage = node.wait_loop, GarbageCollection()
    services.start()
    try:
        while not (stop.requested or node.finished):
            wait = node.wait_time()
            wait_loop.spin_once(_LONGEST_WAIT if wait is None else min(max(wait, 0), _LONGEST_WAIT))
            garbage.collect_if_due(after_cycle=node.poll())
            wait_loop.run_calls()
    except Exception:
        stop.fail()
    stop.requested = True
    try:
        node.stop()
    except Exception:  # what broke the loop may strike again
        stop.fail()
    wait_loop.close()
    executor.wake()
    services.join()
    if node.end_goals():
        end = time.monotonic() + _LAST_REPLIES
        serve(lambda: time.monotonic() > end, _LAST_REPLIES / 10)
    executor.shutdown()
    if stop.failure:
        node.get_logger().fatal(f"stopped by an internal error\n{stop.failure}")
    return 1 if stop.failure else 0


def _serve_services(
    node: LoopedNode,
    executor: ServiceExecutor,
    stop: _StopRequest,
    is_over: Callable[[], bool],
    wait: float,
) -> None:
    while not is_over():
        try:
            executor.spin_once(timeout_sec=wait)
        except Stopping:
            return
        except rclpy_implementation.InvalidHandle:
            continue  # the control thread destroyed a topic while the executor looked at its events
        except rclpy_implementation.RCLError as error:
            # Such as a reply to a client that has gone: no reason to stop controlling.
            node.get_logger().warning(f"a service call failed: {error}")
        except Exception:
            stop.fail()
