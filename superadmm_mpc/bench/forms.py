"""A stage problem as the plain QPs that other solvers take: sparse, and condensed.

Both are parametric in p = [x; u_prev; 1], or [x; 1] where the previous input plays no part.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.problem.stages import StageProblem


@dataclass(frozen=True)
class SparseForm:
    """Minimise ½ zᵀ P z + qᵀ z subject to lower ≤ A z ≤ upper.

    z holds, stage by stage, the state, the input where it moves, and a slack for each soft row.
    The first rows fix the first state; the dynamics follow, and then the inequalities.
    """

    P: sparse.csc_matrix
    q: Array
    A: sparse.csc_matrix
    lower: Array
    upper: Array
    equalities: int
    relaxable: Mask  # the hard rows that may give way
    origin: Array  # the first state is [x; u_prev][:n] - origin
    input_origin: Array
    states: Indices  # (N+1, n): where each state is in z
    inputs: Indices  # (N, m): where each input is in z; -1 where it is held
    slacks: Indices
    in_plan: Indices  # where each entry of z is in the flattened plan; slacks lie beyond its end
    next_variable: Indices  # z[next_variable] is z moved one stage on
    next_row: Indices

    def linear_cost(self, gradient: Array) -> Array:
        """q for another gradient of the stage problem."""
        q = gradient.take(self.in_plan, mode="clip")
        q[self.slacks] = self.q[self.slacks]
        return q


@dataclass(frozen=True)
class CondensedForm:
    """Minimise ½ vᵀ H v + (F p)ᵀ v subject to lower ≤ A v + W p ≤ upper; u = U v + V p."""

    H: Array
    F: Array
    A: Array
    W: Array
    lower: Array
    upper: Array
    U: Array
    V: Array
    Z: Array  # the sparse form's z moves by Z v


def sparse_form(problem: StageProblem) -> SparseForm:
    n, m, horizon, vectors = problem.states, problem.inputs, problem.horizon, problem.vectors
    stages, r = horizon + 1, problem.rows.shape[1]
    terminal = len(problem.terminal_rows)
    bounded = np.isfinite(vectors.lower) | np.isfinite(vectors.upper)
    linear, quadratic = problem.spread(problem.linear), problem.spread(problem.quadratic)
    soft = bounded & np.isfinite(linear)

    # First with every w_k and a slack for every row; what is unused is dropped at the end.
    width = stages * (n + m)
    last_state = sparse.eye(n, width, k=horizon * (n + m))
    G = sparse.vstack(
        [
            _stagewise(problem.rows, problem.kind),
            sparse.csr_matrix(problem.terminal_rows) @ last_state,
        ]
    )
    stepped = _stagewise(problem.dynamics, problem.kind).tocsr()[: horizon * n]
    dynamics = sparse.kron(sparse.eye(stages), sparse.eye(n, n + m)) - sparse.vstack(
        [sparse.csr_matrix((n, width)), stepped]
    )
    slack = sparse.eye(len(soft))
    A = sparse.bmat([[dynamics, None], [G, None], [G, slack], [G, -slack], [None, slack]], "csr")
    fixed, free = np.r_[np.zeros(n), vectors.offset.ravel()], np.full(len(soft), np.inf)
    lower = np.r_[fixed, vectors.lower, vectors.lower, -free, np.zeros(len(soft))]
    upper = np.r_[fixed, vectors.upper, free, vectors.upper, free]
    P = sparse.block_diag(
        [_stagewise(problem.hessian, problem.kind), sparse.diags(2 * quadratic)], "csr"
    )
    q = np.r_[vectors.gradient.ravel(), linear]

    used = np.ones((stages, n + m), dtype=bool)
    used[:, n:] = np.r_[problem.moves, False][:, None]
    row_stage = np.r_[np.repeat(np.arange(stages), r), np.full(terminal, horizon)]
    variable_stage = np.r_[np.repeat(np.arange(stages), n + m), row_stage]
    columns = np.flatnonzero(np.r_[used.ravel(), soft])
    columns = columns[np.argsort(variable_stage[columns], kind="stable")]
    wanted = np.r_[np.ones(len(fixed), dtype=bool), bounded & ~soft, soft, soft, soft]
    rows = np.flatnonzero(wanted & (np.isfinite(lower) | np.isfinite(upper)))

    relaxable = np.flatnonzero(problem.spread(problem.relaxable.astype(float)))
    row_steps = _steps(stages, r, terminal)
    place = _places(columns, len(q))
    by_stage = place[:width].reshape(stages, n + m)
    return SparseForm(
        P=_compressed(P[columns][:, columns]),
        q=q[columns],
        A=_compressed(A[rows][:, columns]),
        lower=lower[rows],
        upper=upper[rows],
        equalities=len(fixed),
        relaxable=np.isin(rows - len(fixed), relaxable),
        origin=np.r_[problem.state_origin, problem.input_origin][:n],
        input_origin=problem.input_origin,
        states=by_stage[:, :n],
        inputs=by_stage[:-1, n:],
        slacks=place[width:][soft],
        in_plan=columns,
        next_variable=_successors(columns, np.r_[_steps(stages, n + m), row_steps]),
        next_row=_successors(rows, np.r_[_steps(stages, n), np.tile(row_steps, 4)]),
    )


def condensed_form(form: SparseForm, feedback: Array | None) -> CondensedForm:
    """Eliminate the states. With `feedback` (N, m, n), v_k is the input less K_k s_k."""
    n = form.states.shape[1]
    free = np.sort(np.r_[form.inputs[form.inputs >= 0], form.slacks])
    size = len(free)
    Z = np.zeros((len(form.q), size + n + 1))  # z = Z [v; p]
    Z[free, np.arange(size)] = 1
    Z[form.states[0], size:] = np.c_[np.eye(n), -form.origin]
    A = form.A.tocsr()
    for k, inputs in enumerate(form.inputs):
        if feedback is not None and inputs[0] >= 0:
            Z[inputs] += feedback[k] @ Z[form.states[k]]
        rows = slice((k + 1) * n, (k + 2) * n)
        Z[form.states[k + 1]] = -(A[rows] @ Z)
        Z[form.states[k + 1], -1] += form.lower[rows]

    gradient = form.P @ Z
    gradient[:, -1] += form.q
    cost = Z[:, :size].T @ gradient
    limits = A[form.equalities :] @ Z
    first = Z[form.inputs[0]]
    first[:, -1] += form.input_origin
    return CondensedForm(
        H=(cost[:, :size] + cost[:, :size].T) / 2,
        F=cost[:, size:],
        A=limits[:, :size],
        W=limits[:, size:],
        lower=form.lower[form.equalities :],
        upper=form.upper[form.equalities :],
        U=first[:, :size],
        V=first[:, size:],
        Z=Z[:, :size],
    )


def _stagewise(blocks: Array, kind: Indices) -> sparse.spmatrix:
    compressed = [sparse.coo_matrix(block) for block in blocks]
    return sparse.block_diag([compressed[index] for index in kind])


def _compressed(matrix: sparse.spmatrix) -> sparse.csc_matrix:
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _steps(stages: int, width: int, extra: int = 0) -> Indices:
    """How far on each entry's twin in the next stage lies; zero in the last stage and after it."""
    return np.repeat([width, 0], [(stages - 1) * width, width + extra])


def _places(kept: Indices, size: int) -> Indices:
    place = np.full(size, -1)
    place[kept] = np.arange(len(kept))
    return place


def _successors(kept: Indices, steps: Indices) -> Indices:
    following = _places(kept, len(steps))[kept + steps[kept]]
    return np.where(following >= 0, following, np.arange(len(kept)))
