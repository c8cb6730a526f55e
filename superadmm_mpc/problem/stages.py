"""The stage problem: the one representation between a controller's features and its solvers.

With w_k = [s_k; v_k], a state s of size n and an input v of size m:

    minimise    Σ k=0..N  ½ w_kᵀ H_k w_k + g_kᵀ w_k   +   constant   +   penalties of soft rows
    subject to  s_k+1 = F_k w_k + c_k,    lower ≤ [G_0 w_0; …; G_N w_N; T s_N] ≤ upper,    v_N = 0

The state is the plant's, followed by the previous input where rates or held inputs need it. Both
are deviations from the operating point.
"""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class InputLimits:
    """The bounds that every input keeps exactly, in absolute units; infinite where free."""

    lower: Array
    upper: Array
    rate_lower: Array
    rate_upper: Array

    def reachable(self, previous: Array) -> Array:
        """The nearest previous input from which the rate bounds can reach the input bounds."""
        low, high = self.lower - self.rate_upper, self.upper - self.rate_lower
        return np.minimum(np.maximum(previous, low), high)

    def clip(self, u: Array, previous: Array) -> Array:
        """Clip into the rate bounds, then into the input bounds, which therefore win."""
        u = np.minimum(np.maximum(u, previous + self.rate_lower), previous + self.rate_upper)
        return np.minimum(np.maximum(u, self.lower), self.upper)


@dataclass(frozen=True)
class StageVectors:
    """What may change from step to step without any matrix changing. All C-contiguous."""

    gradient: Array  # g, (N+1, n+m)
    offset: Array  # c, (N, n)
    lower: Array  # ((N+1) r + t,): r rows a stage, then the t terminal rows; -inf where free
    upper: Array
    constant: float


@dataclass(frozen=True)
class StageProblem:
    """Matrices are stored once for each kind of stage: stage k uses those at `kind[k]`.

    Row j means the same constraint at every stage, and has infinite bounds where it does not apply.
    Where `moves[k]` is false, and at k = N, v_k is a placeholder: its columns of F and G are zero,
    and H has zeros in its rows and columns.
    """

    kind: Indices  # (N+1,)
    moves: Mask  # (N,): whether the input is free at stage k, or repeats the one in the state
    dynamics: Array  # F, (kinds, n, n+m); zero for the last stage's kind
    hessian: Array  # H, (kinds, n+m, n+m)
    rows: Array  # G, (kinds, r, n+m)
    terminal_rows: Array  # T, (t, n)
    # The next three are (r + t,). A violation s of a row costs linear s + quadratic s².
    linear: Array  # inf for a hard row
    quadratic: Array  # 0 for a hard row
    relaxable: Mask  # the hard rows that may give way when the problem is infeasible
    vectors: StageVectors  # those of the first solve
    state_origin: Array  # (nx,): the operating point
    input_origin: Array  # (m,)
    limits: InputLimits

    @property
    def horizon(self) -> int:
        return len(self.moves)

    @property
    def states(self) -> int:
        """n: the plant's nx states, or nx + m with the previous input."""
        return int(self.dynamics.shape[1])

    @property
    def inputs(self) -> int:
        return len(self.input_origin)

    def spread(self, per_row: Array) -> Array:
        """Lay (r + t,) values out as the bounds are: r for each stage, then the t terminal ones."""
        count = self.rows.shape[1]
        return np.concatenate([np.tile(per_row[:count], self.horizon + 1), per_row[count:]])
