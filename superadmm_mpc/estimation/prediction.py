"""From what a step is given to the state at which its command will take effect."""

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.estimation.kalman_filter import StateEstimator
from superadmm_mpc.estimation.motion import Motion
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.sampling import in_periods
from superadmm_mpc.model.signals import as_state, as_vector, is_sane
from superadmm_mpc.specification import Spec

if TYPE_CHECKING:
    from superadmm_mpc.estimation.extended_filter import ExtendedFilter
    from superadmm_mpc.estimation.nonlinear_motion import NonlinearMotion

# The oldest usable measurement, in periods, is `safety.state_timeout` held within these.
_AGE_LIMITS = 100, 10_000
_PLAUSIBLE_RANGES = 100  # how far outside its bounds an actuator may be believed to have gone


class StatePredictor:
    """Holds the commands that were sent, newest first, and the estimator."""

    def __init__(self, spec: Spec, plant: DisturbedPlant) -> None:
        self._spec, self._model = spec, spec.model
        self.motion, self.estimator = _motion_and_filter(spec, plant)
        self._no_preview = np.zeros((1, len(spec.model.disturbances)))
        timeout = spec.safety.state_timeout / spec.model.dt
        periods = min(max(timeout, _AGE_LIMITS[0]), _AGE_LIMITS[1])
        self.oldest = periods * spec.model.dt
        self.commands: deque[Array] = deque(maxlen=math.ceil(self.motion.delay + periods) + 2)
        bounds = spec.constraints.u
        width = bounds.upper - bounds.lower
        excess = _PLAUSIBLE_RANGES * np.where(width > 0, width, np.inf)
        self.plausible = np.array([bounds.lower - excess, bounds.upper + excess])
        self._plausible = self.plausible.T.tolist()
        self.reset()

    def reset(self) -> None:
        self.commands.clear()
        self.commands.append(self._spec.safety.initial_input)
        if self.estimator:
            self.estimator.reset()

    def carry_over(self, old: "StatePredictor") -> None:
        if len(old._model.inputs) != len(self._model.inputs):
            return
        sent, ratio = list(old.commands), self._model.dt / old._model.dt
        count = min(math.ceil(len(sent) / ratio), self.commands.maxlen or 1)
        if ratio != 1:  # each of our periods takes the old command that was sent in its middle
            middles = (min(int((i + 0.5) * ratio), len(sent) - 1) for i in range(1, count))
            sent = [sent[0], *(sent[index] for index in middles)]
        self.commands.clear()
        self.commands.extend(sent[:count])
        if self.estimator and old.estimator:
            self.estimator.carry_over(old.estimator)

    def predict(
        self,
        x: ArrayLike | None,
        u_prev: Array | None,
        d: Array | None,
        age: float,
        wrap_angles: Callable[[Array], Array] | None,
    ) -> tuple[Array, Array, Array] | None:
        """The state, the present disturbances and the preview of d; None if they are unusable.

        Raises ValueError, before changing anything, for an x of the wrong shape.
        """
        model, motion, estimator = self._model, self.motion, self.estimator
        measured, usable = self.read_measurement(x)
        preview = self._no_preview
        if d is not None:
            preview = d - model.d_op
            usable = usable and is_sane(preview)
        usable = usable and -math.inf < age <= self.oldest
        if u_prev is not None:
            usable = self._correct_command(u_prev) and usable
        if not usable:
            if estimator:
                estimator.coast(self.commands)
            return None

        # A negative age is only a difference between two clocks.
        lag = in_periods(model.delay + age, model.dt) if age > 0 else motion.delay
        state, e = measured, preview[0]
        if estimator:
            lag = estimator.update(measured, self.commands, e, lag)
            if estimator.estimate is None:
                return None
            nx = len(model.states)
            state, e = estimator.estimate[:nx], np.concatenate((e, estimator.estimate[nx:]))
        # An affine term comes from linearising around the angle in the turn that the caller has.
        if wrap_angles is not None and (motion.schedule is None or not motion.schedule[2].any()):
            state = wrap_angles(state)
        if lag:
            state = motion.advance(state, e, self.commands, lag, motion.delay)
            if motion.delay:
                state = motion.across_delay(state, e, self.commands, preview)
            if not is_sane(state):
                return None
        return state, e, preview

    def _correct_command(self, applied: Array) -> bool:
        """Replace the last command by what was applied, if plausible. False if it is not finite."""
        if not is_sane(applied):
            return False
        for value, (lowest, highest) in zip(applied.tolist(), self._plausible, strict=True):
            if not lowest <= value <= highest:
                return True
        self.commands[0] = applied
        return True

    def read_measurement(self, x: ArrayLike | None) -> tuple[Array, bool]:
        """As a vector, and whether it is usable. Raises ValueError for the wrong shape."""
        if not self.estimator:
            state = as_state(x, self._model)
            return state, is_sane(state)
        if x is None:
            return np.full(len(self._spec.measured), np.nan), True
        y = as_vector(x, "x (the outputs, with an estimator)", self._spec.measured)
        if is_sane(y):
            return y, True
        present = y[~np.isnan(y)]
        return y, len(present) > 0 and is_sane(present)


def _motion_and_filter(
    spec: Spec, plant: DisturbedPlant
) -> tuple["Motion | NonlinearMotion", "StateEstimator | ExtendedFilter | None"]:
    noise, equations = spec.estimator, spec.equations
    if equations is None or not spec.relinearizes:
        motion = Motion(spec.model, plant)
        return motion, StateEstimator(spec, noise, plant, motion) if noise else None
    # Imported on use: only files that have equations load CasADi.
    from superadmm_mpc.estimation.extended_filter import ExtendedFilter
    from superadmm_mpc.estimation.nonlinear_motion import NonlinearMotion

    nonlinear = NonlinearMotion(spec, equations)
    return nonlinear, ExtendedFilter(spec, noise, equations, nonlinear) if noise else None
