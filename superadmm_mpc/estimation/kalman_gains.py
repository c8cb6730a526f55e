"""The Kalman filter's gains and its first estimates, over z = [x; w]."""

import numpy as np
from scipy.linalg import block_diag

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.linalg.priorities import Level, fit_in_order
from superadmm_mpc.linalg.riccati_equation import solve_riccati
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.specification import Estimator, Spec

_MATCHED_STEPS = 10


class KalmanGains:
    """Covariances are before a measurement, in units of the noise. None is the steady one."""

    def __init__(self, spec: Spec, noise: Estimator, plant: DisturbedPlant) -> None:
        self._model, self._noise, self._plant = spec.model, noise, plant
        self._has_named_states = spec.config.model.states is not None
        nx, nw = noise.into_state.shape
        A = np.block([[plant.A, noise.into_state], [np.zeros((nw, nx)), np.eye(nw)]])
        W = block_diag(noise.process_noise, noise.disturbance_noise)
        self._unit, self._output_unit = _deviations(W), _deviations(noise.measurement_noise)
        self._A = A * self._unit / self._unit[:, None]
        self._C = np.hstack([plant.C, noise.into_output]) * self._unit / self._output_unit[:, None]
        self._W = W / np.outer(self._unit, self._unit)
        self._V = noise.measurement_noise / np.outer(self._output_unit, self._output_unit)
        try:
            self._steady = solve_riccati(self._A.T, self._C.T, block_diag(self._W, self._V))[0]
            self.steady_gain = self.correct(None, np.ones(len(self._V), dtype=bool))[0]
        except np.linalg.LinAlgError:
            raise spec.source.error(
                "estimator",
                "estimator has no steady Kalman gain: check that measurement_noise is positive, "
                "and that the outputs reveal each state that does not decay by itself",
            ) from None
        variance = np.diag(self._C @ self._steady @ self._C.T + self._V)
        self.per_deviation: Array = 1 / (np.sqrt(variance) * self._output_unit)  # of innovations
        self._settled = 1e-6 * np.outer(*[_deviations(self._steady)] * 2)

    def correct(self, covariance: Array | None, present: Mask) -> tuple[Array, Array]:
        """The gain on the innovations that are present, and the next period's covariance."""
        P = self._steady if covariance is None else covariance
        C, V = self._C[present], self._V[present][:, present]
        gain = np.linalg.solve(C @ P @ C.T + V, C @ P).T if len(C) else C.T
        # Joseph's form stays positive after a long gap, where P − gain C P would not.
        kept = np.eye(len(P)) - gain @ C
        P = self._A @ (kept @ P @ kept.T + gain @ V @ gain.T) @ self._A.T + self._W
        return gain * self._unit[:, None] / self._output_unit[present], (P + P.T) / 2

    def has_settled(self, covariance: Array) -> bool:
        return bool((np.abs(covariance - self._steady) <= self._settled).all())

    def is_lost(self, covariance: Array) -> bool:
        """Whether so little is known that the arithmetic would no longer hold."""
        return not covariance.trace() < 1e12 * (self._steady.trace() + 1)

    def first_estimate(self, y: Array, u: Array, d: Array, present: Mask) -> Array:
        """The z that gives this measurement and is nearest to rest. All are deviations."""
        model, noise, plant = self._model, self._noise, self._plant
        nx, nw = noise.into_state.shape
        effect = np.linalg.norm(noise.into_state / plant.state_unit[:, None], axis=0)
        unit = np.concatenate([plant.state_unit, np.ones(nw)])
        sensed = np.linalg.norm(plant.C * plant.state_unit, axis=1)
        effect += np.linalg.norm(noise.into_output / np.where(sensed, sensed, 1.0)[:, None], axis=0)
        unit[nx:] /= np.where(effect > 0, effect, 1.0)

        outputs = np.hstack([plant.C, noise.into_output]) * unit
        # Where it cannot be at rest, each state's drift counts against its process noise.
        per_noise = 1 / self._unit[:nx, None]
        rest = np.hstack([np.eye(nx) - plant.A, -noise.into_state]) * unit * per_noise
        driven = (plant.B @ u + model.E @ d)[:, None] * per_noise
        levels = [
            Level(outputs[present], (y - plant.D @ u - model.F @ d)[present, None]),
            Level(rest, driven, least_norm=1e-4 * plant.state_unit * per_noise[:, 0]),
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


def _deviations(covariance: Array) -> Array:
    """The standard deviations, with a typical one in place of each zero."""
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    return np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
