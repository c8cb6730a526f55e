"""The `ros` section: which topics carry what, checked against the model."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from superadmm_mpc.config.schema.channels import Channels
from superadmm_mpc.config.schema.fields import AnyCase, Flag, Positive, Section, Timeout, as_list
from superadmm_mpc.config.schema.ros_topics import (
    ARRAY_TYPE,
    PATH_TYPE,
    BoundsTopic,
    CommandTopic,
    DisturbanceTopic,
    Navigation,
    PathTopic,
    Problems,
    ReferenceTopic,
    StateTopic,
    Topic,
    carries_plans,
)
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.wording import listed, shown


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
    command: Annotated[tuple[CommandTopic, ...], BeforeValidator(as_list)] = Field(
        default_factory=lambda: (CommandTopic(),),
        description="The inputs, out: one topic, or a list that covers each input.",
    )
    reference: ReferenceTopic = Field(
        default_factory=ReferenceTopic,
        description="Set points or timed trajectories, in. With a `path` section and no `fields`, "
        "the default type is `nav_msgs/Path`: a geometric path.",
    )
    bounds: BoundsTopic | None = Field(
        default=None, description="Bounds that replace the file's, by the maps of a reference, in."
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
    navigation: Navigation = Field(
        default_factory=Navigation, description="Nav2's action, and transforms."
    )
    max_magnitude: Positive = Field(
        default=1e9, description="A message that holds a larger value is dropped."
    )
    command_timeout: Timeout | None = Field(
        default=None,
        description="Seconds without a command before the plant node applies the safe input. "
        "Default: `safety.state_timeout`.",
    )

    def taking_plans(self) -> "RosSection":
        """With the default of a file that has a `path` section."""
        if self.reference.fields or "type" in self.reference.model_fields_set:
            return self
        reference = self.reference.model_copy(update={"type": PATH_TYPE})
        return self.model_copy(update={"reference": reference})

    def problems(self, model: Channels, measured: Axis, has_path: bool) -> Problems:
        yield from self._state_problems(measured.names, measured.noun)
        whole: Mapping[str, tuple[Topic | None, Sequence[str], str]] = {
            "ros.applied_input": (self.applied_input, model.inputs, "inputs"),
            "ros.disturbance": (self.disturbance, model.disturbances, "disturbances"),
        }
        for key, (topic, names, kind) in whole.items():
            if topic is not None:
                found = list(topic.problems(key, names, kind))
                yield from found or _coverage(f"{key}.fields", [topic], names)
        yield from self._command_problems(model)
        yield from self._reference_problems(model, has_path)
        if self.bounds is not None:
            channels = dict.fromkeys((*model.outputs, *model.states, *model.inputs))
            sides = [f"{name}.{side}" for name in channels for side in ("min", "max")]
            yield from self.bounds.problems("ros.bounds", sides, "bounds")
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

    def goals(self) -> dict[str, Topic]:
        """The topics that say what is wanted, by their keys in the file."""
        topics = {"ros.reference": self.reference, "ros.bounds": self.bounds}
        return {key: topic for key, topic in topics.items() if topic is not None}

    def commands(self) -> dict[str, CommandTopic]:
        """The command's topics, by their keys in the file."""
        if len(self.command) == 1:
            return {"ros.command": self.command[0]}
        return {f"ros.command[{index}]": topic for index, topic in enumerate(self.command)}

    def carries_inputs(self, topic: CommandTopic) -> bool:
        """False for a topic that holds only constants."""
        if topic.fields or len(self.command) == 1:
            return True
        data = [path for path in topic.constants or () if path.startswith("data")]
        return topic.type == ARRAY_TYPE and not data

    def _command_problems(self, model: Channels) -> Problems:
        found: list[tuple[str, str]] = []
        for key, topic in self.commands().items():
            yield from topic.writing_problems(key)
            if self.carries_inputs(topic):
                is_planned = not set(topic.states(model.inputs)).isdisjoint(model.states)
                names = (*model.inputs, *model.states) if is_planned else model.inputs
                unknown = list(topic.problems(key, names, "inputs" + " and states" * is_planned))
                found += unknown or topic.state_problems(key, model.inputs)
            else:
                found += topic.conversion_problems(key)
        key = "ros.command.fields" if len(self.command) == 1 else "ros.command"
        if self.command and all(topic.optional for topic in self.command):
            found.append(("ros.command", "needs a topic that is not optional"))
        carriers = [t for t in self.command if self.carries_inputs(t) and not t.optional]
        mapped = [name for topic in carriers for name in topic.fields or model.inputs]
        # Each planned state may take the place of one input.
        states = {name for name in mapped if name not in model.inputs}
        replaced = len(set(model.inputs) - set(mapped)) <= len(states)
        needed = list(dict.fromkeys(mapped)) if replaced else model.inputs
        yield from found or _coverage(key, carriers, model.inputs, needed)

    def _sharing_problems(self, model: Channels) -> Problems:
        """One message may carry the state and more, as a JointState also has the efforts."""
        own = [t.topic for t in (*self.state, *self.command, self.reference)]
        for name in dict.fromkeys(name for name in own if own.count(name) > 1):
            yield "ros", f"uses the topic {name} twice"
        if self.bounds and self.bounds.topic in [each.topic for each in self.command]:
            yield "ros.bounds", f"uses the topic {self.bounds.topic}, which the command has"
        first: dict[str, Topic] = {self.reference.topic: self.reference}
        for key, topic in (self.sensors(model) | self.goals()).items():
            other = first.setdefault(topic.topic, topic)
            if isinstance(topic, StateTopic | ReferenceTopic):
                continue
            taken = [each.topic for each in (*self.command, self.reference)]
            if topic is not self.bounds and topic.topic in taken:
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

    def _reference_problems(self, model: Channels, has_path: bool) -> Problems:
        if has_path and carries_plans(self.reference):
            yield from self.reference.conversion_problems("ros.reference")
            return
        if self.navigation.silent_when_idle:
            yield "ros.navigation.silent_when_idle", "needs `path`, and a Path as ros.reference"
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


def _coverage(
    key: str, topics: Sequence[Topic], names: Sequence[str], needed: Sequence[str] = ()
) -> Problems:
    """Each of `needed`, or else of the names, must come once."""
    mapped = [name for topic in topics for name in topic.fields or names]
    if missing := [name for name in needed or names if name not in mapped]:
        yield key, f"leaves out {listed(missing, 'and')}"
    if repeated := [name for name in needed or names if mapped.count(name) > 1]:
        yield key, f"gives {listed(repeated, 'and')} more than once"
