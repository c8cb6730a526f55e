"""What both nodes share: their file, their clock, and topics made from a `Topic` section."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from superadmm_mpc.config.schema.ros_topics import Topic, carries_plans
from superadmm_mpc.loading import load_spec
from superadmm_mpc.ros import DEFAULT_EXAMPLE
from superadmm_mpc.ros.messages.field_paths import BadMap, has_header, message_type
from superadmm_mpc.ros.messages.readers import Take, check_frame
from superadmm_mpc.ros.messages.reference_readers import is_timed
from superadmm_mpc.runtime.screening import BadMessage
from superadmm_mpc.runtime.tuning import file_changes, is_file_key
from superadmm_mpc.specification import Spec

# Follows the namespace, unlike /clock, so that two loops never answer each other's ticks.
LOCKSTEP_CLOCK = "clock"


def declare(node: Any, name: str, default: Any, description: str, read_only: bool = False) -> Any:
    """Declare a parameter of any type, in place of the one that a start-up value has made."""
    if node.has_parameter(name):
        node.undeclare_parameter(name)
    descriptor = ParameterDescriptor(
        description=description, dynamic_typing=True, read_only=read_only
    )
    return node.declare_parameter(name, default, descriptor).value


class ControllerFile:
    """The `config` parameter, and the start-up parameters that are named after keys of the file."""

    def __init__(self, node: Any, own: tuple[str, ...]) -> None:
        self._node = node
        given = node.get_parameters_by_prefix("")
        self.overrides = {name: p.value for name, p in given.items() if is_file_key(name)}
        for name in given.keys() - {*self.overrides, *own, "config", "use_sim_time"}:
            if not name.startswith(("qos_overrides.", "start_type_description_service")):
                node.get_logger().warning(f"the parameter {name} is unknown, and has no effect")
        self._named = "config" in given and bool(given["config"].value)
        declare(node, "config", DEFAULT_EXAMPLE, "The controller file, or the name of an example")

    def load(self) -> Spec:
        name = str(self._node.get_parameter("config").value or DEFAULT_EXAMPLE)
        if name == DEFAULT_EXAMPLE and not self._named:
            self._node.get_logger().warning(
                f"no config parameter was given, so the example {DEFAULT_EXAMPLE} runs"
            )
        return load_spec(name, file_changes(self.overrides))


class NodeClock:
    """Steady time for periods and system time for stamps, or simulated time for both."""

    def __init__(self, node: Any) -> None:
        self._node, self._ros_clock = node, node.get_clock()
        self.now: Callable[[], int] = time.monotonic_ns
        self.stamp: Callable[[], int] = time.time_ns
        self.simulated = False
        self.follow_parameter()

    def follow_parameter(self) -> bool:
        """Obey `use_sim_time`, and say whether that was a change."""
        simulated = self._node.get_parameter("use_sim_time").value is True
        changed, self.simulated = simulated != self.simulated, simulated
        self.now = self._simulated_time if simulated else time.monotonic_ns
        self.stamp = self._simulated_time if simulated else time.time_ns
        return changed

    def _simulated_time(self) -> int:
        return int(self._ros_clock.now().nanoseconds)


@contextmanager
def located(spec: Spec, key: str) -> Iterator[None]:
    """Report a map that does not fit its message type at its line in the file."""
    try:
        yield
    except BadMap as error:
        raise spec.source.error(f"{key}.{error.key}", str(error)) from None


def listening_qos(topic: Topic, lockstep: bool = False) -> QoSProfile:
    """Best effort hears every publisher. A latched message is only sent to a reliable reader."""
    # A plan is sent once, and in many packets.
    reliable = lockstep or topic.qos.durability == "transient_local" or carries_plans(topic)
    # Joints often have several publishers, whose messages must not push each other out.
    return _profile(topic, reliable, 10 if topic.type == "sensor_msgs/JointState" else 1)


def publishing_qos(topic: Topic) -> QoSProfile:
    return _profile(topic, reliable=True, depth=10)


def _profile(topic: Topic, reliable: bool, depth: int) -> QoSProfile:
    reliability = topic.qos.reliability or ("reliable" if reliable else "best_effort")
    return QoSProfile(
        depth=topic.qos.depth or depth,
        reliability=ReliabilityPolicy[reliability.upper()],
        durability=DurabilityPolicy[topic.qos.durability.upper()],
    )


def screened(
    uses: Sequence[tuple[Topic, Take]], drop: Callable[[BadMessage], None]
) -> Callable[[Any], None]:
    """A subscription's callback, which counts each message that one of its uses refuses."""
    takes = [(_required_frame(topic), take) for topic, take in uses]

    def callback(message: Any) -> None:
        try:
            for frame, take in takes:
                check_frame(message, frame)
                take(message)
        except BadMessage as error:
            drop(error)

    return callback


def _required_frame(topic: Topic) -> str | None:
    """The reader of a trajectory or a plan checks the frame itself."""
    is_long = is_timed(topic) or carries_plans(topic)
    return topic.frame_id if has_header(message_type(topic.type)) and not is_long else None


def flush(publisher: Any) -> None:
    """Give the last message time to arrive before its publisher is destroyed."""
    if publisher.get_subscription_count():
        publisher.wait_for_all_acked(Duration(seconds=0.3))
        time.sleep(0.05)  # a best-effort reader acknowledges nothing
