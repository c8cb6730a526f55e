"""The command's topics, as the MPC node writes them and the plant node reads them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import CommandTopic
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.ros.messages.field_paths import is_installed, message_type
from superadmm_mpc.ros.messages.readers import Take, make_reader
from superadmm_mpc.ros.messages.writers import Writer
from superadmm_mpc.ros.wiring import located, publishing_qos
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.commanded_states import CommandedStates
from superadmm_mpc.runtime.screening import length_error
from superadmm_mpc.specification import Spec


class CommandPublishers:
    """Raises ConfigError before it makes any topic."""

    def __init__(self, node: Any, spec: Spec, clock: Clock) -> None:
        ros, topics, writers, planned = spec.config.ros, [], [], []
        for key, topic in ros.commands().items():
            if topic.optional and not is_installed(topic.type):
                node.get_logger().info(f"{topic.topic} is not sent: {topic.type} is not installed")
                continue
            states = topic.states(spec.model.inputs)
            names = (*spec.model.inputs, *states) if ros.carries_inputs(topic) else ()
            with located(spec, key):
                writers.append(Writer(topic, names, clock, topic.constants))
            topics.append(topic)
            planned.append(CommandedStates(spec, topic) if states else None)
        self.publishers = [
            node.create_publisher(message_type(topic.type), topic.topic, publishing_qos(topic))
            for topic in topics
        ]
        self.topics: list[str] = [publisher.topic_name for publisher in self.publishers]
        self._outlets = list(zip(self.publishers, writers, planned, strict=True))
        self._needed = [p for p, t in zip(self.publishers, topics, strict=True) if not t.optional]

    def send(self, u: Array, result: StepResult | None, dt: float) -> None:
        """`result` has the plan behind u. It is None for the safe input."""
        for publisher, writer, states in self._outlets:
            values = u if states is None else np.concatenate([u, states.values(result, dt)])
            publisher.publish(writer.write(values))

    def listeners(self) -> int:
        """On the topic that has the fewest."""
        return min(int(publisher.get_subscription_count()) for publisher in self._needed)


def command_takers(
    spec: Spec, use: Callable[[Mapping[str, float]], None]
) -> list[tuple[CommandTopic, Take]]:
    """One for each topic with inputs. `use` gets a command once all of its parts have come."""
    ros, inputs = spec.config.ros, spec.model.inputs
    topics = {k: t for k, t in ros.commands().items() if ros.carries_inputs(t) and not t.optional}
    names = [name for topic in topics.values() for name in topic.fields or inputs]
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
                use({name: parts.pop(channel) for channel, name in enumerate(names)})

        return take

    takers: list[tuple[CommandTopic, Take]] = []
    for key, topic in topics.items():
        with located(spec, key):
            takers.append((topic, taker(topic, is_first=not takers)))
    return takers
