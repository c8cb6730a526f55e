"""The running Kalman filter: its start, missing channels and outliers."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.estimation.kalman_gains import KalmanGains
from superadmm_mpc.estimation.motion import ONE, Motion, acting
from superadmm_mpc.estimation.steady_filter import sensed
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.signals import is_sane
from superadmm_mpc.model.wrapping import TURN
from superadmm_mpc.specification import Estimator, Spec

SURPRISE = 100.0  # standard deviations, beyond which a measurement may be an outlier
DOUBTED_STEPS = 10
_ASTRAY = 1e3  # a prediction this many times larger than the measurements is given up


class Doubt(NamedTuple):
    """Where the filter would be had it skipped a surprising measurement and all since.

    A true jump and an outlier look alike until the next measurements come. So the filter follows
    at once, and returns here if they agree with this estimate instead.
    """

    estimate: Array
    surprise: float
    steps_left: int
    at_start: bool  # nothing was known before, and `estimate` began at the operating point


class FilterState(NamedTuple):
    """All that the filter remembers."""

    estimate: Array | None
    covariance: Array | None  # None while it is the steady one
    unseen: Mask | None  # the sensors that have given no value yet, if there are any
    y: Array  # the last measurement,
    d: Array  # its disturbances,
    lag: float  # and its lag
    doubt: Doubt | None


class StateEstimator:
    """`estimate` is [x; w] at the last measurement, x absolute; None before the first."""

    def __init__(self, spec: Spec, noise: Estimator, plant: DisturbedPlant, motion: Motion) -> None:
        self._whole_model = spec.model
        self.sensed = model = sensed(spec.model, noise.measured)
        self.gains, self._motion = KalmanGains(spec, noise, plant), motion
        self._nx = len(model.states)
        self._origin = np.concatenate([model.x_op, np.zeros(noise.into_state.shape[1])])
        self._acts_on_state = noise.into_state.any(axis=0).tolist()  # for each w
        self._angles = np.flatnonzero(model.output_angles).tolist()
        offset = model.y_op - model.C @ model.x_op - model.D @ model.u_op
        into_output = noise.into_output[noise.measured]
        # The measured outputs from the absolute [z; u; d; 1].
        self.outputs = np.hstack([model.C, into_output, model.D, model.F, offset[:, None]])
        self._usual_step = self._compose_usual_step(noise)
        # Below this surprise no measurement is doubted, and no innovation needs wrapping.
        self._usual = min([SURPRISE, *(math.pi * self.gains.per_deviation[self._angles])])
        self.reset()

    def reset(self) -> None:
        self.estimate: Array | None = None
        self._covariance: Array | None = None
        self._unseen: Mask | None = np.ones(len(self.sensed.outputs), dtype=bool)
        self._doubt: Doubt | None = None
        self._lag = 0.0
        self._y = self.sensed.y_op  # the last measurement
        self._d = np.zeros(len(self.sensed.disturbances))

    def save(self) -> FilterState:
        return FilterState(
            self.estimate, self._covariance, self._unseen, self._y, self._d, self._lag, self._doubt
        )

    def restore(self, state: FilterState) -> None:
        self.estimate, self._covariance, self._unseen = state[:3]
        self._y, self._d, self._lag, self._doubt = state[3:]

    def carry_over(self, old: object) -> None:
        """Continue from another filter's estimate, if it has the same states."""
        if not isinstance(old, StateEstimator):
            return
        if old.estimate is None or old.sensed.states != self.sensed.states:
            return
        self.estimate = self._origin.copy()
        self.estimate[: self._nx] = self.gains.same_state(
            old.estimate[: self._nx], old._whole_model
        )
        if self._acts_on_state == old._acts_on_state:
            self.estimate[self._nx :] = old.estimate[self._nx :]
        self._lag = self._motion.delay + old._lag - old._motion.delay
        if old.sensed.outputs == self.sensed.outputs:
            self._unseen = old._unseen
        if old._d.shape == self._d.shape:
            self._d = old._d + old.sensed.d_op - self.sensed.d_op

    def coast(self, commands: deque[Array]) -> None:
        """Let a period pass without a measurement."""
        self.update(np.full(len(self.outputs), np.nan), commands, self._d, self._lag)

    def update(self, y: Array, commands: deque[Array], d: Array, lag: float) -> float:
        """Move on by one command, and take in y, measured at `lag`. NaN marks a missing channel.

        Returns the lag of the estimate, which never goes back in time.
        """
        if lag == self._lag == self._motion.delay and self._take_usual_step(y, commands, d):
            return lag
        lag = min(lag, self._lag + 1) if self.estimate is not None else lag
        u = acting(commands, lag)
        if self.estimate is not None:
            self.estimate = self._predict(self.estimate, commands, lag)
            if self._doubt is not None:
                self._settle_doubt(self._doubt, self.estimate, y, commands, d, lag)
        self._lag, self._d = lag, d

        if self._unseen is not None and (self._unseen & ~np.isnan(y)).any():
            self._start(y, u, d, self._unseen & np.isnan(y))
        elif self.estimate is not None:
            innovation = self._innovation(self.estimate, y, u, d)
            surprise = self._surprise(innovation)
            if surprise > _ASTRAY * SURPRISE and surprise > _ASTRAY * self._recent_size(y):
                self.reset()  # an absurd u_prev or d led it there, and it would return only slowly
                return self.update(y, commands, d, lag)
            self._correct(self.estimate, innovation, surprise)
        self._y = y
        return lag

    def _take_usual_step(self, y: Array, commands: deque[Array], d: Array) -> bool:
        """The steady filter as one product. False, with nothing changed, where that will not do."""
        z, lag = self.estimate, self._lag
        if z is None or self._doubt or self._motion.schedule:
            return False
        if self._covariance is not None or self._unseen is not None:
            return False
        inputs = (z, acting(commands, lag + 1), acting(commands, lag), self._d, d, y, ONE)
        values = self._usual_step.dot(np.concatenate(inputs))
        if not math.hypot(*values[len(z) :].tolist()) < self._usual:  # so too for a missing channel
            return False
        self.estimate, self._d, self._y = values[: len(z)], d, y
        return True

    def _compose_usual_step(self, noise: Estimator) -> Array:
        """From the inputs of `_take_usual_step` to the estimate and the scaled innovation."""
        (nx, nw), (ny, m), nd = noise.into_state.shape, self.sensed.D.shape, self.sensed.E.shape[1]
        ends = np.cumsum([nx, nw, m, m, nd, nd, ny, 1])
        x, w, earlier, u, d_before, d, y, one = np.split(np.eye(ends[-1]), ends[:-1])
        span, on_change = self._motion.over_period()
        x = span @ np.vstack([x, earlier, d_before, w, one]) + on_change @ (u - earlier)
        innovation = y - self.outputs @ np.vstack([x, w, u, d, one])
        estimate = np.vstack([x, w]) + self.gains.steady_gain @ innovation
        return np.vstack([estimate, self.gains.per_deviation[:, None] * innovation])

    def _predict(self, z: Array, commands: deque[Array], lag: float) -> Array:
        nx = self._nx
        e = np.concatenate((self._d, z[nx:])) if len(self._d) else z[nx:]
        x = self._motion.advance(z[:nx], e, commands, self._lag + 1, lag)
        return np.concatenate((x, z[nx:]))

    def _innovation(self, z: Array, y: Array, u: Array, d: Array) -> Array:
        innovation: Array = y - self.outputs.dot(np.concatenate((z, u, d, ONE)))
        for index in self._angles:
            innovation[index] = math.remainder(innovation[index], TURN)
        return innovation

    def _surprise(self, innovation: Array) -> float:
        """Its size in standard deviations, over the channels that are present."""
        scaled = (innovation * self.gains.per_deviation).tolist()
        return math.hypot(*(value for value in scaled if not math.isnan(value)))

    def _recent_size(self, y: Array) -> float:
        return self._surprise(y - self.sensed.y_op) + self._surprise(self._y - self.sensed.y_op)

    def _correct(self, z: Array, innovation: Array, surprise: float) -> None:
        gains, present = self.gains, ~np.isnan(innovation)
        if (
            self._covariance is None
            and surprise < SURPRISE
            and np.count_nonzero(present) == len(present)
        ):
            self.estimate = z + gains.steady_gain.dot(innovation)
            return

        doubt = self._doubt
        if surprise > (SURPRISE if doubt is None else SURPRISE * doubt.surprise):
            self._doubt = Doubt(z, surprise, DOUBTED_STEPS, at_start=False)
        gain, covariance = gains.correct(self._covariance, present)
        self.estimate = z + gain @ innovation[present]
        self._covariance = None if gains.has_settled(covariance) else covariance
        if gains.is_lost(covariance) or not is_sane(self.estimate):
            self.reset()

    def _settle_doubt(
        self, doubt: Doubt, z: Array, y: Array, commands: deque[Array], d: Array, lag: float
    ) -> None:
        other, u = self._predict(doubt.estimate, commands, lag), acting(commands, lag)
        followed, skipped = (self._surprise(self._innovation(v, y, u, d)) for v in (z, other))
        if skipped < min(followed, doubt.surprise / 10) and not np.isnan(y).any():
            self._doubt, self.estimate = None, other
            if doubt.at_start:
                self.reset()
        elif doubt.steps_left > 1 and is_sane(other):
            self._doubt = doubt._replace(estimate=other, steps_left=doubt.steps_left - 1)
        else:
            self._doubt = None

    def _start(self, y: Array, u: Array, d: Array, unseen: Mask) -> None:
        """Begin from the measurement itself, whenever it has a channel never seen before."""
        model, known = self.sensed, self._origin if self.estimate is None else self.estimate
        # A channel that was seen before, but is missing now, keeps its predicted value.
        innovation = np.nan_to_num(self._innovation(known, y, u, d))
        y = self.outputs.dot(np.concatenate((known, u, d, ONE))) + innovation
        first = self.gains.first_estimate(y - model.y_op, u - model.u_op, d, ~unseen)
        self.estimate = self._origin + first
        self._unseen, self._covariance = unseen if unseen.any() else None, None
        surprise = self._surprise(innovation)
        if surprise > SURPRISE:
            self._doubt = Doubt(known, surprise, DOUBTED_STEPS, at_start=True)
