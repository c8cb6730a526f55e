"""The reference of `hold`: the steady state that is nearest to where the plant is."""

from functools import cached_property

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.reference.targets import Targets
from superadmm_mpc.specification import Reference, Spec


class RestingPlace:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.held = spec.holds  # the reference is where the plant was found, or will be
        self.wanted = spec.holds  # the next state that is known decides the reference

    def find(self, x: Array, e: Array) -> Reference:
        """For the state x, under the disturbances e. A moving plant keeps its position."""
        spec, model = self._spec, self._spec.model
        parameters = np.concatenate([x - model.x_op, e])[None]
        # An offset that the estimator finds later must not move the outputs.
        if spec.estimator is not None:
            outputs = self._targets.references(parameters)[:, model.nx : -model.nu]
            return Reference(y=outputs + model.y_op)
        return Reference(x=self._targets.steady_states(parameters)[:, : model.nx] + model.x_op)

    @cached_property
    def _targets(self) -> Targets:
        return Targets(self._spec, self._spec.plant, ("x",))
