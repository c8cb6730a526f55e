"""The references of each stage, and what may write them in each period, such as a path."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from superadmm_mpc.arrays import Array


class Edges(NamedTuple):
    """Soft rows on the state that a source moves. A violation s costs linear s + quadratic s²."""

    names: tuple[str, ...] = ()
    linear: float = 0.0
    quadratic: float = 0.0


@dataclass(frozen=True)
class StageReferences:
    """In absolute units. Compiled code reads these very arrays, and nothing checks them.

    An angle may be in any turn: each row is taken within π of the one before, and the first within
    π of the state.
    """

    x: Array  # (N+1, nx)
    u: Array  # (N+1, nu)
    # edge_lower_k ≤ edges_k x_k ≤ edge_upper_k from stage 1 on. A row of zeros is idle.
    edges: Array  # (N+1, rows, nx)
    edge_lower: Array  # (N+1, rows), finite
    edge_upper: Array

    def clear(self) -> None:
        """Undo what a source may have written beside x and u."""
        self.edges[:] = 0.0
        self.edge_lower[:], self.edge_upper[:] = -1.0, 1.0


class ReferenceSource(Protocol):
    def fill(self, x: Array, u_prev: Array) -> Any:
        """Write this period's references, for the state x at which the input will take effect.

        The arrays keep what was last written. What is returned becomes `result.path`.
        """
