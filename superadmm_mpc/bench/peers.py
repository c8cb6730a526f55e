"""Other solvers behind the `step` and `reset` of a Controller, with as little Python as can be.

`step` returns the peer itself. Only `u` is ready by then: reading `status`, `iterations` and
`solve_time` is left out of the time, as it is for our result.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.forms import condensed_form, sparse_form
from superadmm_mpc.problem.natural_units import natural_scaling
from superadmm_mpc.problem.stages import StageProblem

TOLERANCE = 1e-8


class Peer(ABC):
    module: str
    u: Array

    def __init__(self, problem: StageProblem) -> None:
        self.form = form = sparse_form(problem)
        nx = len(problem.state_origin)
        self._p = np.ones(problem.states + 1)
        self._x, self._previous = self._p[:nx], self._p[nx:-1]
        self._has_previous = problem.states > nx
        self._first = slice(form.inputs[0, 0], form.inputs[0, -1] + 1)
        self._outcome: Any = None

    @abstractmethod
    def step(self, x: Array, u_prev: Array) -> "Peer": ...

    @abstractmethod
    def set_linear_cost(self, q: Array) -> None:
        """Follow a new reference, given as the sparse form's q."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the warm start."""

    @property
    @abstractmethod
    def status(self) -> str: ...

    @property
    @abstractmethod
    def iterations(self) -> int: ...

    @property
    @abstractmethod
    def solve_time(self) -> float:
        """Seconds, by the solver's own clock."""

    def _first_state(self, x: Array, u_prev: Array) -> Array:
        return (np.concatenate((x, u_prev)) if self._has_previous else x) - self.form.origin


class Daqp(Peer):
    """`daqp.Model` on the condensed problem, which keeps its working set from step to step."""

    module = "daqp"

    def __init__(self, problem: StageProblem) -> None:
        import daqp

        super().__init__(problem)
        # Around the LQR feedback the linear cost does not depend on the state, so that a step
        # changes bounds only, and unstable plants stay well conditioned.
        form = condensed_form(self.form, natural_scaling(problem).feedback)
        moved = form.A.any(axis=1)
        self._lower, self._upper = form.lower[moved], form.upper[moved]
        self._parametric = np.vstack([form.W[moved], form.V])
        self._product = np.zeros(len(self._parametric))
        self._shift, self._feedback = np.split(self._product, [moved.sum()])
        self._moves = slice(0, problem.inputs)
        self._model = daqp.Model()
        self._model.settings = {"primal_tol": TOLERANCE}
        A = np.ascontiguousarray(form.A[moved])
        self._model.setup(form.H, form.F[:, -1].copy(), A, self._upper, self._lower)
        self._condense = np.ascontiguousarray(form.Z.T)
        self._without_q = form.F[:, -1] - self._condense @ self.form.q
        self._f: Array | None = None  # a linear cost that the model has yet to be given

    def step(self, x: Array, u_prev: Array) -> Peer:
        self._x[:] = x
        if self._has_previous:
            self._previous[:] = u_prev
        self._parametric.dot(self._p, self._product)
        upper, lower = self._upper - self._shift, self._lower - self._shift
        self._model.update(f=self._f, bupper=upper, blower=lower)
        self._f = None
        self._outcome = outcome = self._model.solve()
        self.u = outcome[0][self._moves] + self._feedback
        return self

    def set_linear_cost(self, q: Array) -> None:
        self._f = self._condense.dot(q) + self._without_q

    def reset(self) -> None:
        self._model.update(sense=np.zeros(len(self._upper), dtype=np.intc))

    @property
    def status(self) -> str:
        return "solved" if self._outcome[2] == 1 else f"flag {self._outcome[2]}"

    @property
    def iterations(self) -> int:
        return int(self._outcome[3]["iterations"])

    @property
    def solve_time(self) -> float:
        return float(self._outcome[3]["solve_time"])


class Superadmm(Peer):
    """The package's sparse solver, with its ordering reused and the last solution shifted."""

    module = "superADMM"
    _start: tuple[Array | None, Array | None]

    def __init__(self, problem: StageProblem) -> None:
        import superADMM

        super().__init__(problem)
        self._solve, self._q = superADMM.superADMM, self.form.q
        self._lower, self._upper = self.form.lower.copy(), self.form.upper.copy()
        self._fixed = slice(0, problem.states)
        ordering = superADMM.preCompute(self.form.P, self.form.A)
        self._options = {"verbose": 0, "eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "Pamd": ordering}
        self.reset()

    def step(self, x: Array, u_prev: Array) -> Peer:
        form = self.form
        self._lower[self._fixed] = self._upper[self._fixed] = self._first_state(x, u_prev)
        self._outcome = z, y, flag, _ = self._solve(
            form.P, self._q, form.A, self._lower, self._upper, *self._start, self._options
        )
        self._start = (z[form.next_variable], y[form.next_row]) if flag > 0 else (None, None)
        self.u = z[self._first] + form.input_origin
        return self

    def set_linear_cost(self, q: Array) -> None:
        self._q = q

    def reset(self) -> None:
        self._start = (None, None)

    @property
    def status(self) -> str:
        return "solved" if self._outcome[2] == 1 else f"flag {self._outcome[2]}"

    @property
    def iterations(self) -> int:
        return int(self._outcome[3]["nIter"]) + 1

    @property
    def solve_time(self) -> float:
        return float(self._outcome[3]["runtime"])


class Osqp(Peer):
    """As in the MPC example of its documentation: set up once, update the bounds, warm start."""

    module = "osqp"

    def __init__(self, problem: StageProblem) -> None:
        import osqp

        super().__init__(problem)
        form = self.form
        self._lower, self._upper = form.lower.copy(), form.upper.copy()
        self._fixed = slice(0, problem.states)
        self._solver = osqp.OSQP()
        self._solver.setup(
            sparse.triu(form.P, format="csc"),
            form.q,
            form.A,
            self._lower,
            self._upper,
            eps_abs=TOLERANCE,
            eps_rel=TOLERANCE,
            max_iter=10_000,  # its default of 4,000 is meant for a tolerance of 1e-3
            warm_starting=True,
            verbose=False,
        )
        self._rho = self._solver.settings.rho

    def step(self, x: Array, u_prev: Array) -> Peer:
        self._lower[self._fixed] = self._upper[self._fixed] = self._first_state(x, u_prev)
        self._solver.update(l=self._lower, u=self._upper)
        self._outcome = outcome = self._solver.solve(raise_error=False)
        self.u = outcome.x[self._first] + self.form.input_origin
        return self

    def set_linear_cost(self, q: Array) -> None:
        self._solver.update(q=q)

    def reset(self) -> None:
        self._solver.update_settings(rho=self._rho)
        self._solver.warm_start(x=np.zeros(len(self.form.q)), y=np.zeros(len(self._lower)))

    @property
    def status(self) -> str:
        return str(self._outcome.info.status)

    @property
    def iterations(self) -> int:
        return int(self._outcome.info.iter)

    @property
    def solve_time(self) -> float:
        return float(self._outcome.info.solve_time)


class Piqp(Peer):
    """Its multistage factorisation, with bounds on single variables given as such."""

    module = "piqp"

    def __init__(self, problem: StageProblem, tolerance: float = TOLERANCE) -> None:
        import piqp

        super().__init__(problem)
        form, split = self.form, self.form.equalities
        A = form.A.tocsr()
        G, lower, upper = A[split:], form.lower[split:], form.upper[split:]
        single = np.diff(G.indptr) == 1
        variable, gain = G[single].indices, G[single].data
        ends = np.sort([lower[single] / gain, upper[single] / gain], axis=0)
        least, most = np.full(len(form.q), -np.inf), np.full(len(form.q), np.inf)
        np.maximum.at(least, variable, ends[0])
        np.minimum.at(most, variable, ends[1])

        self._b = form.lower[:split].copy()
        self._fixed = slice(0, problem.states)
        self._solved = piqp.PIQP_SOLVED
        self._solver = piqp.SparseSolver()
        settings = self._solver.settings
        settings.kkt_solver = piqp.KKTSolver.sparse_multistage
        settings.eps_abs = settings.eps_rel = tolerance
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
        settings.preconditioner_reuse_on_update = True
        settings.compute_timings = True
        self._c: Array | None = None  # a linear cost that the solver has yet to be given
        general = G[~single].tocsc(), lower[~single], upper[~single]
        self._solver.setup(form.P, form.q, A[:split].tocsc(), self._b, *general, least, most)

    def step(self, x: Array, u_prev: Array) -> Peer:
        self._b[self._fixed] = self._first_state(x, u_prev)
        self._solver.update(c=self._c, b=self._b)
        self._c = None
        self._outcome = self._solver.solve()
        self.u = self._solver.result.x[self._first] + self.form.input_origin
        return self

    def set_linear_cost(self, q: Array) -> None:
        self._c = q

    def reset(self) -> None:
        """An interior-point method has no warm start."""

    @property
    def solution(self) -> Array:
        """The sparse form's z."""
        return np.array(self._solver.result.x)

    @property
    def status(self) -> str:
        return "solved" if self._outcome == self._solved else str(self._outcome.name)

    @property
    def iterations(self) -> int:
        return int(self._solver.result.info.iter)

    @property
    def solve_time(self) -> float:
        return float(self._solver.result.info.solve_time)


PEERS: dict[str, type[Peer]] = {"daqp": Daqp, "superadmm": Superadmm, "osqp": Osqp, "piqp": Piqp}
