"""What the controller asks of a formulation, and the record that a solve fills in."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.stages import StageProblem, StageVectors


class Outcome(IntEnum):
    """How a solve ended. The first three leave a usable plan in the record."""

    SOLVED = 0
    RELAXED = 1  # proven infeasible as posed; solved with the relaxable rows softened
    INACCURATE = 2  # stopped early with residuals below USABLE_RESIDUAL, or a shorter horizon's
    INFEASIBLE = 3
    FAILED = 4  # stopped early with nothing usable, or the state was not finite


class Method(IntEnum):
    """The method that finished a solve. `result.method` is its name in lower case."""

    NONE = 0  # nothing was solved
    ACTIVE_SET = 1  # primal-dual: many rows change at once
    DUAL_ACTIVE_SET = 2
    INTERIOR_POINT = 3
    ADMM = 4  # SuperADMM, from its authors' package


USABLE_RESIDUAL = 1e-3

# A record is one float64 vector: these fields, the input to apply (m values, absolute and inside
# its limits), then the plan w_0 … w_N, each n + m deviations from the operating point.
ITERATIONS, SOLVE_TIME, PRIMAL_RESIDUAL, DUAL_RESIDUAL, COST, ACTIVE_ROWS, WARM, METHOD = range(8)
HEADER = METHOD + 1


@dataclass(frozen=True)
class SolverOptions:
    """The file's solver settings. None selects the formulation's own default."""

    eps_abs: float | None = None
    eps_rel: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None  # seconds for a whole solve, retries included
    warm_start: bool = True
    alpha: float | None = None
    sigma: float | None = None
    tau: float | None = None
    rho_0: float | None = None
    bound: float | None = None
    relax: bool = True  # on infeasibility, solve again with the relaxable rows softened


@dataclass(frozen=True)
class WarmStart:
    """The last solution, unshifted and unscaled, for a solver of a problem of the same shape."""

    plan: Array  # (N+1, n+m)
    multipliers: Array  # one for each row, laid out as the bounds; positive at an upper bound


class StageSolver(Protocol):
    """Built as `Solver(problem: StageProblem, options: SolverOptions)`."""

    def solve(self, x: Array, u_prev: Array, record: Array) -> int:
        """Solve from the plant state and previous input, both absolute; return an `Outcome`.

        The previous input enters through `limits.reachable`, and the recorded input through
        `limits.clip`. The header is always filled in. COST leaves out the penalties of relaxed
        rows. A solve that fails makes the next one cold. Unless both vectors are float64 arrays of
        the right shape (any stride), raises TypeError before changing anything.
        """

    def set_vectors(self, vectors: StageVectors) -> None:
        """Replace the vectors. Any bound may move, appear or vanish."""

    def set_dynamics(self, A: Array, B: Array, c: Array) -> None:
        """Give each stage the plant dynamics x⁺ = A_k x + B_k u + c_k, keeping the warm start.

        The arrays are C-contiguous, (N, nx, nx), (N, nx, m) and (N, nx). B multiplies v_k, or the
        state's previous input where the stage does not move. This c adds to the vectors' offset,
        now and after `set_vectors`. A value that is not finite raises ValueError and changes
        nothing.
        """

    def set_stages(self, problem: StageProblem) -> None:
        """Replace F, H, G, T and the vectors with those of `problem`, keeping the warm start.

        All else must be as when the solver was built: the sizes, `kind`, `moves`, the origins, the
        limits and the penalties. The natural units stay as they were built, and dynamics from
        `set_dynamics` are dropped. Data that are not finite raise ValueError and change nothing. A
        cost that does not determine the inputs raises ValueError, and solves may then fail until
        a call succeeds.
        """

    def warm_start(self) -> WarmStart | None:
        """What the next solve would start from."""

    def start_from(self, start: WarmStart | None) -> None:
        """Replace the warm start; None makes the next solve cold."""
