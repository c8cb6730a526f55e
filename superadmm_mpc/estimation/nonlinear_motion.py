"""The equations run forwards under the commands that were already sent. See motion.py for lags."""

import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.estimation.motion import Schedule, acting
from superadmm_mpc.model.compiled import Compiled
from superadmm_mpc.model.equations import Equations, Functions
from superadmm_mpc.model.sampling import in_periods
from superadmm_mpc.specification import Spec

_ROUNDING = 1e-9  # periods


class NonlinearMotion:
    """As `Motion`. `parameters` may be written at any time."""

    schedule: Schedule | None = None

    def __init__(self, spec: Spec, equations: Equations) -> None:
        self._model, self._continuous = spec.model, equations.continuous
        self.delay = in_periods(spec.model.delay, spec.model.dt)
        self.parameters = equations.parameters.copy()
        inputs = [None, None, None, self.parameters]
        self._span = Compiled(_span(equations.functions), inputs=inputs)
        estimator = spec.estimator
        self._on_input = None if estimator is None else estimator.offsets[: spec.model.nu]

    def advance(
        self, x: Array, e: Array, commands: deque[Array], start: float, end: float
    ) -> Array:
        """From the state at lag `start` to the state at the smaller lag `end`."""
        d = e[: self._model.nd] + self._model.d_op
        for u, periods in self.pieces(commands, start, end):
            x = self._after(x, u, d, e, periods)
        return x

    def across_delay(self, x: Array, e: Array, commands: deque[Array], preview: Array) -> Array:
        """From the present state to the one at lag 0. Row j of `preview` is d in j periods."""
        if len(preview) == 1:
            return self.advance(x, e, commands, self.delay, 0.0)
        elapsed = 0.0
        for u, periods in self.pieces(commands, self.delay, 0.0):
            row = int(elapsed + _ROUNDING)
            d, later = preview.take([row, row + 1], axis=0, mode="clip") + self._model.d_op
            elapsed += periods
            x = self._after(x, u, d + max(elapsed - row - 1, 0) / periods * (later - d), e, periods)
        return x

    def pieces(
        self, commands: deque[Array], start: float, end: float
    ) -> Iterator[tuple[Array, float]]:
        """The inputs that act between two lags, each with its periods, which are at most one.

        Parts of a discrete model's period do not make up a whole one, so it gets the mean input.
        """
        while start > end + _ROUNDING:
            change = math.ceil(start - _ROUNDING) - 1  # the lag at which the next command begins
            u = acting(commands, change)
            stop = max(end, change if self._continuous else start - 1)
            if change > stop + _ROUNDING:
                u = u + (change - stop) / (start - stop) * (acting(commands, change - 1) - u)
            yield u, start - stop
            start = stop

    def _after(self, x: Array, u: Array, d: Array, e: Array, periods: float) -> Array:
        if self._on_input is not None:
            u = u + self._on_input.dot(e[len(d) :])
        span = self._span
        span.inputs[0][:], span.inputs[1][:], span.inputs[2][:] = x, u, d
        span.inputs[4][0] = periods
        span.run()
        return np.array(span.outputs[0])


@lru_cache(maxsize=8)
def _span(functions: Functions) -> ca.Function:
    arguments, periods = functions.dynamics.sx_in(), ca.SX.sym("periods")
    after = functions.partial_step(*arguments, periods * functions.dt)
    return ca.Function("span", [*arguments, periods], [after], {"cse": True})
