"""The `simulation` section: the plant that `simulate`, `demo` and the plant node run."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.channels import Channels
from superadmm_mpc.config.schema.fields import (
    LOWER,
    PER_CHANNEL,
    UPPER,
    Count,
    Flag,
    Names,
    NonNegative,
    Number,
    Positive,
    Section,
    as_list,
)
from superadmm_mpc.config.schema.model_section import ModelSection
from superadmm_mpc.config.schema.path_section import Track
from superadmm_mpc.config.schema.randomness import ModelError, Noise
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.wording import counted, listed, shaped, shown, suggestion

Problems = Iterator[tuple[str, str]]

MOST_EVENTS = 10_000
MOST_PERIODS = 10**12  # up to here, a float counts periods exactly with room to spare
_RAMPED = ("reference", "bounds", "disturbance", "input_disturbance", "output_disturbance")


# Arrays to whoever reads a `Spec`: `simulation_lists` has put any values by name in order.
Values = Annotated[Array, PER_CHANNEL]
LowerValues = Annotated[Array, LOWER]
UpperValues = Annotated[Array, UPPER]


class Saturation(Section):
    """What the actuators can deliver, whatever is commanded."""

    min: LowerValues | None = Field(
        default=None, description="The lowest input. Default: no limit."
    )
    max: UpperValues | None = Field(
        default=None, description="The highest input. Default: no limit."
    )

    def limits(self) -> tuple[Array, Array]:
        return (
            np.array(-np.inf) if self.min is None else self.min,
            np.array(np.inf) if self.max is None else self.max,
        )


class SetPoint(Section):
    """A new reference, in place of the whole previous one."""

    x: Values | None = Field(default=None, description="The state to reach.")
    y: Values | None = Field(default=None, description="The output to reach.")
    u: Values | None = Field(default=None, description="The input that R pulls towards.")


class NewBounds(Section):
    """Bounds in place of those of the last event. What is left out is the file's."""

    x_min: LowerValues | None = Field(default=None, description="On the predicted states.")
    x_max: UpperValues | None = Field(default=None, description="On the predicted states.")
    y_min: LowerValues | None = Field(default=None, description="On the predicted outputs.")
    y_max: UpperValues | None = Field(default=None, description="On the predicted outputs.")
    u_min: LowerValues | None = Field(default=None, description="The file's also holds.")
    u_max: UpperValues | None = Field(default=None, description="The file's also holds.")


class Event(Section):
    """Something that happens in the first period that starts at or after `time`."""

    time: NonNegative = Field(description="Seconds from the start.")
    reference: SetPoint | None = Field(default=None, description="The reference from now on.")
    bounds: NewBounds | None = Field(
        default=None, description="The bounds from now on. `{}` restores the file's."
    )
    disturbance: Values | None = Field(
        default=None, description="The measured disturbances d from now on. The controller is told."
    )
    input_disturbance: Values | None = Field(
        default=None, description="Added to the inputs from now on. The controller is not told."
    )
    output_disturbance: Values | None = Field(
        default=None, description="Added to the outputs from now on. The controller is not told."
    )
    ramp: NonNegative = Field(
        0.0,
        description="Seconds over which references, bounds and disturbances reach their values.",
    )
    push: Values | None = Field(default=None, description="Added to the state, once.")
    dropout: Positive | None = Field(
        default=None, description="Seconds for which the sensors are silent."
    )
    channels: Names | None = Field(
        default=None, description="The measured signals that drop out. Default: all."
    )
    path: Track | None = Field(
        default=None,
        description="A new open path, as a planner would send it, written as `path.file` is. "
        "An empty list stops the vehicle.",
    )
    final_yaw: Number | None = Field(default=None, description="The heading at that path's end.")

    @model_validator(mode="after")
    def _does_something(self) -> "Event":
        given = self.model_fields_set
        if self.reference is not None and not self.reference.model_fields_set:
            raise ValueError("has an empty reference, where x, y or u is expected")
        if "channels" in given and "dropout" not in given:
            raise ValueError("has channels, but no dropout to say for how long they are silent")
        if "final_yaw" in given and "path" not in given:
            raise ValueError("has final_yaw, but no path that it ends")
        if self.ramp and not given.intersection(_RAMPED):
            raise ValueError(f"has a ramp, but no {listed(_RAMPED)} for it")
        if given <= {"time", "ramp"}:
            raise ValueError(
                f"does nothing: give it {listed([*_RAMPED, 'push', 'dropout', 'path'])}"
            )
        return self


class SimulationSection(Section):
    """The simulated plant, and what happens to it."""

    x0: Values | None = Field(
        default=None,
        description="The initial state. Default: the operating point, at the start of any path.",
    )
    duration: Positive | None = Field(
        default=None,
        description="Seconds. Default: four horizons, and at least 100 periods, after the last "
        "event, or after the time to drive the last path.",
    )
    seed: Count = Field(0, description="Seeds the noise and the model error.")
    noise: Noise = Field(Noise(), description="Process and measurement noise.")
    model: ModelSection | None = Field(
        default=None,
        description="The true plant: any keys of `model`, in place of the controller's. It may "
        "add states by their equations and, with an estimator, have other states altogether.",
    )
    model_error: ModelError = Field(ModelError(), description="Random error in the true plant.")
    input_gain: Values | None = Field(
        default=None,
        description="Multiplies each input's distance from the operating point. Default: 1.",
    )
    saturation: Saturation = Field(Saturation(), description="The actuators' real limits.")
    events: Annotated[
        tuple[Event, ...], Field(max_length=MOST_EVENTS), BeforeValidator(as_list)
    ] = Field((), description="Changes of reference, disturbances and sensor dropouts.")
    preview: Flag = Field(
        False,
        description="Shows the controller the coming references, bounds and measured disturbances.",
    )

    def problems(self, model: Channels, true_model: Channels, sensors: Axis) -> Problems:
        """The mistakes that only show beside the models' sizes and names."""
        measured = (sensors.noun, sensors.names)
        states, inputs = ("states", true_model.states), ("inputs", model.inputs)
        sized = {
            "x0": (self.x0, states),
            "noise.process": (self.noise.process, states),
            "noise.measurement": (self.noise.measurement, measured),
            "input_gain": (self.input_gain, inputs),
            "saturation.min": (self.saturation.min, inputs),
            "saturation.max": (self.saturation.max, inputs),
        }
        found = [p for key, (value, of) in sized.items() for p in _sized(key, value, *of)]
        if not any(key.startswith("saturation") for key, _ in found):
            found += self._crossed_saturation(model.inputs)
        for name, spread in (("A", self.model_error.A), ("B", self.model_error.B)):
            shape = getattr(true_model, name).shape
            if spread is not None and spread.ndim and not _fits(spread, shape):
                message = f"is {shaped(spread.shape)}, but the model's {name} is {shaped(shape)}"
                found.append((f"model_error.{name}", message))
        found += _too_late("duration", self.duration, model.dt)
        for index, event in enumerate(self.events):
            each = _event_problems(event, model, states[1], measured)
            found += [(f"events[{index}].{key}", message) for key, message in each]
        return ((f"simulation.{key}", message) for key, message in found)

    def _crossed_saturation(self, inputs: Sequence[str]) -> Problems:
        lowest, highest = (np.broadcast_to(each, len(inputs)) for each in self.saturation.limits())
        for name, low, high in zip(inputs, lowest, highest, strict=True):
            if low > high or low == np.inf or high == -np.inf:
                yield "saturation", f"leaves {name} no value: min {shown(low)}, max {shown(high)}"


def _fits(spread: Array, shape: tuple[int, int]) -> bool:
    """A flat list may stand for a matrix's only row or column."""
    return spread.shape == shape or (1 in shape and spread.shape == (max(shape),))


def _sized(key: str, value: Array | None, plural: str, names: Sequence[str]) -> Problems:
    if value is not None and value.ndim and len(value) != len(names):
        expected = counted(len(names), plural)
        yield key, f"has {counted(len(value), 'entries')}, but the model has {expected}"


def _too_late(key: str, seconds: float | None, dt: float) -> Problems:
    if seconds is not None and seconds / dt > MOST_PERIODS:
        yield key, f"is {shown(seconds)} s, but at most {MOST_PERIODS:.0e} periods can be counted"


def _event_problems(
    event: Event,
    model: Channels,
    true_states: Sequence[str],
    measured: tuple[str, Sequence[str]],
) -> Problems:
    if event.disturbance is not None and not model.disturbances:
        yield (
            "disturbance",
            "sets measured disturbances, but the model has none (model.E or F): for an "
            "unmeasured one, use input_disturbance, output_disturbance or push",
        )
    else:
        yield from _sized("disturbance", event.disturbance, "disturbances", model.disturbances)
    yield from _sized("input_disturbance", event.input_disturbance, "inputs", model.inputs)
    yield from _sized("output_disturbance", event.output_disturbance, "outputs", model.outputs)
    yield from _sized("push", event.push, "states", true_states)
    if event.reference is not None:
        yield from _sized("reference.x", event.reference.x, "states", model.states)
        yield from _sized("reference.y", event.reference.y, "outputs", model.outputs)
        yield from _sized("reference.u", event.reference.u, "inputs", model.inputs)
    channels = {"x": "states", "y": "outputs", "u": "inputs"}
    for name, values in event.bounds or ():
        noun = channels[name[0]]
        yield from _sized(f"bounds.{name}", values, noun, getattr(model, noun))
    for key in ("time", "ramp", "dropout"):
        yield from _too_late(key, getattr(event, key), model.dt)
    plural, names = measured
    for name in event.channels or ():
        if name not in names:
            known = f"the measured {plural.removeprefix('measured ')} are {listed(names, 'and')}"
            yield "channels", f"has {shown(name)}, but {known}{suggestion(name, names)}"
