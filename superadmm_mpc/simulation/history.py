"""The signals of one closed-loop run."""

from dataclasses import dataclass, replace

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.discrete import plant_states
from superadmm_mpc.specification import Bounds, Spec


@dataclass(frozen=True, repr=False, eq=False)
class History:
    """Row k is period k: the plant as the period starts, and the command computed for it.

    A reference is NaN where the controller does not track that signal.
    """

    spec: Spec
    label: str
    seed: int
    formulation: str
    states: tuple[str, ...]  # the true plant's, which may be more than the controller's, or others
    time: Array
    x: Array
    y: Array
    u: Array
    applied: Array  # what the actuator delivers, after the delay and saturation
    d: Array
    x_ref: Array
    y_ref: Array
    u_ref: Array
    moved_bounds: dict[str, Array]  # those that events give, by the keywords of `set_bounds`
    status: tuple[str, ...]
    method: tuple[str, ...]  # empty strings in a run that was heard on the wire
    iterations: Array
    solve_time: Array
    diverged: bool  # the state ran away, which may have ended the run early

    @property
    def model_states(self) -> list[int] | None:
        """The columns of x that are the controller's states, if the plant has them."""
        return plant_states(self.spec.model, self.spec.true_model)

    @property
    def has_model_states(self) -> bool:
        return self.model_states is not None

    def bounds(self, kind: str) -> Bounds:
        """Of x, y or u in the controller's model. A side that events move has a row a period."""
        own: Bounds = getattr(self.spec.constraints, kind)
        lower, upper = (self.moved_bounds.get(f"{kind}_{end}") for end in ("min", "max"))
        return replace(
            own,
            lower=own.lower if lower is None else lower,
            upper=own.upper if upper is None else upper,
        )

    @property
    def du(self) -> Array:
        return np.diff(self.u, axis=0, prepend=self.spec.safety.initial_input[None])

    @property
    def polytopes(self) -> list[tuple[list[str], Array, Bounds]]:
        """For each polytope: the names of its rows, their values, and their bounds."""
        found = []
        for polytope in self.spec.constraints.polytopes if self.has_model_states else ():
            rows = len(polytope.x)
            names = [polytope.name + (f"[{row}]" if rows > 1 else "") for row in range(rows)]
            values = self.x[:, self.model_states] @ polytope.x.T + self.applied @ polytope.u.T
            found.append((names, values, polytope.bounds))
        return found
