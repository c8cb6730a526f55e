"""Levenberg-Marquardt regularisation, for when halving the QP's steps gets nowhere.

The QP leaves out the curvature of the dynamics, which grows with the distance to the reference. Far
from it, a boat's every step turns it round and round, and only a sliver of that step is any good. A
price on moving the states that the dynamics are curved in stands in for what is left out.
"""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.stages import StageProblem

_SLIVER = 1 / 8  # of a step
_PATIENCE = 3  # stalled periods in a row: fewer are usual after a new reference, and pass
_LEAST = 1e-3


class Regularization:
    """Adds `strength` × `weights` to the Hessian's diagonal, for the plant's states."""

    def __init__(self, problem: StageProblem, weights: Array) -> None:
        self._hessian, self._gradient = problem.hessian, problem.vectors.gradient
        self._diagonal = np.einsum("kii->ki", problem.hessian)[:, : len(weights)]  # a view
        self._weights, self._plain = weights, self._diagonal.copy()
        self.reset()

    def reset(self) -> None:
        self.strength, self._stalls = 0.0, 0

    def add(self) -> None:
        self._plain[:] = self._diagonal
        self._diagonal += self.strength * self._weights

    def remove(self) -> None:
        self._diagonal[:] = self._plain

    def adapt(self, step: Array, length: float) -> None:
        """After this share of the QP's step was taken."""
        if length == 1:
            self.strength = self.strength / 2 if self.strength > _LEAST else 0.0
        elif length <= _SLIVER and (self.strength or self._stalls >= _PATIENCE):
            # Just so much that the QP would have stopped there by itself.
            step = step.reshape(self._gradient.shape)
            size = float(np.square(step[:, : len(self._weights)]).sum(axis=0).dot(self._weights))
            curvature = np.einsum("ki,kij,kj", step, self._hessian, step) + self.strength * size
            if size > 0:
                steepness = max(float(curvature), -float(np.vdot(step, self._gradient)))
                self.strength += (1 / length - 1) * steepness / size

    def end_period(self, ran_out: bool, length: float) -> None:
        """`ran_out` of solves or of time, with a last step of this length."""
        self._stalls = self._stalls + 1 if ran_out and length <= _SLIVER else 0
