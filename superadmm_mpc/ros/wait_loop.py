"""The control thread's wait loop, which serves a node's subscriptions and nothing else.

rclpy's executor rebuilds a wait set of every service and timer, and makes a coroutine, for each
callback. That costs several control steps. So the executor gets the services, on another thread,
where a reload may take its time, and this loop keeps one small wait set. It uses the binding
that `rclpy.wait_for_message` uses.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, TypeVar

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.event_handler import QoSSubscriptionEventType
from rclpy.executors import SingleThreadedExecutor
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

T = TypeVar("T")


class Stopping(Exception):
    """The control thread has ended, and takes no more calls."""


class Background(MutuallyExclusiveCallbackGroup):
    """For a subscription whose messages take too long to decode between two cycles."""


def _is_in_wait_loop(entity: Any) -> bool:
    return isinstance(entity, Subscription) and not isinstance(entity.callback_group, Background)


class ServiceExecutor(SingleThreadedExecutor):
    """Serves all that the wait loop does not."""

    def can_execute(self, entity: Any) -> bool:
        # Fast DDS wakes a subscription's event handlers with each message, and this thread would
        # spin until the wait loop had taken it. Diagnostics report a QoS mismatch in their place.
        if isinstance(getattr(entity, "event_type", None), QoSSubscriptionEventType):
            return False
        return not _is_in_wait_loop(entity) and bool(super().can_execute(entity))


class WaitLoop:
    """Belongs to the thread that made it, which alone touches the running controller."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._thread = threading.get_ident()
        self._wake = GuardCondition(None, None, context=node.context)
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._admission = threading.Lock()
        self._closed = False
        self._handles = ExitStack()
        self._delivery: dict[str, int] = {}
        self._changed = True

    def call(self, function: Callable[[], T]) -> T:
        """Run a function on the control thread, between two cycles. It may change subscriptions."""
        if threading.get_ident() == self._thread:
            self._changed = True
            return function()
        future: Future[T] = Future()
        with self._admission:
            if self._closed:
                raise Stopping
            self._calls.append((function, future))
            self._wake.trigger()
        return future.result()

    def spin_once(self, timeout: int) -> None:
        """Wait up to `timeout` nanoseconds, then deliver the messages that have queued up."""
        if self._changed:
            self._rebuild()
        wait_set = self._wait_set
        wait_set.clear_entities()
        wait_set.add_guard_condition(self._wake.handle)
        for handle, *_ in self._subscriptions:
            wait_set.add_subscription(handle)
        wait_set.wait(timeout)
        for index, (handle, kind, callback, depth) in enumerate(self._subscriptions):
            if wait_set.is_ready("subscription", index):
                # The whole queue, or a slow cycle would fall behind; no more, or a flood would win.
                for _ in range(depth):
                    if (taken := handle.take_message(kind, False)) is None:
                        break
                    message, self._delivery = taken
                    callback(message)

    def transit_time(self) -> int:
        """Nanoseconds since the last message was sent, from its sender's system clock to ours."""
        sent = self._delivery.get("source_timestamp")
        return time.time_ns() - sent if sent else 0

    def publication_number(self) -> int | None:
        """The last message's place among its publisher's, where the middleware says."""
        return self._delivery.get("publication_sequence_number")

    def run_calls(self) -> None:
        while self._calls:
            function, future = self._calls.popleft()
            self._changed = True
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)

    def close(self) -> None:
        with self._admission:
            self._closed = True
        for _, future in self._calls:
            future.set_exception(Stopping())
        self._handles.close()
        self._wake.destroy()

    def _rebuild(self) -> None:
        self._changed = False
        self._handles.close()
        subscriptions = list(filter(_is_in_wait_loop, self._node.subscriptions))
        # While a handle is entered, destroying its subscription does not free it under our wait.
        for subscription in subscriptions:
            self._handles.enter_context(subscription.handle)
        self._subscriptions = [
            (s.handle, s.msg_type, s.callback, max(s.qos_profile.depth, 1)) for s in subscriptions
        ]
        context = self._node.context.handle
        self._wait_set = rclpy_implementation.WaitSet(len(subscriptions), 1, 0, 0, 0, 0, context)
