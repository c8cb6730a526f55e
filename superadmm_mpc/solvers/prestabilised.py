"""The stage problem in natural units, written around its unconstrained optimum.

Every plan that obeys the dynamics is w = w° + δ, where w° is the optimum with no rows. The
correction δ starts at zero, obeys the dynamics with no offset, and adds ½ δᵀ H δ to the cost.
Under the Riccati feedback, v_k = K_k s_k + U_k e_k, that cost is ½ |e|²: so δ = Z e stays well
conditioned over any horizon, however unstable the plant.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.problem.natural_units import Scaling
from superadmm_mpc.problem.riccati_recursion import held_growth, riccati_recursion
from superadmm_mpc.problem.stages import StageProblem, StageVectors
from superadmm_mpc.qp.program import Matrix

# Where a held input lets the state grow by λᴸ, one Newton step to w° errs by λ²ᴸ roundings. Each
# further one divides that error by 10¹⁶ / λᴸ.
_HARMLESS_GROWTH, _REFINEMENTS = 100.0, 3
_MILESTONE_GROWTH = 1e3


class ClosedLoop:
    """Matrices over the whole plan, flattened to (N+1)(n+m) values. Only bounded rows are kept."""

    def __init__(
        self, problem: StageProblem, scaling: Scaling, dynamics: Array, sides: Mask
    ) -> None:
        """`dynamics` is F for each stage, (N, n, n+m), in the user's units.

        `sides` says which lower and which upper bounds may be finite.
        """
        n, m, horizon = problem.states, problem.inputs, problem.horizon
        self.states, self.width, self.horizon = n, n + m, horizon
        self.moves = problem.moves
        self.cost_unit = scaling.cost
        unit = np.concatenate([scaling.state, scaling.input])
        self.unit: Array = np.tile(unit, horizon + 1)
        size = len(self.unit)
        varies = np.ones((horizon + 1, n + m), bool)
        varies[0, :n] = False
        varies[:, n:] = np.append(problem.moves, False)[:, None]
        self.variables: Indices = np.flatnonzero(varies)  # all but s_0 and the held inputs

        F = dynamics * unit / scaling.state[:, None]
        H = problem.hessian * np.outer(unit, unit) / scaling.cost
        self.hessian = _blocks(H[problem.kind], n + m, 0, size)
        # s_k+1 − F_k w_k for k = 0..N−1
        next_state = np.broadcast_to(np.eye(n), (horizon, n, n))
        self.defects = _blocks(next_state, n + m, n + m, size) - _blocks(F, n + m, 0, size)

        self.bounded: Indices = np.flatnonzero(sides.any(axis=0))
        self.row_unit: Array = problem.spread(scaling.row)[self.bounded]
        self.sides = np.where(sides[:, self.bounded], 0.0, [[-np.inf], [np.inf]])
        count = problem.rows.shape[1]
        G = problem.rows * unit / scaling.row[:count, None]
        T = problem.terminal_rows * scaling.state / scaling.row[count:, None]
        stage_rows = _blocks(G[problem.kind], n + m, 0, size)
        terminal_rows = _blocks(T[None], 0, horizon * (n + m), size)
        self.rows = sparse.vstack([stage_rows, terminal_rows], format="csr")[self.bounded]
        self._G, self._kind = G, problem.kind
        self.row_stage: Indices = np.minimum(self.bounded // max(count, 1), horizon)
        self.successor = _successors(self.bounded, count, horizon, sides.shape[1])

        recursion = riccati_recursion(F, H, problem.kind, problem.moves)
        gains, roots = (
            np.pad(each, ((0, 1), (0, 0), (0, 0))) for each in (recursion.gains, recursion.roots)
        )
        self._refinements = _REFINEMENTS if held_growth(F, problem.moves) > _HARMLESS_GROWTH else 0
        self.dynamics, self.gains = F, gains
        self._departures = _departures(F, gains)
        self._factor = splu(self._departures.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
        pushes = np.concatenate([np.zeros((horizon + 1, n, m)), roots], axis=1)
        self._pushes = _blocks(pushes, m, 0, (horizon + 1) * m)[:, : horizon * m]
        self._pushes = self._pushes[:, np.repeat(problem.moves, m)].tocsr()
        self._pulls = self._pushes.T.tocsr()
        self._condensed: dict[int, Array] = {}
        self.from_state: Array = self._factor.solve(np.eye(size, n))  # ∂w° / ∂s_0

    @property
    def freedoms(self) -> int:
        """The length of e: m for each stage that moves."""
        return int(self._pushes.shape[1])

    @property
    def growth(self) -> float:
        """How much larger a state can get with no input, or inf if by over _MILESTONE_GROWTH."""
        return self._open_loop[0]

    @property
    def milestones(self) -> list[int]:
        """Numbers of stages, up to all N + 1, between which a state grows by _MILESTONE_GROWTH."""
        return self._open_loop[1]

    @cached_property
    def _open_loop(self) -> tuple[float, list[int]]:
        identity = transition = np.eye(self.states)
        growth, milestones = 1.0, []
        for k, F in enumerate(self.dynamics[:-1]):
            transition = F[:, : self.states] @ transition
            growth = max(growth, size := float(np.abs(transition).max()))
            # One step's matrix can be large through the states' units alone.
            if size > _MILESTONE_GROWTH * max(1.0, np.abs(F[:, : self.states]).max()):
                transition, growth = identity, np.inf
                milestones.append(k + 2)
        return growth, [*milestones, self.horizon + 1]

    def stage_row(self, row: int) -> Array:
        """A bounded row that is not a terminal one, over its own stage's variables."""
        stage, place = divmod(int(self.bounded[row]), self._G.shape[1])
        values: Array = self._G[self._kind[stage], place]
        return values

    def without_defects(self, plan: Array) -> Array:
        """The correction that obeys the dynamics, and departs from the feedback as this does."""
        departures = (self._departures @ plan).reshape(-1, self.width)
        departures[:, : self.states] = 0.0
        rollout: Array = self._factor.solve(departures.ravel())
        return rollout

    def costates(self, gradient: Array) -> Array:
        """The dynamics' multipliers that cancel a gradient, if it is that of an optimum."""
        adjoint = self._factor.solve(-gradient, "T").reshape(-1, self.width)
        costates: Array = adjoint[1:, : self.states].ravel()
        return costates

    def condensed_rows(self, rows: list[int]) -> list[Array]:
        """These rows of G Z, each computed once. The zeros for later inputs are cut off."""
        if new := [row for row in rows if row not in self._condensed]:
            for row, values in zip(new, self.condense(self.rows[new].T.toarray()).T, strict=True):
                self._condensed[row] = values[: values.nonzero()[0].max(initial=0) + 1].copy()
        return [self._condensed[row] for row in rows]

    def expand(self, e: Array) -> Array:
        """Z e."""
        plan: Array = self._factor.solve(self._pushes @ e)
        return plan

    def condense(self, gradients: Array) -> Array:
        """Zᵀ g, for a vector or for each column."""
        condensed: Array = self._pulls @ self._factor.solve(gradients, "T")
        return condensed

    def unconstrained(self, vectors: StageVectors, offset: Array) -> tuple[Array, Array]:
        """w° from a zero state, and the cost's gradient g, for the given dynamics offsets."""
        gradient = vectors.gradient.ravel() * self.unit / self.cost_unit
        drive = np.zeros((self.horizon + 1, self.width))
        drive[1:, : self.states] = offset
        plan = self._factor.solve(drive.ravel() / self.unit)
        for _ in range(1 + self._refinements):
            plan -= self.expand(self.condense(gradient + self.hessian @ plan))
        return plan, gradient


def _blocks(blocks: Array, step: int, first: int, columns: int) -> Matrix:
    """The blocks one below the other, with block k starting at column first + k step."""
    k, i, j = np.nonzero(blocks)
    count, height = blocks.shape[:2]
    places = (k * height + i, first + k * step + j)
    return sparse.csr_matrix((blocks[k, i, j], places), shape=(count * height, columns))


def _successors(bounded: Indices, count: int, horizon: int, total: int) -> Indices:
    """For each bounded row, the same constraint one stage later; itself where there is none."""
    own = np.arange(len(bounded))
    position = np.full(total, -1)
    position[bounded] = own
    later = position[np.where(bounded < horizon * count, bounded + count, bounded)]
    return np.where(later < 0, own, later)


def _departures(F: Array, gains: Array) -> Matrix:
    """The map w ↦ (s_k − F_k−1 w_k−1, v_k − K_k s_k): triangular, so solving it is a rollout."""
    horizon, n, width = F.shape
    blocks = np.zeros((horizon + 1, width, 2 * width))  # the columns of w_k−1, then of w_k
    blocks[1:, :n, :width] = -F
    blocks[:, :, width:] = np.eye(width)
    blocks[:, n:, width : width + n] = -gains
    return _blocks(blocks, width, -width, (horizon + 1) * width)
