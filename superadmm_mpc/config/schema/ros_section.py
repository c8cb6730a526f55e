"""The `ros` section: which topics carry what. Paths into messages are checked by the node."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from superadmm_mpc.config.schema.channels import Channels
from superadmm_mpc.config.schema.fields import (
    AnyCase,
    Flag,
    Name,
    Positive,
    PositiveCount,
    Section,
    Timeout,
    as_list,
)
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.wording import listed, shown, suggestion

ARRAY_TYPE = "std_msgs/Float64MultiArray"

Problems = Iterator[tuple[str, str]]


def _topic_name(name: str) -> str:
    if len(name) > 200 or not re.fullmatch(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise ValueError(f"must be a topic name such as robot/state, but is {shown(name)}")
    return name


def _type_name(name: str) -> str:
    match = re.fullmatch(r"([a-z]\w*)[/.](?:msg[/.])?([A-Z]\w*)", name.replace("::", "/"), re.ASCII)
    if not match:
        raise ValueError(f"must be a message type such as nav_msgs/Odometry, but is {shown(name)}")
    return f"{match[1]}/{match[2]}"


def _text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


TopicName = Annotated[Name, AfterValidator(_topic_name)]


class Qos(Section):
    """A topic's quality of service."""

    reliability: Annotated[Literal["reliable", "best_effort"], AnyCase] | None = Field(
        default=None,
        description="Default: `best_effort` in, which hears both kinds, and `reliable` out.",
    )
    durability: Annotated[Literal["volatile", "transient_local"], AnyCase] = Field(
        default="volatile",
        description="`transient_local` also hears a latched message sent earlier.",
    )
    depth: PositiveCount | None = Field(
        default=None,
        le=1000,
        description="The queue's length. Default: 1 in, 10 out and for JointState.",
    )


class Topic(Section):
    """One topic. Its name alone may stand for the whole mapping."""

    topic: TopicName = Field(description="The topic's name.")
    type: Annotated[Name, AfterValidator(_type_name)] = Field(
        default=ARRAY_TYPE, description="The message type."
    )
    fields: dict[Name, Name] | None = Field(
        default=None,
        description="From the model's names to paths in the message, such as `linear.x` or "
        "`elbow.position`. Default: all of them in order, in a Float64MultiArray.",
    )
    frame_id: Name | None = Field(
        default=None,
        description="The header's frame: written when publishing, required when listening.",
    )
    qos: Qos = Field(default_factory=Qos, description="Quality of service.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"topic": data} if isinstance(data, str) else data

    def channels(self, names: Sequence[str]) -> dict[int, str]:
        """The path for each index into the names; empty for a whole Float64MultiArray."""
        return {names.index(name): path for name, path in (self.fields or {}).items()}

    def problems(self, key: str, names: Sequence[str], kind: str) -> Problems:
        if not self.fields and self.type != ARRAY_TYPE:
            yield f"{key}.fields", f"must say where in a {self.type} to find {listed(names, 'and')}"
        for name in self.fields or ():
            if name not in names:
                known = f"{listed(names, 'and') or 'none'}{suggestion(name, names)}"
                yield f"{key}.fields", f"has {shown(name)}, but the model's {kind} are {known}"


class StateTopic(Topic):
    """A topic with the state or, where there is an estimator, the outputs."""

    topic: TopicName = Field(default="state", description="The topic's name.")
    stamped: Flag = Field(
        default=True,
        description="Take the age and order of messages from `header.stamp`, where it is set.",
    )


class CommandTopic(Topic):
    """The topic for the plant's inputs."""

    topic: TopicName = Field(default="command", description="The topic's name.")
    constants: dict[Name, Annotated[str, BeforeValidator(_text)]] | None = Field(
        default=None, description="From paths in the message to the values that they always have."
    )


class ReferenceTopic(Topic):
    """The topic for set points, or for a JointTrajectory or Path to follow."""

    topic: TopicName = Field(default="reference", description="The topic's name.")


class DisturbanceTopic(Topic):
    """The topic for measured disturbances."""

    topic: TopicName = Field(default="disturbance", description="The topic's name.")


class PathTopic(Section):
    """The prediction as a nav_msgs/Path."""

    topic: TopicName = Field(default="~/path", description="The topic's name.")
    frame_id: Name = Field(default="map", description="The frame that the positions are in.")
    x: Name | None = Field(default=None, description="The state that is the position along x.")
    y: Name | None = Field(default=None, description="The state that is the position along y.")
    z: Name | None = Field(default=None, description="The state that is the position along z.")
    yaw: Name | None = Field(default=None, description="The state that is the heading, in radians.")

    @property
    def axes(self) -> dict[str, str]:
        return {axis: name for axis in ("x", "y", "z", "yaw") if (name := getattr(self, axis))}


class RosSection(Section):
    """The node's wiring."""

    trigger: Annotated[Literal["timer", "state"], AnyCase] = Field(
        default="timer",
        description="Run a cycle every `dt`, or on each message of the first state topic.",
    )
    lockstep: Flag = Field(
        default=False, description="The plant node publishes `/clock` and waits for each command."
    )
    state: Annotated[tuple[StateTopic, ...], BeforeValidator(as_list)] = Field(
        default_factory=lambda: (StateTopic(),),
        description="One topic, or a list that covers each state or measured output.",
    )
    command: CommandTopic = Field(default_factory=CommandTopic, description="The inputs, out.")
    reference: ReferenceTopic = Field(
        default_factory=ReferenceTopic, description="Set points or timed trajectories, in."
    )
    disturbance: DisturbanceTopic = Field(
        default_factory=DisturbanceTopic,
        description="Measured disturbances, in, where the model has some.",
    )
    applied_input: Topic | None = Field(
        default=None, description="The last command as the actuator accepted it, in."
    )
    path: PathTopic | None = Field(
        default=None, description="Also publish the prediction for RViz."
    )
    max_magnitude: Positive = Field(
        default=1e9, description="A message that holds a larger value is dropped."
    )
    command_timeout: Timeout | None = Field(
        default=None,
        description="Seconds without a command before the plant node applies the safe input. "
        "Default: `safety.state_timeout`.",
    )

    def problems(self, model: Channels, measured: Axis) -> Problems:
        yield from self._state_problems(measured.names, measured.noun)
        whole: Mapping[str, tuple[Topic | None, Sequence[str], str]] = {
            "ros.command": (self.command, model.inputs, "inputs"),
            "ros.applied_input": (self.applied_input, model.inputs, "inputs"),
            "ros.disturbance": (self.disturbance, model.disturbances, "disturbances"),
        }
        for key, (topic, names, kind) in whole.items():
            if topic is not None:
                found = list(topic.problems(key, names, kind))
                yield from found or _coverage(f"{key}.fields", [topic], names)
        paths = list((self.command.fields or {}).values())
        for path in dict.fromkeys([*paths, *(self.command.constants or ())]):
            if paths.count(path) + (path in (self.command.constants or ())) > 1:
                yield "ros.command", f"writes {path} twice"
        yield from self._reference_problems(model)
        yield from self._path_problems(model)
        yield from self._sharing_problems(model)

    def sensors(self, model: Channels) -> dict[str, Topic]:
        """The topics that come from the plant, by their keys in the file."""
        topics: dict[str, Topic] = {f"ros.state[{i}]": topic for i, topic in enumerate(self.state)}
        if model.disturbances:
            topics["ros.disturbance"] = self.disturbance
        if self.applied_input is not None:
            topics["ros.applied_input"] = self.applied_input
        return topics

    def _sharing_problems(self, model: Channels) -> Problems:
        """One message may carry the state and more, as a JointState also has the efforts."""
        own = [t.topic for t in (*self.state, self.command, self.reference)]
        for name in dict.fromkeys(name for name in own if own.count(name) > 1):
            yield "ros", f"uses the topic {name} twice"
        first: dict[str, Topic] = {}
        for key, topic in self.sensors(model).items():
            other = first.setdefault(topic.topic, topic)
            if isinstance(topic, StateTopic):
                continue
            if topic.topic in (self.command.topic, self.reference.topic):
                yield key, f"uses the topic {topic.topic}, which the command or the reference has"
            elif other is not topic and not (
                other.type == topic.type and other.fields and topic.fields
            ):
                yield key, f"shares the topic {topic.topic}, so both need its type and a map"

    def _state_problems(self, names: Sequence[str], kind: str) -> Problems:
        found = [
            problem
            for index, topic in enumerate(self.state)
            for problem in topic.problems(f"ros.state[{index}]", names, kind)
        ]
        yield from found or _coverage("ros.state", self.state, names)

    def _reference_problems(self, model: Channels) -> Problems:
        known = list(dict.fromkeys((*model.outputs, *model.states, *model.inputs)))
        found = list(self.reference.problems("ros.reference", known, "outputs, states and inputs"))
        yield from found
        tracked = set(self.reference.fields or ()) - set(model.inputs)
        if not (found or tracked <= set(model.outputs) or tracked <= set(model.states)):
            yield "ros.reference.fields", "must name outputs or states, but has some of each"

    def _path_problems(self, model: Channels) -> Problems:
        if self.path is not None and not self.path.axes.keys() & {"x", "y", "z"}:
            yield "ros.path", "must name the state for at least one of x, y and z"
        for axis, name in self.path.axes.items() if self.path else ():
            if name not in model.states:
                states = listed(model.states, "and")
                yield f"ros.path.{axis}", f"is {shown(name)}, but the model's states are {states}"


def _coverage(key: str, topics: Sequence[Topic], names: Sequence[str]) -> Problems:
    mapped = [name for topic in topics for name in topic.fields or names]
    if missing := [name for name in names if name not in mapped]:
        yield key, f"leaves out {listed(missing, 'and')}"
    if repeated := [name for name in names if mapped.count(name) > 1]:
        yield key, f"gives {listed(repeated, 'and')} more than once"
