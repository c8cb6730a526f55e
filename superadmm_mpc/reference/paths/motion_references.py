"""Writes the stages' references for a motion in the plane, given in the path's frame."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Points
from superadmm_mpc.model.compiled import Compiled
from superadmm_mpc.reference.paths.curve import Curve
from superadmm_mpc.reference.paths.inverse_model import InverseModel
from superadmm_mpc.reference.stage_references import StageReferences


class Frame(NamedTuple):
    """The pose of the path's frame in the state's."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0


class Vehicle(NamedTuple):
    """Its present pose and motion, in the path's frame."""

    point: complex
    yaw: float
    velocity: complex
    turn_rate: float

    def speed_along(self, heading: float) -> float:
        return (self.velocity * cmath.rect(1.0, -heading)).real


class MotionReferences:
    def __init__(self, inverse: InverseModel, stages: int) -> None:
        self._roles = inverse.roles
        self._rates = Compiled(inverse.pose_rates(), inputs=[None, None, *inverse.constants])
        self._trims = Compiled(inverse.references(stages), inputs=[*[None] * 5, *inverse.constants])
        points, *columns, self._placing = self._trims.inputs[:5]
        self._points = points.view(complex).reshape(stages)
        self._headings, self._speeds, self._turn_rates = (each.reshape(-1) for each in columns)
        self._has_edges = True  # until the rows have been made idle
        self.place(Frame())

    def place(self, frame: Frame) -> None:
        self.frame = frame
        self._origin, self._rotation = complex(frame.x, frame.y), cmath.rect(1.0, frame.yaw)
        self._placing[:3] = frame

    def vehicle(self, x: Array, u: Array) -> Vehicle:
        rates, roles, state = self._rates, self._roles, x.tolist()
        rates.inputs[0][:], rates.inputs[1][:] = x, u
        rates.run()
        along_x, along_y, turn_rate = rates.outputs[0].tolist()
        if not math.isfinite(along_x + along_y + turn_rate):
            along_x = along_y = turn_rate = 0.0
        return Vehicle(
            (complex(state[roles.x], state[roles.y]) - self._origin) / self._rotation,
            state[roles.yaw] - self.frame.yaw,
            complex(along_x, along_y) / self._rotation,
            turn_rate,
        )

    def along(
        self, out: StageReferences, curve: Curve, arcs: Array, speeds: Array, direction: int
    ) -> None:
        """Each stage is at its arc length on the curve, driving forwards (1) or backwards (−1)."""
        self._points[:] = np.interp(arcs, curve.arc, curve.points)
        bearing = np.interp(arcs, curve.arc, curve.heading_and_curvature)
        self._headings[:] = bearing.real
        np.multiply(speeds, bearing.imag, out=self._turn_rates)
        self._speeds[:] = speeds if direction > 0 else -speeds
        self._write(out, 0.0 if direction > 0 else math.pi)
        if curve.edges is None:
            self._drop_edges(out)
        else:
            self._set_edges(out, np.interp(arcs, curve.arc, curve.edges))

    def straight(
        self, out: StageReferences, vehicle: Vehicle, distances: Array, speeds: Array
    ) -> None:
        self._points[:] = vehicle.point + distances * cmath.rect(1.0, vehicle.yaw)
        self._headings[:], self._speeds[:], self._turn_rates[:] = vehicle.yaw, speeds, 0.0
        self._write(out, 0.0)
        self._drop_edges(out)

    def on_the_spot(self, out: StageReferences, point: complex, yaws: Array, rates: Array) -> None:
        self._points[:], self._headings[:] = point, yaws
        self._speeds[:], self._turn_rates[:] = 0.0, rates
        self._write(out, 0.0)
        self._drop_edges(out)

    def _write(self, out: StageReferences, facing: float) -> None:
        self._placing[3] = self.frame.yaw + facing
        self._trims.run()
        out.x[:], out.u[:] = self._trims.outputs

    def _set_edges(self, out: StageReferences, edges: Points) -> None:
        """right ≤ normal · (position − the path's point) ≤ left, with the normal to the left."""
        normals = np.exp(1j * self._headings) * (1j * self._rotation)
        at_path = ((self._points * self._rotation + self._origin) * normals.conj()).real
        out.edges[:, 0, self._roles.x], out.edges[:, 0, self._roles.y] = normals.real, normals.imag
        np.add(at_path, edges.real, out=out.edge_lower[:, 0])
        np.add(at_path, edges.imag, out=out.edge_upper[:, 0])
        self._has_edges = True

    def _drop_edges(self, out: StageReferences) -> None:
        if self._has_edges:
            out.clear()
            self._has_edges = False
