"""Where the plant's state, the input and the previous input sit in each stage's variables."""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.specification import Spec


@dataclass(frozen=True)
class Layout:
    """x_k = state w_k, u_k = inputs[kind[k]] w_k and u_k−1 = previous w_k.

    The kinds are a stage that moves, one that holds its input (only with blocking), and the last.
    """

    moves: Mask  # (N,)
    kind: Indices  # (N+1,)
    state: Array  # (nx, n+m)
    inputs: Array  # (kinds, m, n+m); zero for the last kind
    previous: Array  # (m, n+m); zero where the state leaves the previous input out

    @property
    def states(self) -> int:
        """n, the size of the stage problem's state."""
        return int(self.previous.shape[1] - self.previous.shape[0])

    def split(self, plan: Array) -> tuple[Array, Array]:
        """The states (N+1, nx) and inputs (N, m) of a plan (N+1, n+m), as new arrays."""
        nx, n = len(self.state), self.states
        inputs = plan[:-1, n:].copy()
        if n > nx:
            inputs[~self.moves] = plan[:-1, nx:n][~self.moves]
        return plan[:, :nx].copy(), inputs

    def join(self, states: Array, inputs: Array) -> Array:
        """The plan of these states and inputs; the first input stands in for the one before it."""
        plan: Array = states @ self.state + np.vstack([inputs[:1], inputs]) @ self.previous
        plan[:-1, self.states :][self.moves] = inputs[self.moves]
        return plan


def stage_layout(spec: Spec) -> Layout:
    nx, m = spec.model.B.shape
    moves = np.zeros(spec.horizon, dtype=bool)
    moves[np.cumsum((0, *spec.move_blocks[:-1]))] = True
    holds = not moves.all()
    remembers = holds or spec.cost.Rdu.any() or limits_rates(spec)
    n = nx + m if remembers else nx

    identity = np.eye(n + m)
    nothing = np.zeros((m, n + m))
    previous = identity[nx:n] if remembers else nothing
    inputs = [identity[n:], previous, nothing] if holds else [identity[n:], nothing]
    kind = np.append(~moves, len(inputs) - 1).astype(np.intp)
    return Layout(moves, kind, identity[:nx], np.array(inputs), previous)


def limits_rates(spec: Spec) -> bool:
    return bool(np.isfinite([spec.constraints.du.lower, spec.constraints.du.upper]).any())
