"""The topics of the `ros` section, each by itself. Paths into messages are checked by the node."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from superadmm_mpc.config.schema.fields import (
    AnyCase,
    Flag,
    Name,
    Number,
    Positive,
    PositiveCount,
    Section,
    Timeout,
)
from superadmm_mpc.config.wording import listed, shown, suggestion

ARRAY_TYPE = "std_msgs/Float64MultiArray"
PATH_TYPE = "nav_msgs/Path"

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


class Stamp(Section):
    """A time stamp that is one integer, in a message that has no header."""

    field: Name = Field(description="Its path in the message, such as `timestamp`.")
    unit: Annotated[Literal["s", "ms", "us", "ns"], AnyCase] = Field(
        description="What it counts, from the same origin as the node's clock."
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
    scale: dict[Name, Number] | None = Field(
        default=None,
        description="For names in `fields`: the model's value is scale × field + offset, in "
        "either direction. Default: 1.",
    )
    offset: dict[Name, Number] | None = Field(
        default=None, description="For names in `fields`, in the model's units. Default: 0."
    )
    stamp: Stamp | None = Field(
        default=None,
        description="Takes the place of `header.stamp`: read from a state, written in a command.",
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

    def conversion(self, name: str) -> tuple[float, float]:
        """The scale and the offset."""
        return (self.scale or {}).get(name, 1.0), (self.offset or {}).get(name, 0.0)

    def problems(self, key: str, names: Sequence[str], kind: str) -> Problems:
        if not self.fields and self.type != ARRAY_TYPE:
            yield f"{key}.fields", f"must say where in a {self.type} to find {listed(names, 'and')}"
        for name in self.fields or ():
            if name not in names:
                known = f"{listed(names, 'and') or 'none'}{suggestion(name, names)}"
                yield f"{key}.fields", f"has {shown(name)}, but the model's {kind} are {known}"
        yield from self.conversion_problems(key)

    def conversion_problems(self, key: str) -> Problems:
        mapped = list(self.fields or ())
        for part, numbers in (("scale", self.scale), ("offset", self.offset)):
            for name, number in (numbers or {}).items():
                if name not in mapped:
                    known = f"{listed(mapped, 'and') or 'nothing'}{suggestion(name, mapped)}"
                    yield f"{key}.{part}", f"has {shown(name)}, but fields maps {known}"
                elif part == "scale" and number == 0:
                    yield f"{key}.scale", f"is 0 for {name}, which would lose its value"


class StateTopic(Topic):
    """A topic with the state or, where there is an estimator, the outputs."""

    topic: TopicName = Field(default="state", description="The topic's name.")
    stamped: Flag = Field(
        default=True,
        description="Take the age and order of messages from their stamps, where those are set.",
    )


class CommandTopic(Topic):
    """A topic for the plant's inputs, or planned states. In a list, one may hold only constants."""

    topic: TopicName = Field(default="command", description="The topic's name.")
    constants: dict[Name, Annotated[str, BeforeValidator(_text)]] | None = Field(
        default=None,
        description="From paths in the message to the values that they always have. One value "
        "fills a whole array of fixed length. Every other field is sent as 0.",
    )

    lookahead: Positive | None = Field(
        default=None,
        description="A state in `fields` is sent as planned for this many seconds ahead: about the "
        "time constant of the drive's own loop. Default: `dt`.",
    )
    safe: dict[Name, Number] | None = Field(
        default=None, description="For each state in `fields`: its value beside the safe input."
    )
    optional: Flag = Field(
        default=False,
        description="In a list: an extra topic, sent only where its type is installed.",
    )

    def states(self, inputs: Sequence[str]) -> list[str]:
        """The planned states that it carries."""
        return [name for name in self.fields or () if name not in inputs]

    def state_problems(self, key: str, inputs: Sequence[str]) -> Problems:
        states = self.states(inputs)
        if missing := [name for name in states if name not in (self.safe or ())]:
            yield (
                f"{key}.fields",
                f"has the planned state {missing[0]}, so it needs a value to send with the safe "
                f"input, as in safe: {{{missing[0]}: 0}}",
            )
        for name in self.safe or ():
            if name not in states:
                yield f"{key}.safe", f"has {shown(name)}, which is not a state in fields"
        if self.lookahead is not None and not states:
            yield f"{key}.lookahead", "is given, but fields has no state"

    def writing_problems(self, key: str) -> Problems:
        paths = [*(self.fields or {}).values(), *(self.constants or ())]
        paths += [self.stamp.field] if self.stamp else []
        for path in dict.fromkeys(path for path in paths if paths.count(path) > 1):
            yield key, f"writes {path} twice"


class ReferenceTopic(Topic):
    """The topic for set points or trajectories; with a `path` section, for a planner's Path."""

    topic: TopicName = Field(default="reference", description="The topic's name.")
    timeout: Timeout | None = Field(
        default=None,
        description="Seconds without a message before the file's reference returns, or a geometric "
        "path is dropped. Default: never.",
    )


def carries_plans(topic: Topic) -> bool:
    """Whether its messages are geometric paths, which say where to drive and not when."""
    return isinstance(topic, ReferenceTopic) and topic.type == PATH_TYPE and not topic.fields


class Navigation(Section):
    """Following a planner's paths."""

    action: TopicName = Field(
        default="follow_path", description="The action's name. It needs `nav2_msgs`."
    )
    progress_timeout: Timeout = Field(
        default=10.0,
        description="Seconds before a goal fails, unless the vehicle moves or turns by twice "
        "`path.goal_tolerance`.",
    )
    transform_timeout: Timeout = Field(
        default=1.0, description="Seconds before a transform on `/tf` is stale."
    )
    silent_when_idle: Flag = Field(
        default=False,
        description="Sends no commands while the vehicle has nowhere to go, so that others may.",
    )


class BoundsTopic(Topic):
    """The topic for bounds that move. In `fields`, a name has its side, as in `gap.min`."""

    topic: TopicName = Field(default="bounds", description="The topic's name.")
    timeout: Timeout | None = Field(
        default=None,
        description="Seconds without a message before the file's bounds return. Default: never.",
    )


class DisturbanceTopic(Topic):
    """The topic for measured disturbances."""

    topic: TopicName = Field(default="disturbance", description="The topic's name.")
    timeout: Timeout | None = Field(
        default=None,
        description="Seconds without a message before the operating point's value returns. "
        "Default: never.",
    )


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
