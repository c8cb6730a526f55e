"""The steady Kalman filter over z = [x; w], in units of the noise's standard deviations."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.linalg.riccati_equation import solve_riccati
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.wrapping import angle_channels
from superadmm_mpc.specification import Estimator


def sensed(model: DiscreteModel, measured: Indices) -> DiscreteModel:
    """The model with only the outputs that have a sensor, in the order that they are given."""
    return replace(
        model,
        C=model.C[measured],
        D=model.D[measured],
        F=model.F[measured],
        y_op=model.y_op[measured],
        outputs=tuple(model.outputs[index] for index in measured),
        output_angles=angle_channels(model)[1][measured],
    )


class SteadyFilter:
    """Raises LinAlgError where there is none. Covariances are before a measurement."""

    def __init__(self, model: DiscreteModel, noise: Estimator) -> None:
        nx, nw = noise.into_state.shape
        self._nx = nx
        A = np.block([[model.A, noise.into_state], [np.zeros((nw, nx)), np.eye(nw)]])
        C = np.hstack([model.C, noise.into_output])[noise.measured]
        W = block_diag(noise.process_noise, noise.disturbance_noise)
        self.unit, self.output_unit = deviations(W), deviations(noise.measurement_noise)
        self.A = A * self.unit / self.unit[:, None]
        self.C = C * self.unit / self.output_unit[:, None]
        self.W = W / np.outer(self.unit, self.unit)
        self.V = noise.measurement_noise / np.outer(self.output_unit, self.output_unit)
        try:
            self.covariance = self._steady_covariance(np.eye(len(A)))
        except np.linalg.LinAlgError:
            # Along C's singular vectors, C P Cᵀ is no small difference of large terms.
            self.covariance = self._steady_covariance(np.linalg.svd(self.C)[2])
        self.gain = self.correct(self.covariance, np.ones(len(C), dtype=bool))[0]
        self._variance = np.diag(self.C @ self.covariance @ self.C.T + self.V)

    def correct(self, P: Array, present: Mask) -> tuple[Array, Array]:
        """The gain on the innovations that are present, and the next period's covariance."""
        C, V = self.C[present], self.V[present][:, present]
        gain = np.linalg.solve(C @ P @ C.T + V, C @ P).T if len(C) else C.T
        # Joseph's form stays positive after a long gap, where P − gain C P would not.
        kept = np.eye(len(P)) - gain @ C
        P = self.A @ (kept @ P @ kept.T + gain @ V @ gain.T) @ self.A.T + self.W
        return gain * self.unit[:, None] / self.output_unit[present], (P + P.T) / 2

    def innovation_deviations(self) -> Array:
        return np.array(np.sqrt(self._variance) * self.output_unit)

    def rounding_error(self) -> float:
        """The relative error that rounding may leave in an estimate; inf if errors do not decay.

        It grows where the terms of C P Cᵀ + V cancel, and with the gain on each measurement.
        """
        gain = self.gain * self.output_unit / self.unit[:, None]
        radius = np.abs(np.linalg.eigvals(self.A - self.A @ gain @ self.C)).max()
        if not (radius < 1 and (self._variance > 0).all()):
            return np.inf
        terms = np.sum(np.abs(self.C) @ np.abs(self.covariance) * np.abs(self.C), axis=1)
        on_states = np.abs(self.A[: self._nx] @ gain).max()
        return float(np.finfo(float).eps * max((terms / self._variance).max(), on_states))

    def _steady_covariance(self, rotation: Array) -> Array:
        A, C, W = (
            rotation @ self.A @ rotation.T,
            self.C @ rotation.T,
            rotation @ self.W @ rotation.T,
        )
        P: Array = rotation.T @ solve_riccati(A.T, C.T, block_diag(W, self.V))[0] @ rotation
        return P


def deviations(covariance: Array) -> Array:
    """The standard deviations, with a typical one in place of each zero."""
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    return np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
