"""What the plant node publishes: the controller file's maps, in reverse."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import (
    DisturbanceTopic,
    Qos,
    StateTopic,
    Topic,
    carries_plans,
)
from superadmm_mpc.ros.messages.field_paths import message_type
from superadmm_mpc.ros.messages.poses import plan_message
from superadmm_mpc.ros.messages.writers import Writer, array_message
from superadmm_mpc.ros.transforms import locating_topic
from superadmm_mpc.ros.wiring import located, publishing_qos
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.path_feed import Plan
from superadmm_mpc.runtime.plant_loop import PlantLoop
from superadmm_mpc.simulation.schedule import Schedule
from superadmm_mpc.specification import Spec


@dataclass(frozen=True)
class _Sensor:
    publisher: Any
    writer: Writer
    # Indices into the measurement, the applied input and the disturbance, joined.
    signals: list[int]


class _Events:
    """Sends what the simulation's events want, as an array with a label, whenever that changes."""

    def __init__(
        self,
        publisher: Any,
        due: Callable[[Schedule, float], Mapping[str, Array] | None],
        streams: bool,
    ) -> None:
        self._publisher, self._due, self._streams = publisher, due, streams
        self._sent: Mapping[str, Array] = {}
        self._step, self._changes = -1, 0

    def publish(self, loop: PlantLoop) -> None:
        repeated, self._step = self._step == loop.steps, loop.steps
        sent = self._sent
        parts = self._sent = self._due(loop.plant.schedule, loop.plant.time) or {}
        same = parts.keys() == sent.keys() and all(np.array_equal(parts[k], sent[k]) for k in parts)
        self._changes += not same
        # What has been sent several times looks like a stream, and a stream must not fall silent.
        if parts and (repeated or not same or self._streams or self._changes > 2):
            values = np.concatenate(list(parts.values()), axis=-1)
            self._publisher.publish(array_message(values, " ".join(parts)))


class _Planner:
    """Sends each path event in its period, in the state's frame."""

    def __init__(self, publisher: Any, spec: Spec, clock: Clock) -> None:
        self._publisher, self._clock = publisher, clock
        state = locating_topic(spec)
        self._frame = spec.config.ros.reference.frame_id or (state and state.frame_id) or ""

    def publish(self, loop: PlantLoop) -> None:
        if (path := loop.plant.schedule.path(loop.plant.time)) is not None:
            plan = Plan(path.table[:, :2], path.final_yaw, self._frame)
            self._publisher.publish(plan_message(plan, self._clock.stamp()))


class PlantTopics:
    def __init__(self, node: Any, spec: Spec, clock: Clock) -> None:
        self._node, self._spec, self._clock = node, spec, clock
        ros = spec.config.ros
        self._preview = None

        by_topic: dict[str, dict[str, Topic]] = {}
        for key, topic in ros.sensors(spec.model).items():
            if isinstance(topic, DisturbanceTopic) and not topic.fields:
                self._preview = self._publisher(topic)
            else:
                by_topic.setdefault(topic.topic, {})[key] = topic
        # The first topic goes last, since it may start the controller's cycle.
        self._sensors = [self._sensor(sections) for sections in reversed(by_topic.values())]
        self._events: list[_Events | _Planner] = []
        for key, goal, due in (
            ("reference", ros.reference, Schedule.reference),
            ("bounds", ros.bounds, Schedule.bounds),
        ):
            if all(getattr(event, key) is None for event in spec.config.simulation.events):
                continue
            if goal is None or goal.fields or carries_plans(goal):
                fault = (
                    "is not set" if goal is None else "has a map" if goal.fields else "is a Path"
                )
                node.get_logger().warning(f"{key} events are not sent: ros.{key} {fault}")
            else:
                self._events.append(_Events(self._publisher(goal), due, goal.timeout is not None))
        if any(event.path is not None for event in spec.config.simulation.events):
            self._add_planner()

    def publish(self, loop: PlantLoop) -> None:
        plant = loop.plant
        for events in self._events:
            events.publish(loop)
        parts = [plant.measure(), plant.accepted]
        if (d := plant.schedule.disturbance(plant.time)) is not None:
            parts.append(np.atleast_2d(d)[0])
            if self._preview:
                self._preview.publish(array_message(d))
        signals = np.concatenate(parts)
        for sensor in self._sensors:
            values = signals[sensor.signals]
            # A sensor that has dropped out is silent, but lockstep needs a message to answer.
            if loop.lockstep or not np.isnan(values).all():
                sensor.publisher.publish(sensor.writer.write(values))

    def _add_planner(self) -> None:
        topic = self._spec.config.ros.reference
        if not carries_plans(topic):
            self._node.get_logger().warning("path events are not sent: ros.reference takes none")
            return
        # Latched, since discovery may connect this topic after the first command.
        latched = topic.model_copy(update={"qos": Qos(durability="transient_local", depth=1)})
        self._events.append(_Planner(self._publisher(latched), self._spec, self._clock))

    def _sensor(self, sections: Mapping[str, Topic]) -> _Sensor:
        """One message with the fields of each section that names its topic."""
        signals: list[int] = []
        maps: dict[str, dict[str, object]] = {"fields": {}, "scale": {}, "offset": {}}
        for topic in sections.values():
            start, names = self._place(topic)
            channels = topic.channels(names)
            signals += [start + channel for channel in channels or range(len(names))]
            for channel, path in channels.items():
                signal = str(start + channel)
                maps["fields"][signal] = path
                maps["scale"][signal], maps["offset"][signal] = topic.conversion(names[channel])
        key, first = next(iter(sections.items()))
        with located(self._spec, key):
            joined = first.model_copy(update=maps)
            writer = Writer(joined, [str(signal) for signal in signals], self._clock)
        return _Sensor(self._publisher(first), writer, signals)

    def _place(self, topic: Topic) -> tuple[int, Sequence[str]]:
        measured, model = self._spec.measured, self._spec.model
        if isinstance(topic, StateTopic):
            return 0, measured
        if isinstance(topic, DisturbanceTopic):
            return len(measured) + len(model.inputs), model.disturbances
        return len(measured), model.inputs

    def _publisher(self, topic: Topic) -> Any:
        kind = message_type(topic.type)
        return self._node.create_publisher(kind, topic.topic, publishing_qos(topic))
