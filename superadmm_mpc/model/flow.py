"""The equations' solution to nine digits, by another method than the controller's."""

import warnings

import numpy as np
from scipy.integrate import odeint

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.compiled import Compiled
from superadmm_mpc.model.equations import Equations

_MOST_STEPS = 2_000
_STEPS_ACROSS_JUMPS = 500


class Flow:
    """The equations on numbers. They are interpreted, which costs little beside Python's calls."""

    def __init__(self, equations: Equations) -> None:
        self.continuous = equations.continuous
        self._parameters = equations.parameters
        self._output = Compiled(equations.output, native=False)
        self._dynamics = Compiled(equations.dynamics, native=False)
        self._x, self._u, self._d, parameters = self._dynamics.inputs
        parameters[:] = equations.parameters

    def output(self, x: Array, u: Array, d: Array) -> Array:
        return self._output(x, u, d, self._parameters)[0].copy()

    def next_state(self, x: Array, u: Array, d: Array) -> Array:
        """Of a discrete model."""
        return self._dynamics(x, u, d, self._parameters)[0].copy()

    def after(self, x: Array, u: Array, d: Array, seconds: float) -> Array:
        """The state some seconds later, with u and d held. NaN where the solution ends."""
        if seconds <= 0 or not np.isfinite(x).all():
            return x
        self._u[:], self._d[:] = u, d
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a failure, which is looked for below
            # LSODA changes to an implicit method by itself where the equations are stiff.
            states, info = odeint(
                self._rates, x, (0.0, seconds), tcrit=(seconds,),
                rtol=1e-10, atol=1e-12, mxstep=_MOST_STEPS, full_output=True,
            )  # fmt: skip
        if info["message"] == "Integration successful." and np.isfinite(states[1]).all():
            return np.array(states[1])
        return self._across_jumps(x, seconds)

    def _rates(self, x: Array, _time: float = 0.0) -> Array:
        self._x[:] = x
        self._dynamics.run()
        return self._dynamics.outputs[0].copy()

    @np.errstate(all="ignore")
    def _across_jumps(self, x: Array, seconds: float) -> Array:
        """Short midpoint steps, for rates such as dry friction's that stall an adaptive method."""
        h = seconds / _STEPS_ACROSS_JUMPS
        for _ in range(_STEPS_ACROSS_JUMPS):
            x = x + h * self._rates(x + h / 2 * self._rates(x))
        return x if np.isfinite(x).all() else np.full_like(x, np.nan)
