"""The topics of a configured MPC node, joined to its control loop."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import QoSCompatibility, qos_check_compatible
from rclpy.time import Time

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.ros_schema import StateTopic, Topic
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.ros.field_paths import has_header, message_type
from superadmm_mpc.ros.readers import array_rows, make_reader, ordered, read_stamp
from superadmm_mpc.ros.reference_readers import reference_taker
from superadmm_mpc.ros.reports import Reports
from superadmm_mpc.ros.wiring import (
    NodeClock,
    flush,
    listening_qos,
    located,
    publishing_qos,
    screened,
)
from superadmm_mpc.ros.writers import Writer
from superadmm_mpc.runtime.health import Health, Sources
from superadmm_mpc.runtime.lockstep import Lockstep, Turn
from superadmm_mpc.runtime.loop import ControlLoop, Cycle
from superadmm_mpc.runtime.preparation import measured_names
from superadmm_mpc.runtime.screening import Drops, Throttle, length_error

Take = Callable[[Any], None]


class Connection:
    """Made and used on the pump's thread. Raises ConfigError before it makes any topic."""

    def __init__(self, node: Any, controller: Controller, clock: NodeClock) -> None:
        self._node, self._clock = node, clock
        spec = controller.spec
        ros, names = spec.config.ros, measured_names(spec)
        self.loop = ControlLoop(controller, clock, self)
        self._throttle, self._announced = Throttle(), False
        self._drops = Drops(self.warn)
        with located(spec, "ros.command"):
            self._writer = Writer(ros.command, spec.model.inputs, clock, ros.command.constants)
        inputs = self._inputs()

        self._command = node.create_publisher(
            message_type(ros.command.type), ros.command.topic, publishing_qos(ros.command)
        )
        self._reports = Reports(node, spec)
        self._lockstep = Lockstep() if ros.lockstep else None
        self._subscriptions = [self._subscribe(topic, take) for topic, take in inputs]
        self.state_topics = [node.resolve_topic_name(topic.topic) for topic in ros.state]
        self.command_topic = self._command.topic_name
        if ros.lockstep:
            # Reliable, unlike the node's own subscription, since every tick must be answered.
            kind = message_type("rosgraph_msgs/Clock")
            self._subscriptions.append(node.create_subscription(kind, "/clock", self._on_tick, 1))

        of_channel = {
            channel: name
            for topic, name in zip(ros.state, self.state_topics, strict=True)
            for channel in topic.channels(names) or range(len(names))
        }
        disturbance = node.resolve_topic_name(ros.disturbance.topic)
        sources = Sources(
            [of_channel[channel] for channel in range(len(names))],
            disturbance if spec.model.disturbances else None,
            self._explain_silence,
        )
        self.health = Health(self.loop, self._drops, sources)

    def poll(self) -> bool:
        if self._lockstep is None:
            return self.loop.poll()
        turn = self._lockstep.turn(self.state_topics) if self.loop.active else Turn.WAIT
        if turn is Turn.STEP:
            self._node.get_clock().set_ros_time_override(self._tick)
            self._lockstep.release()
            return self.loop.poll()
        if turn is Turn.RESEND and self.loop.last_command is not None:
            self.send(self.loop.last_command)
        return False

    def close(self) -> None:
        self.loop.deactivate()
        flush(self._command)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        for publisher in (self._command, *self._reports.publishers):
            self._node.destroy_publisher(publisher)

    def send(self, u: Array) -> None:
        self._command.publish(self._writer.write(u))

    def report(self, cycle: Cycle) -> None:
        self._reports.publish(cycle, self.loop)

    def announce(self, stale: bool) -> None:
        if stale and self._throttle.allows("stale"):
            self._announced = True
            self._node.get_logger().error(f"sending the safe input: {self.health.silence()}")
        elif not stale and self._announced:
            self._announced = False
            self._node.get_logger().info("the state is fresh again: control resumes")

    def warn(self, text: str) -> None:
        self._node.get_logger().warning(text)

    def _inputs(self) -> list[tuple[Topic, Take]]:
        spec = self.loop.controller.spec
        ros = spec.config.ros
        makers: list[tuple[str, Any, Callable[[Any], Take]]] = [
            (f"ros.state[{index}]", topic, self._state_taker)
            for index, topic in enumerate(ros.state)
        ]
        makers.append(("ros.reference", ros.reference, partial(reference_taker, loop=self.loop)))
        if spec.model.disturbances:
            makers.append(("ros.disturbance", ros.disturbance, self._disturbance_taker))
        if ros.applied_input is not None:
            makers.append(("ros.applied_input", ros.applied_input, self._applied_taker))
        inputs = []
        for key, topic, make in makers:
            with located(spec, key):
                inputs.append((topic, make(topic)))
        return inputs

    def _state_taker(self, topic: StateTopic) -> Take:
        read = make_reader(topic, measured_names(self.loop.controller.spec)).read
        take = self.loop.take_state
        if topic.stamped and has_header(message_type(topic.type)):
            return lambda message: take(*read(message), read_stamp(message.header.stamp))
        return lambda message: take(*read(message))

    def _disturbance_taker(self, topic: Topic) -> Take:
        names = self.loop.controller.spec.model.disturbances
        reader = make_reader(topic, names)

        def take(message: Any) -> None:
            mapped = topic.fields
            rows = (
                ordered(reader.read(message), len(names))[None] if mapped else array_rows(message)
            )
            if rows.shape[1] != len(names):
                raise length_error(rows.shape[1], len(names))
            self.loop.take_disturbance(rows)

        return take

    def _applied_taker(self, topic: Topic) -> Take:
        names = self.loop.controller.spec.model.inputs
        reader = make_reader(topic, names)
        return lambda message: self.loop.take_applied(ordered(reader.read(message), len(names)))

    def _subscribe(self, topic: Topic, take: Take) -> Any:
        name, lockstep = self._node.resolve_topic_name(topic.topic), self._lockstep
        deliver = screened(name, topic, take, self._drops)

        def hold(message: Any) -> None:
            assert lockstep is not None
            lockstep.hold(name, partial(deliver, message))

        return self._node.create_subscription(
            message_type(topic.type),
            topic.topic,
            deliver if lockstep is None else hold,
            listening_qos(topic, lockstep is not None),
        )

    def _on_tick(self, message: Any) -> None:
        assert self._lockstep is not None
        self._tick = Time.from_msg(message.clock)
        self._lockstep.tick(self._tick.nanoseconds, self.state_topics)

    def _explain_silence(self, name: str) -> str:
        subscription = self._subscriptions[self.state_topics.index(name)]
        publishers = self._node.get_publishers_info_by_topic(name)
        if not publishers:
            return " (nobody publishes it)"
        for publisher in publishers:
            if publisher.topic_type.rpartition("/")[2] != subscription.msg_type.__name__:
                return f" (its publisher sends {publisher.topic_type})"
            verdict, reason = qos_check_compatible(publisher.qos_profile, subscription.qos_profile)
            if verdict == QoSCompatibility.ERROR:
                return f" (its publisher's QoS does not match: {reason})"
        return ""
