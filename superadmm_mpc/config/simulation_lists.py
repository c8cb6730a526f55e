"""The `simulation` section with each value by name replaced by a list in the model's order."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.by_name import ByName
from superadmm_mpc.config.schema.channels import Channels
from superadmm_mpc.config.schema.fields import Section
from superadmm_mpc.config.schema.simulation_section import SimulationSection
from superadmm_mpc.config.sizes import Axis, fit_vector
from superadmm_mpc.config.source import Key, Report, join_key

# For each key without its list positions: the channels, and the value of one that is left out.
_Lists = Mapping[str, tuple[Axis, float | Array]]


class _Model(Channels, Protocol):
    @property
    def x_op(self) -> Array: ...

    @property
    def u_op(self) -> Array: ...

    @property
    def y_op(self) -> Array: ...

    @property
    def d_op(self) -> Array: ...


def with_lists(
    section: SimulationSection, model: _Model, true: _Model, measured: Axis, report: Report
) -> SimulationSection:
    states, inputs, outputs, disturbances = (
        Axis.of(getattr(model, noun), noun)
        for noun in ("states", "inputs", "outputs", "disturbances")
    )
    true_states = Axis.of(true.states, "states")
    lists: _Lists = {
        "x0": (true_states, true.x_op),
        "noise.process": (true_states, 0.0),
        "noise.measurement": (measured, 0.0),
        "input_gain": (inputs, 1.0),
        "saturation.min": (inputs, -math.inf),
        "saturation.max": (inputs, math.inf),
        "events.reference.x": (states, model.x_op),
        "events.reference.y": (outputs, model.y_op),
        "events.reference.u": (inputs, model.u_op),
        "events.disturbance": (disturbances, model.d_op),
        "events.input_disturbance": (inputs, 0.0),
        "events.output_disturbance": (outputs, 0.0),
        "events.push": (true_states, 0.0),
        **{
            f"events.bounds.{kind}_{end}": (axis, math.nan)  # which stands for the file's bound
            for kind, axis in (("x", states), ("y", outputs), ("u", inputs))
            for end in ("min", "max")
        },
    }
    listed: SimulationSection = _listed(section, (), lists, report)
    return listed


def _listed(value: Any, at: Key, lists: _Lists, report: Report) -> Any:
    """The value itself where nothing in it is by name."""
    if isinstance(value, ByName):
        axis, left_out = lists[".".join(part for part in at if isinstance(part, str))]
        return fit_vector(report, join_key(("simulation", *at)), value, axis, left_out)
    if isinstance(value, tuple):
        items = [_listed(item, (*at, index), lists, report) for index, item in enumerate(value)]
        return value if all(a is b for a, b in zip(items, value, strict=True)) else tuple(items)
    if isinstance(value, Section) and at != ("model",):  # a model orders its own values
        changed = {
            name: new
            for name, old in vars(value).items()
            if old is not None and (new := _listed(old, (*at, name), lists, report)) is not old
        }
        return value.model_copy(update=changed) if changed else value
    return value
