"""How the true plant moves within one period: by its matrices, its equations or a function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.discrete import DiscreteModel

if TYPE_CHECKING:
    from superadmm_mpc.model.flow import Flow

# f(x, u), or f(x, u, d) where the model has measured disturbances; all in absolute units.
PlantFunction = Callable[..., ArrayLike]
# The inputs of one period, each with the seconds into it at which it starts. The first is at 0.
Moves = Sequence[tuple[float, Array]]

MOST_EVALUATIONS = 100_000  # of the user's derivative in one period


@dataclass(frozen=True)
class Nonlinear:
    """The user's functions. Whatever is None is left to the model."""

    derivative: PlantFunction | None = None
    next_state: PlantFunction | None = None
    output: PlantFunction | None = None

    def __post_init__(self) -> None:
        for name, function in vars(self).items():
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}")
        if self.derivative and self.next_state:
            raise ValueError("give derivative or next_state, not both")


class Motion:
    def __init__(self, model: DiscreteModel, nonlinear: Nonlinear) -> None:
        self._model = model
        self._nonlinear = nonlinear
        self._transition = lru_cache(maxsize=8)(model.transition)
        self._flow: Flow | None = None
        if model.equations is not None:
            from superadmm_mpc.model import flow  # imports CasADi

            self._flow = flow.Flow(model.equations)

    def state_after(self, x: Array, moves: Moves, d: Array, seconds: float) -> Array:
        """The state some seconds into a period that started at x."""
        ends = [start for start, _ in moves[1:]] + [seconds]
        own, flow = self._nonlinear, self._flow
        if own.derivative or (flow and flow.continuous and not own.next_state):
            integrate = flow.after if flow and not own.derivative else self._integrate
            for (start, u), end in zip(moves, ends, strict=True):
                x = integrate(x, u, d, end - start)
            return x
        if own.next_state or flow:
            if seconds < self._model.dt:
                return x
            # A map over whole periods cannot see an input change within one: it gets the mean.
            spans = np.diff([0.0, *ends])
            mean = spans / seconds @ np.array([u for _, u in moves])
            if flow and not own.next_state:
                return flow.next_state(x, mean, d)
            return self._call("next_state", x, mean, d, len(x))
        return self._superpose(x, moves, d, seconds)

    def output(self, x: Array, u: Array, d: Array) -> Array:
        model = self._model
        if self._nonlinear.output:
            return self._call("output", x, u, d, len(model.outputs))
        if self._flow:
            return self._flow.output(x, u, d)
        deviation = model.C @ (x - model.x_op) + model.D @ (u - model.u_op)
        return model.y_op + deviation + model.F @ (d - model.d_op)

    def _superpose(self, x: Array, moves: Moves, d: Array, seconds: float) -> Array:
        """Each change of input adds a step response, so a period's A is never split in parts."""
        model = self._model
        A, B, E = (model.A, model.B, model.E) if seconds == model.dt else self._transition(seconds)
        previous = moves[0][1]
        x = A @ (x - model.x_op) + B @ (previous - model.u_op) + E @ (d - model.d_op)
        for start, u in moves[1:]:
            if start < seconds:
                x += self._transition(seconds - start)[1] @ (u - previous)
            previous = u
        return x + model.x_op

    def _integrate(self, x: Array, u: Array, d: Array, seconds: float) -> Array:
        """The state is NaN where the solution runs away, which the plant reports as diverged."""
        from scipy.integrate import solve_ivp

        if seconds <= 0 or not np.isfinite(x).all():
            return x
        evaluations = 0

        def derivative(_: float, state: Array) -> Array:
            nonlocal evaluations
            evaluations += 1
            if evaluations > MOST_EVALUATIONS:
                raise ValueError(
                    f"derivative could not be integrated over one period near x = {state}: smooth "
                    "its discontinuities (tanh for sign), or give next_state in its place"
                )
            rate = self._call("derivative", state, u, d, len(x))
            if not np.isfinite(rate).all():
                raise _RanAwayError
            return rate

        try:
            # LSODA changes to an implicit method by itself where the plant is stiff.
            solution = solve_ivp(derivative, (0, seconds), x, "LSODA", rtol=1e-9, atol=1e-12)
        except _RanAwayError:
            return np.full_like(x, np.nan)
        return np.array(solution.y[:, -1]) if solution.success else np.full_like(x, np.nan)

    def _call(self, name: str, x: Array, u: Array, d: Array, size: int) -> Array:
        # Copies, since a function may work in place.
        arguments = (x.copy(), u.copy(), d.copy()) if len(d) else (x.copy(), u.copy())
        value = np.array(getattr(self._nonlinear, name)(*arguments), dtype=np.float64).ravel()
        if len(value) != size:
            raise ValueError(f"{name} returned {len(value)} values, but the model needs {size}")
        return value


class _RanAwayError(Exception):
    """Leaves the integrator, which would otherwise keep shrinking its step."""
