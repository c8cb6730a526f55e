"""The model run forwards under the commands that were already sent.

Commands are listed newest first, one for each period, and the oldest stands for all before it.
A moment is given by its lag: command i acts from lag i + 1 to lag i, and the next command takes
effect at lag 0. So the present is at lag delay / dt. States and inputs are absolute, and the
disturbances e (measured, then estimated) are deviations.
"""

import math
from collections import deque
from itertools import islice

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.sampling import in_periods

# A, B and c for each stage: x⁺ = A_k x + B_k u + E e + c_k, in deviations from the operating point.
Schedule = tuple[Array, Array, Array]

ONE = np.ones(1)
_KEPT_SPANS = 8
_ROUNDING = 1e-9  # periods


def acting(commands: deque[Array], lag: float) -> Array:
    """The command that acts just before this lag."""
    return commands[min(int(lag), len(commands) - 1)]


class Motion:
    def __init__(self, model: DiscreteModel, plant: DisturbedPlant) -> None:
        self._model, self._plant = model, plant
        self.delay = in_periods(model.delay, model.dt)
        self.schedule: Schedule | None = None
        self._spans: dict[float, Array] = {}
        self._over_delay: tuple[Array, Array] | None = None
        # An estimated disturbance is split into a part that acts as an input does, and the rest.
        (nx, m), nd = model.B.shape, model.E.shape[1]
        estimated, per_unit = plant.E[:, nd:], 1 / plant.state_unit[:, None]
        self.as_input = np.zeros((m, 0))
        if estimated.size:
            inverse = np.linalg.pinv(model.B * plant.input_unit * per_unit)
            self.as_input = plant.input_unit[:, None] * inverse @ (estimated * per_unit)
        self.drift = estimated - model.B @ self.as_input
        # A span is [A B E] times the first of these, plus its length times the second, plus x_op.
        self._widen = np.eye(nx + m + nd, nx + m + plant.E.shape[1] + 1)
        self._widen[nx : nx + m, nx + m + nd : -1] = self.as_input
        self._widen[: nx + m, -1] = -np.concatenate([model.x_op, model.u_op])
        self._drift = np.zeros((nx, self._widen.shape[1]))
        self._drift[:, nx + m + nd : -1] = self.drift

    def follow(self, schedule: Schedule) -> None:
        """Use the first stage's dynamics in place of the model."""
        self.schedule, self._spans, self._over_delay = schedule, {}, None

    def advance(
        self, x: Array, e: Array, commands: deque[Array], start: float, end: float
    ) -> Array:
        """From the state at lag `start` to the state at the smaller lag `end`."""
        while start > end + _ROUNDING:
            periods = 1.0 if start - end > 1 - _ROUNDING else start - end
            change = math.ceil(start - _ROUNDING) - 1  # the lag at which the next command begins
            u = acting(commands, change)
            x = self._span(periods).dot(np.concatenate((x, u, e, ONE)))
            start -= periods
            # Added on, since an interpolated model's parts of a period do not make up a whole one.
            if change - start > _ROUNDING:
                B = self._span(change - start)[:, len(x) : len(x) + len(u)]
                x += B.dot(acting(commands, change - 1) - u)
        return x

    def over_period(self) -> tuple[Array, Array]:
        """What `advance` does over the last period: [A B E c], and B for the change of command."""
        nx, m = self._model.B.shape
        return self._span(1.0), self._span(1 - self.delay % 1)[:, nx : nx + m]

    def across_delay(self, x: Array, e: Array, commands: deque[Array], preview: Array) -> Array:
        """From the present state to the one at lag 0. Row j of `preview` is d in j periods."""
        if self._over_delay is None:
            self._over_delay = self._compose_delay()
        with_constant_d, with_changes = self._over_delay
        count = math.ceil(self.delay)
        pending = [*islice(commands, count), *[commands[-1]] * (count - len(commands))]
        ahead: Array = with_constant_d.dot(np.concatenate((x, *pending, e, ONE)))
        if len(preview) > 1:
            rows = preview.take(np.arange(int(self.delay) + 1), axis=0, mode="clip")
            ahead += with_changes.dot((rows - preview[0]).ravel())
        return ahead

    def _span(self, periods: float) -> Array:
        """[A B E c] over this part of a period, for absolute x and u."""
        if periods not in self._spans:
            if len(self._spans) >= _KEPT_SPANS:  # each age gives a new one
                self._spans = {1.0: self._span(1.0)} if periods != 1 else {}
            model = self._model
            if self.schedule is None:
                parts, c = model.transition(periods * model.dt), model.x_op
            else:
                A, B, c = (stages[0] for stages in self.schedule)
                A = periods * A + (1 - periods) * np.eye(len(A))
                parts, c = (A, periods * B, periods * model.E), periods * c + model.x_op
            span = np.concatenate(parts, axis=1).dot(self._widen) + periods * self._drift
            span[:, -1] += c
            self._spans[periods] = span
        return self._spans[periods]

    def _compose_delay(self) -> tuple[Array, Array]:
        """The matrices on [x; commands; e; 1] and on the preview's changes from its first row."""
        (nx, m), nd = self._model.B.shape, self._model.E.shape[1]
        whole, fraction = int(self.delay), self.delay % 1
        d = slice(nx + m, nx + m + nd)
        # A period of commands ends `fraction` after a change of d, which acts for that long.
        late = self._span(fraction)[:, d] if fraction else np.zeros((nx, nd))
        later, on_commands = np.eye(nx), []
        on_rest = np.zeros((nx, self._plant.E.shape[1] + 1))
        on_preview = np.zeros((nx, whole + 1, nd))
        for index in range(math.ceil(self.delay)):
            effect = later @ self._span(1.0 if index < whole else fraction)
            on_commands.append(effect[:, nx : nx + m])
            on_rest += effect[:, nx + m :]
            if index < whole and nd:
                on_preview[:, whole - index] += later @ late
                on_preview[:, whole - index - 1] += effect[:, d] - later @ late
            later = effect[:, :nx]
        return np.hstack([later, *on_commands, on_rest]), on_preview.reshape(nx, (whole + 1) * nd)
