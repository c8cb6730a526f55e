"""The simulated plant as a node. It speaks the controller file's maps in reverse."""

import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.ros_schema import Topic
from superadmm_mpc.ros import process
from superadmm_mpc.ros.field_paths import message_type
from superadmm_mpc.ros.pump import Pump
from superadmm_mpc.ros.readers import make_reader, ordered
from superadmm_mpc.ros.wiring import (
    ControllerFile,
    NodeClock,
    listening_qos,
    located,
    publishing_qos,
    screened,
)
from superadmm_mpc.ros.writers import Writer, array_message, write_stamp
from superadmm_mpc.runtime.plant_loop import PlantLoop
from superadmm_mpc.runtime.preparation import measured_names
from superadmm_mpc.runtime.screening import Drops


class PlantNode(Node):
    finished = False
    own_parameters: tuple[str, ...] = ()

    def __init__(self) -> None:
        super().__init__("plant", automatically_declare_parameters_from_overrides=True)
        self.pump = Pump(self)
        self.node_clock = NodeClock(self)
        self._file = ControllerFile(self, self.own_parameters)
        self._sent_reference: Mapping[str, Array] = {}
        self._sent_step = -1
        self._trouble = ""

    def start(self) -> None:
        self.spec = spec = self._file.load()
        ros, model, names = spec.config.ros, spec.model, measured_names(spec)
        self.loop = PlantLoop(spec, self.before_move)
        if ros.lockstep:
            self.node_clock.now = time.monotonic_ns
            self.node_clock.stamp = lambda: self.loop.steps * self.loop.period
            self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
        else:
            self.add_post_set_parameters_callback(
                lambda _: self.pump.call(self.node_clock.follow_parameter)
            )
        self._listen(ros.command, model.inputs)
        # The first topic goes last, since it may start the controller's cycle.
        self._states = [
            (*self._speak(f"ros.state[{index}]", topic, names), list(topic.channels(names)))
            for index, topic in enumerate(ros.state)
        ][::-1]
        self._disturbance = self._applied = self._reference = None
        if model.disturbances:
            self._disturbance = self._speak("ros.disturbance", ros.disturbance, model.disturbances)
        if ros.applied_input is not None:
            self._applied = self._speak("ros.applied_input", ros.applied_input, model.inputs)
        if any(event.reference is not None for event in spec.config.simulation.events):
            if ros.reference.fields:
                self.get_logger().warning("reference events are not sent: ros.reference has a map")
            else:
                self._reference = self._speak("ros.reference", ros.reference, ())[0]
        waits = " and for /clock" if self.node_clock.simulated and not ros.lockstep else ""
        self.get_logger().info(f"{spec.name}: at rest, waiting for the first command{waits}")

    def wait_time(self) -> int | None:
        due = self.loop.ticker.due
        if self.node_clock.simulated and not self.loop.lockstep:
            return None  # /clock ends the wait
        return 0 if due is None else due - self.node_clock.now()

    def poll(self) -> bool:
        if not self.loop.poll(self.node_clock.now(), not self.node_clock.simulated):
            return False
        self.publish()
        self._log_trouble()
        return True

    def stop(self) -> None:
        """A plant has no last words."""

    def before_move(self, u: Array, new: bool) -> None:
        """Called with each period's input, and whether a command arrived for that period."""

    def publish(self) -> None:
        loop, plant = self.loop, self.loop.plant
        repeated, self._sent_step = self._sent_step == loop.steps, loop.steps
        self._publish_reference(repeated)
        if self._disturbance and (d := plant.schedule.disturbance(plant.time)) is not None:
            publisher, writer = self._disturbance
            mapped = self.spec.config.ros.disturbance.fields
            publisher.publish(writer.write(np.atleast_2d(d)[0]) if mapped else array_message(d))
        if self._applied and loop.command is not None:
            accepted = np.clip(loop.command, *self.spec.config.simulation.saturation.limits())
            self._applied[0].publish(self._applied[1].write(accepted))
        measured = plant.measure()
        lost = np.isnan(measured)
        for publisher, writer, channels in self._states:
            # A sensor that has dropped out is silent, but lockstep needs a message to answer.
            if loop.lockstep or not lost[channels or slice(None)].all():
                publisher.publish(writer.write(measured))
        if loop.lockstep:
            tick = Clock()
            write_stamp(tick.clock, self.node_clock.stamp())
            self._clock_publisher.publish(tick)

    def _publish_reference(self, repeated: bool) -> None:
        if self._reference is None:
            return
        plant, sent = self.loop.plant, self._sent_reference
        parts = self._sent_reference = plant.schedule.reference(plant.time)
        same = parts.keys() == sent.keys() and all(np.array_equal(parts[k], sent[k]) for k in parts)
        if parts and (repeated or not same):
            values = np.concatenate(list(parts.values()), axis=-1)
            self._reference.publish(array_message(values, " ".join(parts)))

    def _speak(self, key: str, topic: Topic, names: Sequence[str]) -> tuple[Any, Writer]:
        with located(self.spec, key):
            writer = Writer(topic, names, self.node_clock)
        kind = message_type(topic.type)
        return self.create_publisher(kind, topic.topic, publishing_qos(topic)), writer

    def _listen(self, topic: Topic, names: Sequence[str]) -> None:
        with located(self.spec, "ros.command"):
            reader = make_reader(topic, names)

        def take(message: Any) -> None:
            self.loop.take_command(ordered(reader.read(message), len(names)), self.node_clock.now())

        drops = Drops(lambda text: self.get_logger().warning(text))
        self.create_subscription(
            message_type(topic.type),
            topic.topic,
            screened(self.resolve_topic_name(topic.topic), topic, take, drops),
            listening_qos(topic, self.loop.lockstep),
        )

    def _log_trouble(self) -> None:
        trouble = ""
        if self.loop.plant.diverged:
            trouble = "the plant has diverged"
        elif self.loop.timed_out:
            trouble = "the command has timed out: applying the safe input"
        if trouble and trouble != self._trouble:
            self.get_logger().error(trouble)
        self._trouble = trouble


def main(argv: Sequence[str] | None = None) -> int:
    return process.run(PlantNode, argv)


if __name__ == "__main__":
    sys.exit(main())
