"""The Kalman filter's gains and its first estimates, over z = [x; w]."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.estimation.steady_filter import SteadyFilter, deviations
from superadmm_mpc.linalg.priorities import Level, fit_in_order
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.specification import Estimator, Spec

_MATCHED_STEPS = 10


class Rest(NamedTuple):
    """At rest, matrix z = driven [u; d]."""

    unit: Array  # of z
    matrix: Array
    driven: Array
    least_norm: Array  # as in `Level`


class KalmanGains:
    """Covariances are before a measurement, in units of the noise. None is the steady one."""

    def __init__(self, spec: Spec, noise: Estimator, plant: DisturbedPlant) -> None:
        self._model, self._noise, self._plant = spec.model, noise, plant
        self._has_named_states = spec.config.model.states is not None
        try:
            self.filter = SteadyFilter(spec.model, noise)
        except np.linalg.LinAlgError:
            raise spec.source.error(
                "estimator",
                "estimator has no steady Kalman gain that can be computed: its noises are too far "
                "apart in size, or the outputs barely reveal a state that does not decay",
            ) from None
        self._steady, self.steady_gain = self.filter.covariance, self.filter.gain
        self.per_deviation: Array = 1 / self.filter.innovation_deviations()
        self.settled = 1e-6 * np.outer(*[deviations(self._steady)] * 2)

    def correct(self, covariance: Array | None, present: Mask) -> tuple[Array, Array]:
        """The gain on the innovations that are present, and the next period's covariance."""
        return self.filter.correct(self._steady if covariance is None else covariance, present)

    def has_settled(self, covariance: Array) -> bool:
        return bool((np.abs(covariance - self._steady) <= self.settled).all())

    def is_lost(self, covariance: Array) -> bool:
        """Whether so little is known that the arithmetic would no longer hold."""
        return not covariance.trace() < 1e12 * (self._steady.trace() + 1)

    @cached_property
    def rest(self) -> Rest:
        model, noise, plant = self._model, self._noise, self._plant
        nx, nw = noise.into_state.shape
        effect = np.linalg.norm(noise.into_state / plant.state_unit[:, None], axis=0)
        sensed = np.linalg.norm(model.C[noise.measured] * plant.state_unit, axis=1)
        into_output = noise.into_output[noise.measured] / np.where(sensed, sensed, 1.0)[:, None]
        effect += np.linalg.norm(into_output, axis=0)
        # Where it cannot be at rest, each state's drift counts against its process noise.
        per_noise = 1 / self.filter.unit[:nx, None]
        return Rest(
            unit=np.concatenate([plant.state_unit, 1 / np.where(effect > 0, effect, np.ones(nw))]),
            matrix=np.hstack([np.eye(nx) - plant.A, -noise.into_state]) * per_noise,
            driven=np.hstack([plant.B, model.E]) * per_noise,
            least_norm=1e-4 * plant.state_unit * per_noise[:, 0],
        )

    def first_estimate(self, y: Array, u: Array, d: Array, present: Mask) -> Array:
        """The z that gives this measurement and is nearest to rest. All are deviations."""
        model, noise, (unit, rest, driven, least_norm) = self._model, self._noise, self.rest
        nx, nw = noise.into_state.shape
        C, D, F, into_output = (
            M[noise.measured] for M in (model.C, model.D, model.F, noise.into_output)
        )
        outputs = np.hstack([C, into_output]) * unit
        levels = [
            Level(outputs[present], (y - D @ u - F @ d)[present, None]),
            Level(rest * unit, driven @ np.concatenate([u, d])[:, None], least_norm),
            Level(np.diag(unit)[nx:], np.zeros((nw, 1))),
            Level(np.diag(unit)[:nx], np.zeros((nx, 1))),
        ]
        return unit * fit_in_order(levels)[0][:, 0]

    def same_state(self, x: Array, old: DiscreteModel) -> Array:
        """An old model's state in this one, both absolute.

        Unnamed states under another C may be another realisation, as those of a transfer function
        are. They move as little as lets the outputs, and then their course, continue.
        """
        new, unit = self._model, self._plant.state_unit
        if self._has_named_states or old.C.shape != new.C.shape or np.array_equal(old.C, new.C):
            return x
        levels, before, after = [], old.C, new.C
        for _ in range(min(len(x), _MATCHED_STEPS)):
            gap = old.y_op + before @ (x - old.x_op) - new.y_op - after @ (x - new.x_op)
            levels.append(Level(after * unit, gap[:, None]))
            before, after = before @ old.A, after @ new.A
        return x + unit * fit_in_order(levels)[0][:, 0]
