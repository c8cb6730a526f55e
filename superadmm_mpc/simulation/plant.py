"""The simulated plant. The plant node and the offline loop both run this class."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.discrete import plant_states
from superadmm_mpc.model.sampling import periods
from superadmm_mpc.simulation.integration import Motion, Nonlinear
from superadmm_mpc.simulation.planned_paths import on_first_path
from superadmm_mpc.simulation.schedule import Schedule
from superadmm_mpc.simulation.truth import true_model
from superadmm_mpc.specification import Spec

ROUNDING = 1e-9  # periods: two moments this close are the same
RUNAWAY = 1e30  # a state beyond this has diverged, in any units, and its square is still finite


class Plant:
    """One period is `measure()`, `command(u)`, `advance()`.

    Noise and events belong to periods, so a run does not depend on how `advance` divides time, nor
    on how often it is measured.
    """

    def __init__(
        self, spec: Spec, seed: int | None = None, nonlinear: Nonlinear | None = None
    ) -> None:
        section = spec.config.simulation
        self.seed = section.seed if seed is None else seed
        # Separate streams: turning one kind of noise on leaves the others' draws as they were.
        streams = [np.random.default_rng([self.seed, stream]) for stream in range(3)]
        self._process_random, self._sensor_random, model_random = streams
        self.model = model = true_model(spec, model_random)
        self.schedule = Schedule(spec)
        self._motion = Motion(model, nonlinear or Nonlinear())
        self._sensors = sensors = None if spec.estimator is None else spec.estimator.measured
        self._known = known = plant_states(spec.model, model) or []  # those of the controller
        self._angles = (
            model.state_angles[known] if sensors is None else model.output_angles[sensors]
        )
        self._process_noise = _or(section.noise.process, 0.0)
        self._sensor_noise = _or(section.noise.measurement, 0.0)
        self._has_models_delay = abs(model.delay - spec.model.delay) < ROUNDING * model.dt
        self._gain = _or(section.input_gain, 1.0)
        self._lowest, self._highest = section.saturation.limits()

        self._period, self._seconds = 0, 0.0  # the time is period · dt + seconds
        self._pending: deque[tuple[int, float, Array]] = deque()
        # The last command once saturated, and the one that has come through the delay.
        self.accepted = self.applied = self._saturate(spec.safety.initial_input)
        x0 = on_first_path(spec, model.x_op) if section.x0 is None else section.x0
        self._begin_period(np.array(np.broadcast_to(x0, model.x_op.shape), dtype=np.float64))

    @property
    def time(self) -> float:
        return self._period * self.model.dt + self._seconds

    @property
    def output(self) -> Array:
        """The true output, free of sensor noise."""
        return self._output_with(self._moves[-1][1])

    @property
    def diverged(self) -> bool:
        return not np.abs(self.state).max() < RUNAWAY

    def measure(self) -> Array:
        """What the controller is fed: the state, or with an estimator the measured outputs.

        An input that begins to act at this very moment is not yet seen, as the estimator assumes.
        With a delay other than the model's it is: stored files' results depend on that.
        """
        if self._sensors is None:
            exact = self.state[self._known]
        else:
            before = self._seconds - ROUNDING * self.model.dt
            acted = [self._first_seen, *(u for start, u in self._moves if start < before)]
            exact = self._output_with(acted[-1])[self._sensors]
        measured = exact + self._sensor_error
        if self._angles.any():
            measured[self._angles] = wrap(measured[self._angles])
        measured[self._now.dropped] = np.nan
        return measured

    def command(self, u: ArrayLike) -> None:
        """Send an input now. It reaches the plant after the true model's delay."""
        u = np.array(u, dtype=np.float64).ravel()
        if u.shape != self.applied.shape:
            raise ValueError(f"the command has {len(u)} values, expected {len(self.applied)}")
        if not np.isfinite(u).all():
            raise ValueError(f"the command {u} is not finite")
        whole, seconds = periods(self._seconds + self.model.delay, self.model.dt)
        self.accepted = self._saturate(u)
        self._pending.append((self._period + whole, seconds, self.accepted))
        self._take_due_commands()

    def advance(self, seconds: float | None = None) -> None:
        """Let time pass: one period by default. A plant that has diverged stays where it is."""
        dt = self.model.dt
        if seconds is not None and not 0 <= seconds < np.inf:
            raise ValueError(f"cannot advance by {seconds} s")
        whole, rest = periods(self._seconds + (dt if seconds is None else seconds), dt)
        for _ in range(whole):
            self._move_to(dt)
            noise = self._process_noise * self._process_random.standard_normal(len(self.state))
            self._period, self._seconds = self._period + 1, 0.0
            self._begin_period(self.state + noise)
        if rest > self._seconds:
            self._move_to(rest)

    def _begin_period(self, state: Array) -> None:
        self._now = self.schedule.conditions(self._period)
        self._start = self.state = state + self._now.push
        draw = self._sensor_random.standard_normal(len(self._angles))
        self._sensor_error = self._sensor_noise * draw
        carried = self._felt(self.applied)
        self._moves = [(0.0, carried)]
        self._take_due_commands()
        self._first_seen = carried if self._has_models_delay else self._moves[0][1]

    def _move_to(self, seconds: float) -> None:
        self._seconds = seconds
        self._take_due_commands()
        if not self.diverged:
            disturbance = self._now.disturbance
            self.state = self._motion.state_after(self._start, self._moves, disturbance, seconds)

    def _take_due_commands(self) -> None:
        slack = ROUNDING * self.model.dt
        while self._pending and self._pending[0][:2] <= (self._period, self._seconds + slack):
            _, start, self.applied = self._pending.popleft()
            if start <= self._moves[-1][0] + slack:
                start = self._moves.pop()[0]
            self._moves.append((start, self._felt(self.applied)))

    def _output_with(self, u: Array) -> Array:
        y = self._motion.output(self.state, u, self._now.disturbance)
        return y + self._now.output_disturbance

    def _saturate(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self._lowest), self._highest)

    def _felt(self, applied: Array) -> Array:
        """The input that the dynamics see."""
        error = (self._gain - 1) * (applied - self.model.u_op)
        return applied + error + self._now.input_disturbance


def _or(values: Array | None, default: float) -> Array:
    return np.array(default) if values is None else values


def wrap(angles: Array) -> Array:
    """The same angles within ±π. Those already there keep every bit."""
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))
