"""Stage problems made by hand, and their optimum from an independently written QP."""

from dataclasses import replace

import numpy as np
import piqp
import scipy.linalg
import scipy.sparse as sparse
from scipy.optimize import linprog

from superadmm_mpc.problem.stages import InputLimits, StageProblem, StageVectors
from superadmm_mpc.solvers.protocol import HEADER


def box_problem(A, B, Q, R, horizon, x_max, u_max, linear=np.inf, quadratic=0.0):
    """Diagonal weights, an LQR terminal cost, |u| ≤ u_max and |x| ≤ x_max, which may be soft."""
    A, B = np.asarray(A, float), np.asarray(B, float)
    n, m = B.shape
    Q, R = np.diag(np.broadcast_to(Q, n)), np.diag(np.broadcast_to(R, m))
    terminal = scipy.linalg.solve_discrete_are(A, B, Q, R)
    u_max = np.broadcast_to(u_max, m).astype(float)
    upper = np.tile(np.concatenate([np.broadcast_to(x_max, n), u_max]), (horizon + 1, 1))
    upper[0, :n] = upper[-1, n:] = np.inf
    of_state = np.arange(n + m) < n
    return StageProblem(
        kind=np.append(np.zeros(horizon, int), 1),
        moves=np.ones(horizon, bool),
        dynamics=np.array([np.hstack([A, B]), np.zeros((n, n + m))]),
        hessian=2.0 * np.array([scipy.linalg.block_diag(*W) for W in [(Q, R), (terminal, 0 * R)]]),
        rows=np.array([np.eye(n + m), np.diag(of_state)], float),
        terminal_rows=np.zeros((0, n)),
        linear=np.where(of_state, linear, np.inf),
        quadratic=np.where(of_state, quadratic, 0.0),
        relaxable=of_state & np.isinf(linear),
        vectors=StageVectors(
            np.zeros((horizon + 1, n + m)),
            np.zeros((horizon, n)),
            -upper.ravel(),
            upper.ravel(),
            0.0,
        ),
        state_origin=np.zeros(n),
        input_origin=np.zeros(m),
        limits=InputLimits(-u_max, u_max, np.full(m, -np.inf), np.full(m, np.inf)),
    )


def cart_problem():
    """A double integrator with |speed| ≤ 0.95, which an input changes by at most 0.1 a step."""
    return box_problem([[1, 0.1], [0, 1]], [[0.005], [0.1]], [10, 1], 0.1, 20, [5, 0.95], 1)


def random_problem(rng, n, horizon, **soft):
    """A mildly unstable plant with half as many inputs as states."""
    m = max(1, n // 2)
    A, B = np.eye(n) + 0.1 * rng.normal(size=(n, n)), rng.normal(size=(n, m))
    bounds = rng.uniform(1, 5, n), rng.uniform(0.2, 1, m)
    return box_problem(A, B, rng.uniform(0.1, 10, n), 0.1, horizon, *bounds, **soft)


def with_stage_dynamics(problem, dynamics, offset):
    """The same problem with F_k and c_k given for every stage."""
    return replace(
        problem,
        kind=np.arange(problem.horizon + 1),
        dynamics=np.concatenate([dynamics, np.zeros_like(dynamics[:1])]),
        hessian=problem.hessian[problem.kind],
        rows=problem.rows[problem.kind],
        vectors=replace(problem.vectors, offset=offset),
    )


def step(solver, problem, x, u_prev=None):
    """The outcome, the header, the input and the plan of one solve."""
    n, m = problem.states, problem.inputs
    record = np.full(HEADER + m + (problem.horizon + 1) * (n + m), np.nan)
    outcome = solver.solve(np.asarray(x, float), np.zeros(m) if u_prev is None else u_prev, record)
    return (
        outcome,
        record[:HEADER],
        record[HEADER : HEADER + m],
        record[HEADER + m :].reshape(-1, n + m),
    )


def diagonal_blocks(blocks):
    return sparse.block_diag([sparse.csr_matrix(block) for block in blocks])


def matrices(problem):
    """Over the whole plan: the Hessian, the equalities (s_0, then the dynamics) and the rows."""
    n, m, horizon = problem.states, problem.inputs, problem.horizon
    width = n + m
    held = np.diag(np.arange(width) >= n)
    moves = np.append(problem.moves, False)
    H = diagonal_blocks(
        [problem.hessian[j] + held * ~free for j, free in zip(problem.kind, moves, strict=True)]
    )
    E = sparse.kron(sparse.eye(horizon + 1), sparse.eye(n, width)) - sparse.bmat(
        [
            [None, sparse.csr_matrix((n, width))],
            [diagonal_blocks(problem.dynamics[problem.kind[:-1]]), None],
        ]
    )
    last = np.pad(problem.terminal_rows, ((0, 0), (horizon * width, m)))
    G = sparse.vstack([diagonal_blocks(problem.rows[problem.kind]), sparse.csr_matrix(last)])
    return H.tocsc(), E.tocsc(), G.tocsr()


def exact(problem, state):
    """The optimal plan and its cost by an interior-point method; None if it finds none."""
    H, E, G = matrices(problem)
    vectors = problem.vectors
    bounded = np.isfinite(vectors.lower) | np.isfinite(vectors.upper)
    G, lower, upper = G[bounded], vectors.lower[bounded], vectors.upper[bounded]
    linear, quadratic = (problem.spread(w)[bounded] for w in (problem.linear, problem.quadratic))
    soft = np.isfinite(linear)
    S = sparse.eye(len(soft), format="csc")[:, soft]
    free = np.full(len(soft), np.inf)
    P = sparse.block_diag([H, sparse.diags(2 * quadratic[soft])], format="csc")
    q = np.concatenate([vectors.gradient.ravel(), linear[soft]])
    low, high = np.concatenate([lower, -free]), np.concatenate([free, upper])
    kept = np.isfinite(low) | np.isfinite(high)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(
        P,
        q,
        sparse.hstack([E, sparse.csc_matrix((E.shape[0], soft.sum()))], format="csc"),
        np.concatenate([state, vectors.offset.ravel()]),
        sparse.bmat([[G, S], [G, -S]], format="csr")[kept].tocsc(),
        low[kept],
        high[kept],
        np.concatenate([np.full(H.shape[0], -np.inf), np.zeros(soft.sum())]),
        np.full(len(q), np.inf),
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    z = solver.result.x
    plan = z[: H.shape[0]].reshape(problem.horizon + 1, -1)
    return plan, z @ (P @ z) / 2 + q @ z + vectors.constant


def edge_of_feasibility(problem, direction):
    """The largest t for which the state t direction is feasible, by a linear program."""
    _, E, G = matrices(problem)
    G, vectors = sparse.hstack([G, np.zeros((G.shape[0], 1))], format="csr"), problem.vectors
    above, below = np.isfinite(vectors.upper), np.isfinite(vectors.lower)
    column = np.pad(-direction, (0, E.shape[0] - len(direction)))[:, None]
    result = linprog(
        -np.eye(1, G.shape[1], G.shape[1] - 1)[0],
        sparse.vstack([G[above], -G[below]]),
        np.concatenate([vectors.upper[above], -vectors.lower[below]]),
        sparse.hstack([E, column]),
        np.pad(vectors.offset.ravel(), (len(direction), 0)),
        bounds=(None, None),
    )
    assert result.success, result.message
    return result.x[-1]
