"""Commands that carry a planned state, for a drive with a loop of its own, such as for speed."""

import math
from collections.abc import Mapping

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import CommandTopic
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.model.discrete import plant_states
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.specification import Spec


class CommandedStates:
    """The states that one topic carries."""

    def __init__(self, spec: Spec, topic: CommandTopic) -> None:
        model = spec.model
        self.names = topic.states(model.inputs)
        self._columns = [model.states.index(name) for name in self.names]
        self._safe = np.array([(topic.safe or {})[name] for name in self.names])
        self._lookahead = topic.lookahead

    def values(self, result: StepResult | None, dt: float) -> Array:
        if result is None or result.status == "safe":
            return self._safe
        plan = result.x_plan[:, self._columns]
        stage = min((self._lookahead or dt) / dt, len(plan) - 1)
        before, after = plan[math.floor(stage)], plan[math.ceil(stage)]
        values: Array = before + stage % 1 * (after - before)
        return values


def drive_inputs(spec: Spec, plant: Plant, command: Mapping[str, float]) -> Array:
    """What the simulated drive makes of a command that has states in place of some inputs.

    Those inputs move each state at the rate that gets it there within its topic's lookahead, by
    the model's linearisation and within the inputs' bounds.
    """
    model = spec.model
    u = np.array([command.get(name, op) for name, op in zip(model.inputs, model.u_op, strict=True)])
    free = [index for index, name in enumerate(model.inputs) if name not in command]
    if not free:
        return u
    known = plant_states(model, plant.model)
    x = plant.state[known] if known else model.x_op
    wanted = {
        model.states.index(name): (command[name], topic.lookahead or model.dt)
        for topic in spec.config.ros.command
        for name in topic.states(model.inputs)
        if not topic.optional
    }
    rows, (values, seconds) = list(wanted), np.array(list(wanted.values())).T
    drift = (model.A - np.eye(model.nx)) @ (x - model.x_op) + model.B @ (u - model.u_op)
    change = (values - x[rows]) * model.dt / seconds - drift[rows]
    u[free] += np.linalg.lstsq(model.B[np.ix_(rows, free)], change, rcond=None)[0]
    limits = spec.constraints.u
    u[free] = np.clip(u, limits.lower, limits.upper)[free]
    return u
