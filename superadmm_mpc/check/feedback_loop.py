"""The model under the controller's linear law, cut open at the plant's inputs."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import matrix_balance, schur, solve_triangular

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.linear_law import System
from superadmm_mpc.model.sampling import periods
from superadmm_mpc.specification import Spec

Complex = NDArray[np.complex128]


def closed_loop_system(spec: Spec, law: System, late: float = 0.0) -> System:
    """From a signal added to the commands to the commands, with `late` periods of extra delay.

    That is −T, where T = L (I + L)⁻¹ and L is the loop's gain at the inputs.
    """
    plant = _delayed_plant(spec, spec.model.delay + late * spec.model.dt)
    command = np.hstack([law.D @ plant.C, law.C])
    into_plant = np.vstack([plant.B, np.zeros((len(law.A), plant.B.shape[1]))])
    apart = np.block([[plant.A, np.zeros((len(plant.A), len(law.A)))], [law.B @ plant.C, law.A]])
    return System(apart + into_plant @ command, into_plant, command, np.zeros((len(command),) * 2))


def _delayed_plant(spec: Spec, delay: float) -> System:
    """From the command to the measurement. The state is x, then past commands, newest first."""
    model, estimator = spec.model, spec.estimator
    nx, m = model.B.shape
    whole, seconds = periods(delay, model.dt)
    feeds_through = estimator is not None and bool(model.D[estimator.measured].any())
    kept = whole + bool(seconds or feeds_through)
    n = nx + kept * m
    x, *past, now = np.split(np.eye(n + m), range(nx, n + 1, m))
    sent = [now, *past]  # entry k was sent k periods ago
    recent = model.transition(model.dt - seconds)[1]
    moved = model.A @ x + recent @ sent[whole]
    if seconds:
        moved += (model.B - recent) @ sent[whole + 1]
    y = x if estimator is None else model.C[estimator.measured] @ x
    if estimator is not None and feeds_through:  # measured before a new command acts
        y += model.D[estimator.measured] @ sent[whole + 1]
    step = np.vstack([moved, *sent[:kept]])
    return System(step[:, :n], step[:, n:], y[:, :n], y[:, n:])


class ComplementarySensitivity:
    """T at frequencies in radians per period. Unlike L, it is smooth if the loop is stable."""

    def __init__(self, loop: System) -> None:
        with np.errstate(invalid="ignore"):  # SciPy also casts the factors to integers
            balanced, (unit, _) = matrix_balance(loop.A, permute=False, separate=True)
        # In Schur's coordinates, each frequency costs one triangular solve.
        triangle, basis = schur(balanced, output="complex")
        self.poles: Complex = np.diag(triangle).copy()
        self._pencil = np.asfortranarray(-triangle)
        self._B, self._C = basis.conj().T @ (loop.B / unit[:, None]), loop.C * unit @ basis

    def at(self, frequency: float) -> Complex:
        np.fill_diagonal(self._pencil, np.exp(1j * frequency) - self.poles)
        return np.array(-self._C @ solve_triangular(self._pencil, self._B, check_finite=False))

    def grid(self, slowest: float) -> Array:
        """From far below the slowest pole up to π, finer around each lightly damped one."""
        lowest = min(slowest, 0.1) / 1000
        spread = np.geomspace(lowest, np.pi, int(40 * np.log10(np.pi / lowest)))
        even = np.linspace(0, np.pi, 100 + 4 * len(self.poles))  # a delay ripples at an even pace
        angles, decays = np.angle(self.poles), 1 - np.abs(self.poles)
        ringing = (decays < 0.3 * angles) & (decays >= slowest)
        near = angles[ringing, None] + decays[ringing, None] * np.array(
            [-3, -1, -0.4, 0, 0.4, 1, 3]
        )
        return np.unique(np.clip(np.concatenate([spread, even, near.ravel()]), lowest, np.pi))
