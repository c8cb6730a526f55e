"""Random quadratic programs, each built around its answer."""

from typing import NamedTuple

import numpy as np


class QP(NamedTuple):
    P: np.ndarray
    q: np.ndarray
    A: np.ndarray
    l: np.ndarray
    u: np.ndarray


def with_optimum(rng, n, m, rank=None, density=1.0):
    """A program, and an optimal x. Rows are equalities, active on a side, slack or free."""
    M = rng.normal(size=(n if rank is None else rank, n))
    M *= rng.random(M.shape) < density
    P = M.T @ M + (0.1 * np.eye(n) if rank is None else 0)
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    x, kind = rng.normal(size=n), rng.choice(list("=<>sf"), m)
    below = np.select([np.isin(kind, ["=", ">"]), kind == "f"], [0, np.inf], rng.uniform(0.1, 1, m))
    above = np.select([np.isin(kind, ["=", "<"]), kind == "f"], [0, np.inf], rng.uniform(0.1, 1, m))
    sign = np.select([kind == "=", kind == "<", kind == ">"], [rng.choice([-1, 1], m), 1, -1], 0)
    y = sign * rng.random(m)
    return QP(P, -P @ x - A.T @ y, A, A @ x - below, A @ x + above), x


def with_ray(rng, n, m):
    """A feasible program, and a direction along which its cost falls for ever."""
    (P, q, A, l, u), x = with_optimum(rng, n, m)
    ray = rng.normal(size=n)
    across = np.eye(n) - np.outer(ray, ray) / (ray @ ray)
    parallel = np.arange(m) % 2 == 0
    turned = np.where(parallel[:, None], A @ across, A)
    l, u = l + (turned - A) @ x, u + (turned - A) @ x
    l[~parallel & (A @ ray < 0)], u[~parallel & (A @ ray > 0)] = -np.inf, np.inf
    return QP(across @ P @ across, across @ q - ray, turned, l, u), ray


def with_conflict(rng, qp, gap, ray=None):
    """Four more rows that add up to 0 ≤ −gap, and that leave any ray open."""
    rows = rng.normal(size=(3, len(qp.q)))
    if ray is not None:
        rows -= np.outer(rows @ ray, ray) / (ray @ ray)
    rows = np.vstack([rows, -rows.sum(axis=0)])
    bounds = rows @ rng.normal(size=len(qp.q)) - gap / 4
    return qp._replace(
        A=np.vstack([qp.A, rows]), l=np.append(qp.l, [-np.inf] * 4), u=np.append(qp.u, bounds)
    )


def in_other_units(rng, qp, decades):
    """Variables, rows and cost each rescaled by up to ±decades; and the variables' new units."""
    variable, row, cost = (10 ** rng.uniform(-decades, decades, k) for k in (*qp.A.shape[::-1], 1))
    P, q = cost * qp.P * np.outer(variable, variable), cost * qp.q * variable
    return QP(P, q, qp.A * np.outer(row, variable), qp.l * row, qp.u * row), variable
