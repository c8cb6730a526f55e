"""One stage of the nonlinear problem, as CasADi expressions.

A stage's variables are q = [x; u_prev; u], in absolute units. Weights, bounds and parameters are
symbols, so the same compiled code serves other tunings of a model.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Indices
from superadmm_mpc.model.equations import Functions
from superadmm_mpc.model.wrapping import TURN

WEIGHTS = "Q", "Qy", "R", "Rdu"


@dataclass(frozen=True)
class Shape:
    """All that the compiled code depends on."""

    functions: Functions
    mixed_rows: int  # constant rows on [x; u]
    edge_rows: int
    curved: bool  # whether the slopes of any output change
    diagonal: bool  # whether Q, Qy, R and Rdu all are
    state_angles: tuple[bool, ...]
    output_angles: tuple[bool, ...]
    wrapping_outputs: tuple[bool, ...]  # the angles that may jump along a plan, as atan2 does

    @cached_property
    def sizes(self) -> tuple[int, int, int, int]:
        """nx, nu, ny and nd."""
        output = self.functions.output
        return output.numel_in(0), output.numel_in(1), output.numel_out(0), output.numel_in(2)

    @cached_property
    def channels(self) -> int:
        """The quantities that a stage can bound: u, du, x, y, mixed rows and edges."""
        nx, m, ny, _ = self.sizes
        return 2 * m + nx + ny + self.mixed_rows + self.edge_rows

    @cached_property
    def per_stage(self) -> dict[str, tuple[int, ...]]:
        """The arrays that have a row for each of the N + 1 stages, and the shape of a row."""
        nx, m, ny, nd = self.sizes
        return {
            "plan": (nx + 2 * m,),
            "step": (nx + 2 * m,),  # the QP's solution
            "references": (nx + ny + m,),  # the next three, with y filled in and angles unwrapped
            "x_ref": (nx,),
            "y_ref": (ny,),
            "u_ref": (m,),
            "disturbances": (nd + m + ny,),  # measured; then offsets of the inputs and the outputs
            "moves": (1,),  # 0 where the input is held, and at stage N
            "first": (1,),
            "edges": (self.edge_rows, nx),
            "lower": (self.channels,),
            "upper": (self.channels,),
            "multipliers": (self.channels,),
        }

    @cached_property
    def shared(self) -> dict[str, tuple[int, ...]]:
        """The arrays that all stages share."""
        nx, m, ny, _ = self.sizes
        return {
            "parameters": (self.functions.output.numel_in(3),),
            "Q": (nx, nx),
            "Qy": (ny, ny),
            "R": (m, m),
            "Rdu": (m, m),
            "P": (nx + m, nx + m),  # on [x; u_prev] at stage N
            "terminal_shift": (nx + m,),  # of the centre of P from the reference
            "weighs_last": (1,),  # whether Q and Qy apply at stage N too
            "y_is_given": (1,),
            "mixed": (self.mixed_rows, nx + m),
            "linear": (self.channels,),  # the penalties of a violation; linear is 0 for hard rows
            "quadratic": (self.channels,),
            "per_hard_unit": (self.channels,),  # 0 for soft rows
            "defect_weight": (nx,),
            "length": (1,),  # the share of the step that is tried
        }


class StageModel:
    """`symbols` has one column for each of the shape's arrays, which is a row-major copy of it."""

    def __init__(self, shape: Shape, is_last: bool) -> None:
        self.shape, self.is_last = shape, is_last
        self._shapes = shape.per_stage | shape.shared
        self.symbols = {
            name: ca.SX.sym(name, int(np.prod(size))) for name, size in self._shapes.items()
        }

    def __getitem__(self, name: str) -> ca.SX:
        """The array as a vector or a matrix."""
        symbol, size = self.symbols[name], self._shapes[name]
        if self.shape.diagonal and name in WEIGHTS:
            return ca.diag(symbol[:: size[0] + 1])
        return symbol if len(size) == 1 else ca.reshape(symbol, size[1], size[0]).T

    def split(self, q: ca.SX) -> list[ca.SX]:
        """x, u_prev and u."""
        nx, m = self.shape.sizes[:2]
        return list(ca.vertsplit(q, [0, nx, nx + m, nx + 2 * m]))

    def next_state(self, x: ca.SX, u: ca.SX) -> ca.SX:
        d, input_offset, _ = self._disturbances()
        return self.shape.functions.step(x, u + input_offset, d, self["parameters"])

    def output(self, x: ca.SX, u: ca.SX) -> ca.SX:
        d, input_offset, offset = self._disturbances()
        return self.shape.functions.output(x, u + input_offset, d, self["parameters"]) + offset

    def channels(self, q: ca.SX) -> ca.SX:
        x, previous, u = self.split(q)
        change, u = self["moves"] * (u - previous), self._acting(u)
        mixed = self["mixed"] @ ca.vertcat(x, u)
        return ca.vertcat(u, change, x, self.output(x, u), mixed, self["edges"] @ x)

    def bounds(self) -> list[ca.SX]:
        """The lower and the upper. No edge holds at stage 0, whatever a source wrote there."""
        edges = slice(self.shape.channels - self.shape.edge_rows, None)
        sides = [ca.SX(self["lower"]), ca.SX(self["upper"])]
        for side, free in zip(sides, (-np.inf, np.inf), strict=True):
            if self.shape.edge_rows:
                side[edges] = ca.if_else(self["first"], free, side[edges])
        return sides

    def squares(self, q: ca.SX) -> list[tuple[ca.SX, ca.SX]]:
        """The stage's cost is the sum of rᵀ W r over these residuals r and weights W."""
        x, previous, u = self.split(q)
        u, (x_ref, y_ref, u_ref) = self._acting(u), self.references()
        x_error, y_error = x - x_ref, self.output(x, u) - y_ref
        y_error -= whole_turns(y_error, self.shape.wrapping_outputs)
        if self.is_last:
            final_error = ca.vertcat(x_error, previous - u_ref)
            return [
                (self["weighs_last"] * x_error, self["Q"]),
                (self["weighs_last"] * y_error, self["Qy"]),
                (final_error - self["terminal_shift"], self["P"]),
            ]
        return [
            (x_error, self["Q"]),
            (y_error, self["Qy"]),
            (u - u_ref, self["R"]),
            (self["moves"] * (u - previous), self["Rdu"]),
        ]

    def cost(self, q: ca.SX) -> ca.SX:
        return sum(ca.dot(residual, weight @ residual) for residual, weight in self.squares(q))

    def gauss_newton(self) -> tuple[ca.SX, ca.SX]:
        """The cost's gradient at the plan, and its Hessian without the outputs' curvature."""
        q = self["plan"]
        gradient, hessian = ca.SX(q.numel(), 1), ca.SX(q.numel(), q.numel())
        for residual, weight in self.squares(q):
            slope = ca.jacobian(residual, q)
            gradient += (2 * slope).T @ (weight @ residual)
            hessian += (2 * slope).T @ (weight @ slope)
        return gradient, ca.triu2symm(ca.triu(hessian))

    def references(self) -> list[ca.SX]:
        """x_ref, y_ref and u_ref."""
        nx, m, ny, _ = self.shape.sizes
        return list(ca.vertsplit(self["references"], [0, nx, nx + ny, nx + ny + m]))

    def _acting(self, u: ca.SX) -> ca.SX:
        """Stage N has no input, so there the reference stands in for it."""
        return self.references()[2] if self.is_last else u

    def _disturbances(self) -> list[ca.SX]:
        _, m, ny, nd = self.shape.sizes
        return list(ca.vertsplit(self["disturbances"], [0, nd, nd + m, nd + m + ny]))


class Packing:
    """Sparse matrices as one column: a zero, then the nonzeros of each."""

    def __init__(self, matrices: dict[str, ca.SX]) -> None:
        self.cells: dict[str, Indices] = {}  # each entry's place in the column
        self._parts: dict[str, tuple[ca.Sparsity, int]] = {}
        entries = [ca.SX(0.0)]
        for name, matrix in matrices.items():
            sparsity = matrix.sparsity()
            self.cells[name] = np.zeros(matrix.shape, dtype=np.intp)
            self.cells[name][sparsity.get_triplet()] = len(entries) + np.arange(matrix.nnz())
            self._parts[name] = sparsity, len(entries)
            entries += matrix.nonzeros()
        self.column = ca.vertcat(*entries)

    def unpack(self, column: ca.SX, name: str) -> ca.SX:
        sparsity, start = self._parts[name]
        return ca.SX(sparsity, column[start : start + sparsity.nnz()])


def whole_turns(angles: ca.SX, wraps: tuple[bool, ...]) -> ca.SX:
    """The multiple of 2π that is nearest to each entry that wraps, and 0 for the others."""
    nearest = TURN * ca.floor(angles / TURN + 0.5)
    return ca.vertcat(*(nearest[i] if wrapped else 0 for i, wrapped in enumerate(wraps)))
