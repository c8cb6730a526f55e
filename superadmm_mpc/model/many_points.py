"""A model's equations at many points in one call."""

from functools import lru_cache

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.compiled import Compiled
from superadmm_mpc.model.equations import Functions

_BATCH = 16  # points


class ManyPoints:
    """A point is z = [x; u] with its disturbances: d, then offsets of the inputs and the outputs.

    `parameters` is read at each call. `after_a_period` is compiled only if it `steps`.
    """

    def __init__(self, functions: Functions, parameters: Array, steps: bool) -> None:
        values, after, slopes = _functions(functions)
        inputs = [None, None, parameters]
        self._values = Compiled(values, inputs=inputs)
        self._after = Compiled(after, native=steps, inputs=inputs)
        self._slopes = Compiled(slopes, native=False, inputs=inputs)

    def values(self, z: Array, disturbances: Array) -> Array:
        """[a period's drift; y] for each row."""
        return _in_batches(self._values, z, disturbances)

    def after_a_period(self, z: Array, disturbances: Array) -> Array:
        """[x⁺; y] for each row."""
        return _in_batches(self._after, z, disturbances)

    def slopes(self, z: Array, disturbances: Array) -> Array:
        """Of `values` by z, at one point."""
        self._slopes.inputs[0][:], self._slopes.inputs[1][:] = z, disturbances
        self._slopes.run()
        return np.array(self._slopes.outputs[0].reshape(len(z), -1).T)


def _in_batches(function: Compiled, z: Array, disturbances: Array) -> Array:
    (points, at_points, _), (values,) = function.inputs, function.outputs
    results = np.empty((len(z), values.shape[1]))
    for start in range(0, len(z), _BATCH):
        rows, count = slice(start, start + _BATCH), min(_BATCH, len(z) - start)
        points[:count], at_points[:count] = z[rows], disturbances[rows]
        function.run()
        results[rows] = values[:count]
    return results


@lru_cache(maxsize=8)
def _functions(functions: Functions) -> tuple[ca.Function, ca.Function, ca.Function]:
    x, u, d, p = functions.dynamics.sx_in()
    on_input, on_output = ca.SX.sym("w", u.numel()), ca.SX.sym("v", functions.output.numel_out(0))
    point = (x, u + on_input, d, p)
    y = functions.output(*point) + on_output
    arguments = [ca.vertcat(x, u), ca.vertcat(d, on_input, on_output), p]
    values = ca.vertcat(functions.dt * functions.drift(*point), y)

    def batch(result: ca.SX) -> ca.Function:
        return ca.Function("point", arguments, [result]).map(_BATCH, [False, False, True], [False])

    slopes = ca.Function("slopes", arguments, [ca.jacobian(values, arguments[0])])
    return batch(values), batch(ca.vertcat(functions.step(*point), y)), slopes
