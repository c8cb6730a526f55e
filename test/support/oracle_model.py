"""The oracle's own reading of a controller mapping: the plant, its steady states and its LQR.

It takes tidy mappings only, and imports nothing from the product.
"""

import daqp
import numpy as np
from scipy import linalg, signal


def weight(value, size):
    value = np.asarray(0.0 if value is None else value, dtype=float)
    return value if value.ndim == 2 else np.diag(np.broadcast_to(value, size))


def limits(section, size):
    """The `min` and `max` of a section, infinite where free. `size` may be (steps, channels)."""
    sides = []
    for key, free in (("min", -np.inf), ("max", np.inf)):
        side = np.broadcast_to(np.array((section or {}).get(key), dtype=float), size)
        sides.append(np.where(np.isnan(side), free, side))
    return sides


def least_violation(freedom, point, aim, kept):
    """The move in `freedom` that violates `aim` least in squares, and leaves `kept` no worse."""
    size, count = freedom.shape[1], len(aim[0])
    moved = np.abs(kept[0] @ freedom).max(axis=1, initial=0) > 1e-9
    view, lower, upper = (part[moved] for part in kept)
    rows = np.block(
        [[aim[0] @ freedom, np.eye(count)], [view @ freedom, np.zeros((len(view), count))]]
    )
    answer, _, flag, _ = daqp.solve(
        np.diag(np.r_[np.zeros(size), np.ones(count)]),
        np.zeros(size + count),
        rows,
        np.r_[aim[2] - aim[0] @ point, np.maximum(upper - view @ point, 0)],
        np.r_[aim[1] - aim[0] @ point, np.minimum(lower - view @ point, 0)],
        primal_tol=1e-11,
        eps_prox=1e-4,
        eta_prox=1e-12,
    )
    assert flag == 1, f"DAQP flag {flag}"
    return answer[:size]


class Model:
    """x⁺ = A x + B u + E d + c and y = C x + D u + F d + e, all in absolute units."""

    def __init__(self, mapping):
        self.section = section = mapping["model"]
        self.dt, self.delay = mapping["dt"], section.get("delay", 0.0)
        self.nx, self.nu = nx, nu = np.shape(section["B"])
        self.C = np.array(section.get("C", np.eye(nx)), dtype=float)
        self.ny = ny = len(self.C)
        self.nd = nd = np.shape(section.get("E", section.get("F", [[]])))[1]
        self.D = np.array(section.get("D", np.zeros((ny, nu))), dtype=float)
        self.F = np.array(section.get("F", np.zeros((ny, nd))), dtype=float)
        point = section.get("operating_point", {})
        self.x_op, self.u_op, self.d_op = (
            np.array(point.get(key, np.zeros(size)), dtype=float)
            for key, size in (("x", nx), ("u", nu), ("d", nd))
        )
        through = self.C @ self.x_op + self.D @ self.u_op + self.F @ self.d_op
        self.e = point.get("y", through) - through
        self.A, self.B, self.E, self.c = self._over(self.dt)

    def _over(self, seconds):
        A = np.array(self.section["A"], dtype=float)
        drive = np.c_[self.section["B"], self.section.get("E", np.zeros((self.nx, self.nd)))]
        if self.section["time"] == "continuous":
            unused = np.zeros((1, self.nx)), np.zeros((1, self.nu + self.nd))
            A, drive, *_ = signal.cont2discrete((A, drive, *unused), seconds)
        else:
            assert np.isclose(seconds, self.dt), "a discrete model moves by whole periods"
        B, E = drive[:, : self.nu], drive[:, self.nu :]
        return A, B, E, self.x_op - A @ self.x_op - B @ self.u_op - E @ self.d_op

    def advance(self, x, u, d=None, seconds=None):
        A, B, E, c = (self.A, self.B, self.E, self.c) if seconds is None else self._over(seconds)
        return A @ x + B @ u + E @ (self.d_op if d is None else d) + c

    def output(self, x, u, d=None):
        return self.C @ x + self.D @ u + self.F @ (self.d_op if d is None else d) + self.e

    def steady_state(self, aims, d):
        """The equilibrium (x, u) that comes nearest to each aim in turn, and then to rest.

        An aim is (view, lower, upper), with view on [x; u]. The first must be within reach.
        """
        nx, nu = self.nx, self.nu
        balance = np.c_[np.eye(nx) - self.A, -self.B]
        point = np.linalg.lstsq(balance, self.E @ d + self.c, rcond=None)[0]
        freedom = linalg.null_space(balance)
        pick_x, pick_u = np.split(np.eye(nx + nu), [nx])
        kept = np.zeros((0, nx + nu)), np.zeros(0), np.zeros(0)
        rest = (pick_u, self.u_op, self.u_op), (pick_x, self.x_op, self.x_op)
        for number, (view, lower, upper) in enumerate([*aims, *rest]):
            moved = np.abs(view @ freedom).max(axis=1, initial=0) > 1e-9
            moved &= np.isfinite(lower) | np.isfinite(upper)
            if not moved.any():
                continue
            view, lower, upper = view[moved], lower[moved], upper[moved]
            point = point + freedom @ least_violation(freedom, point, (view, lower, upper), kept)
            violation = np.maximum(lower - view @ point, view @ point - upper)
            assert number or violation.max() < 1e-8, "no steady state within the input bounds"
            settled = (violation > 1e-8) | (lower == upper)
            kept = [np.r_[a, b[~settled]] for a, b in zip(kept, (view, lower, upper), strict=True)]
            if settled.any():
                _, gains, directions = np.linalg.svd(view[settled] @ freedom)
                freedom = freedom @ directions[(gains > 1e-9).sum() :].T
        return point[:nx], point[nx:]

    def lqr(self, Q, Qy, R, Rdu):
        """The infinite-horizon cost P and feedback K, both on [x; previous u] less the target."""
        nx, nu = self.nx, self.nu
        x, previous, u = np.split(np.eye(nx + 2 * nu), [nx, nx + nu])
        terms = (x, Q), (self.C @ x + self.D @ u, Qy), (u, R), (u - previous, Rdu)
        W = sum(view.T @ penalty @ view for view, penalty in terms)
        W, n = (W + W.T) / 2, nx + nu
        A, B = linalg.block_diag(self.A, np.zeros((nu, nu))), np.r_[self.B, np.eye(nu)]
        P = linalg.solve_discrete_are(A, B, W[:n, :n], W[n:, n:], s=W[:n, n:])
        return P, -np.linalg.solve(W[n:, n:] + B.T @ P @ B, W[n:, :n] + B.T @ P @ A)
