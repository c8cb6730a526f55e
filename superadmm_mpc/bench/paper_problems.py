"""The random problems of Verheijen, Goswami and Lazar, SuperADMM (arXiv:2506.11608)."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_discrete_are

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.families import paper_plant
from superadmm_mpc.qp.package import canonical
from superadmm_mpc.qp.program import Matrix, Program

_DENSITY = 0.15
_SAMPLES_PER_FEATURE = 100


def mpc(states: int, horizon: int, rng: np.random.Generator) -> Program:
    """Variables x_0 … x_N, u_0 … u_N−1. Rows: the start and the dynamics, then the boxes."""
    plant = paper_plant(states, horizon, rng)
    A, B = plant["model"]["A"], plant["model"]["B"]
    Q, R = np.diag(plant["cost"]["Q"]), plant["cost"]["R"] * np.eye(B.shape[1])
    weights = [Q] * horizon + [solve_discrete_are(A, B, Q, R)] + [R] * horizon
    P = 2 * sparse.block_diag([sparse.csc_matrix(weight) for weight in weights])
    of_states = sparse.identity((horizon + 1) * states) - sparse.kron(
        sparse.eye(horizon + 1, k=-1), sparse.csc_matrix(A)
    )
    of_inputs = -sparse.kron(sparse.eye(horizon + 1, horizon, k=-1), sparse.csc_matrix(B))
    boxes = sparse.eye(P.shape[0] - states, P.shape[0], k=states)
    start = np.pad(plant["simulation"]["x0"], (0, horizon * states))
    bound = np.concatenate([np.tile(plant["constraints"][key]["max"], horizon) for key in "xu"])
    rows = sparse.vstack([sparse.hstack([of_states, of_inputs]), boxes])
    return _program(P, np.zeros(P.shape[0]), rows, [start, -bound], [start, bound])


def lasso(features: int, rng: np.random.Generator) -> Program:
    """|D x − b|² + λ |x|₁, in the variables x, the residual, and t ≥ |x|."""
    n, m = features, _SAMPLES_PER_FEATURE * features
    D = _random_sparse(m, n, rng)
    b = D @ (rng.normal(0, n**-0.5, n) * (rng.random(n) < 0.5)) + rng.normal(size=m)
    weight = np.abs(D.T @ b).max() / 5
    one, free = sparse.identity(n), np.full(2 * n, np.inf)
    A = sparse.bmat([[D, -sparse.identity(m), None], [one, None, one], [-one, None, one]])
    P = sparse.diags(np.repeat([0.0, 2.0, 0.0], [n, m, n]))
    return _program(P, np.repeat([0.0, weight], [n + m, n]), A, [b, np.zeros(2 * n)], [b, free])


def huber(features: int, rng: np.random.Generator) -> Program:
    """The Huber loss of D x − b with threshold 1, in x and the residual's parts u + r − s."""
    n, m = features, _SAMPLES_PER_FEATURE * features
    D = _random_sparse(m, n, rng)
    noise = np.where(rng.random(m) < 0.95, rng.normal(0, 0.5, m), rng.uniform(0, 10, m))
    b = D @ rng.normal(0, n**-0.5, n) + noise
    one, free = sparse.identity(m), np.full(2 * m, np.inf)
    A = sparse.bmat([[D, -one, -one, one], [None, None, one, None], [None, None, None, one]])
    P = sparse.diags(np.repeat([0.0, 2.0, 0.0], [n, m, 2 * m]))
    return _program(P, np.repeat([0.0, 2.0], [n + m, 2 * m]), A, [b, np.zeros(2 * m)], [b, free])


def random_qp(variables: int, rows: int, rng: np.random.Generator) -> Program:
    """The paper gives only the sizes. This is the random QP of OSQP's benchmarks, its source."""
    M = _random_sparse(variables, variables, rng)
    P = M @ M.T + 0.01 * sparse.identity(variables)
    A = _random_sparse(rows, variables, rng)
    return _program(P, rng.normal(size=variables), A, [-rng.random(rows)], [rng.random(rows)])


def _random_sparse(rows: int, columns: int, rng: np.random.Generator) -> Matrix:
    kept = rng.random((rows, columns)) < _DENSITY
    return sparse.csc_matrix((rng.normal(size=kept.sum()), kept.nonzero()), shape=kept.shape)


def _program(P: Matrix, q: Array, A: Matrix, lower: list[Any], upper: list[Any]) -> Program:
    P, A = canonical((P + P.T) / 2), canonical(A)
    A.eliminate_zeros()
    return Program(P, q, A, np.concatenate(lower), np.concatenate(upper))
