"""The simulated plant as a node."""

import sys
import time
from collections.abc import Mapping, Sequence
from functools import partial

from rosgraph_msgs.msg import Clock

from superadmm_mpc.arrays import Array
from superadmm_mpc.ros import process
from superadmm_mpc.ros.commands import command_takers
from superadmm_mpc.ros.messages.field_paths import message_type
from superadmm_mpc.ros.messages.stamps import write_stamp
from superadmm_mpc.ros.plant_topics import PlantTopics
from superadmm_mpc.ros.qos_overrides import OverridableNode
from superadmm_mpc.ros.wait_loop import WaitLoop
from superadmm_mpc.ros.wiring import (
    LOCKSTEP_CLOCK,
    ControllerFile,
    NodeClock,
    listening_qos,
    screened,
)
from superadmm_mpc.runtime.plant_loop import PlantLoop
from superadmm_mpc.runtime.screening import Drops


class PlantNode(OverridableNode):
    finished = False
    own_parameters: tuple[str, ...] = ()

    def __init__(self) -> None:
        super().__init__("plant", automatically_declare_parameters_from_overrides=True)
        self.wait_loop = WaitLoop(self)
        self.node_clock = NodeClock(self)
        self._file = ControllerFile(self, self.own_parameters)
        self._trouble = ""

    def start(self) -> None:
        self.spec = spec = self._file.load()
        ros = spec.config.ros
        self.loop = PlantLoop(spec, self.before_move)
        self._listen()
        self._topics = PlantTopics(self, spec, self.node_clock)
        if ros.lockstep:
            self.node_clock.now = time.monotonic_ns
            self.node_clock.stamp = lambda: self.loop.steps * self.loop.period
            # Made last, so that a controller which has found them has found the other topics.
            names = {self.resolve_topic_name(name): name for name in (LOCKSTEP_CLOCK, "/clock")}
            self._clocks = [self.create_publisher(Clock, name, 10) for name in names.values()]
        else:
            self.add_post_set_parameters_callback(
                lambda _: self.wait_loop.call(self.node_clock.follow_parameter)
            )
        self.warn_of_unused_overrides()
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

    def end_goals(self) -> bool:
        return False

    def before_move(self, u: Array, new: bool) -> None:
        """Called with each period's input, and whether a command arrived for that period."""

    def publish(self) -> None:
        self._topics.publish(self.loop)
        if self.loop.lockstep:
            tick = Clock()
            write_stamp(tick.clock, self.node_clock.stamp())
            for publisher in self._clocks:
                publisher.publish(tick)

    def _listen(self) -> None:
        drops = Drops(lambda text: self.get_logger().warning(text))
        for topic, take in command_takers(self.spec, self._take_command):
            drop = partial(drops.add, self.resolve_topic_name(topic.topic))
            self.create_subscription(
                message_type(topic.type),
                topic.topic,
                screened([(topic, take)], drop),
                listening_qos(topic, self.loop.lockstep),
            )

    def _take_command(self, command: Mapping[str, float]) -> None:
        self.loop.take_named(command, self.node_clock.now())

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
