"""An independent answer to one MPC step, written from the mathematics and solved by DAQP.

Nothing is shared with the product's transcription, and the method differs on purpose. Everything is
in absolute units, whole trajectories are the variables, held inputs are equalities, the equalities
go by an orthogonal basis, and the invariant set is the LQR loop written out until it has died away.
"""

from dataclasses import dataclass

import daqp
import numpy as np
import piqp
from scipy import linalg, sparse
from scipy.optimize import linprog

from support.oracle_model import Model, limits, weight


@dataclass(frozen=True)
class Answer:
    x_plan: np.ndarray
    u_plan: np.ndarray
    cost: float

    @property
    def u(self):
        return self.u_plan[0]


class Trajectories:
    """One long vector that holds named trajectories, and matrices that pick from it."""

    def __init__(self, **shapes):
        self.shapes, self.start, self.size = shapes, {}, 0
        for name, (steps, width) in shapes.items():
            self.start[name] = self.size
            self.size += steps * width

    def pick(self, name, first, stop=None, gain=None):
        """`gain` times each of the steps first … stop - 1, stacked; one step without `stop`."""
        width = self.shapes[name][1]
        steps = 1 if stop is None else stop - first
        columns = self.start[name] + first * width + np.arange(steps * width)
        picked = sparse.identity(self.size, format="csr")[columns]
        return picked if gain is None else each_step(gain, steps) @ picked

    def read(self, vector, name):
        steps, width = self.shapes[name]
        return vector[self.start[name] :][: steps * width].reshape(steps, width)


def each_step(matrix, steps):
    return sparse.kron(sparse.identity(steps), sparse.csr_matrix(matrix), format="csr")


def previewed(rows, steps):
    rows = np.atleast_2d(np.asarray(rows, dtype=float))
    return rows[np.minimum(np.arange(steps), len(rows) - 1)]


class Oracle:
    """`dynamics` replaces the model's by one discrete (A, B, c) for each stage, as deviations.

    A `min` or `max` of u, x or y may have a row for each of the N + 1 steps.
    """

    def __init__(self, mapping, dynamics=None):
        self.mapping, self.model, self.horizon = mapping, Model(mapping), mapping["horizon"]
        self.constraints = mapping.get("constraints") or {}
        model, N = self.model, self.horizon
        nx, nu, ny, nd = model.nx, model.nu, model.ny, model.nd
        self.input_limits = [side[0] for side in limits(self.constraints.get("u"), (N + 1, nu))]
        self._sees_beyond = dynamics is None and self._terminal_kind() == "dare"
        self.weights = [
            weight(mapping["cost"].get(key), size)
            for key, size in (("Q", nx), ("Qy", ny), ("R", nu), ("Rdu", nu))
        ]
        # Step k of "u" is u_k-1. Everything from "x0" on is given.
        self.layout = Trajectories(
            x=(N + 1, nx), u=(N + 1, nu), x0=(1, nx), u_prev=(1, nu), d=(N + 1, nd),
            one=(N + 1, 1), x_ref=(N + 1, nx), y_ref=(N + 1, ny), u_ref=(N + 1, nu),
            centre=(1, nx + nu),
        )  # fmt: skip
        self._terms = list(self._cost_terms())
        self._targets, self._continuations = {}, {}
        rows, *columns = zip(*self._inequalities(), strict=True)
        self._rows = sparse.vstack(rows, format="csr")
        self._lower, self._upper, self._linear, self._quadratic, self._may_relax = (
            np.concatenate(column) for column in columns
        )
        self._reduce(sparse.vstack(list(self._equalities(dynamics))).toarray())

    def _output(self, first, stop):
        pick, model = self.layout.pick, self.model
        # There is no u_N: the output at the last step is taken with the input at its reference.
        inputs = sparse.vstack([pick("u", 1, self.horizon + 1), pick("u_ref", self.horizon)])
        inputs = inputs.tocsr()[first * model.nu : stop * model.nu]
        return (
            pick("x", first, stop, model.C)
            + each_step(model.D, stop - first) @ inputs
            + pick("d", first, stop, model.F)
            + pick("one", first, stop, model.e[:, None])
        )

    def _final_error(self):
        pick, N = self.layout.pick, self.horizon
        return sparse.vstack([pick("x", N) - pick("x_ref", N), pick("u", N) - pick("u_ref", N)])

    def _terminal_kind(self):
        terminal = self.mapping["cost"].get("terminal", "dare")
        return terminal if isinstance(terminal, str) else "weight"

    def _cost_terms(self):
        """Pairs (M, W): the cost is the sum of |M t|²_W, for the long vector t."""
        pick, N = self.layout.pick, self.horizon
        Q, Qy, R, Rdu = self.weights
        terminal, kind = self.mapping["cost"].get("terminal"), self._terminal_kind()
        stop = N + 1 if kind == "stage" else N
        yield pick("x", 0, stop) - pick("x_ref", 0, stop), each_step(Q, stop)
        yield self._output(0, stop) - pick("y_ref", 0, stop), each_step(Qy, stop)
        yield pick("u", 1, N + 1) - pick("u_ref", 0, N), each_step(R, N)
        yield pick("u", 1, N + 1) - pick("u", 0, N), each_step(Rdu, N)
        if kind == "dare":
            error = sparse.vstack([pick("x", N), pick("u", N)]) - pick("centre", 0)
            yield error, each_step(self.model.lqr(*self.weights)[0], 1)
        elif kind == "weight":
            yield pick("x", N) - pick("x_ref", N), each_step(weight(terminal, self.model.nx), 1)

    def _equalities(self, dynamics):
        pick, N, model = self.layout.pick, self.horizon, self.model
        yield pick("x", 0) - pick("x0", 0)
        yield pick("u", 0) - pick("u_prev", 0)
        stages = [(model.A, model.B, model.c[:, None])] * N
        if dynamics is not None:
            rest = model.x_op - model.E @ model.d_op
            stages = [
                (A, B, (c + rest - A @ model.x_op - B @ model.u_op)[:, None])
                for A, B, c in zip(*dynamics, strict=True)
            ]
        A, B, c = (
            sparse.csr_matrix(linalg.block_diag(*blocks)) for blocks in zip(*stages, strict=True)
        )
        following = A @ pick("x", 0, N) + B @ pick("u", 1, N + 1) + c @ pick("one", 0, N)
        yield pick("x", 1, N + 1) - following - pick("d", 0, N, model.E)
        blocks = self.mapping.get("move_blocks") or [1] * self.mapping.get("control_horizon", N)
        for k in sorted(set(range(N)) - set(np.cumsum([0, *blocks[:-1]]))):
            yield pick("u", k + 1) - pick("u", k)

    def _stage_limits(self):
        """For each section: its key, itself, and its rows on x_k, u_k and u_k-1."""
        model = self.model
        x, u, previous = np.split(np.eye(model.nx + 2 * model.nu), [model.nx, model.nx + model.nu])
        views = {"u": u, "du": u - previous, "x": x, "y": model.C @ x + model.D @ u}
        for key, view in views.items():
            yield key, self.constraints.get(key) or {}, view
        for polytope in self.constraints.get("polytopes", []):
            view = sum(np.array(polytope[key]) @ views[key] for key in "xu" if key in polytope)
            yield "polytope", polytope, view

    def _inequalities(self):
        pick, N, model = self.layout.pick, self.horizon, self.model
        for key, section, view in self._stage_limits():
            on_x, on_u, on_previous = np.split(view, [model.nx, model.nx + model.nu], axis=1)
            early = pick("x", 0, N, on_x) + pick("u", 1, N + 1, on_u) + pick("u", 0, N, on_previous)
            late = pick("x", 1, N + 1, on_x)
            if key == "y":
                early, late = self._output(0, N), self._output(1, N + 1)
            has_input = on_u.any(axis=1)
            yield bounded(early, section, N, has_input, key not in ("u", "du"))
            yield bounded(late, section, N, ~has_input, True, first=1)
        terminal = self.constraints.get("terminal")
        if terminal == "invariant":
            yield from self._lqr_continuation()
        elif terminal:
            yield bounded(pick("x", N), terminal, 1, np.ones(model.nx, dtype=bool), True)

    def _lqr_continuation(self):
        """From the last state on, the LQR loop around the last target keeps every bound."""
        pick, N, model = self.layout.pick, self.horizon, self.model
        K = model.lqr(*self.weights)[1]
        x, previous = np.split(np.eye(model.nx + model.nu), [model.nx])
        loop, powers = np.r_[model.A @ x + model.B @ K, K], [np.eye(len(K.T))]
        while np.abs(powers[-1]).max() > 1e-6:
            powers.append(loop @ powers[-1])
        target = sparse.vstack([pick("x_ref", N), pick("u_ref", N), pick("u_ref", N)])
        for key, section, view in self._stage_limits():
            at_target = sparse.csr_matrix(view) @ target
            if key == "y":
                at_target += pick("d", N, gain=model.F) + pick("one", N, gain=model.e[:, None])
            errors = np.vstack([view @ np.r_[x, K, previous] @ power for power in powers])
            rows = sparse.vstack([at_target] * len(powers))
            rows += sparse.csr_matrix(errors) @ self._final_error()
            hard = section | {"soft": None}
            yield bounded(rows, hard, len(powers), np.ones(len(view), dtype=bool), True)

    def _reduce(self, equalities):
        """Write t = basis v + particular·given, with v free and the Hessian in v the identity."""
        unknowns = self.layout.start["x0"]
        hessian = 2 * sum(view.T @ penalty @ view for view, penalty in self._terms)
        orthogonal, triangle = linalg.qr(equalities[:, :unknowns].T)
        rank = len(equalities)
        null = orthogonal[:, rank:]
        root = linalg.cholesky(null.T @ (hessian[:unknowns, :unknowns] @ null), lower=True)
        basis = linalg.solve_triangular(root, null.T, lower=True).T
        self._basis = np.r_[basis, np.zeros((self.layout.size - unknowns, basis.shape[1]))]
        self._span = linalg.solve_triangular(triangle[:rank], orthogonal[:, :rank].T).T
        self._given = sparse.csr_matrix(equalities[:, unknowns:])
        self._hessian = hessian
        self._effect = self._rows @ self._basis

    def target(self, reference, d, step=0):
        """x_ref, y_ref and u_ref for one step: as given, or else from the steady state."""
        aims = self._aims(reference, d, min(step, self.horizon))
        key = b"".join(part.tobytes() for aim in aims for part in aim), d.tobytes(), *reference
        if key not in self._targets:
            x, u = self.model.steady_state(aims, d)
            self._targets[key] = {"x": x, "y": self.model.output(x, u, d), "u": u} | reference
        return self._targets[key]

    def _aims(self, reference, d, step):
        """What a steady state is to meet, in order, each as (view on [x; u], lower, upper)."""
        model = self.model
        x, u = np.split(np.eye(model.nx + model.nu), [model.nx])
        views = {"x": x, "u": u, "y": model.C @ x + model.D @ u}
        offsets = {"y": model.F @ d + model.e}
        ranks = [[] for _ in range(6)]
        inputs, on_inputs, hard, weighted, soft, unweighted = ranks
        sections = [(k, s, v @ np.r_[x, u, u]) for k, s, v in self._stage_limits() if k != "du"]
        if isinstance(self.constraints.get("terminal"), dict):
            sections.append(("terminal", self.constraints["terminal"], x))
        for key, section, view in sections:
            sides = np.array(limits(section, (self.horizon + 1, len(view))))[:, step]
            sides = sides - offsets.get(key, 0)
            for index, (row, lower, upper) in enumerate(zip(view, *sides, strict=True)):
                disturbed = key == "y" and model.F[index].any()
                rank = hard if row[: model.nx].any() or disturbed else on_inputs
                rank = soft if section.get("soft") or key == "terminal" else rank
                (inputs if key == "u" else rank).append((row, lower, upper))
        for name, values in reference.items():
            # An input reference that has no weight yields to the other references.
            rank = unweighted if name == "u" and not self.weights[2].any() else weighted
            wanted = values - offsets.get(name, 0)
            rank += zip(views[name], wanted, wanted, strict=True)
        return [tuple(map(np.array, zip(*rank, strict=True))) for rank in ranks if rank]

    def _unconstrained(self, x0, u_prev, d, reference):
        """The long vector at the optimum without inequalities."""
        N = self.horizon
        reference = self.mapping.get("reference", {}) if reference is None else reference
        signals = [self.model.d_op if d is None else d, *reference.values()]
        steps = max(N + 1, *(len(np.atleast_2d(rows)) for rows in signals if self._sees_beyond), 0)
        signals = [previewed(rows, steps) for rows in signals]
        while steps > N + 1 and all((rows[steps - 1] == rows[steps - 2]).all() for rows in signals):
            steps -= 1
        d, given = signals[0][:steps], dict(zip(reference, signals[1:], strict=True))
        targets = [self.target({n: r[k] for n, r in given.items()}, d[k], k) for k in range(steps)]
        centre = self._best_start(d[N:], targets[N:])
        return self._optimum(np.r_[x0, u_prev], d[: N + 1], targets[: N + 1], centre)

    def _best_start(self, d, targets):
        """The [x; previous u] from which these steps, with no constraint, cost least."""
        last = np.r_[targets[-1]["x"], targets[-1]["u"]]
        if len(targets) == 1:
            return last
        steps = len(targets) - 1
        if steps not in self._continuations:
            bare = {key: self.mapping[key] for key in ("dt", "model", "cost")}
            self._continuations[steps] = Oracle(bare | {"horizon": steps})
        rest = self._continuations[steps]
        starts = np.eye(len(last) + 1, len(last), -1)
        origin, *others = (rest._optimum(start, d, targets, last) for start in starts)
        effect = (np.array(others) - origin).T
        slope = (rest._hessian @ effect).T
        return np.linalg.lstsq(slope @ effect, -slope @ origin, rcond=1e-13)[0]

    def _optimum(self, start, d, targets, centre):
        wanted = [np.ravel([target[name] for target in targets]) for name in "xyu"]
        known = np.concatenate([start, d.ravel(), np.ones(len(d)), *wanted, centre])
        t = np.r_[-self._span @ (self._given @ known), known]
        return t - self._basis @ (self._basis.T @ (self._hessian @ t))

    def solve(self, x0, u_prev, d=None, reference=None):
        """The optimum from x0, or None if DAQP finds the hard constraints infeasible."""
        t = self._unconstrained(x0, u_prev, d, reference)
        values = self._rows @ t
        v = nearest_point(
            self._effect, self._lower - values, self._upper - values, self._linear, self._quadratic
        )
        if v is None:
            return None
        t = t + self._basis @ v
        values, soft = self._rows @ t, np.isfinite(self._linear)
        excess = np.maximum(0, np.maximum(self._lower - values, values - self._upper))[soft]
        cost = sum((view @ t) @ (penalty @ (view @ t)) for view, penalty in self._terms)
        cost += self._linear[soft] @ excess + self._quadratic[soft] @ excess**2
        return Answer(self.layout.read(t, "x"), self.layout.read(t, "u")[1:], float(cost))

    def least_violation(self, x0, u_prev, d=None, reference=None):
        """How far all relaxable bounds must widen to be met, by HiGHS. Negative: room to spare."""
        values = self._rows @ self._unconstrained(x0, u_prev, d, reference)
        widen = self._may_relax.astype(float)
        rows = np.r_[np.c_[self._effect, -widen], np.c_[-self._effect, -widen]]
        room = np.r_[self._upper - values, values - self._lower]
        used = np.isfinite(room) & np.tile(np.isinf(self._linear), 2)
        free = [(None, None)] * self._effect.shape[1]
        answer = linprog(
            np.eye(len(free) + 1)[-1], rows[used], room[used], bounds=[*free, (-1, None)]
        )
        assert answer.success, answer.message
        return answer.fun

    def judge(self, u_plan, x0, u_prev, d=None, reference=None):
        """Of a relaxed plan: its states, its largest violations, and the share that is avoidable.

        The violations are of the rows that may give way and of those that may not. The share is by
        HiGHS, with no row violated more than it is by the plan.
        """
        t = self._unconstrained(x0, u_prev, d, reference)
        inputs = self.layout.pick("u", 1, self.horizon + 1)
        t += self._basis @ linalg.lstsq(inputs @ self._basis, u_plan.ravel() - inputs @ t)[0]
        values = self._rows @ t
        room = np.r_[self._upper - values, values - self._lower]
        excess, may_relax = np.maximum(-room, 0), np.tile(self._may_relax, 2)
        used = np.isfinite(room)
        broken = (may_relax & np.tile(np.isinf(self._linear), 2) & (excess > 0))[used]
        # The variables are the change of plan, and how much less each broken row is violated.
        gained = sparse.identity(len(broken), format="csc")[:, np.flatnonzero(broken)]
        rows = sparse.hstack([np.r_[self._effect, -self._effect][used], gained])
        free, gains = [(None, None)] * self._effect.shape[1], excess[used][broken]
        answer = linprog(
            np.r_[np.zeros(len(free)), -np.ones(len(gains))],
            rows,
            np.maximum(room[used], 0),
            bounds=[*free, *((0, gain) for gain in gains)],
        )
        assert answer.success, answer.message
        largest = (excess[rows].max(initial=0) for rows in (may_relax, ~may_relax))
        return self.layout.read(t, "x"), *largest, -answer.fun / max(gains.sum(), 1)


def bounded(rows, section, steps, applies, may_relax, first=0):
    """Rows, bounds, penalties and whether they may be relaxed, for the rows that have a bound."""
    shape = steps, len(applies)
    by_step = {
        key: side[first:][:steps] if np.ndim(side) == 2 else side for key, side in section.items()
    }
    lower, upper = limits(by_step, shape)
    soft = section.get("soft")
    linear, quadratic = (soft.get("linear", 0), soft.get("quadratic", 0)) if soft else (np.inf, 0)
    keep = (applies & (np.isfinite(lower) | np.isfinite(upper))).ravel()
    columns = (
        np.broadcast_to(column, shape).ravel()[keep]
        for column in (lower, upper, linear, quadratic, may_relax)
    )
    return sparse.csr_matrix(rows)[np.flatnonzero(keep)], *columns


def nearest_point(A, lower, upper, linear, quadratic):
    """Minimise ½|v|² + Σ (linear s + quadratic s²), where s is how far A v leaves its bounds."""
    size, soft = A.shape[1], np.isfinite(linear)
    slack, free = np.eye(soft.sum()), np.full(soft.sum(), np.inf)
    rows = np.block(
        [
            [A[~soft], np.zeros(((~soft).sum(), len(slack)))],
            [A[soft], slack],
            [A[soft], -slack],
            [np.zeros((len(slack), size)), slack],
        ]
    )
    lower = np.r_[lower[~soft], lower[soft], -free, np.zeros(len(slack))]
    upper = np.r_[upper[~soft], free, upper[soft], free]
    norms = np.linalg.norm(rows, axis=1)
    moved = norms > 1e-12 * norms.max(initial=0)
    if (lower[~moved] > 1e-9).any() or (upper[~moved] < -1e-9).any():
        return None
    if not moved.any():
        return np.zeros(size)
    cost = np.diag(np.r_[np.ones(size), 2 * quadratic[soft]]), np.r_[np.zeros(size), linear[soft]]
    rows, lower, upper = ((part[moved].T / norms[moved]).T for part in (rows, lower, upper))
    proximal = {"eps_prox": 0.0 if quadratic[soft].all() else -1e-2, "eta_prox": 1e-11}
    v, _, flag, _ = daqp.solve(
        *cost, np.ascontiguousarray(rows), upper, lower, primal_tol=1e-10, **proximal
    )
    if flag == -1:
        return None
    # An active set can cycle under purely linear penalties.
    return (v if flag == 1 else by_interior_point(*cost, rows, lower, upper))[:size]


def by_interior_point(hessian, gradient, rows, lower, upper):
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(hessian, gradient, G=np.asfortranarray(rows), h_l=lower, h_u=upper)
    status = solver.solve()
    assert status == piqp.PIQP_SOLVED, status
    return solver.result.x.copy()
