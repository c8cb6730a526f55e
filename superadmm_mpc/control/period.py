"""What the controller asks of the part that runs its periods, in Python or in C."""

from typing import Any, Protocol

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.assembly import Parts
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.reference.preview import Target


class Period(Protocol):
    """A method without a description is the `Controller`'s of that name."""

    def step(self, x: Any, u_prev: Any, d: Any, age: float) -> StepResult: ...

    def set_reference(self, x: Any, y: Any, u: Any) -> None: ...

    def set_bounds(self, *bounds: Any) -> None:
        """In the order of `moving_bounds.ARGUMENTS`."""

    def target(self) -> Target: ...

    def place(self) -> tuple[bool, bool]:
        """`Controller.holding` and `Controller.locating`."""

    def hold(self) -> None: ...

    def restore_reference(self) -> None: ...

    def skip(self) -> None: ...

    def note_input(self, u: Array) -> None: ...

    def resume(self) -> None: ...

    def reset(self) -> None: ...

    def snapshot(self) -> Parts:
        """Its parts, brought up to date with all that it has been told and has sent."""

    def reload(self) -> None:
        """Go on from a snapshot that has been changed."""

    def follow_dynamics(self) -> None:
        """Its parts have been given new dynamics."""
