"""The command's topics, as the MPC node writes them and the plant node reads them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import CommandTopic
from superadmm_mpc.ros.messages.field_paths import message_type
from superadmm_mpc.ros.messages.readers import Take, make_reader
from superadmm_mpc.ros.messages.writers import Writer
from superadmm_mpc.ros.wiring import located, publishing_qos
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.screening import length_error
from superadmm_mpc.specification import Spec


class CommandPublishers:
    """Raises ConfigError before it makes any topic."""

    def __init__(self, node: Any, spec: Spec, clock: Clock) -> None:
        ros, writers = spec.config.ros, []
        for key, topic in ros.commands().items():
            names = spec.model.inputs if ros.carries_inputs(topic) else ()
            with located(spec, key):
                writers.append(Writer(topic, names, clock, topic.constants))
        self.publishers = [
            node.create_publisher(message_type(topic.type), topic.topic, publishing_qos(topic))
            for topic in ros.command
        ]
        self.topics: list[str] = [publisher.topic_name for publisher in self.publishers]
        self._outlets = list(zip(self.publishers, writers, strict=True))

    def send(self, u: Array) -> None:
        for publisher, writer in self._outlets:
            publisher.publish(writer.write(u))

    def listeners(self) -> int:
        """On the topic that has the fewest."""
        return min(int(publisher.get_subscription_count()) for publisher in self.publishers)


def command_takers(spec: Spec, use: Callable[[Array], None]) -> list[tuple[CommandTopic, Take]]:
    """One for each topic with inputs. `use` gets a command once all of its parts have come."""
    ros, names = spec.config.ros, spec.model.inputs
    parts: dict[int, float] = {}

    def taker(topic: CommandTopic, is_first: bool) -> Take:
        reader, size = make_reader(topic, names), len(topic.fields or names)

        def take(message: Any) -> None:
            part = dict(zip(*reader.read(message), strict=True))
            if len(part) != size:
                raise length_error(len(part), size)
            if is_first:  # what is here belongs to a command whose first part was lost
                parts.clear()
            parts.update(part)
            if len(parts) == len(names):
                use(np.array([parts.pop(channel) for channel in range(len(names))]))

        return take

    takers: list[tuple[CommandTopic, Take]] = []
    for key, topic in ros.commands().items():
        if ros.carries_inputs(topic):
            with located(spec, key):
                takers.append((topic, taker(topic, is_first=not takers)))
    return takers
