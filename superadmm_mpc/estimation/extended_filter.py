"""The extended Kalman filter over z = [x; w], where w are offsets of the inputs or the outputs."""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.estimation.kalman_filter import DOUBTED_STEPS, SURPRISE
from superadmm_mpc.estimation.motion import acting
from superadmm_mpc.estimation.moving_point import in_motion
from superadmm_mpc.estimation.nonlinear_motion import NonlinearMotion
from superadmm_mpc.estimation.steady_filter import SteadyFilter, deviations
from superadmm_mpc.linalg.priorities import Level, fit_in_order
from superadmm_mpc.model.compiled import Compiled
from superadmm_mpc.model.equations import Equations, Functions
from superadmm_mpc.model.signals import is_sane
from superadmm_mpc.model.wrapping import TURN, angle_channels
from superadmm_mpc.specification import Estimator, Spec

_FITS = 30  # Gauss-Newton steps towards the first estimate


class _Belief(NamedTuple):
    mean: Array
    covariance: Array


class _Doubt(NamedTuple):
    """What the filter would believe had it skipped a surprising measurement and all since."""

    belief: _Belief
    surprise: float
    steps_left: int


class ExtendedFilter:
    """As `StateEstimator`: `estimate` is [x; w] at the last measurement; None before the first."""

    def __init__(
        self, spec: Spec, noise: Estimator, equations: Equations, motion: NonlinearMotion
    ) -> None:
        self._model, self._noise, self._motion = spec.model, noise, motion
        self._equations, self._unit = equations, spec.plant.state_unit
        self._process_noise = block_diag(noise.process_noise, noise.disturbance_noise)
        self._first_covariance = _steady_covariance(spec, noise)
        self._angles = np.flatnonzero(angle_channels(spec.model)[1][noise.measured]).tolist()
        offsets = tuple(noise.offsets.argmax(axis=0).tolist())
        functions = _functions(equations.functions, offsets, tuple(noise.measured.tolist()))
        self._step, self._output = (
            Compiled(function, inputs=[None, None, None, motion.parameters])
            for function in functions
        )
        self.reset()

    @property
    def estimate(self) -> Array | None:
        return None if self._belief is None else self._belief.mean

    def reset(self) -> None:
        self._belief: _Belief | None = None
        self._doubt: _Doubt | None = None
        self._unseen: Mask = np.ones(len(self._noise.measured), dtype=bool)
        self._lag, self._d = 0.0, self._model.d_op

    def carry_over(self, old: object) -> None:
        """Continue from another filter's estimate, if it has the same states."""
        if not isinstance(old, ExtendedFilter) or old._belief is None:
            return
        if old._model.states != self._model.states:
            return
        self._belief = old._belief
        if not np.array_equal(old._noise.offsets, self._noise.offsets):
            mean = np.zeros(len(self._process_noise))
            mean[: self._model.nx] = old._belief.mean[: self._model.nx]
            self._belief = _Belief(mean, self._first_covariance)
        self._lag = self._motion.delay + old._lag - old._motion.delay
        if np.array_equal(old._noise.measured, self._noise.measured):
            self._unseen = old._unseen
        if old._d.shape == self._d.shape:
            self._d = old._d

    def coast(self, commands: deque[Array]) -> None:
        """Let a period pass without a measurement."""
        nothing = np.full(len(self._unseen), np.nan)
        self.update(nothing, commands, self._d - self._model.d_op, self._lag)

    @np.errstate(all="ignore")  # an estimate that is not finite starts the filter again
    def update(self, y: Array, commands: deque[Array], d: Array, lag: float) -> float:
        """Move on by one command, and take in y, measured at `lag`. NaN marks a missing channel.

        Returns the lag of the estimate, which never goes back in time.
        """
        belief, doubt, present = self._belief, self._doubt, ~np.isnan(y)
        if belief is not None:
            lag = min(lag, self._lag + 1)
            belief = self._predicted(belief, commands, lag)
            if doubt is not None:
                doubt = doubt._replace(belief=self._predicted(doubt.belief, commands, lag))
        self._lag, self._d, self._doubt = lag, d + self._model.d_op, None
        u = acting(commands, lag)
        if belief is not None and not np.count_nonzero(self._unseen & present):
            belief = self._corrected(belief, doubt, y, u, present)
            if not (is_sane(belief.mean) and is_sane(belief.covariance)):
                belief, self._unseen = None, np.ones_like(present)
        if np.count_nonzero(self._unseen & present):
            belief = self._first_belief(belief, y, u, present)
            self._unseen = self._unseen & ~present if belief is not None else np.ones_like(present)
        self._belief = belief
        return lag

    def _predicted(self, belief: _Belief, commands: deque[Array], lag: float) -> _Belief:
        mean, covariance = belief
        for u, periods in self._motion.pieces(commands, self._lag + 1, lag):
            self._step.inputs[4][0] = periods
            mean, A = _linearised(self._step, mean, u, self._d)
            covariance = A.dot(covariance).dot(A.T)
        return _Belief(mean, covariance + (self._lag + 1 - lag) * self._process_noise)

    def _corrected(
        self, belief: _Belief, doubt: _Doubt | None, y: Array, u: Array, present: Mask
    ) -> _Belief:
        """A true jump and an outlier look alike at first, so follow, and keep a way back."""
        corrected, surprise = self._correction(belief, y, u, present)
        if doubt is not None:
            other, its_surprise = self._correction(doubt.belief, y, u, present)
            explains_better = its_surprise < doubt.surprise / 10 and not surprise <= its_surprise
            if explains_better and present.all():
                return other
            if doubt.steps_left > 1:
                self._doubt = doubt._replace(steps_left=doubt.steps_left - 1)
        elif surprise > SURPRISE:
            self._doubt = _Doubt(belief, surprise, DOUBTED_STEPS)
        return corrected

    def _correction(
        self, belief: _Belief, y: Array, u: Array, present: Mask
    ) -> tuple[_Belief, float]:
        """The belief after this measurement, and its surprise in standard deviations."""
        (mean, P), V = belief, self._noise.measurement_noise
        innovation, C = self._innovation(mean, y, u)
        if np.count_nonzero(present) < len(present):
            innovation, C, V = innovation[present], C[present], V[present][:, present]
        CP = C.dot(P)
        S = CP.dot(C.T) + V
        try:
            gain = np.linalg.solve(S, CP).T
        except np.linalg.LinAlgError:
            return _Belief(np.full_like(mean, np.nan), P), math.nan
        kept = np.eye(len(P)) - gain.dot(C)  # Joseph's form stays positive after a long gap
        P = kept.dot(P).dot(kept.T) + gain.dot(V).dot(gain.T)
        surprise = math.hypot(*(innovation / np.sqrt(S.diagonal())).tolist())
        return _Belief(mean + gain.dot(innovation), (P + P.T) / 2), surprise

    def _innovation(self, z: Array, y: Array, u: Array) -> tuple[Array, Array]:
        """The measurement less its prediction, and the prediction's slopes."""
        expected, C = _linearised(self._output, z, u, self._d)
        innovation = y - expected
        for index in self._angles:
            innovation[index] -= TURN * np.rint(innovation[index] / TURN)
        return innovation, C

    def _first_belief(
        self, known: _Belief | None, y: Array, u: Array, present: Mask
    ) -> _Belief | None:
        """The state that explains the measurement, and beyond that is as near to rest as can be."""
        nx = self._model.nx
        z = np.zeros(len(self._process_noise))
        z[:nx] = self._model.x_op if known is None else known.mean[:nx]
        if known is None:  # an angle is taken in the turn in which it is first measured
            reads = angle_channels(self._model)[2][self._noise.measured] & present[:, None]
            for output, state in zip(*reads.nonzero(), strict=True):
                z[state] += TURN * np.rint((y[output] - z[state]) / TURN)
        good: Array | None = None
        for _ in range(_FITS):
            change = self._fit(z, y, u, present)
            if change is None:  # beyond the equations' domain
                if good is None:
                    return None
                z = (z + good) / 2
                continue
            good, z = z, z + np.pad(change, (0, len(z) - nx))
            if np.abs(change / self._unit).max() < 1e-9:
                break
        if good is None:
            return None
        corrected, _ = self._correction(_Belief(good, self._first_covariance), y, u, present)
        return _Belief(good, corrected.covariance)

    def _fit(self, z: Array, y: Array, u: Array, present: Mask) -> Array | None:
        nx, unit = self._model.nx, self._unit
        innovation, C = self._innovation(z, y, u)
        self._step.inputs[4][0] = 1.0
        after, A = _linearised(self._step, z, u, self._d)
        if not all(map(is_sane, (innovation[present], C[present], after, A))):
            return None
        per_noise = 1 / deviations(self._noise.process_noise)[:, None]
        drift, slopes = (after - z)[:nx, None], A[:nx, :nx] - np.eye(nx)
        levels = [
            Level(C[present, :nx] * unit, innovation[present, None]),
            Level(slopes * unit * per_noise, -drift * per_noise, 1e-4 * unit * per_noise[:, 0]),
        ]
        return np.asarray(unit * fit_in_order(levels)[0][:, 0])


def _linearised(function: Compiled, z: Array, u: Array, d: Array) -> tuple[Array, Array]:
    """A new array with the function's value, and its own with the slopes by z."""
    function.inputs[0][:], function.inputs[1][:], function.inputs[2][:] = z, u, d
    function.run()
    value, slopes = function.outputs
    return value.copy(), slopes.reshape(len(value), len(z))


def _steady_covariance(spec: Spec, noise: Estimator) -> Array:
    for model in (spec.model, in_motion(spec.model)):
        try:
            steady = SteadyFilter(model, noise)
        except np.linalg.LinAlgError:
            continue
        return np.asarray(steady.covariance * np.outer(steady.unit, steady.unit))
    raise spec.source.error(
        "estimator",
        "estimator has no steady Kalman gain to start from: its noises are too far apart in size, "
        "or the outputs barely reveal a state that does not decay",
    )


@lru_cache(maxsize=8)
def _functions(
    functions: Functions, offsets: tuple[int, ...], measured: tuple[int, ...]
) -> tuple[ca.Function, ca.Function]:
    """z after some periods, and the measured outputs, each with its slopes by z, row by row.

    `offsets` says where in [u; y] each entry of w adds.
    """
    (x, u, d, p), periods = functions.dynamics.sx_in(), ca.SX.sym("periods")
    w, m = ca.SX.sym("w", len(offsets)), u.numel()
    added = ca.SX(m + functions.output.numel_out(0), 1)
    for index, place in enumerate(offsets):
        added[place] = w[index]
    z, point = ca.vertcat(x, w), (x, u + added[:m], d, p)
    after = ca.vertcat(functions.partial_step(*point, periods * functions.dt), w)
    y = (functions.output(*point) + added[m:])[list(measured)]
    return (
        ca.Function("step", [z, u, d, p, periods], [after, ca.jacobian(after, z).T], {"cse": True}),
        ca.Function("output", [z, u, d, p], [y, ca.jacobian(y, z).T]),
    )
