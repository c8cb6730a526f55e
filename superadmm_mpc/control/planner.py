"""What the controller asks of the part that turns a state into a plan."""

from collections.abc import Callable
from typing import Protocol

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.result import Context
from superadmm_mpc.estimation.motion import Schedule
from superadmm_mpc.problem.transcription import Transcription
from superadmm_mpc.reference.moving_bounds import MovedBounds
from superadmm_mpc.reference.preview import Target
from superadmm_mpc.solvers.protocol import StageSolver
from superadmm_mpc.specification import Reference

# From `StatePredictor.predict`: the state, the present disturbances and the preview of d.
Observed = tuple[Array, Array, Array]


class Planner(Protocol):
    transcription: Transcription
    formulation: str
    solver: StageSolver
    record_size: int
    context: Context  # of the last solve

    @property
    def solve(self) -> Callable[[Array, Array, Array], int]:
        """As `StageSolver.solve`."""

    @property
    def wrap_angles(self) -> Callable[[Array], Array] | None:
        """Takes a state to the turns that are planned from."""

    @property
    def target(self) -> Target: ...

    def preview_rows(self) -> int:
        """How many rows of a preview count: at least N + 1."""

    def prepare(self, observed: Observed | None, estimate: Array | None) -> None:
        """Get ready to solve from this state, or note that it is unknown."""

    def follow(self, reference: Reference) -> None: ...

    def set_bounds(self, bounds: MovedBounds | None) -> None:
        """None restores the file's."""

    def set_dynamics(self, schedule: Schedule) -> None:
        """Raises ValueError, and then changes nothing."""

    def forget(self) -> None:
        """Make the next solve cold."""

    def carry_over(self, old: "Planner") -> None:
        """Take the warm start of a planner with the same states, inputs and period."""
