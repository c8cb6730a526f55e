"""The plant as the controller sees it: discrete, with every matrix at its full size."""

from dataclasses import dataclass

from superadmm_mpc.arrays import Array, Mask


@dataclass(frozen=True)
class DiscreteModel:
    """x⁺ = A x + B u + E d and y = C x + D u + F d, in deviations from the operating point."""

    dt: float
    A: Array
    B: Array
    C: Array
    D: Array
    E: Array  # (nx, nd); nd may be 0
    F: Array
    x_op: Array
    u_op: Array
    y_op: Array
    d_op: Array
    delay: float  # seconds from a command to its effect, not included in the matrices
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    state_angles: Mask
    output_angles: Mask
    generator: Array | None  # continuous [A B E], where one is known

    def transition(self, seconds: float) -> tuple[Array, Array, Array]:
        """A, B and E over a part of a period, with u and d held."""
        raise NotImplementedError
